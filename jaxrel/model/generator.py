"""A chain's generator as a JAX function of its parameters."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.model.chain import StateValues, Transitions
from jaxrel.model.expressions import Expression
from jaxrel.model.jax_values import stacked_values
from jaxrel.model.namespace import Namespace


def jitted_generator(
    names: Namespace,
    size: int,
    expressions: Sequence[Expression],
    moves: Transitions,
    stated: StateValues,
) -> Callable[[Mapping[str, Array]], Array]:
    @jax.jit
    def generator(params: Mapping[str, Array]) -> Array:
        atoms = stacked_values(names, expressions, params, 1)[:, 0]
        rates = jnp.where(moves.source == moves.target, 0.0, moves.factor * atoms[moves.atom])
        matrix = jnp.zeros((size, size)).at[moves.source, moves.target].add(rates)
        outflow = matrix.sum(axis=1).at[stated.state].set(stated.factor * atoms[stated.atom])
        return matrix - jnp.diag(outflow)

    return generator
