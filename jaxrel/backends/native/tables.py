"""A program of any length, as the interpreter's tables of slots.

Native code checks nothing, so every slot is checked here.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.native import interpreter
from jaxrel.backends.native.dataflow import (
    MATRIX_PRODUCT,
    PACK,
    UNPACK,
    ZERO,
    Loop,
    Nodes,
    Program,
    Step,
    Steps,
    steps_of,
)
from jaxrel.backends.native.interpreter import (
    CODES,
    TILE_ROWS,
    tile_columns,
)
from jaxrel.backends.native.operations import MULTIPLY_ADD, TWO_PRODUCTS, UnsupportedError
from jaxrel.backends.native.routines import NUMBERS
from jaxrel.backends.native.scratch import Scratch

_CACHED_SLOTS = 4096  # of the second factor of a matrix product, that stay in a core's cache


_Placed = tuple[Nodes, Nodes]  # the slots of some nodes, and their lengths


class Tables(NamedTuple):
    """A program as the numbers that the interpreter reads."""

    numbers: NDArray[np.int32]
    slots: int


def tables_for(program: Program, lanes: int) -> Tables:
    """The scalars are followed by the program's constants."""
    uses = np.zeros(len(program.lengths), dtype=np.int32)
    _count_uses(program.steps, uses)
    uses[program.outputs] += 1
    steps = _fused(program.steps, uses, np.full((2, len(program.lengths)), -1, dtype=np.int32))
    writer = _Writer(program, steps, lanes)
    scalars = np.r_[program.scalars, list(program.constants)].astype(np.int32)
    for code, nodes in ((interpreter.COLUMN, program.columns), (interpreter.SCALAR, scalars)):
        writer.emit(code, writer.allocated(nodes), np.arange(len(nodes)))
    writer.write(steps)
    rows, slots = np.arange(len(program.outputs)), writer.slots_of(program.outputs)
    writer.emit(interpreter.OUTPUT, rows[:-1], slots[:-1])
    writer.emit(interpreter.FLAG, rows[-1:], slots[-1:])
    return writer.finished()


def _count_uses(steps: Steps, uses: Nodes) -> None:
    for item in steps:
        if isinstance(item, Loop):
            _count_uses([*item.test, *item.body], uses)
        for nodes in _read_by(item):
            np.add.at(uses, nodes, np.int32(1))


def _read_by(item: Step | Loop) -> tuple[Nodes, ...]:
    return (
        (item.initial, item.goes_on, item.following) if isinstance(item, Loop) else item.arguments
    )


def _fused(steps: Steps, uses: Nodes, factors: Nodes) -> Steps:
    """A product whose one use is in a sum among the same steps becomes part of it."""
    result: Steps = []
    products = [x for x in steps if isinstance(x, Step) and x.operation == "mul"]
    inner = {
        id(x): replace(x, test=_fused(x.test, uses, factors), body=_fused(x.body, uses, factors))
        for x in steps
        if isinstance(x, Loop)
    }
    for step in products:
        once = uses[step.results] == 1
        factors[:, step.results[once]] = [x[once] for x in step.arguments]
    for item in reversed(steps):
        if isinstance(item, Loop):
            result.append(inner[id(item)])
        elif item.operation == "add":
            a, b = item.arguments
            product, other = np.where(factors[0, b] >= 0, (b, a), (a, b))
            fuses, both = factors[0, product] >= 0, factors[0, other] >= 0
            uses[product[fuses]] = uses[other[both]] = 0
            one = Step(MULTIPLY_ADD, item.results, (*factors[:, product], other))
            two = Step(TWO_PRODUCTS, item.results, (*factors[:, product], *factors[:, other]))
            result += [_part(one, fuses & ~both), _part(two, both)]
            result.append(_part(item, ~fuses))
        else:
            result.append(_part(item, uses[item.results] > 0) if item.operation == "mul" else item)
    for step in products:
        factors[:, step.results] = -1
    return [x for x in reversed(result) if isinstance(x, Loop) or x.results.size]


def _part(step: Step, kept: NDArray[np.bool_]) -> Step:
    places = np.flatnonzero(kept)
    return Step(step.operation, step.results[places], tuple(x[places] for x in step.arguments))


def _mark_last_uses(steps: Steps, last: Nodes, born: Nodes, clock: Iterator[int]) -> list[Nodes]:
    """Each step and each loop's end takes one tick. Gives what the steps read."""
    read: list[Nodes] = []
    for item in steps:
        if isinstance(item, Step):
            born[item.results] = last[item.results] = now = next(clock)
            used = [x.ravel() for x in item.arguments]
        else:
            born[item.carried] = start = next(clock)
            inside = _mark_last_uses([*item.test, *item.body], last, born, clock)
            now = next(clock)
            # What comes from outside is needed again on the next turn.
            used = [item.carried, *_read_by(item), *(x[born[x] < start] for x in inside)]
        for nodes in used:
            last[nodes] = now
        read += used
    return read


class _Writer:
    """The first slots are for matrix products. Any other is used again once its node is dead."""

    def __init__(self, program: Program, steps: Steps, lanes: int) -> None:
        self.parts: list[NDArray[np.int32]] = []
        self._length, self._tile = 0, (TILE_ROWS, tile_columns(lanes))
        products = (x for x in steps_of(steps) if x.operation == MATRIX_PRODUCT)
        self._scratch = Scratch(max((sum(self._packed_sizes(x)) for x in products), default=0))
        self._lengths, self._jumps = program.lengths, list[NDArray[np.int32]]()
        self._places = self._put_tables(steps)
        self._slot = np.full(len(program.lengths), -1, dtype=np.int32)

        last = np.full(len(program.lengths), -1, dtype=np.int32)
        _mark_last_uses(steps, last, last.copy(), itertools.count())
        last[program.outputs] = last[ZERO] = -1
        dying = np.flatnonzero(last >= 0).astype(np.int32)
        order = np.argsort(last[dying], kind="stable")
        self._dying, self._deaths = dying[order], np.cumsum(np.r_[0, np.bincount(last[dying])])
        self._clock = itertools.count()

    def _put_tables(self, steps: Steps) -> dict[int, int]:
        """The routines' own come first, behind a jump. Gives the place of each, by its identity."""
        tables = {id(x): x for step in steps_of(steps) for x in step.facts if np.ndim(x)}
        jump, places = self._jump(0), {}
        for identity, table in tables.items():
            places[identity], self._length = self._length, self._length + table.size
            self.parts.append(table.ravel())
        jump[2] = self._length
        return places

    def _jump(self, to: int) -> NDArray[np.int32]:
        """Its second number is where it goes instead once the run has halted."""
        self._jumps.append(self.emit(interpreter.JUMP, np.array([to]), np.array([0])))
        return self._jumps[-1]

    def finished(self) -> Tables:
        if self._length > np.iinfo(np.int32).max:
            raise UnsupportedError("its tables are too long")
        for jump in self._jumps:
            jump[3] = self._length
        stop = np.array([interpreter.STOP, 0], np.int32)
        return Tables(np.concatenate([*self.parts, stop], dtype=np.int32), self._scratch.size)

    def allocated(self, nodes: Nodes) -> Nodes:
        slots = self._scratch.taken(self._lengths[nodes.ravel()]).reshape(nodes.shape)
        self._slot[nodes] = slots
        return slots

    def slots_of(self, nodes: Nodes) -> Nodes:
        slots = self._slot[nodes]
        if slots.size and not 0 <= slots.min() <= slots.max() < self._scratch.size:
            raise IndexError("a number is read that is not in any slot")
        return slots

    def _tick(self) -> None:
        now = next(self._clock)
        if now + 1 < len(self._deaths) and self._deaths[now] < self._deaths[now + 1]:
            dead = self._dying[self._deaths[now] : self._deaths[now + 1]]
            self._scratch.give_back(self.slots_of(dead), self._lengths[dead])
            self._slot[dead] = -1

    def emit(self, code: int, *columns: NDArray[Any]) -> NDArray[np.int32]:
        part = np.empty(2 + len(columns) * columns[0].size, dtype=np.int32)
        part[:2] = code, columns[0].size
        for k, column in enumerate(columns):
            part[2 + k :: len(columns)] = column.ravel()
        if columns[0].size:
            self.parts.append(part)
            self._length += len(part)
        return part

    def _copy(self, to: Nodes, slots: Nodes) -> None:
        self.emit(CODES["copy"], to, slots)

    def write(self, steps: Steps) -> None:
        for item in steps:
            if isinstance(item, Loop):
                self._write_loop(item)
            elif item.operation == MATRIX_PRODUCT:
                self._write_product(item)
            elif item.is_whole:
                self._write_whole(item)
            else:
                self._write_elementwise(item)
                continue
            self._tick()

    def _write_elementwise(self, step: Step) -> None:
        """A single vector may take the slots of an argument that dies here, which spares memory."""
        arguments = [(self.slots_of(x), self._lengths[x]) for x in step.arguments]
        lengths = self._lengths[step.results]
        if is_in_place := len(lengths) == 1 and lengths[0] > 0:
            self._tick()
        self._write_each(step.operation, (self.allocated(step.results), lengths), *arguments)
        if not is_in_place:
            self._tick()

    def _write_each(self, operation: str, results: _Placed, *arguments: _Placed) -> None:
        slots, lengths = results
        is_long = lengths > 0
        self.emit(CODES[operation], slots[~is_long], *(x[~is_long] for x, _ in arguments))
        if is_long.any():
            operands = (y[is_long] for x, sizes in arguments for y in (x, sizes > 0))
            code = interpreter.FIRST_ROUTINE + NUMBERS[f"each {operation}"]
            self.emit(code, slots[is_long], *operands, lengths[is_long])

    def _write_whole(self, step: Step) -> None:
        [nodes] = step.arguments
        operands, results = self.slots_of(nodes), self.allocated(step.results)
        if step.operation == PACK:
            self._copy(results[0] + np.arange(len(operands)), operands)
        elif step.operation == UNPACK:
            self._copy(results, operands[0] + np.arange(len(results)))
        else:
            strided = np.column_stack([operands, self._lengths[nodes] > 0]).ravel()
            facts = [self._places[id(x)] if np.ndim(x) else x for x in step.facts]
            code = interpreter.FIRST_ROUTINE + NUMBERS[step.operation]
            self.emit(code, *np.r_[results, strided, facts][:, None])

    def _write_loop(self, loop: Loop) -> None:
        carried = self.allocated(loop.carried), self._lengths[loop.carried]
        self._write_each(
            "copy", carried, (self.slots_of(loop.initial), self._lengths[loop.initial])
        )
        self._tick()
        top = self._length
        self.write(loop.test)
        leave = self.emit(interpreter.JUMP_IF_NONE, np.array([0]), self.slots_of(loop.goes_on))
        self.write(loop.body)
        # One carried number may follow another, and must be read before that is replaced.
        following, lengths = self.slots_of(loop.following), self._lengths[loop.following]
        is_shifted = np.isin(loop.following, loop.carried) & (loop.following != loop.carried)
        spare = self._scratch.taken(lengths[is_shifted]), lengths[is_shifted]
        self._write_each("copy", spare, (following[is_shifted], spare[1]))
        following[is_shifted] = spare[0]
        is_long = carried[1] > 0
        old, new = (
            (carried[0][is_long], carried[1][is_long]),
            (following[is_long], lengths[is_long]),
        )
        self._write_each(
            "select", old, (self.slots_of(loop.goes_on) + 0 * old[0], 0 * old[0]), old, new
        )
        self._copy(carried[0][~is_long], following[~is_long])  # last, as the test may be one
        self._scratch.give_back(*spare)
        self._jump(top)
        leave[2] = self._length

    def _packed_sizes(self, step: Step) -> tuple[int, int, int]:
        rows, columns = (
            -(-size // side) * side for size, side in zip(step.results.shape, self._tile)
        )
        inner = len(step.arguments[1])
        return rows * inner, columns * inner, rows * columns

    def _write_product(self, step: Step) -> None:
        """Both factors are packed in strips, so that each tile reads them in order."""
        (height, width), inner = self._tile, len(step.arguments[1])
        starts = np.cumsum([0, *self._packed_sizes(step)])
        for start, side, factor in zip(
            starts, self._tile, (step.arguments[0], step.arguments[1].T)
        ):
            padded = np.pad(factor, ((0, -len(factor) % side), (0, 0)), constant_values=ZERO)
            strips = padded.reshape(-1, side, inner).transpose(0, 2, 1)
            self._copy(start + np.arange(strips.size), self.slots_of(strips))

        down, across = (-(-size // side) for size, side in zip(step.results.shape, self._tile))
        i, j = np.indices((down, across)).reshape(2, -1)
        order = np.argsort(j // max(_CACHED_SLOTS // (width * inner), 1), kind="stable")
        i, j = i[order], j[order]
        tiles = starts[2] + (i * across + j) * height * width
        factors = i * height * inner, starts[1] + j * width * inner
        self.emit(interpreter.TILES, tiles, *factors, np.full(len(i), inner))

        row, column = np.indices(step.results.shape)
        tile = row // height * across + column // width
        cells = starts[2] + (tile * height + row % height) * width + column % width
        self._copy(self.allocated(step.results), cells)
