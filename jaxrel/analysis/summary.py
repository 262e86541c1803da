"""The headline figures of a cube: ranges, a ranking of the parameters, and flagged points."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxrel.analysis.pieces import elasticities_in, pieces_of, read_piece
from jaxrel.cube.reading import measure_names
from jaxrel.measures.status import Status
from jaxrel.model.chain import Reals


@dataclass
class Tally:
    """Running figures over the values that are not NaN."""

    count: int = 0
    missing: int = 0
    low: float = math.nan
    high: float = math.nan
    _size_sum: float = 0.0

    def add(self, values: Reals) -> None:
        absent = np.isnan(values)
        known = values[~absent] if absent.any() else values
        self.missing += values.size - known.size
        if known.size:
            self.count += known.size
            self.low = float(np.fmin(self.low, known.min()))
            self.high = float(np.fmax(self.high, known.max()))
            self._size_sum += float(np.abs(known).sum())

    @property
    def mean_size(self) -> float:
        return self._size_sum / self.count if self.count else math.nan


def value_range(array: xr.DataArray) -> Tally:
    tally = Tally()
    for piece in pieces_of(array):
        tally.add(read_piece(array, piece))
    return tally


def elasticity_ranking(cube: xr.Dataset, measure: str) -> dict[str, Tally]:
    """The parameters by mean absolute elasticity, largest first."""
    tallies: dict[str, Tally] = {}
    for name, values in elasticities_in(cube, measure):
        tallies.setdefault(name, Tally()).add(np.where(np.isinf(values), np.nan, values))
    # Rounded, so that parameters that tie stay in their order.
    sizes = {name: float(f"{np.nan_to_num(t.mean_size):.10g}") for name, t in tallies.items()}
    return dict(sorted(tallies.items(), key=lambda item: -sizes[item[0]]))


def flagged_counts(cube: xr.Dataset) -> dict[Status, int]:
    counts = np.zeros(len(Status), dtype=int)
    for piece in pieces_of(cube["status"]):
        counts += np.bincount(
            read_piece(cube["status"], piece).astype(int).ravel(), minlength=len(Status)
        )
    return {status: int(counts[status]) for status in Status if status and counts[status]}


@dataclass(frozen=True)
class Summary:
    ranges: dict[str, Tally]
    rankings: dict[str, dict[str, Tally]]
    flagged: dict[Status, int]


def summarise(cube: xr.Dataset) -> Summary:
    names = measure_names(cube)
    ranked = [n for n in names if f"d_{n}" in cube and not {"state", "mode"} & set(cube[n].dims)]
    return Summary(
        {name: value_range(cube[name]) for name in names},
        {name: elasticity_ranking(cube, name) for name in ranked},
        flagged_counts(cube),
    )
