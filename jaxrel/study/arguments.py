"""Turn the arguments of a sweep into a study. Mistakes are refused here, before compiling."""

import itertools
import json
import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.cube.schema import DERIVATIVE_PREFIXES, INNER_DIMS, simulated_names
from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.loading import ModelLike
from jaxrel.formats.numbers import real_array
from jaxrel.formats.properties.reading import properties_record
from jaxrel.formats.tables.points import read_points
from jaxrel.limits import MOST_POINTS, MOST_TIMES, check_count
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.safety import demand_mode
from jaxrel.methods.simulation.options import options_from
from jaxrel.methods.times import checked_levels, checked_times
from jaxrel.model.chain import WRITTEN_TIME, Reals
from jaxrel.model.model import Model
from jaxrel.model.source import ModelOptions
from jaxrel.model.units.given import for_quantity, mentions_units
from jaxrel.study.axes import Axis, axis_values
from jaxrel.study.cases import Cases, make_cases
from jaxrel.study.cautions import (
    check_coverages,
    check_rates,
    notify_of_lasting_failures,
    notify_of_no_down_state,
    notify_of_values_unlike_the_fit,
)
from jaxrel.study.keys import blaming, names_of
from jaxrel.study.labels import checked_labels
from jaxrel.study.measures import asked_measures
from jaxrel.study.parameter_values import columns_of
from jaxrel.study.sampling import sample_axis
from jaxrel.study.study import Study
from jaxrel.study.targets import mode_asked_by
from jaxrel.study.units import plain_columns, shared_time_unit

_LONGEST_RECORDED_AXIS = 1000
_EXCLUSIVE_DESIGNS = (
    ("grid", "points"),
    *itertools.combinations(("one_at_a_time", "sample", "points"), 2),
)


def make_study(
    model: ModelLike,
    measures: Sequence[str | Mapping[str, str]] | Mapping[str, str] | str | None = None,
    *,
    params: Mapping[str, float | str] | None = None,
    grid: Mapping[str, Any] | None = None,
    points: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    one_at_a_time: Mapping[str, Any] | None = None,
    sample: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Any] | None = None,
    constants: Mapping[str, Any] | None = None,
    up: str | Sequence[Any] | None = None,
    initial: Any = None,
    durations: Mapping[str, Mapping[str, Any]] | None = None,
    top: str | None = None,
    properties: Any = None,
    times: Any = None,
    levels: Any = None,
    wrt: Sequence[str] | str | None = None,
    hessian: bool | None = False,
    simulate: Mapping[str, Any] | bool | None = None,
    name: str | None = None,
    description: str | None = None,
    targets: Sequence[str] | str | None = None,
    checks_points: bool = True,
) -> Study:
    """The arguments are those of `sweep`. Without `checks_points`, that is left to the caller."""
    options = ModelOptions(
        constants=constants, up=up, initial=initial, durations=durations, top=top
    )
    options["properties"] = None if properties is None else properties_record(properties)
    cases = make_cases(model, options, params, scenarios)
    cases = cases.with_time(_varied(grid, points, one_at_a_time, sample))
    models = cases.models
    with blaming("simulate"):
        simulation = options_from(simulate, models[0].time_unit)
    chosen, expressions = asked_measures(
        models, measures, times is not None, bool(simulation), properties is not None
    )
    laws = sample.get("distributions") if isinstance(sample, Mapping) else None
    has_units = mentions_units([params, grid, one_at_a_time, laws, scenarios, times, levels])
    has_units |= isinstance(points, Mapping) and mentions_units(points)
    time_unit = shared_time_unit(models) if has_units else models[0].time_unit
    with blaming("times"):
        times = for_quantity(times, time_unit, "times")
        instants = checked_times(
            None if times is None else axis_values(times, "times", MOST_TIMES), chosen
        )
    with blaming("levels"):
        levels = for_quantity(levels, time_unit, "levels")
        levels = checked_levels(None if levels is None else axis_values(levels, "levels"), chosen)
    modes = set(map(demand_mode, models))
    safety = modes.pop() if len(modes) == 1 else ""
    texts = checked_labels(name, description, targets, chosen, models[0], time_unit, safety)
    asked = mode_asked_by(json.loads(texts.get("targets", "[]")))
    if asked and modes - {"", asked}:
        raise JaxrelError("a SIL target needs models with one mode of operation", ("targets",))
    by = _wrt(models, wrt)
    if hessian not in (None, False, True) or (hessian and not by):
        raise JaxrelError("hessian is true or false, and needs wrt", ("hessian",))
    if hessian and simulation:
        raise JaxrelError("a simulation gives first derivatives only", ("hessian",))

    grid = plain_columns(models, grid, "grid")
    one_at_a_time = plain_columns(models, one_at_a_time, "one_at_a_time")
    grid_columns = columns_of(models, grid, "grid")
    if isinstance(points, str | os.PathLike):
        points = read_points(Path(points).expanduser(), models[0])
    point_columns = columns_of(
        models, plain_columns(models, points, "points"), "points", checks_points
    )
    singly = columns_of(models, one_at_a_time, "one_at_a_time")
    given = {
        "grid": grid_columns,
        "points": point_columns,
        "one_at_a_time": singly,
        "sample": sample,
    }
    for first, second in _EXCLUSIVE_DESIGNS:
        if given[first] and given[second]:
            raise JaxrelError(f"give either {first} or {second}, not both", (second,))
    drawn, sample_record = sample_axis(models, sample) if sample else (None, {})
    axes = [*cases.axes, *(Axis.of(name, {name: values}) for name, values in grid_columns.items())]
    axes += [_points_axis(point_columns)] if point_columns else []
    axes += [_one_at_a_time_axis(cases, singly)] if singly else []
    axes += [drawn] if drawn else []
    check_count(math.prod(axis.size for axis in axes), MOST_POINTS, "the points of the study")
    fixed = {x for c in cases.by_index.values() for x in c.given} - set(singly)
    _check_names(axes, chosen, fixed, simulated_names(x.name for x in chosen) if simulation else ())
    for case in cases.by_index.values():
        case.model.require_values([*case.given, *(name for axis in axes for name in axis.columns)])

    swept = {name for axis in axes for name in axis.columns}
    by_index = {index: case.sweeping(swept) for index, case in cases.by_index.items()}
    record = {
        "model": models[0].name,
        "measures": [measure.name for measure in chosen],
        **({"expressions": expressions} if expressions else {}),
        **cases.record,
        "grid": {name: _axis_record(grid[name], values) for name, values in grid_columns.items()},
        "points": list(point_columns),
        "one_at_a_time": {name: values.tolist() for name, values in singly.items()},
        "times": instants.tolist(),
        **({"levels": list(levels)} if levels else {}),
        "wrt": list(by),
        "sample": sample_record,
        "hessian": bool(hessian),
        **({"simulate": simulation.record} if simulation else {}),
    }
    spaced = {f"grid.{x}": (values, grid[x]) for x, values in grid_columns.items()}
    spaced |= {f"one_at_a_time.{x}": (values, one_at_a_time[x]) for x, values in singly.items()}
    computed = {
        key: (values, real_array(recipe["geomspace"], key).tolist())
        for key, (values, recipe) in (spaced | {"times": (instants, times)}).items()
        if isinstance(recipe, Mapping) and "geomspace" in recipe and len(values) > 2
    }
    study = Study(
        by_index,
        chosen,
        tuple(axes),
        instants,
        by,
        bool(hessian),
        record,
        computed,
        time_unit=time_unit,
        texts=texts,
        safety=safety or asked,
        simulation=simulation,
    )
    check_coverages(study)
    check_rates(study)
    notify_of_lasting_failures(study)
    notify_of_no_down_state(study)
    notify_of_values_unlike_the_fit(study)
    return study


def _wrt(models: Sequence[Model], given: Any) -> tuple[str, ...]:
    known = tuple(dict.fromkeys(name for model in models for name in model.parameters))
    if isinstance(given, str) and given == "all":
        return known
    names = [] if given is None else names_of(given, "wrt")
    for name in names:
        if name not in known:
            raise JaxrelError(unknown("parameter", name, known), ("wrt", name))
    return tuple(names)


def _points_axis(columns: Mapping[str, Reals]) -> Axis:
    if len({len(column) for column in columns.values()}) > 1:
        lengths = listing(f"{name}: {len(column)}" for name, column in columns.items())
        raise JaxrelError(f"the columns of points differ in length ({lengths})", ("points",))
    return Axis.of("point", columns)


def _one_at_a_time_axis(cases: Cases, values: Mapping[str, Reals]) -> Axis:
    varied = np.repeat(list(values), [len(column) for column in values.values()])
    columns = {}
    for name, column in values.items():
        for case in cases.by_index.values():
            case.model.require_values({*case.given, *case.model.parameters.keys() - {name}})
        bases = {c.given.get(name, c.model.defaults[name]) for c in cases.by_index.values()}
        if len(bases) > 1:
            raise JaxrelError(
                f"the base value of {name} differs between the models; set it under params",
                ("one_at_a_time", name),
            )
        columns[name] = np.full(len(varied), bases.pop())
        columns[name][varied == name] = column
    return Axis.of("point", columns, {"varied": varied})


def _varied(grid: Any, points: Any, one_at_a_time: Any, sample: Any) -> list[str]:
    """The names that these may give values to, as far as shows before they are read."""
    laws = sample.get("distributions") if isinstance(sample, Mapping) else None
    tables: Iterable[Any] = (x for x in (grid, points, one_at_a_time, laws) if hasattr(x, "keys"))
    is_unread = isinstance(points, str | os.PathLike) or (
        isinstance(sample, Mapping) and "fit" in sample
    )
    return [*(name for table in tables for name in table), *[WRITTEN_TIME] * is_unread]


def _check_names(
    axes: Sequence[Axis], measures: Sequence[Measure], fixed: set[str], further: Collection[str]
) -> None:
    for name in (x.name for x in measures if x.name in further):
        raise JaxrelError(f"the cube uses the name '{name}'; give the measure another")
    taken = {
        *further,
        "point",
        "status",
        *INNER_DIMS,
        *(m.axis for m in measures),
        *(p + m.name for m in measures for p in DERIVATIVE_PREFIXES),
    }
    for axis in (axis for axis in axes if axis.dim in taken and axis.dim in axis.labels):
        raise JaxrelError(
            f"the cube uses the name '{axis.dim}'; rename that constant to compare it"
        )
    taken |= {name for axis in axes for name in axis.labels}
    for name in (name for axis in axes for name in axis.columns):
        if name in fixed:
            raise JaxrelError(
                f"{name} is both swept and given another value; remove one of the two, "
                "or set it to null",
                ("params", name),
            )
        if name in taken:
            raise JaxrelError(f"the cube uses the name '{name}'; rename that parameter to sweep it")
        fixed = fixed | {name}


def _axis_record(given: Any, values: Reals) -> Any:
    if isinstance(given, Mapping):
        return {
            spacing: real_array(numbers, spacing).tolist() for spacing, numbers in given.items()
        }
    is_short = len(values) <= _LONGEST_RECORDED_AXIS and np.isfinite(values).all()
    return values.tolist() if is_short else "coordinate"
