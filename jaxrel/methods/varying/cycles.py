"""Phases that repeat.

With constant rates every cycle has the same transition matrix, whose powers reach any horizon.
Otherwise the cycles are taken one after another.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.over_time.squaring import for_matrices
from jaxrel.methods.varying.passage import Boundary, Passage, Read, lifted, read_in, worse
from jaxrel.model.timeline import JUST_AFTER
from jaxrel.reasons import Reason
from jaxrel.solvers.integration.lifetime import FAR
from jaxrel.solvers.jets import Jet, constant
from jaxrel.solvers.over_time.squaring import repeated

_FOR_EVER = 2.0**120  # cycles; 1e36 of them settle a change that takes 1e34
_MOST_CYCLES = 1e11  # beyond, the rounding of a time hides its place in the cycle
MOST_CYCLES_IN_TURN = 100_000  # a minute or so
_ENDED = 1e-25  # a cycle's gain times the cycles so far, beside the total


def by_powers(passage: Passage, times: Jet, loss: int | None, is_settled: bool) -> Read:
    """`loss` is the row of the totals with the mass that is lost, if any is. If it `is_settled`,
    the cycles have always run, and only the levels have a meaning."""
    first, cycle = passage.first(), sum(passage.durations[1:], passage.durations[0])
    size, far = first.vector.shape[1], constant(FAR, cycle[:, None])

    def one_cycle(state: Array) -> tuple[Jet, Jet, Array]:
        start = passage.first(constant(state[:, None], first.vector))
        stays, end = passage.through(start, far, ends=True)
        return end.vector, read_in(stays).totals[:, 0] + end.gains, end.reason

    matrix, gains, reasons = jax.vmap(one_cycle, out_axes=(1, 1, 0))(jnp.eye(size))
    lost = jnp.zeros_like(matrix[:, :, :1]) if loss is None else gains[:, :, loss : loss + 1]
    counts = jnp.floor(jax.lax.stop_gradient(times[0] * JUST_AFTER / cycle[0]))
    reason = jnp.where(counts <= _MOST_CYCLES, reasons.max(axis=0), Reason.TOO_MANY_STEPS.value)
    counts = jnp.where(counts <= _MOST_CYCLES, counts, 0.0)
    taken = jnp.full_like(counts, _FOR_EVER) if is_settled else counts
    vectors, before = lifted(
        lambda *given: for_matrices(repeated, size)(*given, taken),
        matrix,
        jnp.concatenate([lost, gains], axis=2),
        first.vector,
    )

    def within_its_cycle(vector: Jet, count: Array, time: Jet) -> Read:
        # The count allows for rounding, so the cycle may begin a hair after the time.
        begin = count * cycle
        begin = begin.at[0].min(time[0])
        read = read_in(passage.through(passage.first(vector, begin), time[:, None], ends=False)[0])
        return Read(read.levels[:, 0], read.totals[:, 0], read.reason[0])

    found = jax.vmap(within_its_cycle, (1, 0, 1), Read(1, 1, 0))(vectors, counts, times)  # type: ignore[arg-type]
    return Read(found.levels, found.totals + before, worse(reason, found.reason))


def in_turn(passage: Passage, times: Jet, is_lifelong: bool) -> Read:
    """If it `is_lifelong`, it ends once the totals have stopped growing."""

    def one_more(
        before: tuple[Boundary, Read, Array, Array],
    ) -> tuple[Boundary, Read, Array, Array]:
        start, read, is_open, count = before
        stays, end = passage.through(start, jnp.where(is_open, times, -1.0), ends=True)
        gained = read_in(stays)
        read = read.plus(gained)
        is_open &= stays[-1].is_over
        if is_lifelong:
            growth = jnp.abs(gained.totals[0]) * (count + 1)
            is_open &= (growth > _ENDED * jnp.abs(read.totals[0])).any(axis=1)
        return end, read, is_open & (read.reason == 0), count + 1

    first, is_open = passage.first(), jnp.ones(times.shape[1:], dtype=bool)
    shapes = jax.eval_shape(lambda: read_in(passage.through(first, times, ends=True)[0]))
    nothing = Read(*(jnp.zeros(x.shape, x.dtype) for x in shapes))
    _, read, is_open, _ = jax.lax.while_loop(
        lambda x: x[2].any() & (x[3] < MOST_CYCLES_IN_TURN),
        one_more,
        (first, nothing, is_open, jnp.zeros(())),
    )
    return read._replace(reason=jnp.where(is_open, Reason.UNRESOLVED_RATE.value, read.reason))
