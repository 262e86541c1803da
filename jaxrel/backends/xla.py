"""Run a kernel over columns of any length, in blocks of one compiled shape, on every device."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Device, Hardware, caching_in
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.model.chain import Reals

# Loops pass over their arrays many times, so these should stay in a core's own cache.
_CACHE_FLOATS = 1 << 17
_LARGEST_CPU_BATCH = 1 << 11
_LARGEST_CPU_BLOCK = 1 << 16
_OPERATIONS_PER_CALL = 1e8  # some milliseconds, beside which the call itself costs nothing
_DEVICE_MEMORY_SHARE = 1 / 16  # several blocks are in flight, and XLA needs room for temporaries
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,  # or half of an AVX-512 register goes unused
    # Every core has a worker already; splitting each loop again only makes threads wait.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}

_compiled: WeakKeyDictionary[Kernel, dict[Any, Any]] = WeakKeyDictionary()


class Block(NamedTuple):
    """One call solves `rounds` batches, one after another."""

    batch: int
    rounds: int

    @property
    def size(self) -> int:
        return self.batch * self.rounds


def _power_of_two(most: float) -> int:
    return 1 << max(int(math.log2(most)), 0)


def block_for(kernel: Kernel, times: int, devices: Sequence[Device], tile_points: int) -> Block:
    operations, floats = kernel.cost(times)
    if devices[0].platform != "cpu":
        memory = (devices[0].memory_stats() or {}).get("bytes_limit", 2**32)
        share = 2 * math.ceil(tile_points / len(devices)) - 1
        fitting = _DEVICE_MEMORY_SHARE * memory / (8 * floats)
        return Block(_power_of_two(min(fitting, share, kernel.most_points)), 1)
    batch = _power_of_two(min(_CACHE_FLOATS / floats, _LARGEST_CPU_BATCH, kernel.most_points))
    operations *= 1 + kernel.directions
    size = min(_OPERATIONS_PER_CALL / operations, _LARGEST_CPU_BLOCK)
    return Block(batch, _power_of_two(size / batch))


class BlockRunner:
    def __init__(
        self, fixed: Mapping[str, float], times: Reals, hardware: Hardware, compiler: Compiler
    ) -> None:
        self._fixed_names = tuple(fixed)
        self._fixed = np.array(list(fixed.values()))
        self._times = times
        self._hardware = hardware
        self._compiler = compiler
        self._turn = 0

    def run(
        self, kernel: Kernel, columns: Mapping[str, Reals], count: int, block: Block
    ) -> Iterator[tuple[slice, Results]]:
        """Blocks go to the devices in turn, and each device has one in hand at all times."""
        block = block if columns else Block(1, 1)  # with nothing varying, there is one point
        devices, size = self._hardware.devices, block.size
        in_flight: deque[tuple[slice, Results]] = deque()
        for start in range(0, count, size):
            span = slice(start, min(start + size, count))
            self._turn += 1
            program = self._program(
                kernel, tuple(columns), block, devices[self._turn % len(devices)]
            )
            inputs = [_padded(column[span], size) for column in columns.values()]
            rounds = np.int64(-(-(span.stop - start) // block.batch))
            in_flight.append((span, program(inputs, self._fixed, self._times, rounds)))
            if len(in_flight) == len(devices):
                yield _fetched(*in_flight.popleft())
        while in_flight:
            yield _fetched(*in_flight.popleft())

    def _program(
        self, kernel: Kernel, varying: tuple[str, ...], block: Block, device: Device
    ) -> Any:
        key = (varying, block, len(self._times), device)
        programs = _compiled.setdefault(kernel, {})

        def compiled() -> Any:
            with caching_in(self._hardware.compile_cache):
                return self._compile(kernel, varying, block, device)

        self._compiler.ensure(programs, key, kernel.name, compiled)
        return programs[key]

    def _compile(self, kernel: Kernel, varying: Sequence[str], block: Block, device: Device) -> Any:
        def solve(
            columns: Sequence[jax.Array], scalars: jax.Array, times: jax.Array, rounds: jax.Array
        ) -> Results:
            fixed = {name: scalars[k] for k, name in enumerate(self._fixed_names)}

            def batch(rows: Sequence[jax.Array]) -> Results:
                return kernel.evaluate(dict(zip(varying, rows)) | fixed, times, block.batch)

            if block.rounds == 1:
                return batch(columns)
            rows = [column.reshape(block.rounds, block.batch) for column in columns]
            results: Results = jax.tree.map(_joined, _first_rounds(batch, rows, rounds))
            return results

        place = jax.device_put(np.zeros(()), device).sharding
        jitted = jax.jit(solve, in_shardings=place, out_shardings=place)
        lowered = jitted.lower(
            [np.zeros(block.size) for _ in varying], self._fixed, self._times, np.int64(1)
        )
        return lowered.compile(CPU_OPTIONS if device.platform == "cpu" else None)


def _first_rounds(
    batch: Callable[[Sequence[jax.Array]], Results], rows: Sequence[jax.Array], rounds: jax.Array
) -> Any:
    """Like `lax.map`, but a block that is mostly padding stops early."""
    once = jax.jit(batch)  # so that it is traced once, for its shapes and for the loop
    shapes = jax.eval_shape(once, [row[0] for row in rows])
    empty = jax.tree.map(lambda x: jax.numpy.zeros((len(rows[0]), *x.shape), x.dtype), shapes)

    def fill(k: jax.Array, results: Any) -> Any:
        found = once([row[k] for row in rows])
        return jax.tree.map(
            lambda all_, one: jax.lax.dynamic_update_index_in_dim(all_, one, k, 0), results, found
        )

    return jax.lax.fori_loop(0, rounds, fill, empty)


def _joined(rounds: jax.Array) -> jax.Array:
    return jax.numpy.moveaxis(rounds, 0, -2).reshape(*rounds.shape[1:-1], -1)


def _padded(values: Reals, size: int) -> Reals:
    if len(values) == size:
        return values
    padded = np.full(size, values[-1])
    padded[: len(values)] = values
    return padded


def _fetched(span: slice, results: Results) -> tuple[slice, Results]:
    count = span.stop - span.start
    return span, jax.tree.map(lambda array: np.asarray(array)[..., :count], results)
