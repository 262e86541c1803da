"""The value of one parameter that meets a target."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import elementwise

from jaxrel.analysis.design.searching import checked_bounds, evaluate, plain_level, target_scale
from jaxrel.analysis.design.whole_numbers import any_model, solve_for_constant, whole_values
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.model.chain import Indices, Reals
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.study.parameter_values import columns_of
from jaxrel.study.units import plain_columns, plain_values

_OPEN_DECADES = 12
_SCAN = 97
_HALVINGS = 40
_MOST_MISS = 1e-6  # a root finder also closes in on a jump


def solve_for(
    model: ModelLike,
    parameter: str,
    measure: str,
    target: float | str,
    *,
    bounds: tuple[Any, Any] | None = None,
    params: Mapping[str, float | str] | None = None,
    grid: Mapping[str, Any] | None = None,
    time: float | str | None = None,
    constants: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The least value of `parameter` at which `measure` equals `target`, at every point of `grid`.

    The result has `value`; `reachable`; `achieved`, the measure there; its `slope` by the
    parameter; and `crossings`, how many solutions a scan of the bounds saw. Where the target is
    out of reach, `value` is NaN, `achieved` is the nearest that the scan came, and a warning says
    so.

    Args:
        model: a Model, a bundled name or a path.
        parameter: the unknown. If it is a constant, the value is the whole number that just meets
            the target, such as the fewest disks.
        measure: a measure or an expression.
        target: a number, perhaps with a unit.
        bounds: (low, high); by default the parameter's own, or 12 decades from its default.
        params, constants: values for the others.
        grid: parameter or constant -> values.
        time: for a measure over time.

    Example:
        >>> round(jaxrel.solve_for("duplex", "mu", "mdt", 4)["value"].item(), 9)
        0.25
    """
    named = any_model(model, constants)
    if parameter in (grid or {}):
        raise JaxrelError(f"{parameter} is solved for, so it cannot be in the grid")
    if varied := next((name for name in grid or {} if name in named.constants), None):
        rest = dict(grid or {})
        values = whole_values(varied, rest.pop(varied)).tolist()
        options: dict[str, Any] = {"bounds": bounds, "params": params, "grid": rest, "time": time}
        each = [
            solve_for(
                named,
                parameter,
                measure,
                target,
                constants={**(constants or {}), varied: x},
                **options,
            )
            for x in values
        ]
        return xr.concat(each, xr.DataArray(values, dims=varied)).transpose(*(grid or {}))
    level = plain_level(named, measure, target)
    if parameter in named.constants:
        study = {"constants": constants, "params": params, "grid": grid, "times": time}
        found = solve_for_constant(named, parameter, measure, level, bounds, **study)
    else:
        loaded = load_model(named, constants=constants)
        found = _solved(loaded, parameter, measure, level, bounds, params, grid, time)
    return found.assign_attrs(parameter=parameter, measure=measure, target=level)


def _solved(
    loaded: Model,
    parameter: str,
    measure: str,
    target: float,
    bounds: Any,
    params: Mapping[str, Any] | None,
    grid: Mapping[str, Any] | None,
    time: float | str | None,
) -> xr.Dataset:
    scan = _scan_of(loaded.parameter(parameter), plain_values([loaded], parameter, bounds))
    axes = columns_of([loaded], plain_columns([loaded], grid, "grid"), "grid")
    shape = tuple(map(len, axes.values()))
    flat = {name: x.ravel() for name, x in zip(axes, np.meshgrid(*axes.values(), indexing="ij"))}
    scale, everyone = target_scale(loaded, measure, target), np.arange(math.prod(shape))

    def at(values: Reals, points: Indices) -> dict[str, Reals]:
        columns = {parameter: values, **{name: column[points] for name, column in flat.items()}}
        return evaluate(loaded, [measure], columns, [parameter], params, time)

    def miss(values: Reals) -> Reals:
        return np.arcsinh(np.clip((values - target) / scale, -1e300, 1e300))

    places, scanned = _scanned(scan, len(everyone), at, measure, target)
    side = np.sign(miss(scanned))
    crosses = (side[:, :-1] * side[:, 1:] <= 0) & (side[:, :-1] != side[:, 1:])
    value, slope = np.full((2, len(everyone)), np.nan)
    achieved = scanned[everyone, np.nan_to_num(np.abs(miss(scanned)), nan=np.inf).argmin(axis=1)]
    # Every crossing is followed up, as the first may be a jump or a pole.
    owner, left = np.nonzero(crosses)
    if len(owner):
        ends = places[owner, left], places[owner, left + 1]
        roots = _root_of(lambda x, points: miss(at(x, points)[measure]), ends, owner)
        # One Newton step with the exact slope gives the last digits.
        near = at(roots, owner)
        with np.errstate(all="ignore"):
            step = (target - near[measure]) / near[f"d_{measure}"][:, 0]
        roots = np.clip(np.where(np.abs(step) <= 1e-8 * np.abs(roots), roots + step, roots), *ends)
        found = at(roots, owner)
        meets = np.abs(found[measure] - target) <= _MOST_MISS * scale + 1e-15 * abs(target)
        solved, first = np.unique(owner[meets], return_index=True)
        least = np.flatnonzero(meets)[first]
        value[solved], achieved[solved] = roots[least], found[measure][least]
        slope[solved] = found[f"d_{measure}"][least, 0]

    reachable = ~np.isnan(value)
    if not reachable.all():
        where = (
            f" at {(~reachable).sum():,} of {len(everyone):,} points"
            if axes
            else f"; the nearest is {achieved[0]:.12g}"
        )
        span = f"{parameter} from {scan[0]:g} to {scan[-1]:g}"
        warnings.warn(f"{measure} = {target:.12g} is unreachable with {span}{where}", stacklevel=3)
    arrays = {"value": value, "reachable": reachable, "achieved": achieved, "slope": slope}
    arrays["crossings"] = (crosses & (side[:, :-1] != 0)).sum(axis=1) + (side[:, 0] == 0)
    variables = {name: (tuple(axes), x.reshape(shape)) for name, x in arrays.items()}
    return xr.Dataset(variables, axes)


def _root_of(
    function: Callable[[Reals, Indices], Reals], ends: tuple[Reals, Reals], points: Indices
) -> Reals:
    found = elementwise.find_root(
        lambda x, which: function(x, which.astype(int)),
        ends,
        args=(points,),
        tolerances={"xrtol": 1e-9},
    )
    return np.asarray(np.where(np.isnan(found.x), ends[0], found.x))


def _scanned(
    scan: Reals,
    count: int,
    at: Callable[[Reals, Indices], dict[str, Reals]],
    measure: str,
    target: float,
) -> tuple[Reals, Reals]:
    """For each point, rising places and the measure there. A step of the scan could pass over
    solutions, so it gains its turning point, or the edge of where the measure has a value."""
    found = at(np.tile(scan, count), np.repeat(np.arange(count), len(scan)))
    values, slopes = (found[x].reshape(count, -1) for x in (measure, f"d_{measure}"))
    places = np.repeat(np.tile(scan, (count, 1)), 2, axis=1)
    scanned = np.repeat(values, 2, axis=1)

    def add(owner: Indices, left: Indices, place: Reals) -> None:
        places[owner, 2 * left + 1], scanned[owner, 2 * left + 1] = place, at(place, owner)[measure]

    side = np.sign(values - target)
    nearing = side * np.sign(slopes)
    owner, left = np.nonzero(
        (nearing[:, :-1] < 0) & (nearing[:, 1:] > 0) & (side[:, :-1] == side[:, 1:])
    )
    if len(owner):
        ends = scan[left], scan[left + 1]
        add(
            owner,
            left,
            _root_of(lambda x, k: np.nan_to_num(at(x, k)[f"d_{measure}"][:, 0]), ends, owner),
        )

    owner, left = np.nonzero(np.isnan(values[:, :-1]) != np.isnan(values[:, 1:]))
    if len(owner):
        is_left = ~np.isnan(values[owner, left])
        inside, outside = scan[left + ~is_left], scan[left + is_left]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            has_value = ~np.isnan(at(middle, owner)[measure])
            inside, outside = np.where(has_value, (middle, outside), (inside, middle))
        add(owner, left, inside)
    return places, scanned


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
