"""Run simulated histories: natively, or on XLA's devices."""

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
_BYTES_FOR_A_NUMBER = 32  # of a history; XLA keeps up to four copies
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
        (self._natively if self._hardware.is_native else self._on_devices)(launch, first, rows)

    def _procedure(self, launch: Launch) -> tuple[Procedure, dict[Memory, int]]:
        """With the lengths of the arrays that each history has."""
        features = launch.features
        self._compiler.ensure(_procedures, features, _NAME, partial(procedure_for, features))
        own = (x for x in _procedures[features].memories if x.holder == "each")
        return _procedures[features], {x: launch.lengths[x.length] for x in own}

    def _natively(self, launch: Launch, first: int, rows: Reals) -> None:
        procedure, lengths = self._procedure(launch)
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

    def program(self, launch: Launch, width: int, device: Device) -> tuple[Any, int]:
        """XLA's, for rows of this width; and its lanes, which pilots and whole runs share."""
        procedure, lengths = self._procedure(launch)
        width = 1 << (width - 1).bit_length()
        room = self._hardware.launch_bytes / (_BYTES_FOR_A_NUMBER * (width + sum(lengths.values())))
        most = _CPU_LANES if self._hardware.is_cpu else _MOST_GPU_LANES
        lanes = min(most, 1 << int(math.log2(max(room, 1))))
        placed = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
        arguments = padded_tables(procedure, launch.tables), np.int64(0), np.int64(0)
        shapes = jax.tree.map(lambda x: placed(x.shape, x.dtype), arguments)

        def compiled() -> Any:
            function = jax.jit(in_lockstep(procedure, lengths, lanes, width))
            return function.lower(*shapes).compile(options_for(device))

        key = (launch.features, *jax.tree.leaves(shapes), *lengths.values(), lanes, width)
        self._compiler.ensure(_programs, key, _NAME, compiled)
        return _programs[key], lanes

    def _on_devices(self, launch: Launch, first: int, rows: Reals) -> None:
        tables, start = padded_tables(self._procedure(launch)[0], launch.tables), 0
        while start < len(rows):
            launched = []
            for device in (x for x in self._hardware.devices if start < len(rows)):
                self._watch.tell(_NAME)
                program, lanes = self.program(launch, rows.shape[1], device)
                arguments = tables, np.int64(first + start), np.int64(len(rows) - start)
                launched.append(
                    (rows[start : start + lanes], program(*jax.device_put(arguments, device)))
                )
                start += lanes
            for own, found in launched:
                own += np.asarray(found)[: len(own), : own.shape[1]]
