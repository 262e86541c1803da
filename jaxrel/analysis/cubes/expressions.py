"""Expressions in the measures and parameters of a finished cube."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import simulation_in
from jaxrel.cube.reading import measure_names, parameter_values
from jaxrel.cube.schema import DERIVATIVE_PREFIXES, ERROR, labelled
from jaxrel.errors import JaxrelError, unknown
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.expressions import derived_measure, is_expression, variable_name
from jaxrel.measures.readings import LONG_RUN
from jaxrel.model.chain import WRITTEN_TIME, Reals
from jaxrel.model.expressions import names_in, parse_expression, substituted


def with_expressions(cube: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The cube, with a variable for each of these that is an expression, and its derivatives.

    Unlike the cube's own variables, those are held in memory.
    """
    for text in (x for x in names if is_expression(x) and x not in cube):
        if (name := variable_name(text)) in cube:
            known = (x for x in (*DERIVATIVE_PREFIXES, ERROR) if x + name in cube)
            cube = cube.assign({prefix + text: cube[prefix + name] for prefix in known})
        else:
            cube = cube.assign(_worked_out(cube, text))
    return cube


def _worked_out(cube: xr.Dataset, text: str) -> dict[str, xr.DataArray]:
    from jaxrel.backends.devices import own_jax_settings  # these bring in JAX
    from jaxrel.methods.derived import with_derivatives

    written = parse_expression(text)
    measures = {x: Measure(x, LONG_RUN, x, "") for x in measure_names(cube)}
    others = {x: _parameter(cube, x, measures) for x in names_in(written) - measures.keys()}
    for name in (
        names_in(written) & measures.keys() & json.loads(cube.attrs["fixed_parameters"]).keys()
    ):
        raise JaxrelError(
            f"{name} is both a measure and a parameter, so an expression cannot use it"
        )
    keyed = substituted(written, {name: measure.key for name, measure in measures.items()})
    derived = derived_measure(
        text, keyed, measures, bool(cube.attrs.get("conserves_probability", 1))
    )
    assert derived.expression is not None

    wrt = [str(x) for x in cube["wrt"].values] if "wrt" in cube.dims else []
    values = [*(cube[part.name] for part in derived.parts), *others.values()]
    frame = xr.broadcast(*values)[0] if values else xr.DataArray(0.0)
    frame = frame.broadcast_like(cube["status"])
    frame = frame.transpose(*cube["status"].dims, ...)

    def flat(array: xr.DataArray, *inner: str) -> Reals:
        sizes = {dim: cube.sizes[dim] for dim in (*inner, *frame.dims)}
        shape = (*(len(wrt) for _ in inner), math.prod(frame.shape))
        variable: Any = array.variable
        return np.asarray(variable.set_dims(sizes).values, dtype=float).reshape(shape)

    inner = [(), *[("wrt",)] * bool(wrt)]
    parts = {
        part.key: [flat(cube[x + part.name], *dims) for x, dims in zip(DERIVATIVE_PREFIXES, inner)]
        for part in derived.parts
    }
    with own_jax_settings():
        given = {name: flat(array) for name, array in others.items()}
        found = with_derivatives(derived.expression, parts, given, wrt, len(inner) - 1)
        errors = {}
        if simulation_in(cube):
            # The cube does not tell how the errors of its measures go together, so they are added.
            units = np.eye(len(parts))[..., None]
            shifted = {
                x.key: [parts[x.key][0], unit * flat(cube[ERROR + x.name])]
                for x, unit in zip(derived.parts, units)
            }
            shifts = with_derivatives(derived.expression, shifted, given, list(parts), 1)[1]
            errors[ERROR + text] = xr.DataArray(
                abs(shifts).sum(0).reshape(frame.shape), dims=frame.dims
            )
    return errors | {
        prefix + text: xr.DataArray(
            array.reshape(*array.shape[:-1], *frame.shape) if frame.ndim else array[..., 0],
            dims=(*dims, *frame.dims),
            attrs=labelled(f"derivative of {text}")
            if prefix
            else labelled(text) | {"expression": text},
        ).transpose(*frame.dims, *dims)
        for prefix, dims, array in zip(DERIVATIVE_PREFIXES, inner, found)
    }


def _parameter(cube: xr.Dataset, name: str, measures: Iterable[str]) -> xr.DataArray:
    numeric = (str(x) for x, values in cube.coords.items() if values.dtype.kind in "fiu")
    known = [*json.loads(cube.attrs["fixed_parameters"]), *numeric]
    if name in known:
        return parameter_values(cube, name)
    if name == WRITTEN_TIME and "time" in cube.coords:
        return cube["time"].reset_coords(drop=True)
    raise JaxrelError(unknown("measure or parameter of the cube", name, [*measures, *known]))
