"""Fill a tile with one model's results, by one method after another."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.blocks import size_for
from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware
from jaxrel.backends.native.program import NativeProgram, addresses_of
from jaxrel.backends.native.runner import NativeRunner
from jaxrel.backends.watching import Watch
from jaxrel.backends.xla import BlockRunner
from jaxrel.cube.schema import Tile
from jaxrel.errors import notify
from jaxrel.measures.status import Status
from jaxrel.methods.kernels import Kernel, Results, derivative_places
from jaxrel.methods.selection import kernels_for
from jaxrel.methods.sparse.kernel import HostKernel
from jaxrel.model.chain import Indices, Reals
from jaxrel.study.cases import Case
from jaxrel.study.study import Study

_FEWEST_SCATTERED_BY_ROW = 64
_STIFFNESS_CLASSES = 4  # so many blocks are gathered, that each may hold like points


class CaseSolver:
    def __init__(
        self, study: Study, case: Case, hardware: Hardware, compiler: Compiler, watch: Watch
    ) -> None:
        model, self._times = case.model, len(study.times)
        self._instants, self._watch = study.times, watch
        wrt = [name for name in study.wrt if name in model.parameters]
        self._kernels = partial(
            kernels_for, model, study.measures, wrt, self._times, hessian=study.hessian
        )
        self._fixed, self._hardware = study.fixed(case), hardware
        self._blocks = BlockRunner(self._fixed, study.times, hardware, compiler)
        self._points = math.prod(study.shape[study.case_axes :])
        self._native = NativeRunner(self._fixed, study.times, self._points, compiler)
        self._slope_rows = [study.wrt.index(name) for name in wrt]
        self._rows: dict[str, Indices] = {}
        for measure in (x for x in study.measures if x.axis):
            own = model.states if measure.axis == "state" else model.down
            if list(own) != (labels := study.labels(measure.axis)):
                row_of = {name: row for row, name in enumerate(labels)}
                self._rows[measure.name] = np.array([row_of[name] for name in own], dtype=int)

        # From XLA's methods, so that the tiles do not depend on the back end.
        self._plain = self._kernels()
        first = [group[0] for group in self._plain]
        costs = [kernel.cost(self._times) for kernel in first]
        self.operations = (1 + 2 * first[0].directions) * sum(x.operations for x in costs)
        # A rough count of the solver's arrays, doubled for XLA's temporaries.
        self.working_bytes = 16 * max(x.floats for x in costs)

    @property
    def _share(self) -> int:
        """A bound on a GPU's block, within which one block holds all of that GPU's points."""
        return 2 * math.ceil(self._points / len(self._hardware.devices)) - 1

    @cached_property
    def _preferred(self) -> list[Sequence[Kernel]]:
        return self._kernels(in_lanes=self._hardware.is_native)

    def _groups(self, varying: tuple[str, ...]) -> Iterator[Sequence[Kernel]]:
        """The native back end's kernels, where it takes the first of them or the chain is large."""
        for ours, theirs in zip(self._preferred, self._plain):
            is_large = any(isinstance(kernel, HostKernel) for kernel in ours)
            yield ours if is_large or self._program(ours[0], varying) else theirs

    def _program(self, kernel: Kernel, varying: tuple[str, ...]) -> NativeProgram | None:
        is_native = self._hardware.is_native and kernel.suits_lanes
        return self._native.program(kernel, varying) if is_native else None

    def points_to_gather(self, varying: tuple[str, ...]) -> int:
        """As many as fill every GPU."""
        blocks = (
            self._blocks.block_for(first, varying, self._share).size
            * (_STIFFNESS_CLASSES if first.stiffness else 1)
            for first, *_ in self._plain
            if not isinstance(first, HostKernel)
        )
        return len(self._hardware.devices) * max(blocks, default=1)

    def fill(self, tile: Tile, columns: Mapping[str, Reals]) -> set[str]:
        """Gives the back ends that ran. If the tile has room for the columns, a native kernel may
        fill that as it goes, and then takes it out of the tile."""
        backends = set()
        for number, kernels in enumerate(self._groups(tuple(columns))):
            status = np.empty_like(tile["status"]) if number else tile["status"]
            pending, reasons = None, dict[int, str]()
            for kernel in kernels:
                self._watch.tell(kernel.name)
                if isinstance(kernel, HostKernel):
                    reasons = self._run_on_host(kernel, columns, pending, tile, status)
                    backends.add("scipy")
                elif program := self._program(kernel, tuple(columns)):
                    self._run_natively(kernel, program, columns, pending, tile, status)
                    backends.add("native")
                else:
                    self._run_in_blocks(kernel, columns, pending, tile, status)
                    backends.add("xla")
                if status.max() < Status.INACCURATE.value:
                    break
                unsettled = status == Status.INACCURATE.value
                if pending is not None:
                    pending = pending[unsettled[pending]]
                elif not unsettled.all():
                    pending = np.flatnonzero(unsettled)
            for reason in {x for place, x in reasons.items() if x and status[place]}:
                notify(f"a point is flagged: {reason}.")
            if number and status.any():
                np.copyto(tile["status"], status, where=tile["status"] == Status.GOOD.value)
        return backends

    def _array_for(self, tile: Tile, measure: str, by: tuple[int, ...]) -> NDArray[Any]:
        array = tile[("", "d_", "d2_")[len(by)] + measure]
        index: tuple[Any, ...] = (..., *(self._slope_rows[k] for k in by), slice(None))
        return np.asarray(array[index])

    def _run_natively(
        self,
        kernel: Kernel,
        program: NativeProgram,
        columns: Mapping[str, Reals],
        pending: Indices | None,
        tile: Tile,
        status: NDArray[np.int8],
    ) -> None:
        shapes = kernel.shapes(self._times)
        targets = [
            (name, self._array_for(tile, name, by))
            for by in derivative_places(len(kernel.wrt), kernel.hessian)
            for name in sorted(shapes)
        ]
        if pending is None and len(status) >= program.lanes:
            rows = [
                addresses_of(array, len(status), np.float64)[
                    (..., self._rows[name]) if name in self._rows else ...
                ]
                for name, array in targets
            ]
            is_copying = program.is_written_out and columns.keys() <= tile.keys()
            copies = [tile.pop(name) for name in columns] if is_copying else []
            outputs = np.concatenate(rows, axis=None)
            self._native.run(program, columns.values(), outputs, status, copies)
            return

        # Scattered points, or too few to fill the lanes, are gathered first.
        places = np.arange(len(status)) if pending is None else pending
        padded = np.resize(places, max(len(places), program.lanes))
        found = [np.empty((*shapes[name], len(padded))) for name, _ in targets]
        flags = np.empty(len(padded), dtype=np.int8)
        rows = [addresses_of(array, len(padded), np.float64) for array in found]
        self._native.run(
            program, (x[padded] for x in columns.values()), np.concatenate(rows, axis=None), flags
        )
        status[places] = flags[: len(places)]
        for (name, array), values in zip(targets, found):
            self._store(array, name, places, values[..., : len(places)])

    def _run_on_host(
        self,
        kernel: HostKernel,
        columns: Mapping[str, Reals],
        pending: Indices | None,
        tile: Tile,
        status: NDArray[np.int8],
    ) -> dict[int, str]:
        """Gives why each point is unsettled, if it is."""

        def pulse(stage: str) -> None:
            self._watch.tell(stage and f"{kernel.name}: {stage}")

        reasons = {}
        for place in range(len(status)) if pending is None else pending.tolist():
            point = self._fixed | {name: values[place] for name, values in columns.items()}
            given = {name: np.float64(value) for name, value in point.items()}
            with jax.default_device(self._hardware.devices[0]):
                results, reasons[place] = kernel.at_point(given, self._instants, pulse)
            self._keep(results, slice(place, place + 1), tile, status)
        return reasons

    def _run_in_blocks(
        self,
        kernel: Kernel,
        columns: Mapping[str, Reals],
        pending: Indices | None,
        tile: Tile,
        status: NDArray[np.int8],
    ) -> None:
        count, most = len(status), self._share
        if pending is not None:
            columns = {name: values[pending] for name, values in columns.items()}
            count = len(pending)
            most = min(most, size_for(count / len(self._hardware.devices)))
        batch = self._blocks.block_for(kernel, tuple(columns), most).batch
        if kernel.stiffness and count > batch > 1:
            order = kernel.stiffness.order({**self._fixed, **columns}, count)
            columns = {name: values[order] for name, values in columns.items()}
            pending = order if pending is None else pending[order]
        for span, results in self._blocks.run(kernel, columns, count, most):
            self._watch.tell(kernel.name)
            self._keep(results, span if pending is None else pending[span], tile, status)

    def _keep(
        self, results: Results, places: slice | Indices, tile: Tile, status: NDArray[np.int8]
    ) -> None:
        status[places] = results.status
        if results.status.min() < Status.INACCURATE.value:
            for name, by, values in results.rows():
                self._store(self._array_for(tile, name, by), name, places, values)

    def _store(
        self, array: NDArray[Any], measure: str, places: slice | Indices, values: Any
    ) -> None:
        if measure in self._rows:
            array[..., self._rows[measure][:, None], np.arange(array.shape[-1])[places]] = values
        elif isinstance(places, slice) or array.ndim != 2 or len(places) < _FEWEST_SCATTERED_BY_ROW:
            array[..., places] = values
        else:
            for row, row_values in zip(array, values):  # NumPy scatters far faster along one axis
                row[places] = row_values
