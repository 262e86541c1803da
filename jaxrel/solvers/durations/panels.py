"""A duration's law on panels, and exact Laplace transforms of polynomials on them.

Panels narrow geometrically towards 0, for singular densities and fast rates, and follow the law's
own bulk. Integrating each panel's polynomial exactly (Filon's idea) costs the same at any
frequency. These functions take one point.

The idea is from Filon (1928).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre
from numpy.typing import NDArray

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.durations.distributions import Distribution
from jaxrel.solvers.durations.expectations import NODE_COUNTS, is_by_pieces, rule_for
from jaxrel.solvers.durations.races import Race

ORDER = 16  # nodes in a panel; `coarsened` tells whether they were enough
_GEOMETRIC_EDGES = 32  # over nine decades or more, so about two times as wide each
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_TO_LEGENDRE = (
    (np.arange(ORDER) + 0.5)[:, None] * legendre.legvander(_NODES, ORDER - 1).T * _WEIGHTS
)
# Row k integrates from node k to the panel's end.
_TO_THE_END = -legendre.legvander(_NODES, ORDER) @ legendre.legint(_TO_LEGENDRE, lbnd=1)
# Where a law's panels meet, in standard deviations. Beyond 22 lies a mass of 1e-107.
_BULK = [-7.5, -5.5, -3.7, -2, -0.6, 0.6, 1.8, 3, 4.3, 5.7, 7.2]
SCORES = np.array([-22, -18, -14, -10, *_BULK, 9, 11, 14, 18, 22])
# With these, a density falls by at most exp(12) over a panel, so its far tails keep their digits.
_TAIL = np.sqrt(24 * np.arange(3, 22))
FINE_SCORES = np.r_[-_TAIL[::-1], _BULK, _TAIL]
_MOST_FOR_GAUSS = 6.0  # of |z|; beyond this the recurrence is stable, and Gauss's rule too coarse


class Panels(NamedTuple):
    """A law's survival function and density, at the Gauss nodes of each panel."""

    starts: Array  # (panels,)
    widths: Array
    times: Array  # (panels, ORDER)
    survival: Array
    density: Array
    earliest: Array  # no duration is shorter
    density_at_zero: Array


def bulk_of(laws: Sequence[Distribution]) -> tuple[Array, Array]:
    """Roughly the median and the standard deviation of the first law, given that it wins."""
    if len(laws) > 1:
        rule = rule_for(
            [x._replace(arguments=[y[None] for y in x.arguments]) for x in laws], NODE_COUNTS[1]
        )
        return rule.typical[0], jnp.sqrt((rule.weights * (rule.times - rule.typical) ** 2).sum())
    low, middle, high = laws[0].landmarks(np.array([-1.0, 0.0, 1.0]))
    return middle, (high - low) / 2


def panels_for(
    laws: Sequence[Distribution], quickest: Array, horizon: Array, scores: NDArray[np.float64]
) -> Panels:
    """`quickest` is the shortest time that matters, and `horizon` the longest."""
    if is_by_pieces(laws):
        return _panels_of_a_race(Race(laws), quickest, scores)
    [law] = laws
    kind, a, b = law.kind, law.arguments[0], law.arguments[-1]
    fractions = np.linspace(0, 1, _GEOMETRIC_EDGES)
    if law.is_bounded:
        first = jax.lax.stop_gradient(jnp.minimum(quickest / b, 1.0) / 100)
        graded = first ** (1 - fractions[:: 2 if kind == "uniform" else 1])
        graded = jnp.r_[0.0, graded[:-1], 1.0]
        edges = (
            b * graded if kind == "deterministic" else jnp.r_[a * graded, a + (b - a) * graded[1:]]
        )
    else:
        marks = law.landmarks(scores)
        last = jnp.minimum(marks[-1], 2 * horizon)
        first = 1e-9 * jnp.minimum(quickest, marks[len(marks) // 2])
        inner = jnp.r_[first * (last / first) ** fractions, jnp.clip(marks, first, last)]
        edges = jax.lax.stop_gradient(jnp.r_[0.0, jnp.sort(inner)])
    starts, widths = edges[:-1], jnp.diff(edges)
    times = starts[:, None] + widths[:, None] * (_NODES + 1) / 2
    if kind == "deterministic":
        return Panels(
            starts, widths, times, jnp.ones_like(times), jnp.zeros_like(times), a, jnp.zeros(())
        )
    if kind == "uniform":
        within = (np.arange(len(starts)) >= len(starts) // 2)[:, None] & np.ones(ORDER, dtype=bool)
        survival, density = (
            jnp.where(within, (b - times) / (b - a), 1.0),
            jnp.where(within, 1 / (b - a), 0.0),
        )
        return Panels(starts, widths, times, survival, density, a, jnp.where(a == 0, 1 / b, 0.0))
    # The first panel is too short for its shape to matter; its mass is exact.
    density = law.density(times).at[0].set(law.tails(widths[0])[1] / widths[0])
    return Panels(
        starts, widths, times, law.tails(times)[0], density, law.start, law.density_at_start
    )


def _panels_of_a_race(race: Race, quickest: Array, scores: NDArray[np.float64]) -> Panels:
    """Its survival function is the integral of its density, from the far end."""
    start, span, fractions = race.start, race.span, np.linspace(0, 1, _GEOMETRIC_EDGES)
    marks = [law.landmarks(scores) - start for law in race.laws if not law.is_bounded]
    first = 1e-9 * jnp.minimum(quickest, jnp.minimum(span, race.winner.landmarks(0.0) - start))
    inner = jnp.hstack([first * (span / first) ** fractions[:-1], *marks, *race.corners])
    shares = jax.lax.stop_gradient(jnp.sort(jnp.clip(inner, first, span)) / span)
    edges = span * jnp.r_[0.0, shares, 1.0]
    widths = jnp.diff(edges)
    ages = edges[:-1, None] + widths[:, None] * (_NODES + 1) / 2
    density = race.density(ages)
    if race.winner.kind != "normal":  # whose density is flat there
        density = density.at[0].set(race.is_possible * race.winner.tails(widths[0])[1] / widths[0])
    total = (density @ _WEIGHTS * widths).sum() / 2
    density = density * reciprocal(total)
    masses = density @ _WEIGHTS * widths / 2
    later = jnp.r_[jnp.cumsum(masses[:0:-1])[::-1], 0.0]
    survival = later[:, None] + density @ _TO_THE_END.T * widths[:, None] / 2
    at_zero = jnp.where(start == 0, race.winner.density_at_start * reciprocal(total), 0.0)
    found = [start + edges[:-1], widths, start + ages, survival, density]
    if race.winner.is_delayed:
        least = jax.lax.stop_gradient(jnp.minimum(quickest / start, 1.0) / 100)
        before = start * jnp.r_[0.0, least ** (1 - fractions[::2][:-1]), 1.0]
        times = before[:-1, None] + jnp.diff(before)[:, None] * (_NODES + 1) / 2
        waiting = [before[:-1], jnp.diff(before), times, jnp.ones_like(times), 0 * times]
        found = [jnp.concatenate(x) for x in zip(waiting, found)]
    return Panels._make([*found, start, at_zero])


def power_moments(panels: Panels, values: Array, scale: Array, count: int) -> Array:
    """(count, entries): the integrals of (u / scale)^j / j! times the values at the nodes."""
    factors = (panels.times / scale)[..., None] / np.arange(1, count)
    powers = jnp.cumprod(jnp.concatenate([jnp.ones_like(factors[..., :1]), factors], -1), -1)
    return jnp.einsum("p,n,pnj,pne->je", panels.widths / 2, _WEIGHTS, powers, values)


def coarsened(values: Array) -> Array:
    """Values (panels, ORDER, entries) without their two highest Legendre terms. If a result hardly
    changes with these, the panels resolve all that bears on it."""
    kept = legendre.legvander(_NODES, ORDER - 3) @ _TO_LEGENDRE[:-2]
    return jnp.einsum("no,poe->pne", kept, values)


def transform_weights(panels: Panels, s: Array, until: Array) -> Array:
    """(panels, ORDER) weights for the integral of exp(-s u) times a function, by its values.

    Panels that start after `until` are left out: they cannot change anything before it.
    """
    kept = panels.starts < until
    half = jnp.where(kept, panels.widths / 2, 0.0)
    z = s * half
    # m_n, the integral of P_n(x) exp(-z (x + 1)), follows from (2n + 1) P_n = P'_(n+1) - P'_(n-1).
    is_slow = jnp.abs(z) <= _MOST_FOR_GAUSS
    # The nodes are symmetric, so half of these costly exponentials give the rest.
    slow = jnp.where(is_slow, z, 0)[:, None]
    right = jnp.exp(-slow * _NODES[ORDER // 2 :])
    by_gauss = _WEIGHTS * jnp.exp(-slow) * jnp.concatenate([1 / right[:, ::-1], right], axis=1)
    z = jnp.where(is_slow, _MOST_FOR_GAUSS, z)
    inverse, far = 1 / z, jnp.exp(-2 * z)

    def recur(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], pair[0] + (2 * n + 1) * inverse * pair[1]), pair[0]

    first = (1 - far) * inverse
    moments = jax.lax.scan(recur, (first, (first - 1 - far) * inverse), jnp.arange(1.0, ORDER + 1))[
        1
    ]
    weights = jnp.where(is_slow[:, None], by_gauss, moments.T @ _TO_LEGENDRE)
    return (half * jnp.exp(-s * jnp.where(kept, panels.starts, 0.0)))[:, None] * weights
