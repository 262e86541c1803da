"""When the leaves of a structure jump, and when their tests all fall together again."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.long_run.breakpoints import Breakpoints
from jaxrel.methods.method import derivative_by
from jaxrel.methods.problem import Params
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.model.expressions import Expression, names_in
from jaxrel.model.structures.leaves import NOW, ONCE, Clock
from jaxrel.solvers.marching import SAME_TIME

MOST_PERIODS_IN_COMMON = 5000
_FRACTION_STEPS = 20  # of a continued fraction; its denominators then pass that limit
_SAME_RATIO, _SAME_DRIFT = 1e-14, 1e-9


class Instants:
    def __init__(
        self, inputs: Inputs, clocks: Sequence[Clock], corners: Sequence[Expression], cycles: bool
    ) -> None:
        """If it `cycles`, the clocks have always run."""
        self._inputs, self._corners, self._cycles = inputs, corners, cycles
        self._firsts, self._periods = (
            inputs.jets_of([clock[k] for clock in clocks] or [ONCE]) for k in range(2)
        )

    def following(self, now: Array, nodes: Array) -> Array:
        """The jet of the next one, as far as the `nodes` ahead reveal."""
        elapsed = jax.lax.stop_gradient(
            (now * (1 + SAME_TIME) - self._firsts[0]) / self._periods[0]
        )
        count = jnp.floor(elapsed) + 1
        if not self._cycles:
            count = jnp.where(now * (1 + SAME_TIME) < self._firsts[0], 0.0, jnp.maximum(count, 1.0))
        rivals = jnp.concatenate(
            [self._firsts + count * self._periods, *self._corner(now, nodes)], 1
        )
        time = rivals[0].min(axis=0)
        # If two fall together and move apart, an integral has a corner.
        is_tied = rivals[0] <= time * (1 + SAME_TIME)
        most, least = (
            sign * jnp.where(is_tied, sign * rivals[1:], -jnp.inf).max(axis=1) for sign in (1, -1)
        )
        drift = jnp.where(most - least > _SAME_DRIFT * jnp.abs(most), jnp.nan, most)
        return jnp.concatenate([time[None], drift])

    def _corner(self, now: Array, nodes: Array) -> list[Array]:
        inputs = self._inputs

        def breakpoints(params: Params) -> Breakpoints:
            return Breakpoints(inputs.model, params, self._corners, NOW)

        if not breakpoints(inputs.params).are_possible:
            return []
        inside = jax.lax.stop_gradient(now * (1 + SAME_TIME) + SAME_TIME * (nodes[-1] - now))
        cut = breakpoints(inputs.params).first(
            inside, jax.lax.stop_gradient(nodes * (1 + SAME_TIME))
        )

        def moved(params: Params) -> Array:
            return jnp.where(
                cut.exists, cut.after + breakpoints(params).drift(inside, cut.after), ONCE
            )

        used = set().union(*map(names_in, self._corners))
        drifts = (
            derivative_by(x, moved, inputs.params) if x in used else 0 * now for x in inputs.wrt
        )
        return [jnp.stack([moved(inputs.params), *drifts])[:, None]]

    def common_period(self) -> tuple[Array, Array]:
        """Its jet, and whether there is one within the limit.

        The long run jumps as one period moves against another, so it has no derivative there.
        """
        periods, base = self._periods, self._periods[:, 0]

        def widen(count: Array, ratio: Array) -> tuple[Array, None]:
            return count * _denominator(count * ratio), None

        ratios = jax.lax.stop_gradient(base[0] / periods[0])
        count = jax.lax.scan(widen, jnp.ones_like(base[0]), ratios)[0]
        exists = count * ratios.max(axis=0) <= MOST_PERIODS_IN_COMMON
        growth = periods[1:] / periods[0]
        spread = growth.max(axis=1) - growth.min(axis=1)
        moves_apart = spread > _SAME_DRIFT * jnp.abs(growth).max(axis=1)
        jet = jnp.where(exists, count, 1.0) * base
        return jet.at[1:].set(jnp.where(moves_apart, jnp.nan, jet[1:])), exists


def _denominator(ratio: Array) -> Array:
    """The least whole number whose product with the ratio is whole, or a very large one."""

    def is_whole(count: Array) -> Array:
        product = count * ratio
        return jnp.abs(product - jnp.floor(product + 0.5)) <= _SAME_RATIO * product

    def refine(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        rest, before, count = carry
        is_done = is_whole(count) | (count > MOST_PERIODS_IN_COMMON)
        inverse = 1 / jnp.where(is_done, 1.0, rest)
        term = jnp.floor(inverse)
        return inverse - term, count, jnp.where(is_done, count, term * count + before)

    start = (ratio - jnp.floor(ratio), jnp.zeros_like(ratio), jnp.ones_like(ratio))
    found: Array = jax.lax.fori_loop(0, _FRACTION_STEPS, refine, start)[2]
    return found
