"""Run simulated histories: natively, or on XLA's devices."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Device, Hardware
from jaxrel.backends.lockstep import in_lockstep, padded_tables
from jaxrel.backends.native.procedures import NativeProcedure
from jaxrel.backends.watching import Watch
from jaxrel.backends.xla import options_for
from jaxrel.methods.simulation.sampling import Launch
from jaxrel.model.chain import Reals
from jaxrel.solvers.simulation.history import procedure_for
from jaxrel.solvers.simulation.procedure import Memory, Procedure

_EVENTS_AT_ONCE = 2e6  # natively, so that a run can be stopped within a second
_FEWEST_SHARED_EVENTS = 1e5
_CPU_LANES, _MOST_GPU_LANES = 1 << 10, 1 << 16
_NAME = "simulation"

_procedures: dict[Any, Procedure] = {}
_programs: dict[Any, Any] = {}


class HistoryRunner:
    """A history's row does not depend on which others run with it. `cores` may share them."""

    def __init__(
        self, hardware: Hardware, compiler: Compiler, watch: Watch, cores: int = 1
    ) -> None:
        self._hardware, self._compiler, self._watch, self._cores = hardware, compiler, watch, cores

    @property
    def name(self) -> str:
        return "native" if self._hardware.is_native else "xla"

    def __call__(self, launch: Launch, first: int, rows: Reals) -> None:
        features = launch.features
        self._compiler.ensure(_procedures, features, _NAME, partial(procedure_for, features))
        procedure = _procedures[features]
        lengths = {x: launch.lengths[x.length] for x in procedure.memories if x.holder == "each"}
        run = self._natively if self._hardware.is_native else self._on_devices
        run(procedure, launch, lengths, first, rows)

    def _natively(
        self,
        procedure: Procedure,
        launch: Launch,
        lengths: dict[Memory, int],
        first: int,
        rows: Reals,
    ) -> None:
        self._compiler.ensure(
            _programs, launch.features, _NAME, partial(NativeProcedure, procedure)
        )
        program, events = _programs[launch.features], launch.events * len(rows)
        cores = self._cores if events > _FEWEST_SHARED_EVENTS else 1
        size = math.ceil(len(rows) / (cores * math.ceil(events / cores / _EVENTS_AT_ONCE)))

        def run(start: int) -> None:
            self._watch.tell(_NAME)
            program(launch.tables, lengths, first + start, rows[start : start + size])

        if cores == 1:
            list(map(run, range(0, len(rows), size)))
        else:
            with ThreadPoolExecutor(cores) as pool:
                list(pool.map(run, range(0, len(rows), size)))

    def _on_devices(
        self,
        procedure: Procedure,
        launch: Launch,
        lengths: dict[Memory, int],
        first: int,
        rows: Reals,
    ) -> None:
        """Pilots and whole runs have the same lanes, so that they share a program."""
        hardware, width = self._hardware, rows.shape[1]
        room = hardware.launch_bytes / (16 * (width + sum(lengths.values())))
        lanes = _CPU_LANES if hardware.is_cpu else _MOST_GPU_LANES
        lanes = min(lanes, 1 << int(math.log2(max(room, 1))))
        padded_width = 1 << (width - 1).bit_length()
        function = in_lockstep(procedure, lengths, lanes, padded_width)
        tables = padded_tables(procedure, launch.tables)
        shapes = (*(x.shape for x in tables.values()), *lengths.values(), lanes, padded_width)

        def launched(device: Device, start: int) -> jax.Array:
            self._watch.tell(_NAME)
            numbers = np.int64(first + start), np.int64(len(rows) - start)
            arguments, key = (
                jax.device_put((tables, *numbers), device),
                (launch.features, shapes, device),
            )
            lower = partial(jax.jit(function).lower, *arguments)
            self._compiler.ensure(
                _programs, key, _NAME, lambda: lower().compile(options_for(device))
            )
            return jax.numpy.asarray(_programs[key](*arguments))

        starts = iter(range(0, len(rows), lanes))
        while turn := list(zip(hardware.devices, itertools.islice(starts, len(hardware.devices)))):
            for start, found in [(start, launched(device, start)) for device, start in turn]:
                own = rows[start : start + lanes]
                own += np.asarray(found)[: len(own), :width]
