"""Clocks: each has a law, an age and a speed, and the next to ring makes the next event.

This is a generalised semi-Markov process (Glynn, 1989). The rules of a model only say how fast each
clock should run, and which start anew. The times of the rings stand in a tournament tree, so an
event costs the logarithm of the number of clocks.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxrel.solvers.simulation import laws
from jaxrel.solvers.simulation.procedure import Local, Memory, Scalar, as_long_as, span, when
from jaxrel.solvers.simulation.random_numbers import keyed, uniform
from jaxrel.solvers.simulation.scores import Score, add_score
from jaxrel.solvers.simulation.state import Now, Worklist, array, cell, fill, value_of
from jaxrel.solvers.simulation.tables import (
    NONE,
    Argument,
    ChangingClock,
    Clock,
    Count,
    Features,
    Law,
)


class Clocks:
    law, draws = array(int, "clocks"), array(int, "clocks")
    is_drawn = array(bool, "clocks")
    goal, ring_age = array(float, "clocks"), array(float, "clocks")  # an exposure, and its age
    age, since, speed = (array(float, "clocks") for _ in range(3))  # the age is that at `since`
    # The tree has its root at 1, and the clocks in its second half. Its times are the bits of
    # floats, which keep their order as integers, and are then compared without a branch.
    due, winner = array(int, "leaves"), array(int, "leaves")


class _Orders:
    """What the rules ask for, until the event is over."""

    speed = array(float, "clocks")
    is_listed, starts_anew = array(bool, "clocks"), array(bool, "clocks")
    rung = cell(int)


_listed = Worklist("clocks")


def start() -> None:
    for memory in (Clocks.draws, Clocks.is_drawn, Clocks.age, Clocks.since, Clocks.speed):
        fill(memory, 0)
    fill(_Orders.is_listed, False)
    fill(Clocks.due, _bits(jnp.inf))
    fill(Clocks.winner, 0)
    for clock in span(0, Count.clocks.value):
        Clocks.law[clock] = Clock.first_law[clock]
    _Orders.rung.value = NONE


def next_ring() -> tuple[Scalar, Scalar]:
    """Its time, and its clock."""
    return jax.lax.bitcast_convert_type(Clocks.due[1], jnp.float64), Clocks.winner[1]


def age_of(clock: Scalar) -> Scalar:
    return Clocks.age[clock] + Clocks.speed[clock] * (Now.time.value - Clocks.since[clock])


def random_number(clock: Scalar) -> Scalar:
    Clocks.draws[clock] += 1
    return uniform(keyed(Now.key.value, clock), Clocks.draws[clock])


def _list(clock: Scalar) -> None:
    with when(~_Orders.is_listed[clock]):
        _Orders.is_listed[clock], _Orders.starts_anew[clock] = True, False
        _Orders.speed[clock] = Clocks.speed[clock]
        _listed.add(clock)


def run(clock: Scalar, speed: Scalar) -> None:
    _list(clock)
    _Orders.speed[clock] = speed


def restart(clock: Scalar) -> None:
    _list(clock)
    _Orders.starts_anew[clock] = True


def ring(features: Features, clock: Scalar, is_due: Scalar) -> None:
    """It starts anew, unless the rules stop it. One that is not due rings at its present age."""
    Clocks.age[clock] = jnp.where(is_due, Clocks.ring_age[clock], age_of(clock))
    Clocks.since[clock], _Orders.rung.value = Now.time.value, clock
    restart(clock)
    if features.has_calendar:
        inner = Local(Clock.inner[clock])
        for _ in as_long_as(lambda: inner.value != NONE):
            restart(inner.value)
            inner.value = Clock.inner[inner.value]


def laws_of(features: Features, clock: Scalar) -> Iterator[tuple[laws.Law, list[Scalar]]]:
    """The body runs for the clock's own law, with the slots of its arguments."""
    law = Clocks.law[clock]
    for number, (kind, arity) in enumerate(features.laws):
        with when(Law.kind[law] == number):
            slots = [Argument.slot[Law.first_argument[law] + k] for k in range(arity)]
            yield laws.law_named(kind, arity), slots


def values_of(slots: list[Scalar]) -> list[Scalar]:
    return [value_of(slot) for slot in slots]


def _add_scores(
    features: Features, clock: Scalar, has_rung: bool, sign: int = 1, into: Memory = Score.settled
) -> None:
    for law, slots in laws_of(features, clock):
        for slot, score in zip(slots, law.scores(age_of(clock), values_of(slots), has_rung)):
            add_score(slot, sign * score, into)


def add_running_scores(features: Features) -> None:
    """Make the whole score: a clock that has not rung yet has survived to its age."""
    for parameter in span(0, Count.parameters.value):
        Score.whole[parameter] = Score.settled[parameter]
    for clock in span(0, Count.clocks.value):
        with when(Clocks.is_drawn[clock]):
            _add_scores(features, clock, False, into=Score.whole)


def carry_out_orders(features: Features) -> None:
    for clock in _listed.emptied():
        _Orders.is_listed[clock], speed = False, _Orders.speed[clock]
        Clocks.age[clock], Clocks.since[clock] = age_of(clock), Now.time.value
        ends = _Orders.starts_anew[clock] | ((speed == 0) & (Clock.forgets[clock] != 0))
        with when(ends & Clocks.is_drawn[clock]):
            _end(features, clock)
        with when((speed > 0) & ~Clocks.is_drawn[clock]):
            Clocks.is_drawn[clock], Clocks.age[clock] = True, 0.0
            Clocks.goal[clock] = goal = -jnp.log(random_number(clock))
            for law, slots in laws_of(features, clock):
                Clocks.ring_age[clock] = law.age_at(goal, values_of(slots))
        Clocks.speed[clock] = speed
        left = jnp.maximum(Clocks.ring_age[clock] - Clocks.age[clock], 0.0)
        _enter_in_tree(clock, jnp.where(speed > 0, Now.time.value + left / speed, jnp.inf))
    _Orders.rung.value = NONE


def _end(features: Features, clock: Scalar) -> None:
    Clocks.is_drawn[clock], has_rung = False, clock == _Orders.rung.value
    if features.scores:
        with when(has_rung):
            _add_scores(features, clock, True)
        with when(~has_rung):
            _add_scores(features, clock, False)
    if features.has_calendar:
        Clocks.law[clock] = jnp.where(has_rung, Clock.later_law[clock], Clock.first_law[clock])


def _enter_in_tree(clock: Scalar, time: Scalar) -> None:
    place = Local(jax.lax.shift_right_logical(Count.leaves.value, 1) + clock)
    due, winner = Local(_bits(time)), Local(clock)
    Clocks.due[place.value], Clocks.winner[place.value] = due.value, clock
    for _ in as_long_as(lambda: place.value > 1):
        rival = place.value ^ 1
        is_beaten = Clocks.due[rival] < due.value
        due.value = jnp.where(is_beaten, Clocks.due[rival], due.value)
        winner.value = jnp.where(is_beaten, Clocks.winner[rival], winner.value)
        place.value = jax.lax.shift_right_logical(place.value, 1)
        Clocks.due[place.value], Clocks.winner[place.value] = due.value, winner.value


def _bits(time: Scalar) -> Scalar:
    return jax.lax.bitcast_convert_type(time, jnp.int64)


def _changing_clocks() -> Iterator[Scalar]:
    for row in span(0, Count.changing_clocks.value):
        with when(Clocks.is_drawn[clock := ChangingClock.clock[row]]):
            yield clock


def leave_segment(features: Features) -> None:
    """Each goal becomes the exposure that is still to come."""
    for clock in _changing_clocks():
        if features.scores:
            _add_scores(features, clock, False)
        for law, slots in laws_of(features, clock):
            spent = law.exposure(age_of(clock), values_of(slots))
            Clocks.goal[clock] = jnp.maximum(Clocks.goal[clock] - spent, 1e-300)
            if law is laws.law_named(laws.EXPONENTIAL, 1):  # its age would only cost digits
                Clocks.age[clock], Clocks.since[clock] = 0.0, Now.time.value


def enter_segment(features: Features) -> None:
    """A clock keeps its age, and goes on with the hazard that its new law has at that age."""
    for clock in _changing_clocks():
        if features.scores:
            _add_scores(features, clock, False, sign=-1)
        for law, slots in laws_of(features, clock):
            Clocks.goal[clock] += law.exposure(age_of(clock), values_of(slots))
            Clocks.ring_age[clock] = law.age_at(Clocks.goal[clock], values_of(slots))
        _list(clock)
