"""Invert a Laplace transform at one time, from its Taylor series in z = (s - a - b) / (s - a + b).

The coefficients of that series are those of the function in Laguerre functions (Weeks, 1966). For a
chain they take one real factorisation, and a solution each. Fast transitions make them decay
slowly, but only through what happens near time 0. A smooth window cuts the series off without
letting that reach the time that is asked for (Boyd, 1996). Two windows tell the error.

Times are in units of the one that is asked for.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import special

FEWEST_TERMS = 96
# A window of the width w lets exp(-(pi w / 4)^2) through, which is 2e-10 at first.
_FIRST_WIDTH, _LAST_WIDTH = 6.0, 8.0


class Window(NamedTuple):
    pace: float  # b
    weights: NDArray[np.float64]  # (terms, 2): the better window, and then an earlier one


@cache
def window_of(terms: int) -> Window:
    """The pace puts the time half way between what the last terms see of time 0 and of infinity."""
    width = _FIRST_WIDTH if terms < 2 * FEWEST_TERMS else _LAST_WIDTH
    middle = terms - 0.75 * width**2
    middles = np.array([middle, 0.9 * middle])
    pace = 0.85 * middle
    windows = special.erfc((np.arange(terms)[:, None] - middles) / width) / 2
    return Window(pace, _laguerre_functions(terms, 2 * pace)[:, None] * windows)


def _laguerre_functions(count: int, at: float) -> NDArray[np.float64]:
    """exp(-x / 2) L_n(x). The recurrence is rescaled as it grows, so that nothing overflows."""
    found, before, now, exponent = np.zeros(count), 0.0, 1.0, -at / 2
    for n in range(count):
        found[n] = now * np.exp(exponent)
        before, now = now, ((2 * n + 1 - at) * now - n * before) / (n + 1)
        if abs(now) > 1e20:
            before, now, exponent = before / 1e20, now / 1e20, exponent + np.log(1e20)
    return found


def integrated(before: Array, coefficient: Array, damping: Array | float, pace: float) -> Array:
    """The next Laguerre coefficient of a function's integral, from the next Taylor coefficient of
    the function's transform."""
    return (2 * pace * coefficient - (pace - damping) * before) / (pace + damping)
