"""Run a JAX function a single time, where compiling would take longer than the work."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxrel.backends.devices import own_jax_settings
from jaxrel.backends.native.lowering import lowered
from jaxrel.backends.native.operations import UnsupportedError
from jaxrel.backends.native.program import NativeProgram, addresses_of
from jaxrel.model.chain import Reals


def run_once(function: Callable[[], tuple[Array, Array]]) -> tuple[Reals, int]:
    """It gives an array and one status."""
    with own_jax_settings():
        traced = jax.make_jaxpr(function)()
        try:
            program = NativeProgram(lowered(traced, 0), 1)
        except UnsupportedError:
            found, status = jax.jit(function)()
            return np.asarray(found), int(status.item())
    lanes = program.lanes
    values, flags = np.empty((*traced.out_avals[0].shape, lanes)), np.empty(lanes, dtype=np.int8)
    outputs = np.append(
        addresses_of(values, lanes, np.float64), addresses_of(flags, lanes, np.int8)
    )
    program.run(np.zeros(0, dtype=np.int64), np.zeros(0), outputs, lanes)
    return values[..., 0], int(flags[0])
