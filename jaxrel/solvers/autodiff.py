"""Helpers that keep derivatives exact, and available in both modes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Tree = TypeVar("Tree")


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    return 1 / x


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # JAX's own rule squares x, which leaves float64 beyond 1e154.
    inverse = reciprocal(primals[0])
    return inverse, -(tangents[0] * inverse) * inverse


@jax.custom_jvp
def root(x: Array) -> Array:
    """The square root, for forward mode: a zero that does not move has the slope 0."""
    return jnp.sqrt(x)


@root.defjvp
def _root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, change = root(primals[0]), tangents[0]
    slope = change / (2 * jnp.where(value == 0, 1.0, value))
    return value, jnp.where((value == 0) & (change != 0), jnp.nan, slope)


@jax.custom_jvp
def kink(x: Array) -> Array:
    """Zero everywhere, but with a NaN slope at x = 0: it marks a derivative that does not exist."""
    return jnp.zeros_like(x)


@kink.defjvp
def _kink_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    return kink(x), jnp.where(x == 0, jnp.nan, 0.0) * dx


def partial_derivative(
    function: Callable[[Sequence[Array]], Tree], at: Sequence[Array], index: int
) -> Tree:
    """Only at[index] is traced, so an infinite slope elsewhere cannot turn this one into NaN."""

    def along(x: Array) -> Tree:
        return function([*at[:index], x, *at[index + 1 :]])

    slope: Tree = jax.jvp(along, (at[index],), (jnp.ones_like(at[index]),))[1]
    return slope


Partials = Callable[[Sequence[Array], tuple[int, ...]], tuple[Any, Sequence[Any]]]


def with_partials(partials: Partials) -> Callable[[Sequence[Array]], Any]:
    """A function of scalars that `jax.grad` and `jax.hessian` can differentiate, loops and all.

    `partials(at, indices)` gives the value and its derivatives by those arguments. Reverse mode
    cannot pass a loop of unknown length, but it can pass a product with finished derivatives.
    """

    @jax.custom_jvp
    def function(*at: Array) -> Any:
        return partials(at, ())[0]

    def rule(at: Sequence[Array], tangents: Sequence[Any]) -> tuple[Any, Any]:
        moving = tuple(i for i, dx in enumerate(tangents) if not isinstance(dx, SymbolicZero))

        def first_order(point: Sequence[Array]) -> Any:
            return partials(point, moving)

        def next_order(point: Sequence[Array], indices: tuple[int, ...]) -> Any:
            return first_order(point), [partial_derivative(first_order, point, i) for i in indices]

        value, slopes = with_partials(next_order)(at)

        def combine(*columns: Array) -> Array:
            return sum((column * tangents[i] for column, i in zip(columns, moving)), jnp.zeros(()))

        return value, jax.tree.map(combine, *slopes)

    function.defjvp(rule, symbolic_zeros=True)
    return lambda at: function(*at)


def jets_of(
    function: Callable[..., Any],
    at: Sequence[Array],
    tangents: Sequence[Array],
    has_notes: bool = False,
) -> Any:
    """Of each array that the function gives, in forward mode. With `has_notes`, it gives a pair,
    whose second has no derivatives."""
    noted = function if has_notes else lambda *x: (function(*x), None)
    if len(tangents[0]):
        along = partial(jax.jvp, noted, tuple(at), has_aux=True)
        values, slopes, notes = jax.vmap(along, out_axes=(None, 0, None))(tuple(tangents))
        jets = jax.tree.map(lambda x, y: jnp.concatenate([x[None], y]), values, slopes)
    else:
        values, notes = noted(*at)
        jets = jax.tree.map(lambda x: x[None], values)
    return (jets, notes) if has_notes else jets
