"""A study: the checked arguments of a sweep. Everything is refused here, before compiling."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.cube.schema import FORMAT_VERSION, INNER_DIMS
from jaxrel.engine.design import Axis, axis_values
from jaxrel.errors import JaxrelError, listing
from jaxrel.measures.arguments import checked_times, real_array
from jaxrel.measures.catalogue import Measure, find_measure
from jaxrel.model.model import Model, Reals

DEFAULT_MEASURES = ("mttf", "steady_availability")


@dataclass(frozen=True)
class Study:
    model: Model
    measures: tuple[Measure, ...]
    fixed: Mapping[str, float]  # every parameter that is on no axis
    axes: tuple[Axis, ...]
    times: Reals
    wrt: tuple[str, ...]
    record: Mapping[str, Any]  # the arguments as JSON; long columns stay in the cube's coordinates
    tables: Sequence[Reals]  # the values behind the axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for studies that give the same cube, however their axes were written."""
        identity = [
            FORMAT_VERSION,
            self.model.fingerprint,
            [measure.name for measure in self.measures],
            self.fixed,
            [(axis.dim, axis.size, list(axis.columns)) for axis in self.axes],
            self.times.tolist(),
            self.wrt,
        ]
        digest = hashlib.sha256(json.dumps(identity).encode())
        for table in self.tables:
            digest.update(np.ascontiguousarray(table, dtype="<f8").data)
        return digest.hexdigest()


@contextmanager
def blaming(*key: str) -> Iterator[None]:
    """Mark a complaint with the study entry that caused it."""
    try:
        yield
    except JaxrelError as error:
        raise JaxrelError(str(error), error.key or key) from None


def make_study(
    model: Model,
    measures: Any = None,
    params: Any = None,
    grid: Any = None,
    points: Any = None,
    times: Any = None,
    wrt: Any = None,
) -> Study:
    chosen = _measures(model, measures)
    with blaming("times"):
        instants = checked_times(None if times is None else axis_values(times, "times"), chosen)
    grid_columns, point_columns = _columns(model, "grid", grid), _columns(model, "points", points)
    if grid_columns and point_columns:
        raise JaxrelError("give either grid or points, not both", ("points",))
    if len({len(column) for column in point_columns.values()}) > 1:
        lengths = listing(f"{name}: {len(column)}" for name, column in point_columns.items())
        raise JaxrelError(f"the columns of points differ in length ({lengths})", ("points",))
    axes = [Axis.of(name, {name: values}) for name, values in grid_columns.items()]
    axes += [Axis.of("point", point_columns)] if point_columns else []

    given = _fixed(model, params)
    varying = _varying(axes, chosen, given)
    by = _wrt(model, wrt)
    record = {
        "model": model.name,
        "measures": [measure.name for measure in chosen],
        "params": given,
        "grid": {name: _axis_record(grid[name], values) for name, values in grid_columns.items()},
        "points": list(point_columns),
        "times": instants.tolist(),
        "wrt": list(by),
    }
    fixed = {name: x for name, x in (model.defaults | given).items() if name not in varying}
    tables = [*grid_columns.values(), *point_columns.values()]
    return Study(model, chosen, fixed, tuple(axes), instants, by, record, tables)


def _names(given: Any, key: str) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence | np.ndarray) or not all(isinstance(x, str) for x in names):
        raise JaxrelError(f"{key} must be a list of names, not {given!r}", (key,))
    return list(dict.fromkeys(map(str, names)))


def entries_of(given: Any, key: str) -> dict[str, Any]:
    """A mapping's entries, less those set to null. Tables such as DataFrames count as mappings."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise JaxrelError(f"{key} must map names to values, but is {given!r}", (key,))
    return {str(name): value for name, value in given.items() if value is not None}


def _measures(model: Model, given: Any) -> tuple[Measure, ...]:
    names = DEFAULT_MEASURES if given is None else _names(given, "measures")
    if not names:
        raise JaxrelError("measures is empty; name at least one", ("measures",))
    found = []
    for name in names:
        with blaming("measures", name):
            found.append(find_measure(model, name))
    return tuple(found)


def _wrt(model: Model, given: Any) -> tuple[str, ...]:
    if isinstance(given, str) and given == "all":
        return tuple(model.parameters)
    names = [] if given is None else _names(given, "wrt")
    for name in names:
        with blaming("wrt", name):
            model.parameter(name)
    return tuple(names)


def fixed_value(model: Model, name: str, given: Any) -> float:
    parameter, value = model.parameter(name), real_array(given, name)
    if value.ndim:
        raise JaxrelError(f"{name} must be one number here; put a list of values under grid")
    if not math.isfinite(value):
        raise JaxrelError(f"{name} must be finite, not {value}")
    parameter.check(value)
    return float(value)


def _fixed(model: Model, given: Any) -> dict[str, float]:
    values = {}
    for name, value in entries_of(given, "params").items():
        with blaming("params", name):
            values[name] = fixed_value(model, name, value)
    return values


def _columns(model: Model, key: str, given: Any) -> dict[str, Reals]:
    columns = {}
    for name, values in entries_of(given, key).items():
        with blaming(key, name):
            parameter = model.parameter(name)
            columns[name] = axis_values(values, f"{key}.{name}")
            parameter.check(columns[name])
    return columns


def _varying(
    axes: Sequence[Axis], measures: Sequence[Measure], fixed: Mapping[str, float]
) -> set[str]:
    taken = {"point", "status", *INNER_DIMS, *(p + m.name for m in measures for p in ("", "d_"))}
    varying: set[str] = set()
    for axis in axes:
        for name in axis.columns:
            if name in fixed or name in varying:
                raise JaxrelError(
                    f"{name} is both swept and given another value; remove one of the two, "
                    "or set it to null",
                    ("params", name),
                )
            if name in taken:
                raise JaxrelError(
                    f"the cube uses the name '{name}'; rename that parameter to sweep it"
                )
            varying.add(name)
    return varying


def _axis_record(given: Any, values: Reals) -> Any:
    if isinstance(given, Mapping):
        return {spacing: [float(x) for x in numbers] for spacing, numbers in given.items()}
    return values.tolist() if len(values) <= 1000 and np.isfinite(values).all() else "coordinate"
