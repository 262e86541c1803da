"""Run a kernel over columns of any length, in launches of one compiled shape, on every device."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.sharding import make_single_device_sharding

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Device, Hardware, caching_in
from jaxrel.backends.launches import Launch, cpu_launch, device_launch
from jaxrel.errors import JaxrelError
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.model.chain import Reals
from jaxrel.solvers.batching import side_by_side

# Do not add xla_cpu_prefer_vector_width: at 512, XLA miscompiles atan.
CPU_OPTIONS: dict[str, Any] = {
    # Every core has a worker already; splitting each loop again only makes threads wait.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# With a large batch, working out constants on the host would take minutes.
_GPU_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "constant_folding"}

_compiled: WeakKeyDictionary[Kernel, dict[Any, Any]] = WeakKeyDictionary()


def bytes_of(program: Any) -> float:
    """All that one call holds on its device."""
    found = program.memory_analysis()
    kinds = ("argument", "output", "temp", "generated_code")
    return float(sum(getattr(found, f"{kind}_size_in_bytes") for kind in kinds))


def _is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


class XlaRunner:
    """Compiles and runs the kernels of one model."""

    def __init__(
        self, fixed: Mapping[str, float], times: Reals, hardware: Hardware, compiler: Compiler
    ) -> None:
        self._fixed_names = tuple(fixed)
        self._fixed = np.array(list(fixed.values()))
        self._times = times
        self._hardware = hardware
        self._compiler = compiler
        self._turn = 0
        self._ceilings: dict[Kernel, int] = {}  # for those that have run out of memory

    def launch_for(self, kernel: Kernel, varying: tuple[str, ...], most: int) -> Launch:
        """`most` bounds a GPU's launch. A CPU's has one size, as it skips the rounds of padding."""
        ceiling, times = self._ceilings.get(kernel, math.inf), len(self._times)
        if not varying:
            return Launch(1)  # with nothing varying, there is one point
        if self._hardware.is_cpu:
            return cpu_launch(kernel, times, ceiling)

        def needed(launch: Launch) -> float:
            try:
                return bytes_of(self.program(kernel, varying, launch, self._hardware.devices[0]))
            except jax.errors.JaxRuntimeError as error:
                self._halve(kernel, launch, error)
                return 2 * self._hardware.launch_bytes

        return device_launch(kernel, times, min(most, ceiling), self._hardware.launch_bytes, needed)

    def run(
        self, kernel: Kernel, columns: Mapping[str, Reals], count: int, most: int
    ) -> Iterator[tuple[slice, Results]]:
        """If memory runs out, it goes on with launches of half the size."""
        done = 0
        while done < count:
            launch = self.launch_for(kernel, tuple(columns), most)
            try:
                for span, results in self._in_launches(kernel, columns, done, count, launch):
                    done = span.stop
                    yield span, results
            except jax.errors.JaxRuntimeError as error:
                self._halve(kernel, launch, error)

    def _halve(self, kernel: Kernel, launch: Launch, error: Exception) -> None:
        if not _is_out_of_memory(error):
            raise error
        if launch.size == 1:
            raise JaxrelError(
                f"one point of {kernel.name} does not fit in the device's memory. Ask for fewer "
                "times or derivatives, or use a device with more."
            ) from None
        self._ceilings[kernel] = min(launch.size // 2, self._ceilings.get(kernel, launch.size))

    def _in_launches(
        self, kernel: Kernel, columns: Mapping[str, Reals], first: int, count: int, launch: Launch
    ) -> Iterator[tuple[slice, Results]]:
        """Launches go to the devices in turn, and each device has one in hand at all times."""
        devices, size = self._hardware.devices, launch.size
        in_flight: deque[tuple[slice, Results]] = deque()
        for start in range(first, count, size):
            span = slice(start, min(start + size, count))
            self._turn += 1
            device = devices[self._turn % len(devices)]
            program = self.program(kernel, tuple(columns), launch, device)
            inputs = [_padded(column[span], size) for column in columns.values()]
            rounds = np.int64(-(-(span.stop - start) // launch.batch))
            in_flight.append((span, program(inputs, self._fixed, self._times, rounds)))
            if len(in_flight) == len(devices):
                yield _fetched(*in_flight.popleft())
        while in_flight:
            yield _fetched(*in_flight.popleft())

    def program(
        self, kernel: Kernel, varying: tuple[str, ...], launch: Launch, device: Device
    ) -> Any:
        key = (varying, launch, len(self._times), device, self._hardware.is_cpu)
        programs = _compiled.setdefault(kernel, {})

        def compiled() -> Any:
            with caching_in(self._hardware.compile_cache), side_by_side(not self._hardware.is_cpu):
                return self._compile(kernel, varying, launch, device)

        self._compiler.ensure(programs, key, kernel.name, compiled)
        return programs[key]

    def _compile(
        self, kernel: Kernel, varying: Sequence[str], launch: Launch, device: Device
    ) -> Any:
        def solve(
            columns: Sequence[jax.Array], scalars: jax.Array, times: jax.Array, rounds: jax.Array
        ) -> Results:
            fixed = {name: scalars[k] for k, name in enumerate(self._fixed_names)}

            def batch(rows: Sequence[jax.Array]) -> Results:
                return kernel.evaluate(dict(zip(varying, rows)) | fixed, times, launch.batch)

            if launch.rounds == 1:
                return batch(columns)
            rows = [column.reshape(launch.rounds, launch.batch) for column in columns]
            results: Results = jax.tree.map(_joined, _first_rounds(batch, rows, rounds))
            return results

        place = make_single_device_sharding(device)  # type: ignore[no-untyped-call]
        jitted = jax.jit(solve, in_shardings=place, out_shardings=place)
        lowered = jitted.lower(
            [np.zeros(launch.size) for _ in varying], self._fixed, self._times, np.int64(1)
        )
        return lowered.compile(options_for(device))


def options_for(device: Device) -> dict[str, Any]:
    return CPU_OPTIONS if device.platform == "cpu" else _GPU_OPTIONS


def _first_rounds(
    batch: Callable[[Sequence[jax.Array]], Results], rows: Sequence[jax.Array], rounds: jax.Array
) -> Any:
    """Like `lax.map`, but a launch that is mostly padding stops early."""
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
