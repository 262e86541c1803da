"""A cube's findings as tables of text, for the terminal and the report alike."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import elasticity_error, error_at, simulation_in
from jaxrel.analysis.cubes.phases import Losses
from jaxrel.analysis.cubes.slicing import slice_caption, typical_slice
from jaxrel.analysis.cubes.summary import Summary, Tally, value_range
from jaxrel.analysis.sensitivity.ranking import LEAST_COMPLEMENT, measure_label, parameter_label
from jaxrel.cube.reading import has_rows
from jaxrel.cube.schema import HISTORIES
from jaxrel.errors import counted, listing
from jaxrel.measures.catalogue import COMPLEMENTS, OF_DOWNTIME, OF_PRODUCTION, OF_SEQUENCES
from jaxrel.model.model import Model
from jaxrel.views.wording import figure, grade_of, percent, rounded, sil_text, time_text, with_error

MOST_COMPARED = 60
_MOST_RANKED = 8

_IN_PERCENT = {measure.name for measure in OF_PRODUCTION}


class Table(NamedTuple):
    caption: str
    headings: Sequence[str]
    rows: list[Sequence[str]]


def shape_text(cube: xr.Dataset) -> str:
    status = cube["status"]
    text = counted(status.size, "point")
    if set(status.dims) - {"point"}:
        text += f" ({' x '.join(f'{size:,} {dim}' for dim, size in status.sizes.items())})"
    if "time" in cube.dims:
        text += f", at {counted(cube.sizes['time'], 'time')}"
    if "wrt" in cube.dims:
        text += f", with derivatives by {counted(cube.sizes['wrt'], 'parameter')}"
    return text


def size_of(model: Model) -> str:
    if (
        (model.why_not_exact or model.equipment.output)
        and model.plant
        and (components := model.plant.components)
    ):
        units = sum(group.count for group in components.system.groups)
        return f"{counted(len(components.system.groups), 'group')}, of {counted(units, 'unit')}"
    if structure := model.structure_alone:
        units = structure.leaves.total()
        return f"{counted(len(model.blocks), 'block')}, of {counted(units, 'independent part')}"
    chain = model.require_chain("states")
    moves = len(chain.transitions.atom)
    always = " in every phase" * bool((chain.is_up != chain.is_ever_up).any())
    return f"{chain.size:,} states ({chain.is_up.sum():,} up{always}), {moves:,} transitions"


def flagged_text(summary: Summary) -> str:
    reasons = (
        f"{count:,} where {why}" + f" ({advice[:1].lower()}{advice[1:]})" * bool(advice)
        for (why, advice), count in summary.flagged.items()
    )
    flagged = f"{' and '.join(reasons)}; what is unknown there is NaN" if summary.flagged else "0"
    gaps = f". At the good points, {summary.gaps.total():,} results are NaN" * bool(summary.gaps)
    return f"Flagged points: {flagged}{gaps}"


def methods_text(summary: Summary) -> str:
    each = (f"{name} ({counted(count, 'point')})" for name, count in summary.methods.most_common())
    return f"Methods: {', '.join(each) or 'not recorded'}"


def is_of_a_plant(cube: xr.Dataset) -> bool:
    """Its readers want few digits."""
    return any(x.name in cube for x in OF_PRODUCTION)


def simulation_text(cube: xr.Dataset) -> str:
    """Empty for an exact cube."""
    if not (options := simulation_in(cube)):
        return ""
    tally = value_range(cube[HISTORIES])
    count = " to ".join(dict.fromkeys(f"{x:,.0f}" for x in (tally.low, tally.high)))
    return f"Simulated from {count} histories with the seed {options.seed}; +/- is a standard error"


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
    """One point has one column. A measure with many values there gives their range."""
    is_single = cube["status"].size == 1

    def cells(name: str, tally: Tally) -> Sequence[str]:
        digits = 4 if is_of_a_plant(cube) else 10 if cube[name].size == 1 and is_single else 6
        low, high = (
            with_error(x, error_at(cube, name, x), digits) for x in (tally.low, tally.high)
        )
        if not is_single:
            return low, high
        if cube[name].size == 1:
            return [low]
        over = " and ".join(f"{x}s" for x in cube[name].dims if cube.sizes[x] > 1)
        return [f"{low} to {high}, over the {over}"]

    def row(name: str, tally: Tally) -> Sequence[str]:
        unit, meaning = cube[name].attrs.get("units", "1"), cube[name].attrs["long_name"]
        return name, *cells(name, tally), unit * (unit != "1"), meaning * (meaning != name)

    headings = ("measure", *(["value"] if is_single else ["min", "max"]), "unit", "meaning")
    return Table(simulation_text(cube), headings, [row(*item) for item in summary.ranges.items()])


def scenario_table(cube: xr.Dataset, summary: Summary) -> Table | None:
    """A row for each scenario, or each setting of the constants, if there is nothing else."""
    status = cube["status"]
    compared = {"scenario", *json.loads(cube.attrs["study"])["constants"]}
    dims = [str(dim) for dim in status.dims if dim in compared]
    is_alone = status.size == math.prod(cube.sizes[dim] for dim in dims)
    is_plain = not any(has_rows(cube[name]) for name in summary.ranges)
    if not (dims and is_alone and is_plain and status.size <= MOST_COMPARED):
        return None
    cut = typical_slice(cube, [str(dim) for dim in cube.dims if dim not in dims])

    def heading(name: str) -> str:
        unit, is_timed = str(cube[name].attrs.get("units", "1")), "time" in cube[name].dims
        when = f" at {time_text(cut['time'])}" if is_timed else ""
        unit = "%" if name in _IN_PERCENT else unit
        return name + when + f" [{unit}]" * (unit != "1")

    def cell(point: xr.Dataset, name: str) -> str:
        value = point[name]
        is_graded = "sil_measure" in value.attrs and bool(value.notnull())
        grade = grade_of(cube, name) * is_graded
        scale, error = 100 if name in _IN_PERCENT else 1, error_at(point, name, value.item())
        text = with_error(scale * value.item(), error and scale * error, 4)
        return text + (f" ({sil_text(grade, value.item())})" if grade else "")

    rows: list[Sequence[str]] = []
    for place in np.ndindex(*(cube.sizes[dim] for dim in dims)):
        point = cut.isel(dict(zip(dims, place)))
        rows.append(
            [*(str(point[x].item()) for x in dims), *(cell(point, x) for x in summary.ranges)]
        )
    return Table(simulation_text(cube), [*dims, *map(heading, summary.ranges)], rows)


def sequence_table(cube: xr.Dataset) -> Table:
    """An event tree's sequences, the likeliest first, at a typical point."""
    if OF_SEQUENCES.name not in cube or not has_rows(cube[OF_SEQUENCES.name]):
        return Table("", (), [])
    others = [str(x) for x in cube[OF_SEQUENCES.name].dims if x != "sequence"]
    cut = typical_slice(cube, others)[OF_SEQUENCES.name]
    where, shown = slice_caption(cut), cut.sortby(-cut)[:MOST_COMPARED]
    caption = "Sequences" if shown.size == cut.size else f"The {shown.size} likeliest sequences"
    return Table(
        caption + f", at {where}" * bool(where),
        ("sequence", "probability"),
        [(x["sequence"].item(), figure(x.item(), 6)) for x in shown],
    )


def is_too_near_one(summary: Summary, measure: str) -> bool:
    return measure in COMPLEMENTS and 1 - summary.ranges[measure].low < LEAST_COMPLEMENT


def ranking_table(cube: xr.Dataset, summary: Summary) -> Table:
    is_single = all(cube[name].size == 1 for name in summary.rankings)

    def cells(tally: Tally, error: float | None) -> Iterator[str]:
        first, *others = (tally.low,) if is_single else (tally.mean_size, tally.low, tally.high)
        yield with_error(first, error) if error else f"{first + 0.0:.3g}"
        yield from (f"{rounded(x, error) + 0.0:.3g}" for x in others)

    rows: list[Sequence[str]] = [
        (
            measure_label(measure) * (rank == 0),
            parameter_label(cube, name),
            *cells(tally, elasticity_error(cube, measure, name)),
        )
        for measure in ranked_measures(summary)
        for rank, (name, tally) in enumerate(list(summary.rankings[measure].items())[:_MOST_RANKED])
    ]
    caption = "Parameters ranked by elasticity (% change of a measure per % change of each)"
    if any(cell.startswith("1 - ") for row in rows for cell in row[:2]):
        caption += ". An availability, or a probability near 1, is ranked by its complement"
    for measure in (x for x in ranked_measures(summary) if is_too_near_one(summary, x)):
        caption += f". {measure} is too near 1 to give the sizes; ask for {COMPLEMENTS[measure]}"
    headings = ("elasticity",) if is_single else ("mean size", "min", "max")
    return Table(caption, ("measure", "parameter", *headings), rows)


def ranked_measures(summary: Summary) -> list[str]:
    """Of those that have the same elasticities, the one with the most digits."""
    ranked = summary.rankings
    downtimes = [name for name in OF_DOWNTIME if name in ranked]
    return [x for x in ranked if COMPLEMENTS.get(x) not in ranked and x not in downtimes[1:]]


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


def phase_table(losses: Losses, time_unit: str) -> Table:
    (names, boundaries, repeats), chances, where, errors = losses
    errors = 0 * chances if errors is None else errors
    whole, unit = chances.sum(), f" [{time_unit}]" * bool(time_unit)
    rows: list[Sequence[str]] = [
        (
            name,
            figure(start, 6),
            figure(lasts, 6),
            with_error(chance, error, 4),
            percent(chance / (whole or 1)),
        )
        for name, start, lasts, chance, error in zip(
            names, boundaries, np.diff(boundaries), chances, errors
        )
    ]
    caption = f"The {'first cycle' if repeats else 'mission'} is lost with a probability of "
    caption += figure(rounded(whole, float(np.linalg.norm(errors))), 4) + f", {where}" * bool(where)
    headings = ("phase", f"begins{unit}", f"lasts{unit}", "lost in it", "share of the loss")
    return Table(caption, headings, rows)
