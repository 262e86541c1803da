"""A structure over time: totals up to given times, long-run means, and the moments of its life.

The blocks are combined at each time, and averaged after that: the product of two mean PFDs would
understate a pair that is tested together by a quarter.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.fallback import lacks_any
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.instants import Instants
from jaxrel.methods.structures.leaf_values import Known, Regime
from jaxrel.methods.structures.periods import common_period
from jaxrel.methods.structures.snapshot import Snapshot, State
from jaxrel.model.expressions import Expression
from jaxrel.model.structures.leaves import Leaf, Submodel, boundaries_of
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import root
from jaxrel.solvers.integration.lifetime import FAR, lifetime_moments
from jaxrel.solvers.integration.marching import Integrand, March, Panel, march
from jaxrel.solvers.jets import Jet, constant, over_jet, times_jet, with_value

_TOLERANCE = 1e-10  # a hundredth of the promise; but never less than a block's own noise
_JUMPS_IN_FIRST_PANEL = 8.0  # 17 nodes integrate exp(-8 x) to the tolerance
_ODD_SHARE = 0.3819660112501051  # of a period, by the golden ratio; no test falls there


def _instants(snapshot: Snapshot, inputs: Inputs, known: Known, weight: Expression) -> Instants:
    leaves, cycles = snapshot.structure.leaves, snapshot.view.regime is Regime.CYCLING

    def is_felt(leaf: Leaf) -> bool:
        """Until it fails, a unit is changed only by a test that moves it from an up state."""
        if snapshot.view.regime is not Regime.SURVIVING or not isinstance(leaf, Submodel):
            return True
        moves = leaf.model.transitions
        changes = (moves.source != moves.target) & leaf.model.is_up[moves.source]
        return bool(changes[leaf.fixed_rings].any())

    clocks = (
        x for leaf in filter(is_felt, leaves) for x in (leaf.cycles if cycles else leaf.clocks)
    )
    corners = [] if cycles else [weight, *(x for leaf in leaves for x in leaf.corners)]
    averaged = known.averaged if cycles else None
    return Instants(inputs, list(dict.fromkeys(clocks)), list(dict.fromkeys(corners)), averaged)


def _integrand(
    snapshot: Snapshot,
    inputs: Inputs,
    known: Known,
    sides: Sequence[str],
    longest: Array | float,
    weight: Expression = 1.0,
) -> Integrand:
    """Its curves are those fields of the `State`, times a weight that may depend on the time."""

    def at(panel: Panel) -> tuple[Jet, Array]:
        state = snapshot.at(inputs, panel.nodes[0], known)
        curves = jnp.stack([getattr(state, side) for side in sides], axis=1)
        if weight != 1.0:
            curves = times_jet(curves, inputs.jet_at(weight, panel.nodes[0])[:, None])
        return jnp.where(state.reason == 0, curves, jnp.nan), state.reason

    rates = [x.rates(inputs).sum(axis=0) for x in snapshot.batches]
    fastest = jnp.concatenate([jnp.zeros((1, inputs.size)), *rates]).max(axis=0)
    shortest = jax.lax.stop_gradient(jnp.minimum(_JUMPS_IN_FIRST_PANEL / fastest, longest))
    tolerance = max([_TOLERANCE, *(batch.noise for batch in snapshot.batches)])
    following = _instants(snapshot, inputs, known, weight).following
    return Integrand(at, following, shortest, inputs.moving[:, 0], tolerance)


def _marched(
    snapshot: Snapshot,
    inputs: Inputs,
    known: Known,
    start: Array,
    targets: Jet,
    weight: Expression = 1.0,
) -> March:
    sides = ["down", "up", *["failing"] * snapshot.view.counts_failures]
    integrand = _integrand(snapshot, inputs, known, sides, targets[0].max(axis=0) - start, weight)
    return march(integrand, start, targets, len(sides))


def _opening(snapshot: Snapshot, inputs: Inputs) -> Jet:
    """Zero, with a NaN slope where a phase ends at time 0 and that end moves. The march has no
    panel in that phase, and so cannot tell what it would add."""
    ends = [x.first for x in boundaries_of(inputs.model.timeline)] if inputs.model.timeline else []
    for leaf in snapshot.structure.leaves:
        if isinstance(leaf, Submodel) and leaf.model.timeline:
            ends += (leaf.outside(x.first) for x in boundaries_of(leaf.model.timeline))
    if not ends:
        return inputs.zeros(1)
    jets = inputs.jets_of(list(dict.fromkeys(ends)))
    opens = ((jets[0] == 0) & (jets != 0)).any(axis=1, keepdims=True)
    return jnp.where(opens, jnp.nan, 0.0)


def _from_totals(totals: Jet, span: Jet | None, reason: Array) -> State:
    """If the two sides sum to a `span`, the larger is taken from the smaller."""
    down, up = totals[:, 0], totals[:, 1]
    if span is not None:
        is_smaller = down[0] < up[0]
        down, up = jnp.where(is_smaller, down, span - up), jnp.where(is_smaller, span - down, up)
    failing = totals[:, 2] if totals.shape[1] > 2 else None
    return State(down, up, failing, _or_unresolved(reason, totals[0]))


def _or_unresolved(reason: Array, values: Array) -> Array:
    return jnp.where(lacks_any(values) & (reason == 0), Reason.UNRESOLVED_INTEGRAL.value, reason)


def totals_until(snapshot: Snapshot, inputs: Inputs, times: Array, weight: Expression) -> State:
    """For times (times, 1)."""
    targets, start = constant(times, inputs.zeros(len(times))), jnp.zeros(inputs.size)
    end = _marched(snapshot, inputs, snapshot.timeless(inputs), start, targets, weight)
    totals = end.totals + _opening(snapshot, inputs)[:, None]
    return _from_totals(totals, targets if weight == 1.0 else None, end.reason)


def long_run_means(snapshot: Snapshot, inputs: Inputs) -> State:
    """Over the tests' common period."""
    known = snapshot.timeless(inputs)
    period, exists = common_period(inputs, known.averaged)
    start = jax.lax.stop_gradient(_ODD_SHARE * period[0])
    end = _marched(snapshot, inputs, known, start, with_value(period, period[0] + start)[:, None])
    means = over_jet(end.totals, period[:, None, None])
    state = _from_totals(means, constant(1.0, period[:, None]), end.reason)
    return state.unless(~exists, Reason.NO_COMMON_PERIOD)


def life_moments(snapshot: Snapshot, inputs: Inputs, wants_spread: bool) -> tuple[Jet, Jet, Array]:
    """The mean and the standard deviation, each (1, batch); and the reason, if one is unknown."""
    sides = ["up", *["down"] * wants_spread]
    integrand = _integrand(snapshot, inputs, snapshot.timeless(inputs), sides, FAR)
    shortest = jnp.where(integrand.shortest < FAR, integrand.shortest, 1.0)
    moments = lifetime_moments(integrand._replace(shortest=shortest), wants_spread)
    integrals = jnp.where(moments.never_ends, jnp.inf, moments.integrals)
    integrals += _opening(snapshot, inputs)
    variance = 2 * integrals[:, -1:]
    slopes = jax.vmap(lambda change: jax.jvp(root, (variance[0],), (change,))[1])(variance[1:])
    spread = jnp.concatenate([root(variance[:1]), slopes])
    return integrals[:, :1], spread, _or_unresolved(moments.reason, integrals[0])
