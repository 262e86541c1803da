"""The value of one parameter that meets a target."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import elementwise

from jaxrel.analysis.searching import checked_bounds, evaluate, target_scale
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.model.chain import Reals
from jaxrel.model.namespace import Parameter
from jaxrel.study.parameter_values import columns_of

_OPEN_DECADES = 12
_SCAN = 49
_MOST_MISS = 1e-6  # a root finder also closes in on a jump


def solve_for(
    model: ModelLike,
    parameter: str,
    measure: str,
    target: float,
    *,
    bounds: tuple[float, float] | None = None,
    params: Mapping[str, float] | None = None,
    grid: Mapping[str, Any] | None = None,
    time: float | None = None,
) -> xr.Dataset:
    """The least value of `parameter` at which `measure` equals `target`, at every point of `grid`.

    The result has `value`; `reachable`; `achieved`, the measure there; its `slope` by the
    parameter; and `crossings`, how many solutions a scan of the bounds saw. Where the target is
    out of reach, `value` is NaN, `achieved` is the nearest that the scan came, and a warning says
    so. By default the bounds are the parameter's own, or 12 decades from its default.
    """
    loaded = load_model(model)
    if not isinstance(target, int | float) or not math.isfinite(target):
        raise JaxrelError(f"the target must be a finite number, not {target!r}")
    scan = _scan_of(loaded.parameter(parameter), bounds)
    axes = columns_of([loaded], grid, "grid")
    if parameter in axes:
        raise JaxrelError(f"{parameter} is solved for, so it cannot be in the grid")
    shape = tuple(map(len, axes.values()))
    flat = {name: x.ravel() for name, x in zip(axes, np.meshgrid(*axes.values(), indexing="ij"))}
    scale, everyone = target_scale(loaded, measure, target), np.arange(math.prod(shape))

    def at(values: Reals, points: Any, wrt: tuple[str, ...] = ()) -> dict[str, Reals]:
        columns = {parameter: values, **{name: column[points] for name, column in flat.items()}}
        return evaluate(loaded, [measure], columns, wrt, params, time)

    def miss(values: Reals) -> Reals:
        return np.arcsinh(np.clip((values - target) / scale, -1e300, 1e300))

    scanned = at(np.tile(scan, len(everyone)), np.repeat(everyone, len(scan)))[measure].reshape(
        -1, len(scan)
    )
    side = np.sign(miss(scanned))
    crosses = (side[:, :-1] * side[:, 1:] <= 0) & (side[:, :-1] != side[:, 1:])
    bracketed, first = np.flatnonzero(crosses.any(axis=1)), crosses.argmax(axis=1)
    value, slope = np.full((2, len(everyone)), np.nan)
    achieved = scanned[everyone, np.nan_to_num(np.abs(miss(scanned)), nan=np.inf).argmin(axis=1)]
    if len(bracketed):
        ends = scan[first[bracketed]], scan[first[bracketed] + 1]
        roots = elementwise.find_root(
            lambda x, points: miss(at(x, points.astype(int))[measure]),
            ends,
            args=(bracketed,),
            tolerances={"xrtol": 1e-9},
        ).x
        # One Newton step with the exact slope gives the last digits.
        near = at(roots, bracketed, (parameter,))
        with np.errstate(all="ignore"):
            step = (target - near[measure]) / near[f"d_{measure}"][:, 0]
        roots = np.clip(np.where(np.abs(step) <= 1e-8 * np.abs(roots), roots + step, roots), *ends)
        found = at(roots, bracketed, (parameter,))
        meets = np.abs(found[measure] - target) <= _MOST_MISS * scale + 1e-15 * abs(target)
        solved = bracketed[meets]
        value[solved], achieved[solved] = roots[meets], found[measure][meets]
        slope[solved] = found[f"d_{measure}"][meets, 0]

    reachable = ~np.isnan(value)
    if not reachable.all():
        where = (
            f" at {(~reachable).sum():,} of {len(everyone):,} points"
            if axes
            else f"; the nearest is {achieved[0]:.12g}"
        )
        span = f"{parameter} from {scan[0]:g} to {scan[-1]:g}"
        warnings.warn(f"{measure} = {target:.12g} is unreachable with {span}{where}", stacklevel=2)
    arrays = {"value": value, "reachable": reachable, "achieved": achieved, "slope": slope}
    arrays["crossings"] = (crosses & (side[:, :-1] != 0)).sum(axis=1) + (side[:, 0] == 0)
    variables = {name: (tuple(axes), x.reshape(shape)) for name, x in arrays.items()}
    return xr.Dataset(
        variables, axes, {"parameter": parameter, "measure": measure, "target": target}
    )


def _scan_of(parameter: Parameter, bounds: Any) -> Reals:
    if bounds is None:
        size = abs(np.nan_to_num(parameter.default)) or 1.0
        far = size * 10.0**_OPEN_DECADES
        lowest = -far if parameter.default < 0 else size / 10.0**_OPEN_DECADES
        # With only a minimum of 0 it is a rate, and a rate of exactly 0 is another chain.
        is_open = parameter.min is None or (parameter.min == 0 and parameter.max is None)
        bounds = (
            lowest if is_open else parameter.min,
            far if parameter.max is None else parameter.max,
        )
    low, high = checked_bounds(parameter, np.nan_to_num(bounds, posinf=1e100, neginf=-1e100))
    parts = [np.linspace(low, high, _SCAN // 3)]
    for sign, near, far in ((1, max(low, 0), high), (-1, max(-high, 0), -low)):
        if far > 0:
            parts.append(sign * np.geomspace(near or far * 100.0**-_OPEN_DECADES, far, _SCAN))
    return np.unique(np.concatenate(parts))
