"""Transients by Taylor series and squaring, for stiff chains and any horizon.

The step h is a power of two with |Qh| <= 1/16, so a short series gives every entry of exp(Qh) to
full relative accuracy. Each squaring doubles the step, and a time's binary digits say which steps
it takes, so all times share one ladder. Rescaling the rows to hold probability 1 after each
squaring keeps rounding errors from doubling with it.

Arrays may have batch axes last. Without them, products are matrix multiplications.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import reciprocal

_STEP_NORM = 1 / 16
_ROUGH_STEP_NORM = 1 / 4  # errs by 1e-12 in each rate; for means over a duration, which hold 1e-8
_ORDER = 9  # (1/16)^9 / 10! = 4e-18


class Propagated(NamedTuple):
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
    exponent = jnp.frexp(jax.lax.stop_gradient(norm / pace))[1]
    return jnp.ldexp(0.5, exponent)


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

    zeros = jnp.zeros((len(fraction), *initial.shape))
    start = (initial[None], jnp.ones_like(fraction), zeros, zeros)
    level, total = jax.lax.fori_loop(0, _ORDER + 1, add_term, start)[2:]
    return level, total


class _Rung(NamedTuple):
    steps: Array  # (times, ...) still to take, in this rung's length
    matrix: Array  # the transition matrix of one step, divided by `matrix_scale`
    matrix_scale: Array
    gains: Array  # the weights, integrated over one step from each state
    shape: Array
    scale: Array
    totals: Array


def _climb(rung: _Rung, rescale: bool) -> _Rung:
    half = jnp.floor(rung.steps / 2)
    taken = rung.steps != 2 * half
    gained, added = _product(rung.shape, rung.gains[:, 1:]), _product(rung.matrix, rung.gains)
    shape = jnp.where(taken[:, None], _product(rung.shape, rung.matrix), rung.shape)
    matrix = _product(rung.matrix, rung.matrix)
    kept, scale, matrix_scale = _row_sums(matrix), rung.scale, rung.matrix_scale
    if rescale:
        gained, added = gained * scale[:, None], added * matrix_scale
        scale = jnp.where(taken, scale * matrix_scale, scale)
        mass, norm = (jnp.where(x > 0, x, 1.0) for x in (_row_sums(shape), kept.sum(axis=0)))
        matrix_scale = matrix_scale * matrix_scale
        kept = kept * matrix_scale
    gains = rung.gains + added
    # A chain that creates mass has a negative loss, and the sum of the two would cancel.
    fix = 1 / jnp.where(gains[:, 0] > -1, kept + gains[:, 0], 1.0)[:, None]
    totals = jnp.where(taken[:, None], rung.totals + gained, rung.totals)
    above = _Rung(half, matrix, matrix_scale, gains, shape, scale, totals)

    def rescaled() -> _Rung:
        if not rescale:
            return above._replace(matrix=matrix * fix, gains=gains * fix)
        return above._replace(
            matrix=matrix * (fix * reciprocal(norm)),
            matrix_scale=matrix_scale * norm,
            gains=gains * fix,
            shape=shape * reciprocal(mass)[:, None],
            scale=scale * mass,
        )

    # The branch also makes XLA store each row's sum, which it would redo for every entry.
    result: _Rung = jax.lax.cond(half.max() > 0, rescaled, lambda: above)
    return result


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
    (n, r, ...) and times (times, ...).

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
    end = jax.lax.while_loop(
        lambda rung: rung.steps.max() > 0, partial(_climb, rescale=rescale), start
    )
    return Propagated(end.shape, end.scale, end.totals, settled)
