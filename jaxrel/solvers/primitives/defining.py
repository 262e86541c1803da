"""What the primitives share: shapes, batching, and running by XLA."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


def batch_shape(operands: Sequence[Any]) -> tuple[int, ...]:
    return tuple(jnp.broadcast_shapes(*(x.shape[1:] for x in operands)))


def new_primitive(
    name: str, by_xla: Callable[..., Sequence[Array]], lengths: Callable[..., Sequence[int]]
) -> Any:
    """`lengths` gives that of each result, from the parameters. Operands have one rank."""
    primitive: Any = Primitive(name)
    primitive.multiple_results = True

    def shapes(*operands: Any, **params: Any) -> list[Any]:
        batch = batch_shape(operands)
        return [jax.core.ShapedArray((x, *batch), jnp.float64) for x in lengths(**params)]

    def batched(
        operands: Sequence[Array], axes: Sequence[int | None], **params: Any
    ) -> tuple[Sequence[Array], list[int]]:
        moved = (x[:, None] if k is None else jnp.moveaxis(x, k, 1) for x, k in zip(operands, axes))
        results = primitive.bind(*moved, **params)
        return results, [1] * len(results)

    primitive.def_impl(lambda *operands, **params: jax.jit(partial(by_xla, **params))(*operands))
    primitive.def_abstract_eval(shapes)
    batching.primitive_batchers[primitive] = batched
    mlir.register_lowering(primitive, mlir.lower_fun(by_xla, multiple_results=True))
    return primitive


def taken(array: Array, places: Any) -> Array:
    return array.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def gained(array: Array, places: Any, terms: Array, is_largest: bool = False) -> Array:
    """A place past the end is dropped."""
    update = array.at[places].max if is_largest else array.at[places].add
    return update(terms, mode="drop", wrap_negative_indices=False)
