"""A user's expression and its derivatives, from those of the measures in it, by the chain rule.

The measures may come from different solutions, so this runs after them all, as one small program.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.model.chain import Reals
from jaxrel.model.corners import JaxScope
from jaxrel.model.expressions import Expression, names_in
from jaxrel.model.jax_functions import jax_functions
from jaxrel.solvers.autodiff import partial_derivative

# A value, (..., points); and perhaps its derivatives, (..., wrt, points) and (..., wrt, wrt,
# points).
Orders = Sequence[Reals]


def value_of(expression: Expression, inputs: Mapping[str, Array]) -> Array:
    """NaN wherever an input is, even if the expression would hide that, as a power of 0 does."""
    value = jnp.asarray(JaxScope(inputs, {}, jax_functions(), None)(expression), float)
    gaps = (jnp.isnan(inputs[name]) for name in names_in(expression))
    # A product, so that the derivatives of a NaN are NaN as well.
    return value * jnp.where(reduce(jnp.logical_or, gaps, jnp.asarray(False)), jnp.nan, 1.0)


def with_derivatives(
    expression: Expression,
    measures: Mapping[str, Orders],
    others: Mapping[str, Reals],
    wrt: Sequence[str],
    order: int,
) -> list[Reals]:
    """Up to that order. `others` are the parameters and the time. All values must broadcast."""
    arrays = (dict(measures), dict(others))
    count = max((x.shape[-1] for x in jax.tree.leaves(arrays)), default=1)
    spare = (1 << (count - 1).bit_length()) - count  # so that few sizes are compiled

    def padded(array: Reals) -> Reals:
        widths = [*[(0, 0)] * (array.ndim - 1), (0, spare)]
        return np.pad(array, widths, "edge") if spare and array.shape[-1] > 1 else array

    found = _program(expression, tuple(wrt), order)(*jax.tree.map(padded, arrays))
    return [np.asarray(array)[..., :count] for array in found]


@lru_cache(maxsize=64)
def _program(
    expression: Expression, wrt: tuple[str, ...], order: int
) -> Callable[..., list[Array]]:
    return jax.jit(partial(_chain_rule, expression, wrt, order))


def _chain_rule(
    expression: Expression,
    wrt: Sequence[str],
    order: int,
    measures: Mapping[str, Sequence[Array]],
    others: Mapping[str, Array],
) -> list[Array]:
    inputs = {**others, **{name: orders[0] for name, orders in measures.items()}}
    shape = jnp.broadcast_shapes((1,), *(x.shape for x in inputs.values()))
    moving = [*measures, *(name for name in others if name in wrt)]
    at = [jnp.broadcast_to(inputs[name], shape) for name in moving]

    def function(point: Sequence[Array]) -> Array:
        return jnp.broadcast_to(value_of(expression, inputs | dict(zip(moving, point))), shape)

    def spread(k: int, factor: Array) -> Array:
        """The factor times input k's derivatives, along a new axis before the points."""
        factor = factor[..., None, :]
        if moving[k] not in measures:  # `where`, so that an infinite factor stays in its own row
            return jnp.where((np.array(wrt) == moving[k])[:, None], factor, 0.0)
        slopes = measures[moving[k]][1]
        return factor * (slopes if factor.ndim == len(shape) + 1 else slopes[..., None, :, :])

    value, each = function(at), range(len(moving))
    found = [value]
    if order >= 1:
        first = [partial_derivative(function, at, k) for k in each]
        none = jnp.zeros((*shape[:-1], len(wrt), shape[-1]))
        slopes = sum((spread(k, first[k]) for k in each), none)
        found.append(jnp.where(jnp.isfinite(value)[..., None, :], slopes, jnp.nan))
    if order == 2:
        bends = none[..., None, :] + none[..., None, :, :]
        for j in each:
            if moving[j] in measures:
                bends += first[j][..., None, None, :] * measures[moving[j]][2]
            for k in each:
                second = partial_derivative(partial(partial_derivative, function, index=j), at, k)
                bends += spread(k, spread(j, second))
        is_unknown = jnp.isnan(found[1][..., None, :] + found[1][..., None, :, :])
        found.append(jnp.where(is_unknown, jnp.nan, bends))
    return found
