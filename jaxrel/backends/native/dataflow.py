"""A program of single numbers, built an array at a time.

An array is either known, as floats, or holds the numbers of nodes, as integers. So reshaping,
slicing and gathering cost no code: they only rearrange node numbers.

Operations with a constant 0 or 1 are folded, which makes sparse matrices and sparse derivatives
free. A product with a constant 0 is therefore 0, even where the other factor is infinite or NaN.

A node may also be a whole vector. An operation on it and a single number works on each entry.
"""

import itertools
import math
import operator
from collections.abc import Hashable, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.native.operations import OPERATIONS, UnsupportedError

Nodes = NDArray[np.int32]
Value = NDArray[Any]  # floats or nodes

ZERO, ONE = 0, 1
MATRIX_PRODUCT, PACK, UNPACK = "matrix product", "pack", "unpack"
_MOST_NODES = 12_000_000  # a few seconds to build
_MOST_SHARED = 256  # larger arrays are not searched for work that was done before


class Step(NamedTuple):
    """results[k] = operation(arguments[0][k], ...); or one piece of work on whole arrays."""

    operation: str
    results: Nodes
    arguments: tuple[Nodes, ...]
    facts: tuple[Any, ...] = ()  # the numbers and tables of a routine

    @property
    def is_whole(self) -> bool:
        return bool(self.facts) or self.operation in (MATRIX_PRODUCT, PACK, UNPACK)


@dataclass
class Loop:
    """While `goes_on` holds in any lane: run the body, and set `carried` to `following`.

    A vector is set only in the lanes where it holds.
    """

    carried: Nodes
    initial: Nodes
    test: "Steps"
    goes_on: Nodes
    body: "Steps"
    following: Nodes


Steps = list[Step | Loop]


def is_known(value: Value) -> bool:
    return value.dtype == np.float64


class Dataflow:
    """A program as steps on numbered scalars, with constants folded and repeats shared."""

    def __init__(self, long_lengths: Set[int] = frozenset()) -> None:
        self.long_lengths = set(long_lengths)
        self.lengths = np.zeros(2, dtype=np.int32)  # of each node; 0 for a single number
        self.factors: dict[int, list[int]] = {}  # of each vector that is a product
        self.steps: Steps = []
        self.size = 2
        self.constants = {ZERO: 0.0, ONE: 1.0}
        self._node_of = {(0.0).hex(): ZERO, (1.0).hex(): ONE}
        self._is_constant, self._numbers = np.ones(2, dtype=bool), np.array([0.0, 1.0])
        self._done: dict[tuple[Any, ...], int] = {}

    def fresh(self, *shape: int) -> Nodes:
        start, self.size = self.size, self.size + math.prod(shape)
        if self.size > _MOST_NODES:
            raise UnsupportedError("it is too large")
        if self.size > len(self._is_constant):
            self._is_constant = np.r_[self._is_constant, np.zeros(self.size, dtype=bool)]
            self._numbers = np.r_[self._numbers, np.zeros(self.size)]
            self.lengths = np.r_[self.lengths, np.zeros(self.size, dtype=np.int32)]
        return np.arange(start, self.size, dtype=np.int32).reshape(shape)

    def nodes(self, value: Value) -> Nodes:
        if not is_known(value):
            return value
        if value.size == 1 or (value.size and not any(value.strides)):
            return np.full(value.shape, self._constant(value.item(0)), np.int32)
        distinct, places = np.unique(value, return_inverse=True)
        found = np.array([self._constant(x) for x in distinct.tolist()], dtype=np.int32)
        return np.asarray(found[places].reshape(value.shape))

    def known(self, value: Value) -> Value:
        """Its floats, as an index must have."""
        if is_known(value):
            return value
        if not self._is_constant[value].all():
            raise UnsupportedError("an index depends on the point")
        return np.asarray(self._numbers[value])

    def _constant(self, number: float) -> int:
        key = (number + 0.0).hex()
        if key not in self._node_of:
            node = self._node_of[key] = int(self.fresh())
            self.constants[node] = self._numbers[node] = number
            self._is_constant[node] = True
        return self._node_of[key]

    def apply(self, operation: str, *values: Value) -> Value:
        """Element by element, with broadcasting."""
        if all(map(is_known, values)):
            with np.errstate(all="ignore"):
                return np.asarray(OPERATIONS[operation].on_constants(*values), dtype=np.float64)
        given = [self.nodes(value) for value in values]
        if any(x.shape != given[0].shape for x in given):
            given = list(np.broadcast_arrays(*given))
        arguments = [x.ravel() for x in given]
        results = _folded(operation, *arguments)
        places = np.flatnonzero(results < 0)
        arguments = [x[places] for x in arguments]
        is_constant = reduce(operator.and_, (self._is_constant[x] for x in arguments))
        if is_constant.any():
            numbers = self.apply(operation, *(self._numbers[x[is_constant]] for x in arguments))
            results[places[is_constant]] = self.nodes(numbers)
            places, arguments = places[~is_constant], [x[~is_constant] for x in arguments]
        if len(places):
            results[places] = self._computed(operation, arguments)
        return results.reshape(given[0].shape)

    def _computed(self, operation: str, arguments: list[Nodes]) -> Nodes:
        if operation in ("add", "mul"):
            arguments = [np.minimum(*arguments), np.maximum(*arguments)]
        if len(arguments[0]) > _MOST_SHARED:
            return self._new_step(operation, arguments)
        keys = list(zip(itertools.repeat(operation), *(x.tolist() for x in arguments)))
        if new := {key: k for k, key in enumerate(keys) if key not in self._done}:
            results = self._new_step(operation, [x[list(new.values())] for x in arguments])
            self._done.update(zip(new, results.tolist()))
        return np.array([self._done[key] for key in keys], dtype=np.int32)

    def _new_step(self, operation: str, arguments: list[Nodes]) -> Nodes:
        results = self.fresh(len(arguments[0]))
        if self.long_lengths:
            self.lengths[results] = reduce(np.maximum, (self.lengths[x] for x in arguments))
            for k in np.flatnonzero(self.lengths[results]) if operation == "mul" else ():
                self.factors[int(results[k])] = [int(x[k]) for x in arguments]
        self.steps.append(Step(operation, results, tuple(arguments)))
        return results

    def _whole(self, step: Step, lengths: Sequence[int] | Nodes, key: Hashable) -> int:
        """Adds the step, unless it was taken before. Gives the first of its results."""
        known_as = (step.operation, key, *(x.tobytes() for x in step.arguments))
        if known_as not in self._done:
            results = self.fresh(len(lengths))
            self.lengths[results], self._done[known_as] = lengths, int(results[0])
            self.steps.append(step._replace(results=results))
        return self._done[known_as]

    def routine(
        self,
        name: str,
        operands: Sequence[int],
        lengths: Sequence[int],
        facts: tuple[Any, ...],
        key: Hashable = None,
    ) -> list[int]:
        """Its results, which have these lengths. The `key` tells the facts from any others."""
        nodes = np.array(operands, dtype=np.int32)
        first = self._whole(Step(name, nodes[:0], (nodes,), facts), lengths, (key, *lengths))
        return list(range(first, first + len(lengths)))

    def spread(self, node: int, size: int) -> int:
        """As a vector, even if it is one number for all entries."""
        if self.lengths[node] or size <= 1:
            return node
        return self.routine("each copy", [node], [size], (size,))[0]

    def packed(self, entries: Nodes) -> int:
        return self._whole(Step(PACK, entries[:0], (entries.copy(),)), [len(entries)], None)

    def unpacked(self, node: int, size: int) -> Nodes:
        if not self.lengths[node]:
            return np.full(size, node, dtype=np.int32)
        vector = np.array([node], dtype=np.int32)
        first = self._whole(Step(UNPACK, vector[:0], (vector,)), np.zeros(size, np.int32), None)
        return np.arange(first, first + size, dtype=np.int32)

    def matrix_product(self, left: Nodes, right: Nodes) -> Nodes:
        results = self.fresh(len(left), right.shape[1])
        self.steps.append(Step(MATRIX_PRODUCT, results, (left, right)))
        return results

    @contextmanager
    def inner_steps(self) -> Iterator[Steps]:
        """What is computed in a loop cannot be used after it."""
        outer = self.steps, self._done
        self.steps, self._done = [], dict(self._done)
        try:
            yield self.steps
        finally:
            self.steps, self._done = outer


def _folded(operation: str, *arguments: Nodes) -> Nodes:
    """The results that are one of the arguments, and -1 for the others."""
    a, b = arguments[0], arguments[-1]
    unknown = np.int32(-1)
    match operation:
        case "add":
            return np.where(a == ZERO, b, np.where(b == ZERO, a, unknown))
        case "sub":
            return np.where(b == ZERO, a, unknown)
        case "mul" | "and":
            # ZERO and ONE are the two lowest nodes.
            low, high = np.minimum(a, b), np.maximum(a, b)
            return np.where(low == ZERO, low, np.where(low == ONE, high, unknown))
        case "div":
            return np.where((b == ONE) | ((a == ZERO) & (b != ZERO)), a, unknown)
        case "or":
            low, high = np.minimum(a, b), np.maximum(a, b)
            return np.where(low == ZERO, high, np.where(low == ONE, low, unknown))
        case "select":
            no = arguments[1]
            is_yes = (a == ONE) | ((no == a) & (b == ZERO))  # the second is 0 either way
            return np.where((a == ZERO) | (no == b), no, np.where(is_yes, b, unknown))
    return np.full(len(a), unknown)


def pruned(steps: Steps, is_needed: NDArray[np.bool_]) -> Steps:
    """Without what no needed node depends on. It marks what they do depend on."""
    kept: Steps = []
    for item in reversed(steps):
        if isinstance(item, Loop):
            kept += [_pruned_loop(item, is_needed)] if is_needed[item.carried].any() else []
        elif (used := is_needed[item.results]).any():
            if not item.is_whole and not used.all():
                item = Step(
                    item.operation, item.results[used], tuple(x[used] for x in item.arguments)
                )
            for nodes in item.arguments:
                is_needed[nodes] = True
            kept.append(item)
    return kept[::-1]


def _pruned_loop(loop: Loop, is_needed: NDArray[np.bool_]) -> Loop:
    is_needed[loop.goes_on] = True
    while True:
        used = is_needed[loop.carried]
        is_needed[loop.following[used]] = True
        body, test = pruned(loop.body, is_needed), pruned(loop.test, is_needed)
        if np.array_equal(used, is_needed[loop.carried]):
            is_needed[loop.initial[used]] = True
            return Loop(
                loop.carried[used],
                loop.initial[used],
                test,
                loop.goes_on,
                body,
                loop.following[used],
            )


def steps_of(steps: Steps) -> Iterator[Step]:
    for item in steps:
        if isinstance(item, Loop):
            yield from steps_of([*item.test, *item.body])
        else:
            yield item


class Program(NamedTuple):
    """For one point. Columns differ between points, and scalars do not."""

    columns: Nodes
    scalars: Nodes
    constants: dict[int, float]
    steps: Steps
    outputs: Nodes  # the last is stored as one byte
    lengths: Nodes  # of every node
