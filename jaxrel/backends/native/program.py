"""A JAX function of one point, compiled to run over rows in memory."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.native import machine
from jaxrel.backends.native.dataflow import MATRIX_PRODUCT, Program, steps_of
from jaxrel.backends.native.interpreter import interpreter_code
from jaxrel.backends.native.machine import Entry, Target, loaded
from jaxrel.backends.native.straight import straight_code
from jaxrel.backends.native.tables import Tables, tables_for

# LLVM takes about 50 microseconds for each operation, and a table runs one in about a nanosecond.
_MOST_WRITTEN_OUT = 12_000
_FEWEST_POINTS_WRITTEN_OUT = 10_000

Addresses = NDArray[np.int64]


def addresses_of(rows: NDArray[Any], count: int, dtype: type) -> Addresses:
    """Where each row along the last axis starts, once it is known to hold `count` numbers."""
    is_packed = count == 1 or rows.strides[-1] == rows.itemsize
    if rows.dtype != dtype or rows.shape[-1] != count or not is_packed:
        raise IndexError(f"rows of {rows.dtype} {rows.shape} are not {count} packed numbers each")
    starts = np.array(rows.__array_interface__["data"][0], dtype=np.int64)
    for size, stride in zip(rows.shape[:-1], rows.strides):
        starts = starts[..., None] + stride * np.arange(size)
    return starts


@cache
def _interpreter(target: Target) -> Entry:
    return loaded(interpreter_code(target.lanes), target)


class NativeProgram:
    """Machine code, written out for the program or interpreting its tables."""

    def __init__(self, program: Program, points: int) -> None:
        """For about so many `points`."""
        target = machine.host_target()
        self.lanes, self._rows = target.lanes, (len(program.columns), len(program.outputs))
        self._scalars = len(program.scalars)
        self._constants = np.array(list(program.constants.values()))
        steps = list(steps_of(program.steps))
        length = sum(step.results.size for step in steps) + len(program.outputs)
        is_short = length <= _MOST_WRITTEN_OUT and all(x.operation != MATRIX_PRODUCT for x in steps)
        self.is_written_out = is_short and is_worth_writing_out(points)
        if self.is_written_out:
            self._tables, self._entry = (
                Tables(np.zeros(0, np.int32), 0),
                loaded(straight_code(program, target.lanes), target),
            )
        else:
            self._tables, self._entry = tables_for(program, target.lanes), _interpreter(target)

    def run(
        self,
        columns: Addresses,
        scalars: NDArray[np.float64],
        outputs: Addresses,
        count: int,
        copies: Addresses | None = None,
    ) -> None:
        """A program that is written out can also leave `copies` of all its columns."""
        if copies is not None and (len(copies) != len(columns) or not self.is_written_out):
            raise IndexError("this program cannot make those copies")
        if count < self.lanes or (len(columns), len(outputs), len(scalars)) != (
            *self._rows,
            self._scalars,
        ):
            raise IndexError("the rows do not fit this program")
        scalars = np.concatenate([scalars, self._constants])
        scratch = np.empty((self._tables.slots + 1) * self.lanes)
        aligned = scratch.ctypes.data + -scratch.ctypes.data % (8 * self.lanes)
        last = copies if self.is_written_out else self._tables.numbers
        tables = 0 if last is None else last.ctypes.data
        self._entry(
            columns.ctypes.data, scalars.ctypes.data, outputs.ctypes.data, count, aligned, tables
        )


def is_worth_writing_out(points: int) -> bool:
    return points >= _FEWEST_POINTS_WRITTEN_OUT
