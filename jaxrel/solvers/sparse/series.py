"""The distribution over time, as a Chebyshev series in one resolvent.

R = s (sI - Q)^-1 takes a distribution on by an exponential time of rate s, and exp(Qt) = f(R) for
f(x) = exp(st (1 - 1/x)). However stiff the chain is, its real eigenvalues put x in [0, 1], where f
is smooth. So some forty solutions of one system give a result, and no step depends on the point.
Andersson (1981) shows how fast such a series with one real pole converges.

A reading's terms, its moments, do not depend on the time. Turned into weights at Chebyshev's
nodes, they make the reading a short sum of exponentials, which holds for a range of st.

The moments stay as small as the reading while the eigenvalues are real and the result is neither
far down a tail nor decayed. Otherwise they grow, and so does the error. What they cannot show is a
fast oscillation, which `swings` must rule out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrel.solvers.sparse.systems import Leaky, Solver, solved

# Beside the largest moment: the terms that are left out, and the rounding of those that are not.
ERROR = 1e-15


@dataclass(frozen=True)
class Series:
    """For st from `least` to `most`, the terms that are left out sum to under 3e-16."""

    terms: int
    least: float
    most: float

    @cached_property
    def _angles(self) -> NDArray[np.longdouble]:
        return np.asarray((np.arange(self.terms) + 0.5) * np.arccos(np.longdouble(-1)) / self.terms)

    @cached_property
    def _decays(self) -> NDArray[np.float64]:
        """1/x - 1 at the nodes."""
        return np.asarray(np.tan(self._angles / 2) ** 2, float)

    @cached_property
    def _cosines(self) -> NDArray[np.float64]:
        """(terms, nodes), from values at the nodes to coefficients."""
        orders = np.arange(self.terms)[:, None]
        return np.asarray(np.cos(orders * self._angles) * (2 - (orders == 0)) / self.terms, float)

    def fixed_coefficients(self, span: float) -> NDArray[np.float64]:
        return self._cosines @ np.exp(-span * self._decays)

    def _curves(self, pace: Array, times: Array, is_total: bool) -> Array:
        """(nodes, times, batch): the exponentials, or their integrals."""
        rates = pace * self._decays[:, None, None]
        return -jnp.expm1(-rates * times) / rates if is_total else jnp.exp(-rates * times)

    def coefficients(self, pace: Array, times: Array, is_total: bool) -> Array:
        """(terms, times, batch), for times (times, batch)."""
        return jnp.tensordot(self._cosines, self._curves(pace, times, is_total), 1)

    def at(self, moments: Array, pace: Array, times: Array, is_total: bool) -> Array:
        """(times, rows, batch), from moments (terms, rows, batch)."""
        if moments.shape[1] > len(times):
            by_time, by_row = self.coefficients(pace, times, is_total), moments
        else:
            by_time = self._curves(pace, times, is_total)
            by_row = jnp.tensordot(self._cosines.T, moments, 1)
        return (by_time[:, :, None] * by_row[:, None]).sum(axis=0)


FOR_FEW_TIMES, FOR_MANY_TIMES, LONG = Series(44, 10, 56), Series(60, 6, 100), Series(120, 2, 400)


class Expanded(NamedTuple):
    """A distribution's Chebyshev vectors, as far as they are kept."""

    moments: Any  # what was read of each, with the terms first
    mixed: Array  # their sum, with the given coefficients
    last: tuple[Array, Array]


def expanded(
    system: Leaky,
    solver: Solver,
    pace: Array,
    start: Array,
    read: Callable[[Array], Any],
    coefficients: Array,
) -> Expanded:
    """T(0) is the start, T(1) = (2R - I) T(0), and T(k + 1) = 2 (2R - I) T(k) - T(k - 1).

    `coefficients` are (terms, batch).
    """

    def add_term(carry: tuple[Array, Array, Array], given: tuple[Array, Array]) -> tuple[Any, Any]:
        (old, now, mixed), (twice, coefficient) = carry, given
        new = (2 * twice * pace) * solved(system, solver, now) + (-twice * now + -1.0 * old)
        return (now, new, mixed + coefficient * new), read(new)

    twice = np.r_[1.0, np.full(len(coefficients) - 2, 2.0)]
    first = (jnp.zeros_like(start), start, coefficients[0] * start)
    (old, now, mixed), rest = jax.lax.scan(add_term, first, (twice, coefficients[1:]))
    moments = jax.tree.map(lambda x, y: jnp.concatenate([x[None], y]), read(start), rest)
    return Expanded(moments, mixed, (old, now))
