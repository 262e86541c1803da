"""Run one kernel on some points of a tile: natively or on XLA."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware, usable_cores
from jaxrel.backends.launches import size_for
from jaxrel.backends.native.program import NativeProgram, addresses_of
from jaxrel.backends.native.runner import NativeRunner
from jaxrel.backends.watching import Watch
from jaxrel.backends.xla import XlaRunner
from jaxrel.cube.schema import Tile
from jaxrel.engine.slots import Places, Slots
from jaxrel.methods.kernels import Kernel, Results, derivative_places
from jaxrel.model.chain import Indices, Reals

Columns = Mapping[str, Reals]  # the parameters that vary between the points
_STIFFNESS_CLASSES = 4  # so many launches are gathered, that each may hold like points


class KernelRunner:
    """For one model of a study, which has so many `points` in all."""

    def __init__(
        self,
        fixed: Mapping[str, float],
        times: Reals,
        points: int,
        hardware: Hardware,
        compiler: Compiler,
        watch: Watch,
    ) -> None:
        self._fixed, self._times, self._points = fixed, times, points
        self._hardware, self._watch = hardware, watch
        self._xla = XlaRunner(fixed, times, hardware, compiler)
        self._native = NativeRunner(fixed, times, points, compiler, watch)

    @property
    def _share(self) -> int:
        """A bound on a GPU's launch, within which one launch holds all of that GPU's points."""
        return 2 * math.ceil(self._points / len(self._hardware.devices)) - 1

    def program(self, kernel: Kernel, varying: tuple[str, ...]) -> NativeProgram | None:
        """None unless the kernel runs natively."""
        is_native = self._hardware.is_native and kernel.suits_lanes
        return self._native.program(kernel, varying) if is_native else None

    def backend(self, kernel: Kernel, varying: tuple[str, ...]) -> str:
        return "native" if self.program(kernel, varying) else "xla"

    def points_to_gather(self, kernel: Kernel, varying: tuple[str, ...]) -> int:
        """As many as fill every GPU; or a core's lanes, where a single point takes long."""
        if self._hardware.is_cpu:
            program = self.program(kernel, varying)
            shared = math.ceil(self._points / usable_cores())
            if program:
                return min(program.lanes_for(shared), shared) if program.has_vectors else 1
            return (
                min(self._xla.launch_for(kernel, varying, 1).batch, shared)
                if kernel.shares_tables
                else 1
            )
        size = self._xla.launch_for(kernel, varying, self._share).size
        return len(self._hardware.devices) * size * (_STIFFNESS_CLASSES if kernel.stiffness else 1)

    def run_in_place(
        self, kernel: Kernel, columns: Columns, slots: Slots, reason: NDArray[np.int8], copies: Tile
    ) -> bool:
        """Solve every point straight into the slots, if the native back end can.

        `copies` has room for the columns. It is emptied if the program fills that as it goes.
        """
        program = self.program(kernel, tuple(columns))
        if program is None or len(reason) < program.lanes_for(len(reason)):
            return False
        rows = []
        for by in derivative_places(len(kernel.wrt), kernel.hessian):
            for name in sorted(kernel.shapes(0)):
                starts = addresses_of(slots.array(name, by), len(reason), np.float64)
                rows.append(starts[..., slots.rows[name]] if name in slots.rows else starts)
        is_copying = program.is_written_out and columns.keys() <= copies.keys()
        room = [copies.pop(name) for name in columns] if is_copying else []
        self._native.run(program, columns.values(), np.concatenate(rows, axis=None), reason, room)
        return True

    def results(
        self, kernel: Kernel, columns: Columns, count: int, pending: Indices | None
    ) -> Iterator[tuple[Places, Results]]:
        """Of the `pending` points, or else of all `count`, a piece at a time."""
        places = np.arange(count) if pending is None else pending
        if program := self.program(kernel, tuple(columns)):
            yield places, self._natively(kernel, program, columns, places)
        else:
            yield from self._in_launches(kernel, columns, count, pending)

    def _natively(
        self, kernel: Kernel, program: NativeProgram, columns: Columns, places: Indices
    ) -> Results:
        """Scattered points, or too few to fill the lanes, are gathered first."""
        padded = np.resize(places, max(len(places), program.lanes_for(len(places))))
        shapes = sorted(kernel.shapes(len(self._times)).items())
        found = [
            {name: np.empty((*shape, len(padded))) for name, shape in shapes}
            for _ in derivative_places(len(kernel.wrt), kernel.hessian)
        ]
        reason = np.empty(len(padded), dtype=np.int8)
        rows = [addresses_of(x, len(padded), np.float64) for own in found for x in own.values()]
        inputs = (column[padded] for column in columns.values())
        self._native.run(program, inputs, np.concatenate(rows, axis=None), reason)
        kept = [{name: x[..., : len(places)] for name, x in own.items()} for own in found]
        return Results.of(kept, len(kernel.wrt), reason[: len(places)])

    def _in_launches(
        self, kernel: Kernel, columns: Columns, count: int, pending: Indices | None
    ) -> Iterator[tuple[Places, Results]]:
        most = self._share
        if pending is not None:
            columns = {name: values[pending] for name, values in columns.items()}
            count = len(pending)
            most = min(most, size_for(count / len(self._hardware.devices)))
        batch = self._xla.launch_for(kernel, tuple(columns), most).batch
        if kernel.stiffness and count > batch > 1:
            order = kernel.stiffness.order({**self._fixed, **columns}, count)
            columns = {name: values[order] for name, values in columns.items()}
            pending = order if pending is None else pending[order]
        for span, results in self._xla.run(kernel, columns, count, most):
            self._watch.tell(kernel.name)
            yield span if pending is None else pending[span], results
