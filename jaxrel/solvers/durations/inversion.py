"""Invert a Laplace transform by its Fourier series, with estimates of the error.

Along the line Re s = a, the trapezoid rule with step pi / (2t) gives f(t) exactly, plus the aliases
f(5t) exp(-4at), f(9t) exp(-8at) and so on. The series is cut off smoothly, which converges faster
than any power where f is smooth. At a kink the error is a series in 1 / terms, and Richardson's
rule removes it. Both come from the same terms, and each result takes the one that converged best.

A tilt moves the line left, which inverts f(u) exp(tilt u / t): a falling f then keeps its digits.

See Abate and Whitt (1992) for the series and its aliases.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# a * t. Aliases shrink by exp(-40) = 4e-18, and rounding grows by exp(10) = 2e4.
_DAMPING = 10.0
ALIAS_SHARE = np.exp(-4 * _DAMPING)
_ROUNDING = 3e-16  # of one term: a few operations, each within 1.1e-16
_MOST_TILT = 128  # exp(-128) is 3e-56

CHUNK = 256  # terms that are worked out together

# The window is exp(-40 r^10) at the share r of the terms. It ends at exp(-40), below rounding, and
# the high power keeps it flat over the first half.
_WINDOW_DEPTH, _WINDOW_POWER = 40, 10
# The sum is taken five times, over the terms divided by each of these.
_SHORTENINGS = np.array([1, 1.5, 2, 3, 4])


class Inverse(NamedTuple):
    """A value; what it would be with each signed error at its estimate; and the other errors."""

    value: Array
    with_truncation: Array
    with_jump: Array  # the series settles on the middle of a jump, which is neither side
    rounding: Array
    alias: Array  # if f goes on growing as it does at t


class _Series(NamedTuple):
    """Sums over some of the terms. Those of all the terms add up."""

    values: Array  # (shortenings, ...)
    edges: Array  # the same of the conjugate series, where a jump at t leaves its mark
    size: Array  # of the terms' absolute values


def _frequencies(numbers: Array, time: Array, tilt: Array) -> Array:
    """Where the terms with these numbers need the transform."""
    return (_DAMPING - tilt + 0.5j * np.pi * numbers) / time


def best_tilt(log_transform: Callable[[Array], Array], time: Array) -> Array:
    """About -log f(t), for a falling f.

    It minimises log F(-tilt / t) - tilt, which is convex, and NaN beyond F's first pole.
    """

    def halve(k: Array, tilt: Array) -> Array:
        trial = tilt + _MOST_TILT * 0.5 ** (k + 1)
        before, at = log_transform(-jnp.stack([trial - 1, trial]) / time)
        return jnp.where(at - before < 1, trial, tilt)

    tilt: Array = jax.lax.fori_loop(0, int(np.log2(_MOST_TILT)), halve, jnp.zeros(()))
    return tilt


def _series(
    transform: Array, numbers: Array, count: Array | int, time: Array, tilt: Array
) -> _Series:
    """From the transform at `_frequencies(numbers)`, on the first axis, of `count` terms in all."""
    phase = jnp.array([1, 1j, -1, -1j])[numbers % 4] * jnp.where(numbers == 0, 0.5, 1.0)
    terms = jnp.einsum("k,k...->k...", phase, transform) * jnp.exp(_DAMPING - tilt) / (2 * time)
    reach = numbers / (count / _SHORTENINGS)[:, None]
    window = jnp.exp(-_WINDOW_DEPTH * reach**_WINDOW_POWER)
    return _Series(
        jnp.tensordot(window, terms.real, 1),
        jnp.tensordot(window * reach, terms.imag, 1),
        jnp.tensordot(window[0], jnp.abs(jax.lax.stop_gradient(terms)), 1),
    )


def _extrapolated(sums: Array, first: int) -> Array:
    """Richardson's rule: the cubic in 1 / terms through four of the sums, at 0."""
    used = slice(first, first + 4)
    weights = np.linalg.inv(np.vander(_SHORTENINGS[used], increasing=True))[0]
    return jnp.tensordot(weights, sums[used], 1)


def _first_alias(value: Array, edge: Array, count: Array | int) -> Array:
    """f(5t) exp(-4at), if f goes on growing by its present power of t."""
    # Where f is smooth, the conjugate series is the slope of the damped function.
    power = _DAMPING - 0.5 * np.pi * count * edge / jnp.where(value == 0, 1.0, value)
    return jnp.abs(value) * jnp.exp(np.log(5) * jnp.clip(power, 0, 100) - 4 * _DAMPING)


def inverse(
    transform: Callable[[Array], Array],
    count: Array | int,
    time: Array,
    tilt: Array,
    noise: Array | float = 1.0,
) -> Inverse:
    """By `count` terms, a multiple of CHUNK. `transform` has its frequencies on the first axis, and
    is `noise` times as inexact as one rounding."""

    once = jax.jit(transform)  # so that it is traced once, for its shape and for the loop

    def chunk(number: Array | int) -> _Series:
        numbers = number * CHUNK + jnp.arange(CHUNK)
        return _series(once(_frequencies(numbers, time, tilt)), numbers, count, time, tilt)

    def add_chunk(number: Array, summed: _Series) -> _Series:
        return _Series(*map(jnp.add, summed, chunk(number)))

    zeros = _Series(
        *(jnp.zeros(x.shape) for x in jax.eval_shape(lambda: chunk(jnp.zeros((), int))))
    )
    summed = jax.lax.fori_loop(0, count // CHUNK, add_chunk, zeros)
    return _estimated(summed._replace(size=noise * summed.size), count)


def _estimated(summed: _Series, count: Array | int) -> Inverse:
    full, two_thirds, half = summed.values[:3]
    finer, coarser = _extrapolated(summed.values, 0), _extrapolated(summed.values, 1)
    # The half sum counts a little, in case the other two agree by chance.
    plain_gap = jnp.maximum(jnp.abs(full - two_thirds), jnp.abs(full - half) / 100)
    is_smooth = plain_gap <= jnp.abs(finer - coarser)
    value = jnp.where(is_smooth, full, finer)

    # An error of order 1 / terms would be twice the gap; 3 times leaves a margin.
    with_truncation = jnp.where(is_smooth, value + 3 * (two_thirds - full), coarser)
    # A slope's mark falls as 1 / terms, which both of these remove, and a jump's stays.
    edges = summed.edges
    jump = jnp.where(is_smooth, 3 * edges[0] - 2 * edges[1], _extrapolated(edges, 0))
    alias = _first_alias(*jax.lax.stop_gradient((value, edges[0])), count)
    return Inverse(
        value,
        with_truncation,
        value + jump,
        _ROUNDING * summed.size,
        jnp.where(is_smooth, alias, 0.0),
    )
