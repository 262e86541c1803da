"""A structure over time: totals up to given times, long-run means, and the moments of its life.

The blocks are combined at each time, and averaged after that: the product of two mean PFDs would
understate a pair that is tested together by a quarter.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.status import Status
from jaxrel.methods.structures.batches import worst
from jaxrel.methods.structures.inputs import Inputs, constant, over_jet, times_jet
from jaxrel.methods.structures.instants import Instants
from jaxrel.methods.structures.periods import common_period
from jaxrel.methods.structures.snapshot import Backdrop, Regime, Snapshot, State
from jaxrel.model.structures.leaves import Leaf, Submodel
from jaxrel.solvers.marching import Integrand, march, with_elasticities
from jaxrel.solvers.quadrature import FAR

_TOLERANCE, _TOLERANCE_OF_INVERSIONS = 1e-10, 1e-7
_JUMPS_IN_FIRST_PANEL = 8.0
_NEGLIGIBLE = 1e-30  # so small, because a rare branch may live very long
_LARGEST_TAIL = 1e-11
_LEAST_VARIANCE = 1e-6  # of the squared mean; a narrower life's cancels
_ODD_SHARE = 0.3819660112501051  # of a period; no test falls there


def _instants(snapshot: Snapshot, inputs: Inputs, backdrop: Backdrop) -> Instants:
    leaves, cycles = snapshot.structure.leaves, snapshot.regime is Regime.CYCLING

    def is_felt(leaf: Leaf) -> bool:
        """Until it fails, a unit is changed only by a test that moves it from an up state."""
        if snapshot.regime is not Regime.SURVIVING or not isinstance(leaf, Submodel):
            return True
        moves = leaf.model.transitions
        changes = (moves.source != moves.target) & leaf.model.is_up[moves.source]
        return bool(changes[leaf.fixed_rings].any())

    clocks = (
        x for leaf in filter(is_felt, leaves) for x in (leaf.cycles if cycles else leaf.clocks)
    )
    corners = [] if cycles else [x for leaf in leaves for x in leaf.corners]
    averaged = backdrop.averaged if cycles else None
    return Instants(inputs, list(dict.fromkeys(clocks)), list(dict.fromkeys(corners)), averaged)


def _integrand(
    snapshot: Snapshot,
    inputs: Inputs,
    backdrop: Backdrop,
    curves: Callable[[State, Array], list[Array]],
    longest: Array,
) -> Integrand:
    def at(times: Array) -> tuple[Array, Array]:
        state = snapshot.at(inputs, times, backdrop)
        return jnp.stack(curves(state, times), axis=1), state.status

    rates = [x.rates(inputs).sum(axis=0) for x in snapshot.batches]
    fastest = jnp.concatenate([jnp.zeros((1, inputs.size)), *rates]).max(axis=0)
    shortest = jax.lax.stop_gradient(jnp.minimum(_JUMPS_IN_FIRST_PANEL / fastest, longest))
    inverts = any(batch.inverts for batch in snapshot.batches)
    tolerance = _TOLERANCE_OF_INVERSIONS if inverts else _TOLERANCE
    is_monotone = snapshot.regime is Regime.SURVIVING
    following = _instants(snapshot, inputs, backdrop).following
    return Integrand(at, following, shortest, inputs.moving[:, 0], is_monotone, tolerance)


def _all_curves(state: State, _: Array) -> list[Array]:
    return [state.down, state.up, *([] if state.failing is None else [state.failing])]


def _from_totals(totals: Array, span: Array, status: Array) -> State:
    down, up = totals[:, 0], totals[:, 1]
    is_smaller = down[0] < up[0]
    down, up = jnp.where(is_smaller, down, span - up), jnp.where(is_smaller, span - down, up)
    missed = jnp.isnan(totals[0]).any(axis=(0, 1)) * Status.INACCURATE.value
    failing = totals[:, 2] if totals.shape[1] > 2 else None
    return State(down, up, failing, worst(jnp.stack([status, missed])))


def totals_until(snapshot: Snapshot, inputs: Inputs, times: Array) -> State:
    """For times (times, 1)."""
    targets = constant(times, jnp.zeros((1 + len(inputs.wrt), len(times), inputs.size)))
    integrand = _integrand(snapshot, inputs, snapshot.backdrop(inputs), _all_curves, times.max())
    end = march(integrand, jnp.zeros(inputs.size), targets)
    return _from_totals(end.totals, targets, end.status)


def long_run_means(snapshot: Snapshot, inputs: Inputs) -> State:
    backdrop = snapshot.backdrop(inputs)
    period, exists = common_period(inputs, backdrop.averaged)
    start = jax.lax.stop_gradient(_ODD_SHARE * period[0])
    integrand = _integrand(snapshot, inputs, backdrop, _all_curves, period[0])
    end = march(integrand, start, period.at[0].add(start)[:, None])
    status = worst(jnp.stack([end.status, ~exists * Status.INACCURATE.value]))
    means = over_jet(end.totals, period[:, None, None])
    return _from_totals(means, constant(jnp.ones(()), period[:, None]), status)


def life_moments(
    snapshot: Snapshot, inputs: Inputs, wants_spread: bool
) -> tuple[Array, Array, Array]:
    """The jets of the mean and of the standard deviation, and the status."""

    def curves(state: State, times: Array) -> list[Array]:
        return [state.up, *[state.up * times] * wants_spread]

    def has_tail(now: Array, last: Array, sums: Array, share: float) -> Array:
        sizes = with_elasticities(jnp.abs(sums), inputs.moving[:, 0])
        return jnp.abs(last) * now > share * sizes

    def is_finished(now: Array, last: Array, sums: Array) -> Array:
        return ~has_tail(now, last, sums, _NEGLIGIBLE).any(axis=(0, 1))

    integrand = _integrand(snapshot, inputs, snapshot.backdrop(inputs), curves, jnp.asarray(FAR))
    integrand = integrand._replace(
        shortest=jnp.where(integrand.shortest < FAR, integrand.shortest, 1.0)
    )
    far = constant(jnp.asarray(FAR), jnp.zeros((1 + len(inputs.wrt), 1, inputs.size)))
    end = march(integrand, jnp.zeros(inputs.size), far, is_finished)

    goes_on = has_tail(end.now, end.last, end.sums, _LARGEST_TAIL)
    sums, alive = jnp.where(goes_on, jnp.nan, end.sums), end.last[0, 0]
    is_endless = (end.now >= FAR) & (alive > 0) & (jnp.abs(end.fall[0]) <= 1e-12 * alive)
    is_known = ~goes_on[0].any(axis=0) & (end.rejections == 0)
    mean = spread = sums[:, 0]
    if wants_spread:
        variance = 2 * sums[:, 1] - times_jet(mean, mean)
        is_known &= variance[0] >= _LEAST_VARIANCE * mean[0] ** 2
        root = jnp.sqrt(variance[:1])
        spread = jnp.concatenate([root, variance[1:] / (2 * root)])
    missed = ~(is_known | is_endless) * Status.INACCURATE.value
    mean, spread = (jnp.where(is_endless, jnp.inf, x) for x in (mean, spread))
    return mean, spread, worst(jnp.stack([end.status, missed]))
