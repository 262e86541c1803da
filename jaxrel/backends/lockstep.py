"""A procedure on XLA, with a history to each thread.

All histories take every step together. One that a branch or a loop leaves out is masked, so that
its stores are dropped. A load or a store touches one number for each history, however long the
array is.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrel.solvers.simulation.procedure import Block, Cell, Memory, Procedure, Step, Value

_Arrays = dict[int, Array]  # by the place of their memory in the procedure's list


def _stored_in(statements: Sequence[Step | Block]) -> Iterator[Memory]:
    for statement in statements:
        if isinstance(statement, Block):
            yield from _stored_in([*(statement.head or ()), *statement.body])
        elif not statement.outputs:
            yield statement.params["memory"]


class _Lockstep:
    """Values are (histories,) or scalars, and a history's arrays are columns."""

    def __init__(self, procedure: Procedure, arrays: _Arrays, histories: Array) -> None:
        self.arrays, self._lanes = arrays, jnp.arange(len(histories))
        self._places = {memory: k for k, memory in enumerate(procedure.memories)}
        self._known: dict[Value, Array] = {procedure.argument: histories}

    def _read(self, value: Value) -> Any:
        return (
            self._known[value] if value.constant is None else np.array(value.constant, value.dtype)
        )

    def run(self, statements: Sequence[Step | Block], mask: Array) -> None:
        for statement in statements:
            if isinstance(statement, Step):
                self._step(statement, mask)
            elif statement.head is None:
                self.run(statement.body, mask & self._read(statement.condition))
            else:
                self._loop(statement, mask)

    def _loop(self, loop: Block, mask: Array) -> None:
        changed = dict.fromkeys(self._places[x] for x in _stored_in([loop]))

        def still_in(active: Array) -> tuple[Array, _Arrays]:
            self.run(loop.head or (), active)
            return active & self._read(loop.condition), {k: self.arrays[k] for k in changed}

        def turn(carry: tuple[Array, _Arrays]) -> tuple[Array, _Arrays]:
            self.arrays |= carry[1]
            self.run(loop.body, carry[0])
            return still_in(carry[0])

        self.arrays |= jax.lax.while_loop(lambda carry: carry[0].any(), turn, still_in(mask))[1]

    def _step(self, step: Step, mask: Array) -> None:
        operands = [self._read(x) for x in step.inputs]
        if (memory := step.params.get("memory")) is None:
            if step.primitive.name != "broadcast_in_dim":
                operands = [step.primitive.bind(*jnp.broadcast_arrays(*operands), **step.params)]
            self._known[step.outputs[0]] = operands[0]
        elif step.outputs:
            self._known[step.outputs[0]] = self._load(memory, operands[0])
        else:
            self._store(memory, *operands, mask=mask)

    def _load(self, memory: Memory, place: Array) -> Array:
        array = self.arrays[self._places[memory]]
        if isinstance(memory, Cell):
            return array[0]
        index = place if memory.holder == "all" else (place, self._lanes)
        return array.at[index].get(mode="clip", wrap_negative_indices=False)

    def _store(self, memory: Memory, place: Array, value: Array, *, mask: Array) -> None:
        array = self.arrays[k := self._places[memory]]
        value = jnp.asarray(value).astype(memory.dtype)
        if isinstance(memory, Cell):
            self.arrays[k] = jnp.where(mask, value, array)
        else:
            chosen = array.at[jnp.where(mask, place, len(array)), self._lanes]
            self.arrays[k] = chosen.set(value, mode="drop", wrap_negative_indices=False)


def in_lockstep(
    procedure: Procedure, lengths: Mapping[Memory, int], histories: int, width: int
) -> Callable[[_Arrays, Array, Array], Array]:
    """From the tables, the first history and the number of them, to a row for each history."""

    def function(tables: _Arrays, first: Array, count: Array) -> Array:
        arrays = dict(tables)
        for k, memory in enumerate(procedure.memories):
            if memory.holder != "all":
                length = width if memory.holder == "result" else lengths.get(memory, 1)
                arrays[k] = jnp.zeros((max(length, 1), histories), memory.dtype)
        lockstep = _Lockstep(procedure, arrays, first + jnp.arange(histories))
        lockstep.run(procedure.body, jnp.arange(histories) < count)
        [result] = (k for k, x in enumerate(procedure.memories) if x.holder == "result")
        return lockstep.arrays[result].T

    return function


def padded_tables(procedure: Procedure, tables: Mapping[Memory, NDArray[Any]]) -> dict[int, Any]:
    """To a power of 2, so that the points of a sweep share a program."""
    found = {}
    for k, memory in enumerate(procedure.memories):
        if memory.holder == "all":
            table = np.ravel(tables[memory]).astype(memory.dtype)
            found[k] = np.pad(table, (0, (1 << max(len(table) - 1, 0).bit_length()) - len(table)))
    return found
