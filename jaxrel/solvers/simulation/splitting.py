"""Rare failures: let many branches stand for one history, where the system is near to failing.

This is RESTART (Villén-Altamirano and Villén-Altamirano, 1991). A state has a density D, which
grows with its danger. Each history is there followed by D branches on average, and each counts
1 / D. A branch has a rank below D, and ends once the density falls below its rank; the root never
does. An event that raises the density from D to D' must so give birth to D' / D - 1 branches.

Where failures are themselves rare, waiting for one would gain nothing. So they are forced, as in
failure biasing (Shahabuddin, 1994): beside each branch, trial failures come at a multiple of their
true rates, and the births are theirs. The branch itself goes on undisturbed. Its path keeps its
true law, so no likelihood ratio builds up over a long horizon, and any law with a hazard will do.

The danger is a guess, and may miss a way to fail. So any event that few histories meet is forced
too, and keeps the density high for the rest of its branch.
"""

from collections.abc import Iterator

import jax.numpy as jnp

from jaxrel.solvers.simulation import clocks, danger, events
from jaxrel.solvers.simulation.branches import Branch
from jaxrel.solvers.simulation.clocks import Clocks
from jaxrel.solvers.simulation.procedure import Local, Scalar, span, when
from jaxrel.solvers.simulation.state import Now, array, cell, spare_number
from jaxrel.solvers.simulation.tables import Clock, Count, Features, Law, Look, Setting
from jaxrel.solvers.simulation.tallies import Tally

_LEAST_BOOST = 1e-3  # an event that raises the density by less needs no forcing
_LEAST_WAY = -0.1  # the logarithm of a danger from which failure is not worth splitting for
_RARE_TRIALS = 1.0  # in one history, if every clock is rare
_LEAST_RARITY, _MOST_RARITY = 2.0, 1e60


_danger = cell(float)  # of the present state


class Candidates:
    """The events that could happen now."""

    clock, outcome = array(int, "candidates"), array(int, "candidates")
    rate, count = array(float, "candidates"), cell(int)


def measure_density(features: Features) -> Scalar:
    """It is 1 in the safest state so far, and in a failed system what `Setting.depth` asks."""
    _danger.value = danger.of_system(features)
    Branch.least_danger.value = jnp.minimum(Branch.least_danger.value, _danger.value)
    return _density_at(_danger.value, Branch.rarity.value)


def start_of_lead() -> Scalar:
    lead = Setting.lead.value
    return jnp.where(lead > 0, Look.time[Tally.look.value] - lead, 0.0)


def _density_at(chance: Scalar, rarity: Scalar) -> Scalar:
    depth = Setting.depth.value * (Now.time.value >= start_of_lead())
    floor = jnp.log(Branch.least_danger.value)
    floor = jnp.where(Setting.is_spread.value, floor, jnp.maximum(floor, -Setting.depth.value))
    share = jnp.clip(1 - jnp.log(chance) / floor, 0.0, 1.0)
    return jnp.maximum(jnp.exp(depth * jnp.where(floor < _LEAST_WAY, share, 0.0)), rarity)


def rarity_of(features: Features, clock: Scalar, outcome: Scalar) -> Scalar:
    """The density at which this event gets its share of the trials for rare events."""
    chance = events.chance_of(features, clock, outcome)
    rings = Law.rings[Clocks.law[clock]] * Clocks.speed[clock] * chance
    rarity = _RARE_TRIALS / Count.clocks.value / rings
    is_rare = (rarity > _LEAST_RARITY) & (rarity < _MOST_RARITY) & (Clock.is_fixed[clock] == 0)
    return jnp.maximum(jnp.where(is_rare, rarity, 1.0), Branch.rarity.value)


def boost_of(features: Features, clock: Scalar, outcome: Scalar) -> Scalar:
    """The rate of its trials over its true rate: the most births that it can give."""
    factor, boost = danger.greatest_factor(features, clock, outcome), Local(0.0)
    rarity = rarity_of(features, clock, outcome)
    with when(((factor > 1) | (rarity > Branch.density.value)) & (Clock.is_fixed[clock] == 0)):
        most = _density_at(_danger.value * factor, rarity) / Branch.density.value - 1
        boost.value = jnp.where(most > _LEAST_BOOST, most, 0.0)
    return boost.value


def possible_events(features: Features) -> Iterator[tuple[Scalar, Scalar, Scalar]]:
    """Each clock with a hazard, with each of its outcomes and the chance of that."""
    for clock in span(0, Count.clocks.value):
        with when((Clocks.speed[clock] > 0) & (Clock.is_fixed[clock] == 0)):
            for outcome in span(*events.outcomes_of(features, clock)):
                with when((chance := events.chance_of(features, clock, outcome)) > 0):
                    yield clock, outcome, chance


def list_candidate(clock: Scalar, outcome: Scalar, rate: Scalar) -> None:
    place = Candidates.count.value
    Candidates.clock[place], Candidates.outcome[place] = clock, outcome
    Candidates.rate[place], Candidates.count.value = rate, place + 1


def wait_for_a_trial(features: Features, calm: Scalar) -> tuple[Scalar, Scalar]:
    """The wait, and the candidate. Nothing else happens for the time `calm`, over which each
    hazard is taken at its mean."""
    Candidates.count.value, total = 0, Local(0.0)
    for clock, outcome, chance in possible_events(features):
        with when((boost := boost_of(features, clock, outcome)) > 0):
            age, exposure = clocks.age_of(clock), Local(0.0)
            for law, slots in clocks.laws_of(features, clock):
                exposure.value = law.exposure_within(
                    age, Clocks.speed[clock] * calm, clocks.values_of(slots)
                )
            list_candidate(clock, outcome, rate := boost * chance * exposure.value / calm)
            total.value += rate
    wait, left = -jnp.log(spare_number()) / total.value, Local(spare_number() * total.value)
    chosen = Local(0)
    for place in span(0, Candidates.count.value):
        chosen.value = jnp.where(
            (left.value > 0) & (Candidates.rate[place] > 0), place, chosen.value
        )
        left.value -= Candidates.rate[place]
    return wait, chosen.value


def true_rate(features: Features, clock: Scalar, outcome: Scalar) -> Scalar:
    hazard = Local(0.0)
    for law, slots in clocks.laws_of(features, clock):
        hazard.value = law.hazard(clocks.age_of(clock), clocks.values_of(slots))
    return Clocks.speed[clock] * hazard.value * events.chance_of(features, clock, outcome)
