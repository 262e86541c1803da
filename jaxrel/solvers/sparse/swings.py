"""How much of an oscillation could hide from a series in the resolvent.

A long cycle of like stages keeps time, and its readings oscillate. If that is fast beside the
resolvent's rate s, the series averages it away. Take an eigenvalue -a + iw of amplitude A. Its
error is at most A exp(-at). It also makes the moments grow by a factor g(w / s) with each term,
so A is at most the moments' variation over g to the number of terms. Two bounds tell how large a
is:

- A stay of rate r blurs the oscillation as if it were killed at the rate |r + iw| - r. So a is at
  least the rate at which the chain dies under that killing. One solution gives a test vector for
  the bound of Collatz and Wielandt on that rate. It is tight where the killing ahead of all states
  is alike, so a second try cuts the killing down to near the least.
- If every state soon leads to one anchor, the rows of the resolvent are alike. By Dobrushin's
  coefficient, no eigenvalue but the first is then near 0.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.sparse.ends import highest, ranked
from jaxrel.solvers.sparse.systems import Solver

# In units of s. Slower oscillations make the last terms as large as their error.
_FREQUENCIES = 3 * 1.25 ** np.arange(60)
_TESTED = [1, 4, 7, 11]  # of these; the killing at a higher one is at least in proportion
_TRIES, _CUT = 2, 1.3  # the second cuts the killing at this multiple of the least mean
_OVER = 40.0  # after so many mean lives, an oscillation is below rounding
_EXIT_MARGIN = 3.0  # Dobrushin needs no exits; with this margin, a series of Neumann does with them


def _growth(frequencies: np.ndarray) -> np.ndarray:
    """log g."""
    return np.asarray(np.arccosh(2 / (1 - 1j * frequencies) - 1).real)


def _killing(leaving: Array, frequency: Array) -> Array:
    """At most |r + iw| - r."""
    return frequency * frequency / (2 * leaving + frequency)


def hidden_error(moments: Array, shares: Array, is_total: bool, span: float) -> Array:
    """(layers, times, rows, batch), from moments (layers, terms, rows, batch) for st of at least
    `span`. What is constant, and what decays at once, drops out of their variation. An integral
    holds an oscillation over its frequency."""
    changes = jnp.abs(moments[:, 2:] - moments[:, :-2])
    bounds = (
        share[:, None] * changes[:, : count - 2].max(axis=1, keepdims=True)
        for share, count in zip(shares, _counts(moments.shape[1]))
    )
    return jnp.asarray(reduce(jnp.minimum, bounds) / (_FREQUENCIES[0] * span if is_total else 1.0))


def _counts(terms: int) -> list[int]:
    """Any first terms give a bound. Fewer give a better one where harmless eigenvalues, which have
    long decayed, make the moments grow."""
    return [terms * eighths // 8 for eighths in (4, 5, 6, 8)]


def hidden_shares(
    solver: Solver,
    pace: Array,
    exits: Array,
    visits: Array,
    times: Array,
    terms: int,
    matter: Callable[[Array], Array],
) -> Array:
    """(counts, times, batch): bounds on the error, beside the variation of so many moments. They
    are tightened for the points where they still `matter`. `visits` tell the anchor."""
    leaving = solver.system.diagonal - solver.system.leaks
    frequencies, is_absent = _FREQUENCIES[:, None], _are_absent(solver, pace, visits, times)
    growth = _growth(np.r_[_FREQUENCIES[1:], _FREQUENCIES[-1]])[:, None]

    exiting = solver.solve(exits, transposed=True)

    def shares_at(decay: Array) -> Array:
        gone = jnp.where(
            is_absent, jnp.inf, decay * times[:, None] + np.log(-np.expm1(-2 * growth))
        )
        return jnp.stack(
            [jnp.exp(-(count * growth + gone).min(axis=1)) for count in _counts(terms)]
        )

    def tighten(state: _Tests) -> _Tests:
        ahead = jax.lax.map(lambda x: solver.solve(x, transposed=True), state.killing)
        ahead += ahead.max(axis=1, keepdims=True) * exiting  # an exit kills at least as well
        lows, decay = ahead.min(axis=1), state.decay
        for tested, low, spread in zip(_TESTED, lows, ahead.max(axis=1) - lows):
            ratio = frequencies / _FREQUENCIES[tested] * (frequencies >= _FREQUENCIES[tested])
            decay = jnp.maximum(decay, pace * ratio * low / (1 + ratio * spread))
        decay = jnp.where(state.is_open, decay, state.decay)
        cut = jnp.minimum(state.killing, _CUT * pace * lows[:, None])
        return _Tests(cut, decay, matter(shares_at(decay)), state.done + 1)

    killing = _killing(leaving, pace * frequencies[_TESTED, None])
    least = _killing(leaving.max(axis=0), pace * frequencies)
    start = _Tests(killing, least, matter(shares_at(least)), jnp.zeros(()))
    return shares_at(
        jax.lax.while_loop(lambda x: x.is_open.any() & (x.done < _TRIES), tighten, start).decay
    )


class _Tests(NamedTuple):
    killing: Array  # (tested, states, batch)
    decay: Array  # (frequencies, batch)
    is_open: Array
    done: Array


def _are_absent(solver: Solver, pace: Array, visits: Array, times: Array) -> Array:
    """(times, frequencies, batch). Each stands for those up to the next, and the last for all."""
    arrivals = solver.solve(jnp.where(highest(ranked(visits)), pace, 0.0), transposed=True)
    missing = _EXIT_MARGIN * (1 - arrivals.min(axis=0) / arrivals.max(axis=0))
    tops = np.r_[_FREQUENCIES[1:], np.inf][:, None]
    return jnp.asarray((1 + _OVER / (pace * times[:, None])) ** 2 + tops**2 < 1 / missing**2)
