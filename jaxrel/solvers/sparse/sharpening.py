"""A reading at a fixed time, from its values after each of many implicit Euler steps.

After k steps of length 1, a reading f has exactly the mean of f over a gamma time of shape k. If f
is a polynomial, so is that in k. So fixed weights on the steps near k = s give f(s) exactly for
every polynomial up to a degree, and all but exactly for every decaying exponential, however fast.
The weights are the least in a Poisson-weighted norm, which Charlier's polynomials give. Lower
degrees tell the error. An exponential trend is taken out first, so that tails keep their digits.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from jaxrel.solvers.graph import Indices
from jaxrel.solvers.sparse.numbers import Vector, Wide

# With these, exp(-rate x time) is within 1e-10 for any rate, and noise grows 3,000-fold.
FEWEST_STEPS = 100
_DEGREE = 24  # a higher one is sharper, but its weights amplify rounding more
_BEFORE, _AFTER = 12, 8  # the window, in standard deviations
_LEAST_CENTRE = 30  # below it, the window has fewer steps than the degree needs
# A swing of frequency w shows in the error estimate if (w x time)^2 / steps lies between these.
SLOWEST_SEEN, FASTEST_SEEN = 3.0, 32.0


class Sharpened(NamedTuple):
    values: Vector
    errors: Vector  # infinite where more steps are needed
    ceilings: Vector  # rough bounds on the size of the values
    needed: Indices  # steps


def steps_for(centre: Vector | float) -> Indices:
    return np.asarray(centre + _AFTER * np.sqrt(centre)).astype(np.int64)


def sharpened(series: Vector, envelopes: Vector, steps: float) -> Sharpened:
    """Both are (steps taken, readings). The positive `envelopes` tell the trends of the series."""
    counts = np.arange(1, len(series) + 1)
    log_density = (counts - 1) * math.log(steps) - steps - gammaln(counts)
    # The trend's own steps reach the time where this bound is least.
    bounds = np.log(envelopes).astype(float) - log_density[:, None]
    centres = np.maximum(bounds.argmin(axis=0) + 1, _LEAST_CENTRE)
    values, errors = np.zeros(len(centres), Wide), np.full(len(centres), np.inf, Wide)
    for centre in np.unique(centres[steps_for(centres) <= len(series)]).tolist():
        rows, (window, weights) = centres == centre, _weights(centre)
        trend = np.log(Wide(centre) / steps) * (window + 1) - (centre - Wide(steps))
        estimates = (weights * np.exp(trend)) @ series[window][:, rows]
        values[rows], errors[rows] = estimates[-1], np.abs(estimates - estimates[-1]).max(axis=0)
    return Sharpened(values, errors, np.exp(bounds.min(axis=0).astype(Wide)), steps_for(centres))


@lru_cache(maxsize=4096)
def _weights(centre: int) -> tuple[Indices, Vector]:
    """The window, as indices from 0, and its weights for the three highest degrees."""
    window = np.arange(max(int(centre - _BEFORE * math.sqrt(centre)), 0), int(steps_for(centre)))
    log_poisson = window * math.log(centre) - centre - gammaln(window + 1)
    root = np.exp(log_poisson / 2)
    charlier = [np.zeros(len(window)), np.ones(len(window))]
    for d in range(_DEGREE):
        raised = (window - d - centre) * charlier[-1] - math.sqrt(d * centre) * charlier[-2]
        charlier.append(raised / math.sqrt((d + 1) * centre))
    basis, triangle = np.linalg.qr((np.array(charlier[1:]) * root).T)
    wanted = solve_triangular(triangle, [_sharp(d, centre) for d in range(_DEGREE + 1)], trans="T")
    return window, np.cumsum(basis * wanted, axis=1).T[-3:] * root


def _sharp(degree: int, centre: int) -> float:
    """f(centre), for the f whose steps are Charlier's orthonormal polynomial of this degree. It
    comes from the generating function exp(-centre z^2 / (1 + z)) / (1 + z)."""
    terms = (
        Fraction((-centre) ** j * math.comb(degree - j, j), math.factorial(j))
        for j in range(degree // 2 + 1)
    )
    return float((-1) ** degree * sum(terms)) * math.sqrt(math.factorial(degree) / centre**degree)
