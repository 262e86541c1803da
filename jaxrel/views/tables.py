"""A cube's findings as tables of text, for the terminal and the report alike."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xarray as xr

from jaxrel.analysis.means import HEAVY_TAIL
from jaxrel.analysis.samples import sample_of
from jaxrel.analysis.slicing import slice_caption, typical_slice
from jaxrel.analysis.sobol import indices_in
from jaxrel.analysis.summary import Summary, Tally
from jaxrel.analysis.uncertainty import uncertainty
from jaxrel.errors import JaxrelError, listing
from jaxrel.measures.status import EXPLANATIONS
from jaxrel.model.model import Model
from jaxrel.model.structures.plant import Plant

_MOST_RANKED = 8
_MOST_SAMPLES = 1 << 21


class Table(NamedTuple):
    caption: str
    headings: Sequence[str]
    rows: list[Sequence[str]]


def figure(value: float | None, digits: int = 6) -> str:
    """So many digits, or as many as show how far from 1 a probability is."""
    if value is None:
        return ""
    shown = digits
    while shown < 16 and 0 < abs(1 - value) < 10.0 ** (3 - shown):
        shown += 1
    return f"{value + 0.0:.{shown}g}"


def shape_text(cube: xr.Dataset) -> str:
    status = cube["status"]
    text = _counted(status.size, "point")
    if set(status.dims) - {"point"}:
        text += f" ({' x '.join(f'{size:,} {dim}' for dim, size in status.sizes.items())})"
    if "time" in cube.dims:
        text += f", at {_counted(cube.sizes['time'], 'time')}"
    if "wrt" in cube.dims:
        text += f", with derivatives by {_counted(cube.sizes['wrt'], 'parameter')}"
    return text


def size_of(model: Model) -> str:
    if isinstance(model, Plant) and not model.size:
        units = model.structure.leaves.total()
        return f"{_counted(len(model.blocks), 'block')}, of {_counted(units, 'independent part')}"
    moves = len(model.transitions.atom)
    return f"{model.size:,} states ({model.is_up.sum():,} up), {moves:,} transitions"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def flagged_text(summary: Summary) -> str:
    reasons = (f"{n:,} where {EXPLANATIONS[status]}" for status, n in summary.flagged.items())
    flagged = f"{' and '.join(reasons)}; these are NaN" if summary.flagged else "0"
    gaps = f". At the good points, {summary.gaps.total():,} results are NaN" * bool(summary.gaps)
    return f"Flagged points: {flagged}{gaps}"


def gap_table(summary: Summary) -> Table:
    by_kind: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for gap, count in summary.gaps.items():
        by_kind[gap.variable, gap.reason][gap.by] = count
    return Table(
        "Undefined (NaN) results at points whose status is good",
        ("variable", "by", "NaN", "why"),
        [
            (variable, listing(counts), f"{sum(counts.values()):,}", reason)
            for (variable, reason), counts in by_kind.items()
        ],
    )


def range_table(cube: xr.Dataset, summary: Summary) -> Table:
    is_single = all(cube[name].size == 1 for name in summary.ranges)

    def row(name: str, tally: Tally) -> Sequence[str]:
        unit, meaning = cube[name].attrs.get("units", "1"), cube[name].attrs["long_name"]
        values = (figure(tally.low, 10), "") if is_single else map(figure, (tally.low, tally.high))
        return name, *values, unit * (unit != "1"), meaning * (meaning != name)

    headings = ("measure", "value" if is_single else "min", "max", "unit", "meaning")
    return Table("", headings, [row(*item) for item in summary.ranges.items()])


def ranking_table(summary: Summary) -> Table:
    return Table(
        "Parameters ranked by elasticity (% change of a measure per % change of each)",
        ("measure", "parameter", "mean size", "min", "max"),
        [
            (measure * (rank == 0), name, *(f"{x + 0.0:.3g}" for x in (t.mean_size, t.low, t.high)))
            for measure, ranking in summary.rankings.items()
            for rank, (name, t) in enumerate(list(ranking.items())[:_MOST_RANKED])
        ],
    )


def _first_samples(cube: xr.Dataset) -> xr.Dataset:
    """As many as a summary can hold in memory. Its intervals reflect that number."""
    sample = sample_of(cube)
    per_sample = max(cube.sizes["point"] // sample["n"], 1)
    return cube.isel(point=slice(per_sample * _MOST_SAMPLES))


def sample_columns(
    cube: xr.Dataset, measures: Sequence[str]
) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each measure that has one value for each sample, once other dimensions are cut; its label;
    and the cut cube."""
    cube = _first_samples(cube)
    for name in (x for x in measures if not {"state", "mode"} & set(cube[x].dims)):
        cut = typical_slice(cube, [str(dim) for dim in cube[name].dims if dim != "point"])
        where = slice_caption(cut[name])
        yield name, name + f" ({where})" * bool(where), cut


def uncertainty_table(cube: xr.Dataset, measures: Sequence[str]) -> Table:
    rows: list[Sequence[str]] = []
    with warnings.catch_warnings(action="ignore"):  # flagged points are reported beside this
        for name, label, cut in sample_columns(cube, measures) if sample_of(cube) else ():
            found = uncertainty(cut, name)
            is_heavy = bool(found["heavy_tail"])
            margin = "" if is_heavy else f"{(found['mean_high'] - found['mean']).item():.2g}"
            mean, *quantiles = (
                figure(x, 4) for x in (found["mean"].item(), *found["quantiles"].values)
            )
            rows.append((label, mean, margin, *quantiles, HEAVY_TAIL * is_heavy))
    caption = "Uncertainty over the samples (the mean's sampling error is at 95% confidence)"
    return Table(caption, ("measure", "mean", "+/-", "5%", "median", "95%", "warning"), rows)


def target_table(cube: xr.Dataset, targets: Sequence[str]) -> Table:
    rows: list[Sequence[str]] = []
    for target in targets:
        match = re.fullmatch(r"\s*(\w+)\s*([<>])=?\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*", target)
        if not match or not sample_of(cube):
            raise JaxrelError("a target is like 'mttf>1e6', and needs a cube of samples")
        name, level = match[1], float(match[3])
        cut = typical_slice(_first_samples(cube), [str(dim) for dim in cube.dims if dim != "point"])
        above, below = (level, None) if match[2] == ">" else (None, level)
        with warnings.catch_warnings(action="ignore"):  # the other tables say as much
            found = uncertainty(cut, name, above=above, below=below)
        low, chance, high = (
            f"{found[x].item():.2%}" for x in ("chance_low", "chance", "chance_high")
        )
        rows.append((target, chance, f"{low} to {high}", slice_caption(cut[name])))
    return Table(
        "The chance of meeting each target", ("target", "chance", "95% interval", "at"), rows
    )


def sobol_results(cube: xr.Dataset, measures: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """A label and the indices; those of the logarithm where a heavy tail spoils the plain ones."""
    if sample_of(cube).get("method") != "saltelli":
        return
    for name, label, cut in sample_columns(cube, measures):
        try:
            found = indices_in(cut, name, log=False)
            if found["heavy_tail"] and float(cut[name].min()) > 0:
                found, label = indices_in(cut, name, log=True), f"log of {label}"
        except JaxrelError as error:
            yield f"{label}: {error}", xr.Dataset()
            continue
        yield (
            label + ", unreliable: heavy tail" * bool(found["heavy_tail"]),
            found.sortby(-found["total_order"]),
        )


def sobol_table(results: Sequence[tuple[str, xr.Dataset]]) -> Table:
    def estimate(found: xr.Dataset, name: str) -> str:
        index = found[name].item()
        margin = found[f"{name}_high"].item() - index
        if math.isnan(index):
            return "none"
        return f"{index:.3f}" + f" +/- {margin:.3f}" * (not math.isnan(margin))

    rows: list[Sequence[str]] = []
    for label, found in results:
        each = [found.isel(parameter=k) for k in range(found.sizes.get("parameter", 0))]
        cells = [
            (str(x["parameter"].item()), estimate(x, "first_order"), estimate(x, "total_order"))
            for x in each
        ]
        rows += [(label * (k == 0), *row) for k, row in enumerate(cells or [("", "", "")])]
    caption = (
        "Sobol indices: each parameter's share of the variance, alone and with its interactions"
    )
    return Table(caption, ("measure", "parameter", "first order", "total"), rows)


def difference_table(ranges: dict[str, tuple[Tally, Tally]]) -> Table:
    return Table(
        "The second cube against the first, where their coordinates meet",
        (
            "measure",
            "values",
            "least difference",
            "greatest difference",
            "least ratio",
            "greatest ratio",
        ),
        [
            (name, f"{d.count + d.missing:,}", *map(figure, (d.low, d.high, r.low, r.high)))
            for name, (d, r) in ranges.items()
        ],
    )


def without_empty_columns(table: Table) -> Table:
    used = [k for k in range(len(table.headings)) if any(row[k] for row in table.rows)]
    return Table(
        table.caption,
        [table.headings[k] for k in used],
        [[row[k] for k in used] for row in table.rows],
    )
