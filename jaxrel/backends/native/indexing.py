"""JAX's gather and scatter, for indices that are known."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def places_of(
    shape: Sequence[int],
    indices: NDArray[Any],
    result_shape: Sequence[int],
    numbers: Sequence[Sequence[int]],
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """For each element that is gathered or scattered: its place in the flat operand, and whether
    its window lies inside. One that does not is moved in, so every place is safe to use.

    `numbers` are the primitive's dimension numbers, which both list in the same order.
    """
    window_axes, collapsed, indexed, batched, index_batched = numbers
    rank = len(result_shape)
    index_axes = [axis for axis in range(rank) if axis not in window_axes]
    windowed = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
    width = {axis: result_shape[k] for axis, k in zip(windowed, window_axes)}
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def along(axis: int) -> NDArray[np.int64]:
        return np.arange(result_shape[axis]).reshape([-1 if k == axis else 1 for k in range(rank)])

    places, is_inside = np.zeros(result_shape, dtype=np.int64), np.ones(result_shape, dtype=bool)
    spread = [result_shape[k] if k in index_axes else 1 for k in range(rank)]
    for k, axis in enumerate(indexed):
        start = indices[..., k].astype(np.int64).reshape(spread)
        safe = np.maximum(np.minimum(start, shape[axis] - width.get(axis, 1)), 0)
        places += safe * strides[axis]
        is_inside &= safe == start
    for axis, k in zip(windowed, window_axes):
        places += along(k) * strides[axis]
    for axis, k in zip(batched, index_batched):
        places += along(index_axes[k]) * strides[axis]
    return places, is_inside


def window_at(
    shape: Sequence[int], starts: Sequence[Any], sizes: Sequence[int]
) -> tuple[slice, ...]:
    firsts = (min(max(int(x), 0), length - size) for x, length, size in zip(starts, shape, sizes))
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes))
