"""Where a model's hazards have corners and jumps, and how those move with the parameters."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.problem import Params
from jaxrel.model.chain import TIME
from jaxrel.model.corners import CORNERS, JUMPS, branch_of, operands
from jaxrel.model.evaluation import Scope
from jaxrel.model.expressions import Call, Expression, calls_behind, names_behind
from jaxrel.model.jax_functions import jax_functions
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.model import Model
from jaxrel.solvers.quadrature import Breakpoint

_APART = 2e-15  # breakpoints closer than this share of the time are one


class Breakpoints:
    """Times are (batch,), or (nodes, batch)."""

    def __init__(
        self, model: Model, params: Params, curves: Iterable[Expression], time: str = TIME
    ) -> None:
        self._model, self._params, self._time = model, params, time
        timed = [
            part
            for call in calls_behind(curves, model.definitions)
            if call.function in (*JUMPS, *CORNERS)
            and time in names_behind([call], model.definitions)
            for part in _two_at_a_time(call)
        ]
        # A jump's place matters more than a corner's, and an inner jump makes the outer ones.
        self._calls = sorted(timed, key=lambda call: call.function not in JUMPS)

    @property
    def are_possible(self) -> bool:
        return bool(self._calls)

    def branches_at(self, times: Array) -> Scope:
        values = jax.lax.stop_gradient({**self._params, self._time: times})
        return Scope(values, self._model.definitions, jax_functions())

    def _switched(self, inside: Array, times: Array) -> Array:
        """(calls, ...): which take another branch than at `inside`."""
        here, there = self.branches_at(inside), self.branches_at(times)
        changes = [branch_of(call, here) != branch_of(call, there) for call in self._calls]
        return jnp.array([jnp.broadcast_to(x, times.shape) for x in changes]).reshape(
            -1, *times.shape
        )

    def is_beyond(self, inside: Array, times: Array) -> Array:
        return (times > inside) & self._switched(inside, times).any(axis=0)

    def first(self, inside: Array, nodes: Array) -> Breakpoint:
        """The first one after `inside` that the rising `nodes` reveal."""
        none = Breakpoint(jnp.zeros(inside.shape, dtype=bool), inside, inside)
        if not self._calls:
            return none
        beyond = self.is_beyond(inside, nodes)

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = ends
            middle = low + (high - low) // 2
            has_passed = self.is_beyond(inside, jax.lax.bitcast_convert_type(middle, float))
            return jnp.where(has_passed, low, middle), jnp.where(has_passed, middle, high)

        def located() -> Breakpoint:
            # Positive floats are ordered as their bits, so 63 halvings end on two neighbours.
            late = jnp.where(beyond, nodes, nodes[-1]).min(axis=0)
            early = jnp.where(nodes < late, jnp.maximum(nodes, inside), inside).max(axis=0)
            ends = tuple(jax.lax.bitcast_convert_type(x, int) for x in (early, late))
            low, high = (
                jax.lax.bitcast_convert_type(x, float)
                for x in jax.lax.fori_loop(0, 63, halve, ends)
            )
            return Breakpoint(beyond.any(axis=0), low * (1 - _APART), high * (1 + _APART))

        found: Breakpoint = jax.lax.cond(beyond.any(), located, lambda: none)
        return found

    def drift(self, inside: Array, after: Array) -> Array:
        """Zero, with the derivatives of the breakpoint just before `after`."""
        drift, is_chosen = jnp.zeros_like(after), jnp.zeros(after.shape, dtype=bool)
        for call, has_switched in zip(self._calls, self._switched(inside, after)):
            own, crosses = self._drift_of(call, self.branches_at(inside), after)
            counts = has_switched & crosses
            if call.function in JUMPS:  # if two jumps pass each other, the mean has a corner
                drift += _unless_together(drift, own, counts & is_chosen)
            drift = jnp.where(counts & ~is_chosen, own, drift)
            is_chosen |= counts
        return drift

    def _drift_of(self, call: Call, branches: Scope, near: Array) -> tuple[Array, Array]:
        def gap(time: Array) -> Array:
            scope = jax_scope(self._model, {**self._params, self._time: time}, branches)
            first, *second = map(scope, operands(call))
            return jnp.asarray(first - sum(second))

        # Newton's method, started on the root: each step makes one more order of derivative right.
        drift = jnp.zeros_like(near)
        for _ in range(2):
            value, slope = jax.jvp(gap, (near + drift,), (jnp.ones_like(near),))
            drift -= (value - jax.lax.stop_gradient(value)) / slope
        return drift, jnp.isfinite(drift)


def _two_at_a_time(call: Call) -> list[Call]:
    first = operands(call)[0]
    is_many = len(call.arguments) > 2
    return [*_two_at_a_time(first), call] if is_many and isinstance(first, Call) else [call]


@jax.custom_jvp
def _unless_together(first: Array, second: Array, where: Array) -> Array:
    """Zero, with a NaN slope where the two move differently."""
    return jnp.zeros_like(first)


@_unless_together.defjvp
def _unless_together_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    is_apart = jnp.abs(tangents[0] - tangents[1]) > 1e-9 * jnp.abs(tangents[0])
    return _unless_together(*primals), jnp.where(primals[2] & is_apart, jnp.nan, 0.0)
