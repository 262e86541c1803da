"""How much of an oscillation could hide from a series in the resolvent.

A long cycle of like stages keeps time, and its readings oscillate. If that is fast beside the
resolvent's rate s, the series averages it away. Take an eigenvalue -a + iw of amplitude A. Its
error is at most A exp(-at). It also makes the moments grow by a factor g(w / s) with each term,
so A is at most the moments' variation over g to the number of terms. Two bounds tell how large a
is:

- A stay of rate r blurs the oscillation as if it were killed at the rate |r + iw| - r. So a is at
  least the rate at which the chain dies under that killing. One solution gives a test vector for
  the bound of Collatz and Wielandt on that rate.
- If every state soon leads to one anchor, the rows of the resolvent are alike. By Dobrushin's
  coefficient, no eigenvalue but the first is then near 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.sparse.ends import highest, ranked
from jaxrel.solvers.sparse.systems import Solver

# In units of s. Slower oscillations make the last terms as large as their error.
_FREQUENCIES = 3 * 1.25 ** np.arange(60)
_TESTED = [1, 5, 11]  # of these; the killing at a higher one is at least in proportion
_OVER = 40.0  # after so many mean lives, an oscillation is below rounding
_EXIT_MARGIN = 3.0  # Dobrushin needs no exits; with this margin, a series of Neumann does with them


def _growth(frequencies: np.ndarray) -> np.ndarray:
    """log g."""
    return np.asarray(np.arccosh(2 / (1 - 1j * frequencies) - 1).real)


def _killing(leaving: Array, frequency: Array) -> Array:
    """At most |r + iw| - r."""
    return frequency * frequency / (2 * leaving + frequency)


def variation(moments: Array, is_total: bool, span: float) -> Array:
    """Of moments (layers, terms, rows, batch), for st of at least `span`. What is constant, and
    what decays at once, drops out. An integral holds an oscillation over its frequency."""
    largest = jnp.abs(moments[:, 2:] - moments[:, :-2]).max(axis=1, keepdims=True)
    return jnp.asarray(largest / (_FREQUENCIES[0] * span if is_total else 1.0))


def hidden_share(solver: Solver, pace: Array, visits: Array, times: Array, terms: int) -> Array:
    """(times, batch): a bound on the error, beside the `variation`. `visits` tell the anchor."""
    leaving = solver.system.diagonal - solver.system.leaks
    frequencies = _FREQUENCIES[:, None]
    decay = _killing(leaving.max(axis=0), pace * frequencies)

    def mean_killing(frequency: Array) -> tuple[Array, Array]:
        means = solver.solve(_killing(leaving, pace * frequency), transposed=True)
        return means.min(axis=0), means.max(axis=0)

    for tested, low, high in zip(_TESTED, *jax.lax.map(mean_killing, _FREQUENCIES[_TESTED])):
        ratio = frequencies / _FREQUENCIES[tested] * (frequencies >= _FREQUENCIES[tested])
        decay = jnp.maximum(decay, pace * ratio * low / (1 + ratio * (high - low)))

    arrivals = solver.solve(jnp.where(highest(ranked(visits)), pace, 0.0), transposed=True)
    missing = _EXIT_MARGIN * (1 - arrivals.min(axis=0) / arrivals.max(axis=0))
    # Each frequency stands for those up to the next, and the last for all beyond.
    tops = np.r_[_FREQUENCIES[1:], np.inf][:, None]
    is_absent = (1 + _OVER / (pace * times[:, None])) ** 2 + tops**2 < 1 / missing**2
    growth = _growth(np.r_[_FREQUENCIES[1:], _FREQUENCIES[-1]])[:, None]
    seen = terms * growth + np.log(-np.expm1(-2 * growth))
    return jnp.exp(-jnp.where(is_absent, jnp.inf, seen + decay * times[:, None]).min(axis=1))
