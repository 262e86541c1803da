"""What the design questions share: scalar measures at arbitrary points, and sound bounds."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxrel.cube.schema import DERIVATIVE_PREFIXES
from jaxrel.engine.sweep import sweep
from jaxrel.errors import JaxrelError
from jaxrel.formats.numbers import real_array
from jaxrel.measures.expressions import variable_name
from jaxrel.measures.finding import find_measure
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.model.units.given import number_in_unit

_CHUNK = 1 << 14


def check_scalar(model: Model, measures: Sequence[str], time: Any) -> None:
    for measure in (find_measure(model, name) for name in measures):
        if measure.axis:
            raise JaxrelError(
                f"{measure.name} has a value for each {measure.axis}; a design needs one number"
            )
        if measure.question.timed and (time is None or np.ndim(time)):
            raise JaxrelError(f"{measure.name} needs one time, as in time=8760")


def evaluate(
    model: Model,
    measures: Sequence[str],
    columns: Mapping[str, Reals],
    wrt: Sequence[str],
    params: Mapping[str, Any] | None,
    time: float | str | None,
) -> dict[str, Reals]:
    """Each measure as (points,), and its derivatives as (points, wrt). What is unknown is NaN."""
    check_scalar(model, measures, time)
    cube = sweep(
        model, measures, params=params, points=columns, times=time, wrt=wrt, chunk_size=_CHUNK
    )
    cube = cube.isel(time=0, missing_dims="ignore")
    return {
        prefix + name: np.atleast_1d(cube[prefix + variable_name(name)].values)
        for name in measures
        for prefix in DERIVATIVE_PREFIXES[: 1 + bool(wrt)]
    }


def checked_bounds(parameter: Parameter, given: Any) -> tuple[float, float]:
    bounds = real_array(given, f"the bounds of {parameter.name}")
    if bounds.shape != (2,) or not (np.isfinite(bounds).all() and bounds[0] < bounds[1]):
        raise JaxrelError(f"the bounds of {parameter.name} must be (low, high), finite and rising")
    parameter.check(bounds)
    return float(bounds[0]), float(bounds[1])


def plain_level(model: Model, measure: str, level: Any) -> float:
    """A target or a limit, in the measure's own unit."""
    if isinstance(level, str):
        unit = find_measure(model, measure).unit_of_targets(model.time_unit)
        level = number_in_unit(level, unit, measure)
    if isinstance(level, bool) or not isinstance(level, Real) or not math.isfinite(level):
        raise JaxrelError(f"the target must be a finite number, not {level!r}")
    return float(level)


def target_scale(model: Model, measure: str, target: float) -> float:
    """What a miss is measured against: for five nines, the 1e-5 that is left."""
    is_probability = find_measure(model, measure).unit == "1" and 0.5 < target < 1
    return 1 - target if is_probability else abs(target) or 1.0
