"""Compute one box of points, by one method after another."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape
from jaxrel.engine.blocks import BlockRunner
from jaxrel.engine.cases import Case
from jaxrel.engine.design import columns_in
from jaxrel.engine.study import Study
from jaxrel.measures.kernels import Kernel
from jaxrel.measures.selection import kernels_for
from jaxrel.measures.status import Status
from jaxrel.model.model import Indices, Reals


class TileSolver:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._solvers = {index: _CaseSolver(study, case) for index, case in study.cases.items()}

    @property
    def operations(self) -> float:
        """The rough cost of one point."""
        return max(solver.operations for solver in self._solvers.values())

    @property
    def working_bytes(self) -> float:
        """What one worker needs to solve, beside its tile."""
        return max(solver.working_bytes for solver in self._solvers.values())

    def solve(self, layout: Layout, box: Box) -> Tile:
        shape = box_shape(box)
        solver = self._solvers[tuple(span.start for span in box[: self._study.case_axes])]
        # A model that lacks a state or a parameter has probability or derivative 0 there.
        allocate = np.empty if len(self._solvers) == 1 else np.zeros
        tile = {
            v.name: allocate((*layout.inner_shape(v), math.prod(shape)), v.dtype)
            for v in layout.variables
        }
        solver.fill(tile, columns_in(self._study.axes, box))
        flagged = np.flatnonzero(tile["status"])
        for name in tile.keys() - {"status"}:
            tile[name][..., flagged] = np.nan
        return {name: array.reshape((*array.shape[:-1], *shape)) for name, array in tile.items()}


class _CaseSolver:
    def __init__(self, study: Study, case: Case) -> None:
        model = case.model
        wrt = [name for name in study.wrt if name in model.parameters]
        self._groups = kernels_for(model, study.measures, wrt)
        self._blocks = BlockRunner(study.fixed(case), study.times)
        self._slope_rows = [study.wrt.index(name) for name in wrt]
        self._rows: dict[str, Indices] = {}
        for measure in study.measures:
            own = model.states if measure.axis == "state" else model.down
            if measure.axis and list(own) != (labels := study.labels(measure.axis)):
                row_of = {name: row for row, name in enumerate(labels)}
                self._rows[measure.name] = np.array([row_of[name] for name in own])
        # A rough count of the solver's arrays, doubled for XLA's temporaries.
        self.working_bytes = 16 * max(
            group[0].method.floats_per_point(len(study.times), len(wrt)) for group in self._groups
        )
        costs = [group[0].method.cost(len(study.times)) for group in self._groups]
        self.operations = (1 + 2 * len(wrt)) * sum(cost.operations for cost in costs)

    def fill(self, tile: Tile, columns: Mapping[str, Reals]) -> None:
        tile["status"][:] = Status.GOOD
        for kernels in self._groups:
            status, pending = np.empty_like(tile["status"]), None
            for kernel in kernels:
                self._run(kernel, columns, pending, tile, status)
                if not len(pending := np.flatnonzero(status == Status.INACCURATE.value)):
                    break
            np.copyto(tile["status"], status, where=tile["status"] == Status.GOOD.value)

    def _run(
        self,
        kernel: Kernel,
        columns: Mapping[str, Reals],
        pending: Indices | None,
        tile: Tile,
        status: NDArray[np.int8],
    ) -> None:
        chosen = columns if pending is None else {name: x[pending] for name, x in columns.items()}
        count = len(status if pending is None else pending)
        for span, results in self._blocks.run(kernel, chosen, count):
            places = span if pending is None else pending[span]
            status[places] = results.status
            for name, values in results.values.items():
                self._store(tile[name], name, places, values)
                for row, slopes in zip(self._slope_rows, results.slopes):
                    self._store(tile[f"d_{name}"][..., row, :], name, places, slopes[name])

    def _store(
        self, array: NDArray[Any], measure: str, places: slice | Indices, values: Any
    ) -> None:
        if measure in self._rows:
            array[..., self._rows[measure][:, None], np.arange(array.shape[-1])[places]] = values
        else:
            array[..., places] = values
