"""The headline figures of a cube: ranges, a ranking of the parameters, and every NaN."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.accounts import flagged_counts, method_counts
from jaxrel.analysis.cubes.pieces import Piece, pieces_of, read_piece
from jaxrel.analysis.sensitivity.ranking import divisor, lever, ranked_elasticity
from jaxrel.cube.memory import tile_dataset
from jaxrel.cube.reading import has_rows, measure_names
from jaxrel.cube.schema import Layout, Tile
from jaxrel.measures.status import NO_DERIVATIVE, NO_VALUE, why_undefined
from jaxrel.model.chain import Mask, Reals
from jaxrel.reasons import Explanation

_SMALLEST_WATCHED_BYTES = 1 << 20  # smaller chunks are quicker to read back together


@dataclass
class Tally:
    """Running figures over the values that are not NaN."""

    count: int = 0
    missing: int = 0
    low: float = math.nan
    high: float = math.nan
    _size_sum: float = 0.0

    def add(self, values: Reals) -> None:
        if not self.add_if_finite(values):
            known = values[~np.isnan(values)]
            self.missing += values.size - known.size
            if known.size:
                self.join(Tally(known.size, 0, known.min(), known.max(), np.abs(known).sum()))

    def add_if_finite(self, values: Reals) -> bool:
        """The usual case, in three passes."""
        low, high = float(values.min()), float(values.max())
        if is_finite := math.isfinite(low) and math.isfinite(high):
            sizes = values if low >= 0 or high <= 0 else np.abs(values)
            self.join(Tally(values.size, 0, low, high, abs(float(sizes.sum()))))
        return is_finite

    def join(self, other: "Tally") -> None:
        self.count += other.count
        self.missing += other.missing
        self.low, self.high = (
            float(np.fmin(self.low, other.low)),
            float(np.fmax(self.high, other.high)),
        )
        self._size_sum += float(other._size_sum)

    @property
    def mean_size(self) -> float:
        return self._size_sum / self.count if self.count else math.nan


def value_range(array: xr.DataArray) -> Tally:
    tally = Tally()
    for piece in pieces_of(array):
        tally.add(read_piece(array, piece))
    return tally


class Gap(NamedTuple):
    """A kind of NaN at points whose status is good."""

    variable: str
    by: str  # the parameter of a derivative
    reason: str


@dataclass(frozen=True)
class Summary:
    ranges: dict[str, Tally]
    rankings: dict[str, dict[str, Tally]]  # by mean absolute elasticity, largest first
    flagged: Counter[Explanation]
    gaps: Counter[Gap]
    methods: Counter[str]


def summarise(cube: xr.Dataset) -> Summary:
    summary = Summary({}, {}, flagged_counts(cube), Counter(), method_counts(cube))
    for name in measure_names(cube):
        _add_measure(summary, cube, name)
    return summary


def _add_measure(summary: Summary, cube: xr.Dataset, measure: str) -> None:
    """Each value is read once."""
    names = [str(x) for x in np.atleast_1d(cube["wrt"].values)] if f"d_{measure}" in cube else []
    slopes = [cube[f"d_{measure}"].isel(wrt=k, missing_dims="ignore") for k in range(len(names))]
    is_ranked = bool(names) and not has_rows(cube[measure])
    parameters = [lever(cube, name) for name in names]
    values, elasticities = Tally(), {name: Tally() for name in names}

    def count(gap: Gap, piece: Piece, where: Mask) -> None:
        if where.any() and (found := (where & (read_piece(cube["status"], piece) == 0)).sum()):
            summary.gaps[gap] += int(found)

    def count_slopes(order: int, by: str, piece: Piece, value: Reals, slope: Reals) -> None:
        if (is_nan := np.isnan(slope)).any():
            variable, has_value = f"{('d', 'd2')[order - 1]}_{measure}", np.isfinite(value)
            count(Gap(variable, by, NO_VALUE), piece, is_nan & ~has_value)
            count(Gap(variable, by, NO_DERIVATIVE[order]), piece, is_nan & has_value)

    for piece in pieces_of(cube[measure]):
        value = read_piece(cube[measure], piece)
        values.add(value)
        count(Gap(measure, "", why_undefined(measure)), piece, np.isnan(value))
        below = divisor(measure, value) if is_ranked else value
        for name, array, parameter in zip(names, slopes, parameters):
            slope = read_piece(array, piece)
            if is_ranked:
                with np.errstate(all="ignore"):
                    found = slope / below
                    found *= read_piece(parameter, piece)
                found = ranked_elasticity(measure, value, found)
                if elasticities[name].add_if_finite(found):
                    continue
                elasticities[name].add(np.where(np.isinf(found), np.nan, found))
            count_slopes(1, name, piece, value, slope)
        for i, j in np.ndindex(len(names), len(names)) if f"d2_{measure}" in cube else ():
            bend = cube[f"d2_{measure}"].isel(wrt=i, wrt2=j, missing_dims="ignore")
            count_slopes(2, names[i], piece, value, read_piece(bend, piece))

    summary.ranges[measure] = values
    if is_ranked:
        summary.rankings[measure] = _ranked(elasticities)


def _ranked(elasticities: dict[str, Tally]) -> dict[str, Tally]:
    # Rounded, so that parameters that tie stay in their order.
    sizes = {x: float(f"{np.nan_to_num(t.mean_size):.10g}") for x, t in elasticities.items()}
    return dict(sorted(elasticities.items(), key=lambda x: -sizes[x[0]]))


def joined(summaries: Sequence[Summary], wrt: Sequence[str]) -> Summary:
    """Of a cube, from those of its parts."""
    ranges: dict[str, Tally] = defaultdict(Tally)
    rankings = {x: {name: Tally() for name in wrt} for x in summaries[0].rankings}
    for summary in summaries:
        for measure, tally in summary.ranges.items():
            ranges[measure].join(tally)
            for name, elasticity in summary.rankings.get(measure, {}).items():
                rankings[measure][name].join(elasticity)
    flagged = sum((summary.flagged for summary in summaries), Counter())
    gaps = sum((summary.gaps for summary in summaries), Counter())
    return Summary(
        dict(ranges),
        {x: _ranked(y) for x, y in rankings.items()},
        flagged,
        gaps,
        sum((summary.methods for summary in summaries), Counter()),
    )


class RunningSummary:
    """Summarises a cube's chunks while they are in memory, so that its file is not read again."""

    def __init__(self) -> None:
        self._chunks: dict[int, Summary] = {}
        self._count = 0

    def add(self, layout: Layout, index: int, tile: Tile) -> None:
        self._count = len(layout.tiling)
        if layout.tile_bytes >= _SMALLEST_WATCHED_BYTES:
            self._chunks[index] = summarise(tile_dataset(layout, layout.tiling.box(index), tile))

    def result(self, wrt: Sequence[str]) -> Summary | None:
        """None unless it has seen them all."""
        if not self._chunks or len(self._chunks) < self._count:
            return None
        return joined([self._chunks[index] for index in range(self._count)], wrt)
