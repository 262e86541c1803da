"""When the leaves of a structure jump."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.breakpoints import Breakpoints
from jaxrel.methods.method import derivative_by
from jaxrel.methods.problem import Params
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.model.expressions import Expression, names_in
from jaxrel.model.structures.leaves import ONCE, Clock
from jaxrel.solvers.integration.marching import SAME_DRIFT, SAME_TIME
from jaxrel.solvers.jets import constant


def common_drift(drifts: Array, counts: Array) -> Array:
    """Of (slopes, candidates, batch): that of the candidates that count, or NaN where they
    differ."""
    most, least = (
        sign * jnp.where(counts, sign * drifts, -jnp.inf).max(axis=1) for sign in (1, -1)
    )
    return jnp.where(most - least > SAME_DRIFT * jnp.abs(most), jnp.nan, most)


class Instants:
    """The jumps and corners of all the leaves, as the march asks for them."""

    def __init__(
        self,
        inputs: Inputs,
        clocks: Sequence[Clock],
        corners: Sequence[Expression],
        averaged: Mapping[Expression, Array] | None,
    ) -> None:
        """In the long run, the clocks have always run; but not those whose period is `averaged`."""
        self._inputs, self._corners, self._cycles = inputs, corners, averaged is not None
        fields = range(2 + 2 * max((clock.depth for clock in clocks), default=0))
        jets = [inputs.jets_of([clock[k] for clock in clocks] or [ONCE]) for k in fields]
        if averaged:
            is_idle = jnp.stack([averaged[clock.period] for clock in clocks])
            jets = [jnp.where(is_idle, constant(jnp.asarray(ONCE), x), x) for x in jets]
        self._firsts, self._periods, *self._inner = jets

    def following(self, now: Array, nodes: Array) -> Array:
        """The jet of the next one, as far as the `nodes` ahead reveal."""
        elapsed = jax.lax.stop_gradient(
            (now * (1 + SAME_TIME) - self._firsts[0]) / self._periods[0]
        )
        count = jnp.floor(elapsed) + 1
        if not self._cycles:
            count = jnp.where(now * (1 + SAME_TIME) < self._firsts[0], 0.0, jnp.maximum(count, 1.0))
        candidates = jnp.concatenate(
            [
                self._firsts + count * self._periods,
                *self._ticks(now, count),
                *self._corner(now, nodes),
            ],
            1,
        )
        time = candidates[0].min(axis=0)
        # If two fall together and move apart, an integral has a corner.
        is_tied = candidates[0] <= time * (1 + SAME_TIME)
        drift = common_drift(candidates[1:], is_tied)
        return jnp.concatenate([time[None], drift])

    def _ticks(self, now: Array, count: Array) -> list[Array]:
        """The next inner instants, where `count` periods lead to the next outer ones."""
        origins, found = self._firsts + (count - 1) * self._periods, []
        if not self._cycles:
            origins = jnp.where(count > 0, origins, 0.0)
        for firsts, periods in zip(self._inner[::2], self._inner[1::2]):
            starts = origins + firsts
            elapsed = jax.lax.stop_gradient((now * (1 + SAME_TIME) - starts[0]) / periods[0])
            passed = jnp.maximum(jnp.floor(elapsed) + 1, 0.0)
            found.append(starts + passed * periods)
            origins = jnp.where(passed > 0, starts + (passed - 1) * periods, origins)
        return found

    def _corner(self, now: Array, nodes: Array) -> list[Array]:
        inputs = self._inputs

        def following(params: Params) -> Array:
            return Breakpoints(inputs.model, params, self._corners).following(now, nodes)

        if not Breakpoints(inputs.model, inputs.params, self._corners).are_possible:
            return []
        used = set().union(*map(names_in, self._corners))
        drifts = (
            derivative_by(x, following, inputs.params) if x in used else 0 * now for x in inputs.wrt
        )
        return [jnp.stack([following(inputs.params), *drifts])[:, None]]
