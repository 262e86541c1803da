"""Where functions of the time have corners and jumps, and how those move with the parameters."""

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
from jaxrel.model.namespace import Namespace
from jaxrel.model.structures.leaves import ONCE
from jaxrel.solvers.integration.marching import SAME_DRIFT, SAME_TIME

_APART = 2e-15  # breakpoints closer than this share of the time are one
_NEIGHBOUR = 1 + 2.0**-51  # a float is at most so many times the one before it
_EARLIEST = 1e-300


class Breakpoints:
    """Times are (batch,), or (nodes, batch)."""

    def __init__(self, model: Namespace, params: Params, curves: Iterable[Expression]) -> None:
        self._model, self._params = model, params
        timed = [
            part
            for call in calls_behind(curves, model.definitions)
            if call.function in (*JUMPS, *CORNERS)
            and TIME in names_behind([call], model.definitions)
            for part in _two_at_a_time(call)
        ]
        # A jump's place matters more than a corner's, and an inner jump makes the outer ones.
        self._calls = sorted(timed, key=lambda call: call.function not in JUMPS)

    @property
    def are_possible(self) -> bool:
        return bool(self._calls)

    def _branches_at(self, times: Array) -> Scope:
        values = jax.lax.stop_gradient({**self._params, TIME: times})
        return Scope(values, self._model.definitions, {**jax_functions(), **self._model.functions})

    def _switched(self, inside: Array, times: Array) -> Array:
        """(calls, ...): which take another branch than at `inside`."""
        here, there = self._branches_at(inside), self._branches_at(times)
        changes = [branch_of(call, here) != branch_of(call, there) for call in self._calls]
        return jnp.array([jnp.broadcast_to(x, times.shape) for x in changes]).reshape(
            -1, *times.shape
        )

    def _is_beyond(self, inside: Array, times: Array) -> Array:
        return (times > inside) & self._switched(inside, times).any(axis=0)

    def following(self, now: Array, nodes: Array) -> Array:
        """The time of the next one that the rising `nodes` reveal, or `ONCE`. It has derivatives by
        the parameters."""
        if not self._calls:
            return jnp.full_like(now, ONCE)
        inside = jax.lax.stop_gradient(now * (1 + SAME_TIME) + SAME_TIME * (nodes[-1] - now))
        exists, after = self._first(inside, jax.lax.stop_gradient(nodes * (1 + SAME_TIME)))
        return jnp.where(exists, after + self._drift(inside, after), ONCE)

    def _first(self, inside: Array, nodes: Array) -> tuple[Array, Array]:
        """Whether there is one after `inside`, and a time just past it."""
        beyond = self._is_beyond(inside, nodes)

        def halved(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = ends
            middle = jnp.where(high > 2 * low, jnp.sqrt(low) * jnp.sqrt(high), (low + high) / 2)
            has_passed = self._is_beyond(inside, middle)
            return jnp.where(has_passed, low, middle), jnp.where(has_passed, middle, high)

        exists = beyond.any(axis=0)
        late = jnp.where(beyond, nodes, nodes[-1]).min(axis=0)
        early = jnp.where(nodes < late, jnp.maximum(nodes, inside), inside).max(axis=0)
        ends = jnp.maximum(early, _EARLIEST), jnp.where(exists, late, inside)
        high = jax.lax.while_loop(lambda x: (x[1] > x[0] * _NEIGHBOUR).any(), halved, ends)[1]
        return exists, high * (1 + _APART)

    def jump_at(self, time: Array) -> Array:
        """That time, with the derivatives of any jump that falls on it."""
        fixed = jax.lax.stop_gradient(time)
        before, after = (fixed * (1 + x * SAME_TIME) + x * _EARLIEST for x in (-1, 1))
        here = self._branches_at(fixed)
        for call, has_switched in zip(self._calls, self._switched(before, after)):
            if call.function in ("floor", "ceil"):  # a sum may round away so small a step
                has_switched |= jnp.floor(x := here(call.arguments[0])) == x
            if call.function in JUMPS:
                drift, crosses = self._drift_of(call, self._branches_at(after), after)
                time = jnp.where(has_switched & crosses, fixed + drift, time)
        return time

    def _drift(self, inside: Array, after: Array) -> Array:
        """Zero, with the derivatives of the breakpoint just before `after`."""
        drift, is_chosen = jnp.zeros_like(after), jnp.zeros(after.shape, dtype=bool)
        branches = self._branches_at(inside)
        for call in self._calls:
            own, crosses = self._drift_of(call, branches, after)
            counts = self._switches_itself(call, branches, after) & crosses
            if call.function in JUMPS:  # if two jumps pass each other, the mean has a corner
                drift += _unless_together(drift, own, counts & is_chosen)
            drift = jnp.where(counts & ~is_chosen, own, drift)
            is_chosen |= counts
        return drift

    def _switches_itself(self, call: Call, branches: Scope, time: Array) -> Array:
        """With the calls inside it kept on their branches, so not merely as one of those jumps."""
        kept = jax_scope(self._model, jax.lax.stop_gradient({**self._params, TIME: time}), branches)
        values = {f"x{k}": kept(x) for k, x in enumerate(operands(call))}
        alone = branch_of(Call(call.function, tuple(values)), Scope(values, {}, jax_functions()))
        return alone != branch_of(call, branches)

    def _drift_of(self, call: Call, branches: Scope, near: Array) -> tuple[Array, Array]:
        def gap(time: Array) -> Array:
            scope = jax_scope(self._model, {**self._params, TIME: time}, branches)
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
    is_apart = jnp.abs(tangents[0] - tangents[1]) > SAME_DRIFT * jnp.abs(tangents[0])
    return _unless_together(*primals), jnp.where(primals[2] & is_apart, jnp.nan, 0.0)
