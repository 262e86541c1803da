"""What a back end runs: from a batch of parameters to measures, derivatives and a verdict."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.method import Cost, Values
from jaxrel.methods.names import Family
from jaxrel.methods.problem import Params
from jaxrel.methods.stiffness import Stiffness


class Results(NamedTuple):
    """Arrays have the batch axis last. Where a method gave up, just the results that it missed
    are NaN. Where the point is invalid, they all hold nonsense."""

    values: Values
    slopes: list[Values]  # one for each parameter in `wrt`
    reason: Array  # a `Reason` for each point
    bends: tuple[Values, ...] = ()  # second derivatives, for each pair in `wrt`

    @staticmethod
    def of(arrays: Sequence[Any], slopes: int, reason: Any) -> "Results":
        """From the arrays by measure, in the order of `derivative_places`."""
        return Results(arrays[0], list(arrays[1 : 1 + slopes]), reason, tuple(arrays[1 + slopes :]))

    def rows(self) -> Iterator[tuple[str, tuple[int, ...], Array]]:
        """Each array, with its measure and the places in `wrt` that it is a derivative by."""
        every = (self.values, *self.slopes, *self.bends)
        for by, arrays in zip(derivative_places(len(self.slopes), bool(self.bends)), every):
            yield from ((name, by, arrays[name]) for name in sorted(arrays))


def derivative_places(count: int, hessian: bool) -> list[tuple[int, ...]]:
    return [place for order in range(2 + hessian) for place in np.ndindex((count,) * order)]


class Kernel(ABC):
    """One method for one group of measures. Points that it gives up on go to the next kernel."""

    name: str
    family: Family
    suits_lanes: bool  # it has no index that depends on the point, so it may run natively
    shares_tables = False  # most of its work is to read tables, which a batch does once
    takes_turns = False  # on a CPU, it solves one point after another

    def __init__(self, wrt: Sequence[str], is_last: bool, hessian: bool) -> None:
        self.wrt = tuple(wrt)
        self.is_last = is_last
        self.hessian = hessian
        self.jitted = jax.jit(self.evaluate, static_argnames="size")

    @abstractmethod
    def shapes(self, times: int) -> dict[str, tuple[int, ...]]:
        """Of each measure at one point."""

    @abstractmethod
    def cost(self, times: int) -> Cost:
        """The operations for the values alone, and the floats with the derivatives."""

    @property
    @abstractmethod
    def directions(self) -> int:
        """The passes that the derivatives take."""

    @property
    def stiffness(self) -> Stiffness | None:
        """If it pays to group the points by it."""
        return None

    @abstractmethod
    def _first_order(self, params: Params, times: Array, size: int) -> Results: ...

    def evaluate(self, given: Mapping[str, Array], times: Array, size: int) -> Results:
        """Each parameter is a scalar or (size,)."""
        with jax.default_matmul_precision("highest"):  # whatever the host program has set
            return self._with_bends(self._first_order, given, times, size)

    def _batched(self, given: Mapping[str, Array], size: int) -> Params:
        return {
            name: jnp.broadcast_to(value, size) if name in self.wrt else value
            for name, value in given.items()
        }

    def _with_bends(
        self,
        first_order: Callable[[Params, Array, int], Results],
        given: Mapping[str, Array],
        times: Array,
        size: int,
    ) -> Results:
        params = self._batched(given, size)
        if not self.hessian:
            return first_order(params, times, size)

        def slopes_at(moving: Array) -> tuple[list[Values], Results]:
            results = first_order({**params, **dict(zip(self.wrt, moving))}, times, size)
            return results.slopes, results

        def along(direction: Array) -> tuple[list[Values], Results]:
            at = jnp.stack([params[name] for name in self.wrt])
            tangent = jnp.broadcast_to(direction[:, None], at.shape)
            return jax.jvp(slopes_at, (at,), (tangent,), has_aux=True)[1:]

        rows, results = jax.vmap(along, out_axes=(0, None))(jnp.eye(len(self.wrt)))
        bends = (
            {
                key: jnp.where(jnp.isnan(own[key] + other[key]), jnp.nan, x[j])
                for key, x in row.items()
            }
            for row, own in zip(rows, results.slopes)
            for j, other in enumerate(results.slopes)
        )
        return Results(results.values, results.slopes, results.reason, tuple(bends))
