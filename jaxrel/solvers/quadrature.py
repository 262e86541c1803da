"""The mean and variance of a lifetime, by marching along its survival function R.

Each point picks its own panels. A panel is accepted when nested Clenshaw-Curtis rules agree on it,
in values and in derivatives, and the next one is wider. A panel ends where R has a corner or a
jump, and that end moves with the parameters, so the derivatives include the boundary's own term.

The variance is Hoeffding's 2 * integral of R(t) G(t), where G is the integral of the chance of
failure. Nothing in it cancels, however narrow the life. The batch axis is last.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

FAR = 1e120  # where the march gives up; times squared must stay within float64
_TOLERANCE = 1e-12
_SLOPE_TOLERANCE = 1e-10  # the coarse rule's error, so the fine rule's is far smaller
_ROUNDING = 1e-15
_NEGLIGIBLE = 1e-40  # so small, because a rare branch may live very long
_LEAST_CV = 1e-6  # no panel is refined for the sake of a smaller spread
_NARROWEST = 1e-13  # of its start; a derivative that still misses on such a panel is NaN
_MOST_PANELS, MOST_BREAKPOINTS = 3000, 50_000


def _running_rule(intervals: int) -> NDArray[np.float64]:
    """Row k integrates from 0 to node k, on Chebyshev's nodes in [0, 1]."""
    nodes = -np.cos(np.pi * np.arange(intervals + 1) / intervals)
    coefficients = np.linalg.inv(chebyshev.chebvander(nodes, intervals))
    return np.asarray(chebyshev.chebval(nodes, chebyshev.chebint(coefficients, lbnd=-1)).T / 2)


NODES = np.sin(np.pi * np.arange(33) / 64)[:, None] ** 2
FINE_RULE, COARSE_RULE = _running_rule(32), _running_rule(16)


class Survival(NamedTuple):
    alive: Array  # (nodes, batch)
    failed: Array | None  # for the variance
    bound: Array  # (batch,) what may still be alive after the last node, in values or derivatives
    settled: Array
    valid: Array


class Breakpoint(NamedTuple):
    exists: Array
    before: Array
    after: Array


class Life(Protocol):
    """`inside` is a time after the last breakpoint, which tells the smooth piece that is meant."""

    def survival(self, inside: Array, times: Array, mean_so_far: Array) -> Survival: ...

    def first(self, inside: Array, nodes: Array) -> Breakpoint: ...

    def is_beyond(self, inside: Array, times: Array) -> Array: ...

    def drift(self, inside: Array, after: Array) -> Array: ...


class Moments(NamedTuple):
    integrals: Array  # (2, batch): of R, and of R G
    slopes: Array  # (directions, 2, batch)
    beyond: Array  # (2, batch): the size of what lies past the last panel
    errors: Array
    settled: Array
    valid: Array


class _March(NamedTuple):
    sums: Array  # (4, batch): the time reached, and the integrals of 1 - R, R and R G up to there
    slopes: Array  # (directions, 4, batch)
    slope_sizes: Array  # (directions, 3, batch) the largest that any panel's have been
    errors: Array  # (3, batch)
    inside: Array
    width: Array
    alive: Array
    beyond: Array
    settled: Array
    valid: Array
    active: Array
    panels: Array
    breakpoints: Array


class _Panel(NamedTuple):
    gains: Array  # (4, batch) what it adds to the sums
    errors: Array  # (3, batch), signed


Linearised = Callable[[Callable[[Life, Array], tuple[_Panel, Survival]], Array, Array], Any]


def _integrals(rule: NDArray[np.float64], found: Survival, width: Array, before: Array) -> Array:
    every = 32 // (len(rule) - 1)
    alive = found.alive[::every] * width
    if found.failed is None:
        return jnp.stack([0 * width, rule[-1] @ alive, 0 * width])
    lost = rule @ found.failed[::every] * width
    return jnp.stack([lost[-1], rule[-1] @ alive, rule[-1] @ (alive * (before + lost))])


def _panel(march: _March, cut: Breakpoint, life: Life, sums: Array) -> tuple[_Panel, Survival]:
    start = jnp.where(march.active, sums[0], 0.0)
    drift = jnp.where(cut.exists, life.drift(march.inside, cut.after), 0.0)
    to_cut = cut.before + drift - start
    width = jnp.where(march.active, jnp.where(cut.exists, to_cut, march.width), 0.0)
    found = life.survival(march.inside, start + width * NODES, jax.lax.stop_gradient(sums[2]))
    fine = _integrals(FINE_RULE, found, width, sums[1])
    coarse = _integrals(COARSE_RULE, found, width, sums[1])
    passed = width + jnp.where(cut.exists, cut.after - cut.before, 0.0)
    return _Panel(jnp.concatenate([passed[None], fine]), fine - coarse), found


def lifetime_moments(life: Life, linearised: Linearised, scale: Array, sizes: Array) -> Moments:
    """`scale` (batch,) is a time that most lives outlast.

    `linearised(function, sums, slopes)` gives the function's results and its panel's derivatives
    by each of the parameters `sizes` (directions, batch), whose own effect on `life` it knows.
    """
    per_size = jnp.where(sizes == 0, 0.0, 1 / jnp.abs(sizes))[:, None]
    least = jnp.stack([_LEAST_CV**2 * scale, scale, (_LEAST_CV * scale) ** 2])

    def advance(march: _March) -> _March:
        start = jax.lax.stop_gradient(march.sums[0])
        cut = life.first(march.inside, start + jnp.where(march.active, march.width, 0.0) * NODES)
        panel, found, moved = linearised(partial(_panel, march, cut), march.sums, march.slopes)
        sums, slopes = march.sums + panel.gains, march.slopes + moved.gains
        # The choice of panels has no derivatives of its own.
        panel, found, moved, (end, *integrals), reached = jax.lax.stop_gradient(
            (panel, found, moved, tuple(sums), slopes)
        )
        width, alive = panel.gains[0], found.alive

        size = jnp.abs(jnp.stack(integrals)) + least * alive[0]
        # The nodes' times are rounded, and no rule can do better than that.
        blur = _ROUNDING / _TOLERANCE * end * jnp.abs(alive[0] - alive[-1])
        size += blur * jnp.stack([jnp.ones_like(end), jnp.ones_like(end), size[0] + width])
        slope_sizes = jnp.fmax(march.slope_sizes, jnp.abs(moved.gains[:, 1:]))
        allowed = _SLOPE_TOLERANCE * (jnp.abs(reached[:, 1:]) + slope_sizes + per_size * size)
        slope_misses = (jnp.abs(moved.errors) > allowed).any(axis=1)
        is_narrowest = width <= _NARROWEST * start
        nodes = start + (jnp.where(cut.exists, cut.before, end) - start) * NODES
        accepted = (
            march.active
            & (jnp.abs(panel.errors) <= _TOLERANCE * size).all(axis=0)
            & (~slope_misses.any(axis=0) | is_narrowest)
            & (~life.is_beyond(march.inside, nodes[:-1]).any(axis=0) | is_narrowest)
        )

        beyond = jnp.stack([end, end * end]) * found.bound
        finished = (beyond[0] <= _NEGLIGIBLE * size[1]) & (beyond[1] <= _NEGLIGIBLE * size[1] ** 2)
        is_flat = (alive[-1] >= (1 - 1e-10) * alive[0]) & (alive[0] > 0)
        wider = jnp.where(is_flat & (end > scale), 1e4 * end, 3 * jnp.minimum(march.width, end))
        narrower = jnp.where((start > 0) & (width > 27 * start), 3 * start, width / 3)
        settled = march.settled & (found.settled | ~march.active)
        valid = march.valid & (
            (found.valid & ~(alive[0] > march.alive * (1 + 1e-6))) | ~march.active
        )
        passes_cut = accepted & cut.exists
        return _March(
            sums=jnp.where(accepted, sums, march.sums),
            slopes=jnp.where(
                accepted, jnp.where(slope_misses[:, None], jnp.nan, slopes), march.slopes
            ),
            slope_sizes=slope_sizes,
            errors=march.errors + jnp.where(accepted, jnp.abs(panel.errors), 0.0),
            inside=jnp.where(passes_cut, cut.after, march.inside),
            width=jnp.where(accepted, wider, narrower),
            alive=jnp.where(accepted, alive[-1], march.alive),
            beyond=jnp.where(accepted, beyond, march.beyond),
            settled=settled,
            valid=valid,
            active=march.active & ~(accepted & (finished | (end >= FAR))) & settled & valid,
            panels=march.panels + ~passes_cut,
            breakpoints=march.breakpoints + passes_cut,
        )

    def goes_on(march: _March) -> Array:
        has_room = (march.panels < _MOST_PANELS) & (march.breakpoints < MOST_BREAKPOINTS)
        return (march.active & has_room).any()

    last = jax.lax.while_loop(goes_on, advance, _unstarted(scale, len(sizes)))
    return Moments(
        last.sums[2:],
        last.slopes[:, 2:],
        last.beyond,
        last.errors[1:],
        last.settled & ~last.active,
        last.valid,
    )


def _unstarted(scale: Array, directions: int) -> _March:
    batch = len(scale)
    yes, none = jnp.ones(batch, dtype=bool), jnp.zeros(batch, dtype=int)
    return _March(
        sums=jnp.zeros((4, batch)),
        slopes=jnp.zeros((directions, 4, batch)),
        slope_sizes=jnp.zeros((directions, 3, batch)),
        errors=jnp.zeros((3, batch)),
        inside=1e-30 * scale,
        width=scale / np.pi**3,  # an odd width keeps nodes off round times
        alive=jnp.full(batch, jnp.inf),
        beyond=jnp.zeros((2, batch)),
        settled=yes,
        valid=yes,
        active=yes,
        panels=none,
        breakpoints=none,
    )
