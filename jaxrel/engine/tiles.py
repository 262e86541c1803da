"""Compute one box of points."""

import math

import numpy as np

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware
from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape
from jaxrel.engine.case_solver import CaseSolver
from jaxrel.measures.status import Status
from jaxrel.study.axes import columns_in
from jaxrel.study.study import Study


class TileSolver:
    def __init__(self, study: Study, hardware: Hardware, compiler: Compiler) -> None:
        self._study = study
        self._backends: set[str] = set()
        self._solvers = {
            index: CaseSolver(study, case, hardware, compiler)
            for index, case in study.cases.items()
        }

    @property
    def operations(self) -> float:
        """The rough cost of one point."""
        return max(solver.operations for solver in self._solvers.values())

    @property
    def working_bytes(self) -> float:
        """What one worker needs to solve, beside its tile."""
        return max(solver.working_bytes for solver in self._solvers.values())

    @property
    def backends(self) -> list[str]:
        """Those that have run so far."""
        return sorted(self._backends)

    def solve(self, layout: Layout, box: Box, into: Tile | None = None) -> Tile:
        """`into` are arrays to fill, each contiguous along the points, which may include
        the parameters' columns."""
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
        columns = columns_in(self._study.axes, box)
        flat |= {name: into[name] for name in columns if into is not None and name in into}
        if solver is None:
            flat["status"][:] = Status.INVALID
        else:
            self._backends |= solver.fill(flat, columns, math.prod(layout.tiling.tile))
        for name in columns.keys() & flat.keys():
            flat.pop(name)[...] = columns[name]
        if flat["status"].any():
            flagged = np.flatnonzero(flat["status"])
            for name in flat.keys() - {"status"}:
                flat[name][..., flagged] = np.nan
        return {name: array.reshape((*array.shape[:-1], *shape)) for name, array in flat.items()}
