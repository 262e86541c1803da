"""Run a kernel natively, straight into the results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.native import machine
from jaxrel.backends.native.dataflow import Program
from jaxrel.backends.native.lowering import lowered
from jaxrel.backends.native.operations import UnsupportedError
from jaxrel.backends.native.program import (
    Addresses,
    NativeProgram,
    addresses_of,
    is_worth_writing_out,
)
from jaxrel.backends.watching import Watch
from jaxrel.methods.kernels import Kernel
from jaxrel.model.chain import Reals

_compiled: WeakKeyDictionary[Kernel, dict[Any, NativeProgram | None]] = WeakKeyDictionary()


class NativeRunner:
    """Compiles and runs the kernels of one model."""

    def __init__(
        self,
        fixed: Mapping[str, float],
        times: Reals,
        points: int,
        compiler: Compiler,
        watch: Watch,
    ) -> None:
        """For about so many `points` in all."""
        self._fixed_names, self._times = tuple(fixed), len(times)
        self._scalars = np.r_[list(fixed.values()), times]
        self._points, self._compiler, self._watch = points, compiler, watch

    def program(self, kernel: Kernel, varying: tuple[str, ...]) -> NativeProgram | None:
        """None if this back end does not take the kernel."""
        key = (varying, self._times, is_worth_writing_out(self._points), machine.host_target())
        programs = _compiled.setdefault(kernel, {})
        self._compiler.ensure(programs, key, kernel.name, lambda: self._compile(kernel, varying))
        return programs[key]

    def lowered(self, kernel: Kernel, varying: Sequence[str]) -> Program:
        def point(columns: Sequence[Array], scalars: Sequence[Array], times: Array) -> list[Array]:
            params = dict(zip((*varying, *self._fixed_names), (*columns, *scalars)))
            results = kernel.evaluate(params, times, 1)
            return [*(x for _, _, x in results.rows()), results.reason]

        columns, scalars = [np.zeros(1)] * len(varying), [np.zeros(())] * len(self._fixed_names)
        traced = jax.make_jaxpr(point)(columns, scalars, np.zeros(self._times))
        return lowered(traced, len(varying))

    def _compile(self, kernel: Kernel, varying: Sequence[str]) -> NativeProgram | None:
        try:
            return NativeProgram(self.lowered(kernel, varying), self._points)
        except UnsupportedError:
            return None

    def run(
        self,
        program: NativeProgram,
        columns: Iterable[Reals],
        outputs: Addresses,
        status: NDArray[np.int8],
        copies: Sequence[Reals] = (),
    ) -> None:
        """`outputs` are in the order of `Results.rows`, each with room for as many as `status`."""
        count = len(status)
        packed = [np.ascontiguousarray(column, dtype=np.float64) for column in columns]
        inputs, spare = (
            np.array([addresses_of(x, count, np.float64) for x in rows], dtype=np.int64)
            for rows in (packed, copies)
        )
        outputs = np.append(outputs, addresses_of(status, count, np.int8))
        program.run(
            inputs, self._scalars, outputs, count, spare if copies else None, self._watch.halt
        )
        self._watch.tell("")
