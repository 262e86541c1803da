"""Compute one box of points, by one method after another."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.xla import Block, BlockRunner, Hardware, block_for
from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape
from jaxrel.measures.status import Status
from jaxrel.methods.kernels import Kernel
from jaxrel.methods.selection import kernels_for
from jaxrel.model.chain import Indices, Reals
from jaxrel.study.axes import columns_in
from jaxrel.study.cases import Case
from jaxrel.study.study import Study


class TileSolver:
    def __init__(self, study: Study, hardware: Hardware) -> None:
        self._study = study
        self._solvers = {
            index: _CaseSolver(study, case, hardware) for index, case in study.cases.items()
        }

    @property
    def operations(self) -> float:
        """The rough cost of one point."""
        return max(solver.operations for solver in self._solvers.values())

    @property
    def working_bytes(self) -> float:
        """What one worker needs to solve, beside its tile."""
        return max(solver.working_bytes for solver in self._solvers.values())

    def solve(self, layout: Layout, box: Box, into: Tile | None = None) -> Tile:
        """`into` are arrays to fill, each contiguous along the points, and perhaps the
        parameters' columns."""
        shape, count = box_shape(box), math.prod(box_shape(box))
        flat = {
            v.name: np.empty((*inner, count), v.dtype)
            if into is None
            else into[v.name].reshape(*inner, count)
            for v in layout.variables
            for inner in [layout.inner_shape(v)]
        }
        if len(self._solvers) > 1:
            # A model that lacks a state or a parameter has probability or derivative 0 there.
            for array in flat.values():
                array[...] = 0
        solver = self._solvers.get(tuple(span.start for span in box[: self._study.case_axes]))
        names = [name for axis in self._study.axes for name in axis.columns]
        if into is not None and set(names) <= into.keys():
            columns = {name: into[name] for name in names}
        else:
            columns = columns_in(self._study.axes, box)
        if solver is None:
            flat["status"][:] = Status.INVALID
        else:
            solver.fill(flat, columns, math.prod(layout.tiling.tile))
        if flat["status"].any():
            flagged = np.flatnonzero(flat["status"])
            for name in flat.keys() - {"status"}:
                flat[name][..., flagged] = np.nan
        return {name: array.reshape((*array.shape[:-1], *shape)) for name, array in flat.items()}


class _CaseSolver:
    def __init__(self, study: Study, case: Case, hardware: Hardware) -> None:
        model, self._times = case.model, len(study.times)
        wrt = [name for name in study.wrt if name in model.parameters]
        self._groups = kernels_for(model, study.measures, wrt, self._times, hessian=study.hessian)
        self._fixed, self._hardware = study.fixed(case), hardware
        self._blocks = BlockRunner(self._fixed, study.times, hardware)
        self._slope_rows = [study.wrt.index(name) for name in wrt]
        self._rows: dict[str, Indices] = {}
        for measure in study.measures:
            own = model.states if measure.axis == "state" else model.down
            if measure.axis and list(own) != (labels := study.labels(measure.axis)):
                row_of = {name: row for row, name in enumerate(labels)}
                self._rows[measure.name] = np.array([row_of[name] for name in own])
        first = [group[0].method for group in self._groups]
        directions = self._groups[0][0].directions
        self.operations = (1 + 2 * directions) * sum(m.cost(self._times).operations for m in first)
        # A rough count of the solver's arrays, doubled for XLA's temporaries.
        self.working_bytes = 16 * max(m.floats_per_point(self._times, directions) for m in first)

    def fill(self, tile: Tile, columns: Mapping[str, Reals], tile_points: int) -> None:
        tile["status"][:] = Status.GOOD
        for kernels in self._groups:
            status = np.empty_like(tile["status"])
            blocks = [
                block_for(k, self._times, self._hardware.devices, tile_points) for k in kernels
            ]
            pending, stiffness = None, kernels[0].stiffness
            if stiffness.is_useful and len(status) > 2 * blocks[0].batch > 2:
                pending = _roughly_sorted(stiffness.of({**self._fixed, **columns}, len(status)))
            for kernel, block in zip(kernels, blocks):
                self._run(kernel, block, columns, pending, tile, status)
                unsettled = status == Status.INACCURATE.value
                if not unsettled.any():
                    break
                pending = (
                    np.flatnonzero(unsettled) if pending is None else pending[unsettled[pending]]
                )
            if status.any():
                np.copyto(tile["status"], status, where=tile["status"] == Status.GOOD.value)

    def _run(
        self,
        kernel: Kernel,
        block: Block,
        columns: Mapping[str, Reals],
        pending: Indices | None,
        tile: Tile,
        status: NDArray[np.int8],
    ) -> None:
        chosen = columns if pending is None else {name: x[pending] for name, x in columns.items()}
        count = len(status if pending is None else pending)
        for span, results in self._blocks.run(kernel, chosen, count, block):
            places = span if pending is None else pending[span]
            status[places] = results.status
            if results.status.min() == Status.INACCURATE.value:
                continue
            for name, values in results.values.items():
                self._store(tile[name], name, places, values)
                for row, slopes in zip(self._slope_rows, results.slopes):
                    self._store(tile[f"d_{name}"][..., row, :], name, places, slopes[name])
                for (i, j), bends in zip(
                    itertools.product(self._slope_rows, repeat=2), results.bends
                ):
                    self._store(tile[f"d2_{name}"][..., i, j, :], name, places, bends[name])

    def _store(
        self, array: NDArray[Any], measure: str, places: slice | Indices, values: Any
    ) -> None:
        if measure in self._rows:
            array[..., self._rows[measure][:, None], np.arange(array.shape[-1])[places]] = values
        elif isinstance(places, slice) or array.ndim != 2 or len(places) < 64:
            array[..., places] = values
        else:
            for row, row_values in zip(array, values):  # NumPy scatters far faster along one axis
                row[places] = row_values


def _roughly_sorted(values: Reals) -> Indices:
    """By exponent and first bits: a radix sort, which leaves like points in their order."""
    return np.argsort((values.view(np.uint64) >> np.uint64(49)).astype(np.uint16), kind="stable")
