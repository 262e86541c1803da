"""A JAX function of one point, compiled to run over rows in memory."""

import threading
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
_MOST_POINTS_IN_TURN = 2  # full lanes take about twice as long as one
MOST_BYTES_IN_LANES = 1e9  # for each worker
_NEVER = np.zeros(1, dtype=np.int8)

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


_interpreters: dict[tuple[Target, bool], Entry] = {}
_loading = threading.Lock()


def _interpreter(target: Target, has_vectors: bool) -> Entry:
    with _loading:
        if (target, has_vectors) not in _interpreters:
            body, routines = interpreter_code(target.lanes, has_vectors)
            _interpreters[target, has_vectors] = loaded(body, target, routines)
    return _interpreters[target, has_vectors]


class NativeProgram:
    """Machine code, written out for the program or interpreting its tables."""

    def __init__(self, program: Program, points: int) -> None:
        """For about so many `points`."""
        self._target = target = machine.host_target()
        self._rows, self._scalars = (
            (len(program.columns), len(program.outputs)),
            len(program.scalars),
        )
        self._constants = np.array(list(program.constants.values()))
        steps = list(steps_of(program.steps))
        self.has_vectors = bool(program.lengths.any())
        length = sum(step.results.size for step in steps) + len(program.outputs)
        is_short = length <= _MOST_WRITTEN_OUT and not any(x.is_whole for x in steps)
        self.is_written_out = is_short and not self.has_vectors and is_worth_writing_out(points)
        self._written: Entry | None = None
        if self.is_written_out:
            self._tables = Tables(np.zeros(0, np.int32), 0)
            self._written = loaded(straight_code(program, target.lanes), target)
        else:
            self._tables = tables_for(program, target.lanes)
        # The tiles of a matrix product are cut for the processor's own lanes.
        self._may_narrow = self.has_vectors and all(x.operation != MATRIX_PRODUCT for x in steps)

    def lanes_for(self, count: int) -> int:
        """A large chain's points go one at a time if they are few, or memory would not hold
        more."""
        is_roomy = 8 * self._target.lanes * self._tables.slots <= MOST_BYTES_IN_LANES
        is_narrow = self._may_narrow and (count <= _MOST_POINTS_IN_TURN or not is_roomy)
        return 1 if is_narrow else self._target.lanes

    def run(
        self,
        columns: Addresses,
        scalars: NDArray[np.float64],
        outputs: Addresses,
        count: int,
        copies: Addresses | None = None,
        halt: NDArray[np.int8] = _NEVER,
    ) -> None:
        """A program that is written out can also leave `copies` of all its columns. Any other
        ends early, with no result, once another thread has set `halt`."""
        lanes = self.lanes_for(count)
        if copies is not None and (len(copies) != len(columns) or not self.is_written_out):
            raise IndexError("this program cannot make those copies")
        if count < lanes or (len(columns), len(outputs), len(scalars)) != (
            *self._rows,
            self._scalars,
        ):
            raise IndexError("the rows do not fit this program")
        scalars = np.concatenate([scalars, self._constants])
        scratch = np.empty((self._tables.slots + 1) * lanes)
        aligned = scratch.ctypes.data + -scratch.ctypes.data % (8 * lanes)
        last = copies if self.is_written_out else self._tables.numbers
        tables = 0 if last is None else last.ctypes.data
        entry = self._written or _interpreter(self._target._replace(lanes=lanes), self.has_vectors)
        entry(
            columns.ctypes.data,
            scalars.ctypes.data,
            outputs.ctypes.data,
            count,
            aligned,
            tables,
            halt.ctypes.data,
        )


def is_worth_writing_out(points: int) -> bool:
    return points >= _FEWEST_POINTS_WRITTEN_OUT
