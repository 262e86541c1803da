"""Sums and products of arrays, as operations on single numbers."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.native.dataflow import ZERO, Dataflow, Nodes, Value

_MOST_IN_TURN = 8  # a longer sum is taken in pairs; a short one fuses with its products
_LEAST_DENSE_SIDE, _LEAST_DENSE_WORK = 8, 4096


def reduced(
    flow: Dataflow, operation: str, value: Value, axes: Sequence[int], empty: float
) -> Value:
    kept = [size for axis, size in enumerate(value.shape) if axis not in axes]
    count = math.prod(value.shape[axis] for axis in axes)
    rows = np.moveaxis(value, axes, range(len(axes))).reshape(count, *kept)
    if not count:
        return np.full(kept, empty)
    if operation == "add" and count > _MOST_IN_TURN:  # long ones are mostly padding
        rows = rows[rows.reshape(count, -1).any(axis=1) | (np.arange(count) == 0)]
    while len(rows) > (_MOST_IN_TURN if count <= _MOST_IN_TURN else 1):
        half = len(rows) // 2
        pairs = flow.apply(operation, rows[:half], rows[half : 2 * half])
        rows = np.concatenate([pairs, rows[2 * half :]])
    return reduce(partial(flow.apply, operation), (rows[k, ...] for k in range(len(rows))))


def accumulated(
    flow: Dataflow, operation: str, into: Nodes, places: NDArray[np.int64], terms: Nodes
) -> Nodes:
    """A copy of the flat array `into`, with each term combined into its place."""
    if operation == "add":
        places, terms = places[terms != ZERO], terms[terms != ZERO]
    order = np.argsort(places, kind="stable")
    places, terms, result = places[order], terms[order], into.copy()
    while len(places):
        rank = np.arange(len(places)) - np.searchsorted(places, places)
        if rank.max() < _MOST_IN_TURN:
            for turn in (rank == k for k in range(rank.max() + 1)):
                result[places[turn]] = flow.apply(operation, result[places[turn]], terms[turn])
            break
        second = np.flatnonzero(rank % 2)
        terms[second - 1] = flow.apply(operation, terms[second - 1], terms[second])
        places, terms = places[rank % 2 == 0], terms[rank % 2 == 0]
    return result


def matrix_product(flow: Dataflow, left: Nodes, right: Nodes) -> Nodes:
    """Sparse ones are written out, term by term."""
    (rows, inner), columns = left.shape, right.shape[1]
    by_left, by_right = np.count_nonzero(left) * columns, np.count_nonzero(right) * rows
    if by_right < by_left:
        return matrix_product(flow, right.T, left.T).T
    is_large = min(rows, inner, columns) >= _LEAST_DENSE_SIDE and by_left >= _LEAST_DENSE_WORK
    if is_large and 16 * by_left > rows * inner * columns:
        return flow.matrix_product(left, right)
    row, k = np.nonzero(left)
    terms = flow.apply("mul", left[row, k][:, None], right[k])
    places = row[:, None] * columns + np.arange(columns)
    zeros = np.full(rows * columns, ZERO, dtype=np.int32)
    return accumulated(flow, "add", zeros, places.ravel(), terms.ravel()).reshape(rows, columns)


def dot_general(
    flow: Dataflow, left: Nodes, right: Nodes, numbers: Any, shape: Sequence[int]
) -> Nodes:
    def as_matrices(array: Nodes, summed: Sequence[int], batch: Sequence[int]) -> Nodes:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        sizes = (math.prod(array.shape[axis] for axis in axes) for axes in (batch, free, summed))
        return array.transpose(*batch, *free, *summed).reshape(*sizes)

    lefts, rights = map(as_matrices, (left, right), *numbers)
    products = [matrix_product(flow, a, b.T) for a, b in zip(lefts, rights)]
    return np.array(products, dtype=np.int32).reshape(shape)
