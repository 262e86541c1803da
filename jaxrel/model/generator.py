"""A model's expressions and generator as JAX functions of its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.model.evaluation import Scope
from jaxrel.model.jax_functions import jax_functions, require_x64
from jaxrel.model.model import Model


def jax_scope(model: Model, params: Mapping[str, Array]) -> Scope:
    return Scope(params, model.definitions, jax_functions())


def traced_parameters(model: Model, params: Mapping[str, Any] | None) -> dict[str, Array]:
    """Every parameter as a float64 scalar. Bounds are checked where the value is known."""
    require_x64()
    if not isinstance(params, Mapping | None):
        raise JaxrelError("pass the parameters as a dict of name -> value")
    values = {}
    for name, given in (model.defaults | dict(params or {})).items():
        parameter = model.parameter(name)
        is_traced = isinstance(given, jax.core.Tracer)
        if np.ndim(given) != 0:
            raise JaxrelError(f"{name} must be one number; use jax.vmap or jaxrel.sweep for many")
        if not is_traced:
            if np.asarray(given).dtype.kind not in "fiu":
                raise JaxrelError(f"{name} must be a number, not {given!r}")
            parameter.check(given)
        values[name] = jnp.asarray(given, dtype=jnp.float64)
    return values


def jitted_generator(model: Model) -> Callable[[Mapping[str, Array]], Array]:
    size = len(model.states)
    moves = model.transitions

    @jax.jit
    def generator(params: Mapping[str, Array]) -> Array:
        scope = jax_scope(model, params)
        atoms = jnp.stack([jnp.asarray(scope(atom), dtype=jnp.float64) for atom in model.atoms])
        rates = jnp.where(moves.source == moves.target, 0.0, moves.factor * atoms[moves.atom])
        matrix = jnp.zeros((size, size)).at[moves.source, moves.target].add(rates)
        stated = model.outflow
        outflow = matrix.sum(axis=1).at[stated.state].set(stated.factor * atoms[stated.atom])
        return matrix - jnp.diag(outflow)

    return generator
