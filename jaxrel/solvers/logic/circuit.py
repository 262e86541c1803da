"""Arithmetic as a table whose every row is a * b + c * d, and one loop that runs it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrel.solvers.logic.diagrams import Numbers

ZERO, ONE = 0, 1
_WIDEST_STEP = 1 << 13  # rows; it bears on speed alone


class Schedule(NamedTuple):
    """The first slots hold the constants and then the inputs. The last ones take the padding."""

    constants: list[float]
    steps: NDArray[np.int32]  # (steps, 5, width): the slots of a, b, c, d and the result
    outputs: NDArray[np.int32]
    slots: int
    rows: int

    def run(self, inputs: Array) -> Array:
        """From (inputs, ...) to (outputs, ...)."""
        flat = inputs.reshape(len(inputs), math.prod(inputs.shape[1:]))
        constants = jnp.array(self.constants)[:, None] + jnp.zeros(flat.shape[1])
        unused = jnp.zeros((self.slots - len(constants) - len(flat), flat.shape[1]))
        width = self.steps.shape[-1]
        taking = jax.lax.GatherDimensionNumbers((1,), (0,), (0,))
        putting = jax.lax.ScatterDimensionNumbers((1,), (0,), (0,))

        def advance(slots: Array, step: Any) -> tuple[Array, None]:
            taken = jax.lax.gather(slots, step[0], taking, (1, flat.shape[1]), mode="clip")
            left, right = jax.lax.split(taken, [2 * width] * 2)
            first, second = jax.lax.split(left * right, [width] * 2)
            result = first + second
            return jax.lax.scatter(
                slots, step[1], result, putting, unique_indices=True, mode="promise_in_bounds"
            ), None

        reads = self.steps[:, [0, 2, 1, 3]].reshape(len(self.steps), 4 * width, 1)
        start = jnp.concatenate([constants, flat, unused])
        end = jax.lax.scan(advance, start, (reads, self.steps[:, 4, :, None]))[0]
        return end[self.outputs].reshape(-1, *inputs.shape[1:])


class Circuit:
    """Numbers are known by their places: 0 and 1, the inputs, and then constants and rows."""

    def __init__(self, inputs: int) -> None:
        self.inputs = np.arange(2, 2 + inputs)
        self._size = 2 + inputs
        self._constants: dict[float, int] = {0.0: ZERO, 1.0: ONE}
        self._depth = np.zeros(2 * self._size, dtype=np.int32)
        self._batches: list[NDArray[np.int32]] = []

    def _places(self, count: int, depth: int) -> Numbers:
        start, self._size = self._size, self._size + count
        if self._size > len(self._depth):
            self._depth = np.resize(self._depth, 2 * self._size)
        self._depth[start : self._size] = depth
        return np.arange(start, self._size)

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = int(self._places(1, 0)[0])
        return self._constants[value]

    def rows(self, a: Any, b: Any, c: Any = ZERO, d: Any = ZERO) -> Numbers:
        """The places of a * b + c * d, for places or arrays of them."""
        batch = np.empty((5, np.broadcast(a, b, c, d).size), dtype=np.int32)
        batch[0], batch[1], batch[2], batch[3] = a, b, c, d
        depth = self._depth[batch[:4]].max(initial=0) + 1
        batch[4] = places = self._places(batch.shape[1], depth)
        self._batches.append(batch)
        return places

    def sums(self, left: Numbers, right: Numbers, group: Numbers) -> Numbers:
        """The sum of the products in each of the groups 0, 1, 2 and so on."""
        order = np.argsort(group, kind="stable")
        left, right, group = left[order], right[order], group[order]
        while True:
            first = np.flatnonzero((np.arange(len(group)) - np.searchsorted(group, group)) % 2 == 0)
            second = np.where(np.r_[group, -1][first + 1] == group[first], first + 1, -1)
            c, d = (np.r_[x, ZERO][second] for x in (left, right))
            left, group = self.rows(left[first], right[first], c, d), group[first]
            if len(left) == group[-1] + 1:
                return left
            right = np.full(len(left), ONE)

    def schedule(self, outputs: Numbers) -> Schedule:
        steps = self._steps(outputs)
        given = np.r_[list(self._constants.values()), self.inputs].astype(int)
        last_use = np.full(self._size, -1)
        for k, step in enumerate(steps):
            last_use[step[:4]] = k
        last_use[outputs] = last_use[given] = -1
        by_end = np.argsort(last_use, kind="stable")
        ends = np.searchsorted(last_use[by_end], np.arange(len(steps) + 1))

        # A slot is used again once its number is dead, which keeps them all in the cache.
        slot, size, free = np.zeros(self._size, dtype=np.int32), len(given), np.zeros(0, np.int32)
        slot[given] = np.arange(size)
        width = max((step.shape[1] for step in steps), default=1)
        table = np.zeros((len(steps), 5, width), dtype=np.int32)
        table[:, 4] = np.arange(-width, 0)
        for k, step in enumerate(steps):
            count = step.shape[1]
            table[k, :4, :count] = slot[step[:4]]
            free = np.concatenate([slot[by_end[ends[k] : ends[k + 1]]], free])
            more = max(count - len(free), 0)
            free, size = np.concatenate([free, size + np.arange(more)]), size + more
            table[k, 4, :count] = slot[step[4]] = free[:count]
            free = free[count:]
        rows = sum(step.shape[1] for step in steps)
        slots = size + width
        return Schedule(list(self._constants), table % slots, slot[outputs], slots, rows)

    def _steps(self, outputs: Numbers) -> list[NDArray[np.int32]]:
        """The rows that the outputs need, in steps whose rows do not need each other."""
        is_needed = np.zeros(self._size, dtype=bool)
        is_needed[outputs] = True
        kept = [np.zeros((5, 0), dtype=np.int32)]
        for batch in reversed(self._batches):
            kept.append(batch[:, is_needed[batch[4]]])
            is_needed[kept[-1][:4]] = True
        rows = np.concatenate(kept, axis=1)
        rows = rows[:, np.argsort(self._depth[rows[4]], kind="stable")]
        layers = np.split(rows, np.flatnonzero(np.diff(self._depth[rows[4]])) + 1, axis=1)
        # At twice the mean, padding at most triples the rows, and cutting adds half to the steps.
        width = min(2 * rows.shape[1] // len(layers) + 1, _WIDEST_STEP)
        return [x[:, k : k + width] for x in layers for k in range(0, x.shape[1], width)]
