"""Design questions over a model's constants. Each setting is a model of its own."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.design.searching import check_scalar
from jaxrel.engine.sweep import sweep
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.formats.numbers import real_array
from jaxrel.limits import MOST_MODELS, check_count
from jaxrel.measures.catalogue import COMPLEMENTS
from jaxrel.measures.expressions import variable_name
from jaxrel.model.model import Model
from jaxrel.study.axes import axis_values

_OPEN_STEPS = 20  # beyond the default, where no bounds are given
_MORE_IS_BETTER = (*COMPLEMENTS, "mttf", "mut", "mtbf")
_LESS_IS_BETTER = (
    *COMPLEMENTS.values(),
    *("downtime_per_year", "failure_frequency", "mdt", "hazard", "expected_failures"),
    *("pfd_avg", "pfh"),
)


def any_model(model: ModelLike, constants: Mapping[str, Any] | None) -> Model:
    """For its names. The fixed constants may not suit the defaults of those that are sought."""
    try:
        return load_model(model, constants=constants)
    except JaxrelError as error:
        if not constants or error.key[:1] == ("constants",):
            raise
        return load_model(model)


def whole_range(name: str, bounds: Any) -> range:
    ends = real_array(bounds, f"the bounds of {name}")
    if (
        ends.shape != (2,)
        or not (np.isfinite(ends).all() and ends[0] <= ends[1])
        or (ends % 1).any()
    ):
        raise JaxrelError(f"the bounds of {name} must be (low, high), whole numbers and rising")
    check_count(ends[1] - ends[0] + 1, MOST_MODELS, f"the values of {name}")
    return range(int(ends[0]), int(ends[1]) + 1)


def whole_values(name: str, given: Any) -> np.ndarray:
    """Of a constant in a grid. Only a PRISM model's may have fractions."""
    values = axis_values(given, name, MOST_MODELS)
    return values if (values % 1).any() else values.astype(int)


def settings_of(ranges: Mapping[str, range]) -> list[dict[str, int]]:
    check_count(math.prod(map(len, ranges.values())), MOST_MODELS, "the settings of the constants")
    return [dict(zip(ranges, values)) for values in itertools.product(*ranges.values())]


def possible_models(
    model: Model, fixed: Mapping[str, Any] | None, settings: list[dict[str, int]]
) -> Iterator[tuple[dict[str, int], Model]]:
    """A setting that makes no model, such as k above n, is passed over. If none does, it says
    why."""
    refusals = []
    for setting in settings:
        try:
            loaded = load_model(model, constants={**(fixed or {}), **setting})
        except JaxrelError as error:
            refusals.append(error)
            continue
        yield setting, loaded
    if len(refusals) == len(settings):
        raise refusals[-1]


def solve_for_constant(
    model: Model, name: str, measure: str, target: float, bounds: Any, **study: Any
) -> xr.Dataset:
    """The value on the good side of the first crossing. A reward or an expression has no good
    side, so its target is met once it is passed."""
    default, fixed = int(model.constants[name]), study.pop("constants")
    values = whole_range(
        name, (min(default, 1), default + _OPEN_STEPS) if bounds is None else bounds
    )
    check_scalar(model, [measure], study["times"])
    seen: dict[int, xr.DataArray] = {}
    for setting, loaded in possible_models(model, fixed, settings_of({name: values})):
        found = sweep(loaded, measure, **study)[variable_name(measure)].isel(
            time=0, missing_dims="ignore", drop=True
        )
        seen[setting[name]] = found
        meets = _meets(np.array([x.values for x in seen.values()]), measure, target)
        if ((meets > 0).any(axis=0) & (meets < 0).any(axis=0)).all():
            break
    results, tried = np.array([x.values for x in seen.values()]), np.array(list(seen))
    place = np.apply_along_axis(_chosen, 0, meets)
    reachable = (meets > 0).any(axis=0)
    nearest = np.nan_to_num(np.abs(results - target), nan=np.inf).argmin(axis=0)
    achieved = np.take_along_axis(results, np.where(reachable, place, nearest)[None], 0)[0]
    if not reachable.all():
        span = f"{name} from {values[0]} to {values[-1]}"
        where = (
            f" at {(~reachable).sum():,} points"
            if reachable.ndim
            else f"; the nearest is {achieved:.12g}"
        )
        warnings.warn(f"{measure} = {target:.12g} is unreachable with {span}{where}", stacklevel=3)
    arrays = {
        "value": np.where(reachable, tried[place], np.nan),
        "reachable": reachable,
        "achieved": achieved,
        "slope": np.full(reachable.shape, np.nan),
        "crossings": (reachable & (meets < 0).any(axis=0)).astype(int),
    }
    return xr.Dataset({key: (found.dims, x) for key, x in arrays.items()}, found.coords)


def _meets(results: np.ndarray, measure: str, target: float) -> np.ndarray:
    """1 where the target is met, -1 where it is missed, and 0 where there is no value."""
    is_rising = measure in _MORE_IS_BETTER or (
        measure not in _LESS_IS_BETTER and results[0] <= target
    )
    is_met = np.where(is_rising, results >= target, results <= target)
    return np.where(np.isnan(results), 0, np.where(is_met, 1, -1))


def _chosen(meets: np.ndarray) -> int:
    good, bad = np.flatnonzero(meets > 0), np.flatnonzero(meets < 0)
    if len(good) and len(bad) and good[0] < bad[0]:
        return int(good[good < bad[0]][-1])
    return int(good[0]) if len(good) else 0
