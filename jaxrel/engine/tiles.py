"""Compute one box of points: in blocks of one compiled shape, by one method after another."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape
from jaxrel.engine.design import columns_in
from jaxrel.engine.study import Study
from jaxrel.measures.kernels import Kernel, Results
from jaxrel.measures.selection import kernels_for
from jaxrel.measures.status import Status
from jaxrel.model.model import Indices, Reals

_CACHE_FLOATS = 1 << 17
_LARGEST_BLOCK = 1 << 14

_compiled: WeakKeyDictionary[Kernel, dict[Any, Any]] = WeakKeyDictionary()
_compiling = threading.Lock()


class TileSolver:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._groups = kernels_for(study.model, study.measures, study.wrt)
        self._fixed = np.array(list(study.fixed.values()))

    @property
    def operations(self) -> float:
        """The rough cost of one point."""
        times, passes = len(self._study.times), 1 + 2 * len(self._study.wrt)
        return passes * sum(group[0].method.cost(times).operations for group in self._groups)

    def solve(self, layout: Layout, box: Box) -> Tile:
        shape = box_shape(box)
        count, columns = math.prod(shape), columns_in(self._study.axes, box)
        tile = {
            v.name: np.empty((*layout.inner_shape(v), count), v.dtype) for v in layout.variables
        }
        tile["status"][:] = Status.GOOD
        for kernels in self._groups:
            status = np.empty(count, dtype=np.int8)
            pending = None
            for kernel in kernels:
                self._run(kernel, columns, pending, tile, status)
                if not len(pending := np.flatnonzero(status == Status.INACCURATE)):
                    break
            np.copyto(tile["status"], status, where=tile["status"] == Status.GOOD)
        flagged = np.flatnonzero(tile["status"])
        for name in tile.keys() - {"status"}:
            tile[name][..., flagged] = np.nan
        return {name: array.reshape((*array.shape[:-1], *shape)) for name, array in tile.items()}

    def _run(
        self,
        kernel: Kernel,
        columns: Mapping[str, Reals],
        pending: Indices | None,
        tile: Tile,
        status: np.ndarray,
    ) -> None:
        size = self._block_size(kernel)
        total = len(status) if pending is None else len(pending)
        for start in range(0, total, size):
            count = min(size, total - start)
            span = slice(start, start + count)
            places = span if pending is None else pending[span]
            varying = [_padded(column[places], size) for column in columns.values()]
            program = self._program(kernel, tuple(columns), size)
            results: Results = program(varying, self._fixed, self._study.times)
            status[places] = np.asarray(results.status)[:count]
            for name, values in results.values.items():
                tile[name][..., places] = np.asarray(values)[..., :count]
                for k, slopes in enumerate(results.slopes):
                    tile[f"d_{name}"][..., k, :][..., places] = np.asarray(slopes[name])[
                        ..., :count
                    ]

    def _block_size(self, kernel: Kernel) -> int:
        cost = kernel.method.cost(len(self._study.times))
        fitting = _CACHE_FLOATS / (cost.floats * (1 + len(kernel.wrt)))
        return min(1 << max(int(math.log2(fitting)), 0), _LARGEST_BLOCK)

    def _program(self, kernel: Kernel, varying: tuple[str, ...], size: int) -> Any:
        times = self._study.times
        key = (varying, size, len(times))
        if (program := _compiled.get(kernel, {}).get(key)) is not None:
            return program
        with _compiling:
            programs = _compiled.setdefault(kernel, {})
            if key not in programs:
                programs[key] = _compile(kernel, varying, tuple(self._study.fixed), size, times)
        return programs[key]


def _compile(
    kernel: Kernel, varying: Sequence[str], fixed: Sequence[str], size: int, times: Reals
) -> Any:
    def block(columns: Sequence[jax.Array], scalars: jax.Array, instants: jax.Array) -> Results:
        params = dict(zip(varying, columns)) | {name: scalars[k] for k, name in enumerate(fixed)}
        return kernel.evaluate(params, instants, size)

    columns = [np.zeros(size) for _ in varying]
    return jax.jit(block).lower(columns, np.zeros(len(fixed)), times).compile()


def _padded(values: Reals, size: int) -> Reals:
    return values if len(values) == size else np.pad(values, (0, size - len(values)), mode="edge")
