"""Run a kernel over columns of any length, in blocks of one compiled shape, on every device."""

import math
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxrel.engine.devices import Device, caching_in
from jaxrel.measures.kernels import Kernel, Results
from jaxrel.model.model import Reals

# Loops pass over their arrays many times, so these should stay in a core's own cache.
_CACHE_FLOATS = 1 << 16
_LARGEST_CPU_BLOCK = 1 << 16
_FEWEST_OPERATIONS = 4e6  # in a block, or calling it costs as much as running it
_DEVICE_MEMORY_SHARE = 1 / 16  # two blocks are in flight, and XLA needs room for temporaries
# XLA otherwise leaves half of an AVX-512 register unused.
CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}

_compiled: WeakKeyDictionary[Kernel, dict[Any, Any]] = WeakKeyDictionary()
_compiling = threading.Lock()


@dataclass(frozen=True)
class Hardware:
    devices: Sequence[Device]
    compile_cache: Path | None = None


def block_size(kernel: Kernel, times: int, devices: Sequence[Device], tile_points: int) -> int:
    method, directions = kernel.method, len(kernel.wrt)
    floats = method.floats_per_point(times, directions)
    if devices[0].platform == "cpu":
        operations = method.cost(times).operations * (1 + directions)
        wanted = max(_CACHE_FLOATS / floats, _FEWEST_OPERATIONS / operations)
        fitting = min(wanted, _LARGEST_CPU_BLOCK)
    else:
        memory = (devices[0].memory_stats() or {}).get("bytes_limit", 2**32)
        share = 2 ** math.ceil(math.log2(math.ceil(tile_points / len(devices))))
        fitting = min(_DEVICE_MEMORY_SHARE * memory / (8 * floats), share)
    return 1 << max(int(math.log2(min(fitting, method.most_points))), 0)


class BlockRunner:
    def __init__(self, fixed: Mapping[str, float], times: Reals, hardware: Hardware) -> None:
        self._fixed_names = tuple(fixed)
        self._fixed = np.array(list(fixed.values()))
        self._times = times
        self._hardware = hardware
        self._turn = 0

    def run(
        self, kernel: Kernel, columns: Mapping[str, Reals], count: int, size: int
    ) -> Iterator[tuple[slice, Results]]:
        """Blocks go to the devices in turn, and each device has one in hand at all times."""
        devices = self._hardware.devices
        in_flight: deque[tuple[slice, Results]] = deque()
        for start in range(0, count, size):
            span = slice(start, min(start + size, count))
            self._turn += 1
            program = self._program(
                kernel, tuple(columns), size, devices[self._turn % len(devices)]
            )
            block = [_padded(column[span], size) for column in columns.values()]
            in_flight.append((span, program(block, self._fixed, self._times)))
            if len(in_flight) == len(devices):
                yield _fetched(*in_flight.popleft())
        while in_flight:
            yield _fetched(*in_flight.popleft())

    def _program(self, kernel: Kernel, varying: tuple[str, ...], size: int, device: Device) -> Any:
        key = (varying, size, len(self._times), device)
        if (program := _compiled.get(kernel, {}).get(key)) is not None:
            return program
        with _compiling, caching_in(self._hardware.compile_cache):
            programs = _compiled.setdefault(kernel, {})
            if key not in programs:
                programs[key] = self._compile(kernel, varying, size, device)
        return programs[key]

    def _compile(self, kernel: Kernel, varying: Sequence[str], size: int, device: Device) -> Any:
        def block(columns: Sequence[jax.Array], scalars: jax.Array, times: jax.Array) -> Results:
            fixed = {name: scalars[k] for k, name in enumerate(self._fixed_names)}
            return kernel.evaluate(dict(zip(varying, columns)) | fixed, times, size)

        place = jax.sharding.SingleDeviceSharding(device)
        jitted = jax.jit(block, in_shardings=place, out_shardings=place)
        lowered = jitted.lower([np.zeros(size) for _ in varying], self._fixed, self._times)
        return lowered.compile(dict(CPU_OPTIONS) if device.platform == "cpu" else None)


def _padded(values: Reals, size: int) -> Reals:
    return values if len(values) == size else np.pad(values, (0, size - len(values)), mode="edge")


def _fetched(span: slice, results: Results) -> tuple[slice, Results]:
    count = span.stop - span.start
    return span, jax.tree.map(lambda array: np.asarray(array)[..., :count], results)
