"""Transients by Taylor series and squaring, for stiff chains and any horizon.

The step h is a power of two with |Qh| <= 1/16, so a short series gives every entry of exp(Qh) to
full relative accuracy. Each squaring doubles the step, and a time's binary digits say which steps
it takes, so all times share one ladder. Rescaling the rows to hold probability 1 after each
squaring keeps rounding errors from doubling with it.

Arrays may have batch axes last. Without them, products are matrix multiplications.

Moler and Van Loan (2003) describe scaling and squaring. Xue and Ye treat the relative accuracy of
every entry, where no term is negative.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import reciprocal

_STEP_NORM = 1 / 16  # each term is then at least 16 times smaller than the last
_ROUGH_STEP_NORM = 1 / 4  # errs by 1e-12 in each rate; for means over a duration, which hold 1e-8
_ORDER = 9  # (1/16)^9 / 10! = 4e-18
_FEWEST_STATES_WALKED = 64  # below, a squaring costs no more than single steps
_LONGEST_WALK = 128  # each step adds about 1e-16


class Propagated(NamedTuple):
    """The distribution at each time, and the integrals up to it."""

    shape: Array  # (times, n, ...) the distribution, divided by `scale`
    scale: Array  # (times, ...)
    totals: Array  # (times, r, ...) time integrals of the weights
    settled: Array


def _product(left: Array, right: Array) -> Array:
    if left.ndim == 2:
        return left @ right
    total = left[:, 0, None] * right[0]
    for k in range(1, len(right)):
        total += left[:, k, None] * right[k]
    return total


def _row_sums(matrix: Array) -> Array:
    if matrix.ndim == 2:
        return matrix.sum(axis=1)
    return sum((matrix[:, k] for k in range(1, matrix.shape[1])), matrix[:, 0])


def _step_size(outflow: Array, times: Array, typical: Array | None) -> Array:
    # The series must reach every state: spread n jumps over the shortest time's steps as well.
    shortest = jnp.where(times > 0, times, jnp.inf).min(axis=0) if typical is None else typical
    pace = jnp.maximum(outflow.max(axis=0) + len(outflow) / shortest, 1e-300)
    norm = _STEP_NORM if typical is None else _ROUGH_STEP_NORM
    # With no bits of mantissa, 3/4 of a number rounds to the power of two below that number.
    step: Array = jax.lax.reduce_precision(jax.lax.stop_gradient(0.75 * norm / pace), 11, 0)
    return step


def _first_step(small: Array, weights: Array) -> tuple[Array, Array]:
    """exp(A) and (exp(A) - I) / A times the weights."""
    size = len(small)
    identity = jnp.eye(size).reshape(size, size, *(1,) * (small.ndim - 2))

    def horner(k: Array, series: Array) -> Array:
        return identity + _product(small, series) * (1.0 / (_ORDER - k))

    series = jax.lax.fori_loop(1, _ORDER - 1, horner, identity + small / _ORDER)
    return identity + _product(small, series), _product(series, weights)


def _part_step(small: Array, initial: Array, fraction: Array) -> tuple[Array, Array]:
    """The distribution after a fraction of a step, and its integral in units of steps."""

    def add_term(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        term, power, level, total = carry
        inverse = 1.0 / (k + 1)
        level, total = level + power * term, total + (power * fraction * inverse) * term
        return _product(term, small) * inverse, power * fraction, level, total

    rows = initial if initial.ndim == small.ndim else initial[None]
    zeros = jnp.zeros((len(fraction), *rows.shape[1:]))
    start = (rows, jnp.ones_like(fraction), zeros, zeros)
    level, total = jax.lax.fori_loop(0, _ORDER + 1, add_term, start)[2:]
    return level, total


class _Rung(NamedTuple):
    """A rung of the ladder: one length of step, and where the shorter steps have led each time."""

    steps: Array  # (times, ...) still to take, in this rung's length
    matrix: Array  # the transition matrix of one step, divided by `matrix_scale`
    matrix_scale: Array
    gains: Array  # the exits, then the weights, integrated over one step from each state
    shape: Array
    scale: Array
    totals: Array


def _digit(steps: Array) -> tuple[Array, Array]:
    """Which times take one step on this rung, and the steps left for the rungs above."""
    half = jnp.floor(steps / 2)
    return steps != 2 * half, half


def _row_correction(kept: Array, gains: Array) -> Array:
    """The factor that makes each row's kept and lost mass sum to 1 again."""
    lost = gains[:, 0]
    # A chain that creates mass has a negative loss, and the sum of the two would cancel.
    return 1 / jnp.where(lost > -1, kept + lost, 1.0)[:, None]


def _unless_last(rung: _Rung, tidied: Callable[[], _Rung]) -> _Rung:
    # The branch also makes XLA store each row's sum, which it would redo for every entry.
    result: _Rung = jax.lax.cond(rung.steps.max() > 0, tidied, lambda: rung)
    return result


def _climb(rung: _Rung) -> _Rung:
    """Take this rung's step where a time's digit says so, then double the step."""
    taken, steps = _digit(rung.steps)
    gained = _product(rung.shape, rung.gains[:, 1:])
    above = rung._replace(
        steps=steps,
        shape=jnp.where(taken[:, None], _product(rung.shape, rung.matrix), rung.shape),
        totals=jnp.where(taken[:, None], rung.totals + gained, rung.totals),
        matrix=_product(rung.matrix, rung.matrix),
        gains=rung.gains + _product(rung.matrix, rung.gains),
    )
    fix = _row_correction(_row_sums(above.matrix), above.gains)
    return _unless_last(
        above, lambda: above._replace(matrix=above.matrix * fix, gains=above.gains * fix)
    )


def _climb_scaled(rung: _Rung) -> _Rung:
    """The same, with the masses of the matrix and the distributions kept apart, as scales."""
    taken, steps = _digit(rung.steps)
    gained = _product(rung.shape, rung.gains[:, 1:]) * rung.scale[:, None]
    above = _Rung(
        steps=steps,
        shape=jnp.where(taken[:, None], _product(rung.shape, rung.matrix), rung.shape),
        scale=jnp.where(taken, rung.scale * rung.matrix_scale, rung.scale),
        totals=jnp.where(taken[:, None], rung.totals + gained, rung.totals),
        matrix=_product(rung.matrix, rung.matrix),
        matrix_scale=rung.matrix_scale * rung.matrix_scale,
        gains=rung.gains + _product(rung.matrix, rung.gains) * rung.matrix_scale,
    )
    kept = _row_sums(above.matrix)
    fix = _row_correction(kept * above.matrix_scale, above.gains)
    mass, norm = (jnp.where(x > 0, x, 1.0) for x in (_row_sums(above.shape), kept.sum(axis=0)))

    def normalised() -> _Rung:
        return above._replace(
            matrix=above.matrix * (fix * reciprocal(norm)),
            matrix_scale=above.matrix_scale * norm,
            gains=above.gains * fix,
            shape=above.shape * reciprocal(mass)[:, None],
            scale=above.scale * mass,
        )

    return _unless_last(above, normalised)


def _walk(rung: _Rung) -> _Rung:
    """Take the remaining steps one by one."""

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, shape, totals = carry
        taken = (steps > 0)[:, None]
        totals = jnp.where(taken, totals + _product(shape, rung.gains[:, 1:]), totals)
        return steps - 1, jnp.where(taken, _product(shape, rung.matrix), shape), totals

    start: tuple[Array, ...] = (rung.steps, rung.shape, rung.totals)
    _, shape, totals = jax.lax.while_loop(lambda carry: carry[0].max() > 0, step, start)
    return rung._replace(shape=shape, totals=totals)


def propagate(
    rates: Array,
    exits: Array,
    initial: Array,
    weights: Array,
    times: Array,
    rescale: bool = False,
    typical: Array | None = None,
) -> Propagated:
    """Solve for rates (n, n, ...) with a zero diagonal, exits and initial (n, ...), weights
    (n, r, ...) and times (times, ...). Each time may also have its own initial, (times, n, ...).

    With `rescale`, the distribution's shape stays known after its mass has underflowed. Times far
    below `typical`, if given, are taken to need no relative accuracy in states many jumps away.
    """
    size = len(rates)
    moving = _row_sums(rates)
    step = _step_size(moving + jnp.abs(exits), times, typical)
    diagonal = jnp.eye(size).reshape(size, size, *(1,) * (rates.ndim - 2))
    small = (rates - diagonal * (moving + exits)[:, None]) * step
    # Column 0 integrates the exits: the mass that each row has lost.
    weights = jnp.concatenate([exits[:, None], weights], axis=1) * step

    steps = times / step
    settled = jnp.isfinite(steps).all(axis=0)
    steps = jnp.where(settled, steps, 0.0)
    whole = jnp.floor(steps)
    shape, occupancy = _part_step(small, initial, (steps - whole)[:, None])

    matrix, gains = _first_step(small, weights)
    totals = _product(occupancy, weights[:, 1:])
    start = _Rung(whole, matrix, jnp.ones_like(step), gains, shape, jnp.ones_like(whole), totals)
    # One squaring costs as much as `size` steps of a distribution.
    walked = (
        0 if rescale or size < _FEWEST_STATES_WALKED else min(size // len(times), _LONGEST_WALK)
    )
    end = jax.lax.while_loop(
        lambda rung: rung.steps.max() > walked, _climb_scaled if rescale else _climb, start
    )
    end = _walk(end) if walked else end
    return Propagated(end.shape, end.scale, end.totals, settled)


def repeated(matrix: Array, gains: Array, initial: Array, counts: Array) -> tuple[Array, Array]:
    """The distribution after so many steps (times, ...) by a transition matrix, and the totals.

    `gains` (n, 1 + r, ...) are the mass that one step loses from each state, and then its totals.
    """
    shape = jnp.broadcast_to(initial, (len(counts), *initial.shape))
    totals, ones = jnp.zeros((len(counts), *gains[0, 1:].shape)), jnp.ones_like(counts)
    start = _Rung(counts, matrix, ones[0], gains, shape, ones, totals)
    end = jax.lax.while_loop(lambda rung: rung.steps.max() > 0, _climb, start)
    return end.shape, end.totals
