"""An event is the ring of a clock, with one of its outcomes. This hands it to the right rules."""

from collections.abc import Iterator

import jax.numpy as jnp

from jaxrel.solvers.simulation import chains, clocks, logic, units
from jaxrel.solvers.simulation.procedure import Local, Scalar, as_long_as, span, when
from jaxrel.solvers.simulation.state import value_of
from jaxrel.solvers.simulation.tables import Clock, Features, Role


def if_of_a_chain(features: Features, clock: Scalar) -> Iterator[None]:
    if features.has_chains:
        with when(Clock.role[clock] == int(Role.MOVE)):
            yield


def if_of_units(features: Features, clock: Scalar) -> Iterator[None]:
    if features.has_units:
        with when(Clock.role[clock] != int(Role.MOVE)):
            yield


def outcomes_of(features: Features, clock: Scalar) -> tuple[Scalar, Scalar]:
    """The first, and the one after the last."""
    first, last = Local(0), Local(1 + features.has_mishaps)
    for _ in if_of_a_chain(features, clock):
        first.value, last.value = chains.outcomes_of(clock)
    return first.value, last.value


def chance_of(features: Features, clock: Scalar, outcome: Scalar) -> Scalar:
    chance = Local(0.0)
    for _ in if_of_a_chain(features, clock):
        chance.value = chains.chance_of(outcome)
    for _ in if_of_units(features, clock):
        chance.value = value_of(units.slot_of_chance(features, clock, outcome))
    return chance.value


def drawn_outcome(features: Features, clock: Scalar) -> Scalar:
    first, last = outcomes_of(features, clock)
    chosen = Local(first)
    with when(last > first + 1):
        number = Local(clocks.random_number(clock))
        for outcome in span(first, last):
            chance = chance_of(features, clock, outcome)
            chosen.value = jnp.where((number.value > 0) & (chance > 0), outcome, chosen.value)
            number.value -= chance
    return chosen.value


def fire(features: Features, clock: Scalar, outcome: Scalar, is_due: Scalar) -> None:
    clocks.ring(features, clock, is_due)
    for _ in if_of_a_chain(features, clock):
        chains.fire(features, clock, outcome)
    for _ in if_of_units(features, clock):
        units.fire(features, clock, outcome)


def start(features: Features) -> None:
    clocks.start()
    logic.start()
    if features.has_chains:
        chains.start(features)
    if features.has_units:
        units.start(features)


def review_all(features: Features) -> None:
    """A new phase may need other things."""
    logic.review_all()
    if features.has_chains:
        chains.review_all()
    if features.has_spares:
        units.review_all()


def carry_out(features: Features) -> None:
    """All that follows from the last event, at the same instant."""
    if features.has_chains:
        chains.carry_out_moves()
    goes_on = Local(True)
    for _ in as_long_as(lambda: goes_on.value) if features.pauses else [None]:
        if features.has_units:
            units.carry_out_changes(features)
        logic.propagate()
        if features.pauses:
            units.pause_or_resume()
            goes_on.value = units.are_changing()
    clocks.carry_out_orders(features)
