"""Run a kernel over columns of any length, in blocks of one compiled shape."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxrel.measures.kernels import Kernel, Results
from jaxrel.model.model import Reals

_CACHE_FLOATS = 1 << 17
_LARGEST_BLOCK = 1 << 14

_compiled: WeakKeyDictionary[Kernel, dict[Any, Any]] = WeakKeyDictionary()
_compiling = threading.Lock()


class BlockRunner:
    def __init__(self, fixed: Mapping[str, float], times: Reals) -> None:
        self._fixed_names = tuple(fixed)
        self._fixed = np.array(list(fixed.values()))
        self._times = times

    def run(
        self, kernel: Kernel, columns: Mapping[str, Reals], count: int
    ) -> Iterator[tuple[slice, Results]]:
        size = self._block_size(kernel)
        program = self._program(kernel, tuple(columns), size)
        for start in range(0, count, size):
            span = slice(start, min(start + size, count))
            block = [_padded(column[span], size) for column in columns.values()]
            yield span, _first(program(block, self._fixed, self._times), span.stop - start)

    def _block_size(self, kernel: Kernel) -> int:
        floats = kernel.method.floats_per_point(len(self._times), len(kernel.wrt))
        fitting = min(_CACHE_FLOATS / floats, kernel.method.most_points)
        return min(1 << max(int(math.log2(fitting)), 0), _LARGEST_BLOCK)

    def _program(self, kernel: Kernel, varying: tuple[str, ...], size: int) -> Any:
        key = (varying, size, len(self._times))
        if (program := _compiled.get(kernel, {}).get(key)) is not None:
            return program
        with _compiling:
            programs = _compiled.setdefault(kernel, {})
            if key not in programs:
                programs[key] = self._compile(kernel, varying, size)
        return programs[key]

    def _compile(self, kernel: Kernel, varying: Sequence[str], size: int) -> Any:
        def block(columns: Sequence[jax.Array], scalars: jax.Array, times: jax.Array) -> Results:
            fixed = {name: scalars[k] for k, name in enumerate(self._fixed_names)}
            return kernel.evaluate(dict(zip(varying, columns)) | fixed, times, size)

        columns = [np.zeros(size) for _ in varying]
        return jax.jit(block).lower(columns, self._fixed, self._times).compile()


def _padded(values: Reals, size: int) -> Reals:
    return values if len(values) == size else np.pad(values, (0, size - len(values)), mode="edge")


def _first(results: Results, count: int) -> Results:
    trimmed: Results = jax.tree.map(lambda array: np.asarray(array)[..., :count], results)
    return trimmed
