"""Open-PSA's periodically tested unit, in closed form.

The unit is available, failed unnoticed, or in repair. A test may fail it, and at its end finds a
failure or misses it. A repair goes on through the tests, and may leave the unit failed. Matrices
are (3, 3, ...) over those states, and nothing in them cancels.

The model is that of the Open-PSA Model Exchange Format.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import kink

_SETTLING_BITS = 45  # after 2^45 periods, a unit that fails once in 1e12 has settled
_SAME_TIME = 1e-14  # of the time; some dozens of roundings
_SERIES_BELOW, _TERMS = 0.5, 16  # 0.5^16 / 16! is 7e-19


def _rise(x: Array) -> Array:
    """1 - exp(-x), whose slope keeps its digits for a large x too."""
    return jnp.where(x < 1, -jnp.expm1(-x), 1 - jnp.exp(-x))


def _two_stages(a: Array, b: Array) -> tuple[Array, Array]:
    """From two stages' rates times the time, the chances of being in the second and past it."""
    low, high = jnp.where(a < b, a, b), jnp.where(a < b, b, a)
    is_close, is_short = high - low < _SERIES_BELOW, high < _SERIES_BELOW
    near, far = jnp.where(is_close, high - low, 0.0), jnp.where(is_close, 1.0, high - low)
    series = 0 * near
    for k in range(_TERMS, 0, -1):
        series = 1 / math.factorial(k) - near * series
    spread = jnp.exp(-low) * jnp.where(is_close, series, _rise(far) / far)

    x, y = (jnp.where(is_short, -z, 0.0) for z in (a, b))
    power, symmetric, total = 1 + 0 * x, 1 + 0 * x, 0.5 + 0 * x
    for k in range(1, _TERMS):
        power = power * x
        symmetric = symmetric * y + power
        total += symmetric / math.factorial(k + 2)
    return a * spread, jnp.where(is_short, a * b * total, _rise(low) - low * spread)


def _times(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[None]).sum(axis=1)


def tested_chance(*arguments: Array) -> Array:
    """After the format's eleven arguments: whether repairs are instant, whether to settle, and
    whether the chance is that of being up or down.

    A test at exactly the given time has not begun.
    """
    (rate, test_rate, repair, period, first, shock, length, stays_up, finds, botches, time) = (
        jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in arguments[:11]))
    )
    is_instant, settles, is_up = arguments[11:]
    zero = jnp.zeros_like(rate)

    def from_repair(span: Array) -> list[Array]:
        working, failed = _two_stages(repair * span, rate * span)
        failed = botches * _rise(repair * span) + (1 - botches) * failed
        return [(1 - botches) * working, failed, jnp.exp(-repair * span)]

    def running(span: Array) -> Array:
        up = [jnp.exp(-rate * span), _rise(rate * span), zero]
        return jnp.array([up, [zero, zero + 1, zero], from_repair(span)])

    def tested(span: Array) -> Array:
        lost, kept = shock + (1 - shock) * _rise(test_rate * span), jnp.exp(-test_rate * span)
        found = jnp.array([finds * is_instant, 1 - finds, finds * (1 - is_instant)])
        up = lost * found + jnp.array([(1 - shock) * kept, zero, zero])
        return jnp.array([up, found, from_repair(span)])

    count = jnp.ceil(jax.lax.stop_gradient((time * (1 - _SAME_TIME) - first) / period)) - 1
    has_begun = (count >= 0) | (settles > 0)
    rest = jnp.where(has_begun, time - first - count * period, 0.0)
    is_testing = rest <= length

    def double(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, power, now = carry
        half, square = jnp.floor(count / 2), _times(power, power)
        now = jnp.where(count != 2 * half, _times(now, power), now)
        return half, square / square.sum(axis=1, keepdims=True), now

    whole = _times(tested(length), running(period - length))
    start = (jnp.maximum(count + settles * 2.0**_SETTLING_BITS, 0), whole, running(first)[:1])
    before = jax.lax.fori_loop(0, _SETTLING_BITS + 1, double, start)[2]
    test = tested(jnp.where(is_testing, rest, length))
    [now] = _times(_times(before, test), running(jnp.where(is_testing, 0.0, rest - length)))
    # In a test that takes it out of service, an available unit is down, unless it came from repair.
    is_idle = is_testing & (stays_up == 0)
    up = jnp.where(is_idle, (before[0, 1:] * test[1:, 0]).sum(axis=0), now[0])
    down = now[1] + now[2] + jnp.where(is_idle, before[0, 0] * test[0, 0], 0.0)
    untested = jnp.where(is_up, jnp.exp(-rate * time), _rise(rate * time))
    chance = jnp.where(has_begun, jnp.where(is_up, up, down) / (up + down), untested)
    # The value jumps at a test, so it has no derivative by a test's time there.
    is_at_test = (count >= -1) & (jnp.abs(time - first - (count + 1) * period) < _SAME_TIME * time)
    return chance + kink(jnp.where(is_at_test, _moves(first + (count + 1) * period), 1.0))


def _moves(x: Array) -> Array:
    return x - jax.lax.stop_gradient(x)
