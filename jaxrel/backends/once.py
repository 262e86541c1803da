"""Run a JAX function of one number for a single analysis, where XLA would compile for longer than
the work takes."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxrel.backends.devices import own_jax_settings
from jaxrel.backends.native.lowering import lowered
from jaxrel.backends.native.operations import UnsupportedError
from jaxrel.backends.native.program import NativeProgram, addresses_of
from jaxrel.model.chain import Indices, Reals


class Mapped:
    """From many numbers to the function's array for each, along a last axis, and its statuses."""

    def __init__(self, function: Callable[[Array], tuple[Array, Array]]) -> None:
        """It takes an array of one number, and gives an array and one status."""
        with own_jax_settings():
            traced = jax.make_jaxpr(function)(np.zeros(1))
        self._shape, self._jitted = traced.out_avals[0].shape, jax.jit(jaxpr_as_fun(traced))
        try:
            self._program: NativeProgram | None = NativeProgram(lowered(traced, 1), 1)
        except UnsupportedError:
            self._program = None

    def __call__(self, numbers: Reals) -> tuple[Reals, Indices]:
        if self._program is None:
            with own_jax_settings():
                found, statuses = zip(*(self._jitted(x) for x in numbers[:, None]))
            return np.stack(found, axis=-1), np.ravel(statuses)
        count = max(len(numbers), self._program.lanes_for(len(numbers)))
        padded = np.resize(numbers, count).astype(np.float64)
        values, flags = np.empty((*self._shape, count)), np.empty(count, dtype=np.int8)
        outputs = np.append(
            addresses_of(values, count, np.float64), addresses_of(flags, count, np.int8)
        )
        self._program.run(
            addresses_of(padded[None], count, np.float64), np.zeros(0), outputs, count
        )
        return values[..., : len(numbers)], flags[: len(numbers)].astype(np.int64)
