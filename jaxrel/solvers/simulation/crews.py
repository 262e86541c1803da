"""Who is repaired, and how fast. Each crew has a queue, by priority and then by arrival.

A crew that takes its jobs in turn finishes each one, and a job leaves the queue as it begins. In a
shared crew, jobs stay in the queue until they are done: a lower number pre-empts, and jobs of equal
priority share the crew evenly.
"""

import jax.numpy as jnp

from jaxrel.solvers.simulation import clocks
from jaxrel.solvers.simulation.procedure import Local, Scalar, as_long_as, span, when
from jaxrel.solvers.simulation.state import array, fill
from jaxrel.solvers.simulation.tables import UNIT_ROLES, Crew, Features, Group, Role, Unit


class Crews:
    busy, head, tail = (array(int, "crews") for _ in range(3))
    queue = array(int, "places")  # each is a ring


_waiting, _served = array(int, "groups"), array(int, "groups")


def start() -> None:
    for memory in (Crews.busy, Crews.head, Crews.tail):
        fill(memory, 0)


def _place(crew: Scalar, turn: Scalar) -> Scalar:
    first = Crew.first_place[crew]
    return first + (turn & (Crew.first_place[crew + 1] - first - 1))


def _job(crew: Scalar, turn: Scalar) -> Scalar:
    return Crews.queue[_place(crew, turn)]


def _priority(unit: Scalar) -> Scalar:
    return Group.priority[Unit.group[unit]]


def _repair_clock(unit: Scalar) -> Scalar:
    return Unit.clock[unit * len(UNIT_ROLES) + int(Role.REPAIR)]


def wait_in(line: Scalar, unit: Scalar) -> None:
    Crews.queue[_place(line, Crews.tail[line])] = unit
    Crews.tail[line] += 1


def next_in(line: Scalar) -> Scalar:
    """It leaves the line."""
    Crews.head[line] += 1
    return _job(line, Crews.head[line] - 1)


def join(crew: Scalar, unit: Scalar) -> None:
    turn, head = Local(Crews.tail[crew]), Crews.head[crew]
    wait_in(crew, unit)

    def is_behind_a_lesser_job() -> Scalar:
        return _priority(_job(crew, jnp.maximum(turn.value - 1, head))) > _priority(unit)

    for _ in as_long_as(is_behind_a_lesser_job):
        Crews.queue[_place(crew, turn.value)] = _job(crew, turn.value - 1)
        turn.value -= 1
        Crews.queue[_place(crew, turn.value)] = unit


def leave(features: Features, crew: Scalar, unit: Scalar) -> None:
    clocks.run(_repair_clock(unit), 0.0)
    Crews.busy[crew] -= 1
    if features.shares_crews:
        with when(Crew.is_shared[crew] != 0):
            kept = Local(Crews.head[crew])
            for turn in span(Crews.head[crew], Crews.tail[crew]):
                Crews.queue[_place(crew, kept.value)] = job = _job(crew, turn)
                kept.value += job != unit
            Crews.tail[crew] = kept.value


def assign(features: Features, crew: Scalar) -> None:
    def has_a_free_hand() -> Scalar:
        is_free = (Crew.is_shared[crew] == 0) & (Crews.busy[crew] < Crew.count[crew])
        return is_free & (Crews.head[crew] < Crews.tail[crew])

    for _ in as_long_as(has_a_free_hand):
        clocks.run(_repair_clock(next_in(crew)), 1.0)
        Crews.busy[crew] += 1
    if features.shares_crews:
        with when(Crew.is_shared[crew] != 0):
            _share(crew)


def _share(crew: Scalar) -> None:
    """A group gets its share of the hands for each failed unit. It spends that on its oldest
    jobs, of which no more go on at once than there are hands."""
    head, tail = Crews.head[crew], Crews.tail[crew]
    for turn in span(head, tail):
        group = Unit.group[_job(crew, turn)]
        _waiting[group], _served[group] = 0, 0
    for turn in span(head, tail):
        _waiting[Unit.group[_job(crew, turn)]] += 1
    first, last = Local(head), Local(head)  # of the jobs with the present priority

    def has_another_peer() -> Scalar:
        other = _job(crew, jnp.minimum(last.value, tail - 1))
        return (last.value < tail) & (_priority(other) == _priority(_job(crew, first.value)))

    for turn in span(head, tail):
        with when(turn == last.value):
            first.value = turn
            for _ in as_long_as(has_another_peer):
                last.value += 1
        peers, hands = last.value - first.value, Crew.count[crew] - (first.value - head)
        group = Unit.group[unit := _job(crew, turn)]
        at_once = jnp.minimum(_waiting[group], hands)
        speed = jnp.minimum(hands, peers) * _waiting[group] / (peers * at_once)
        clocks.run(_repair_clock(unit), jnp.where(_served[group] < at_once, speed, 0.0))
        _served[group] += 1
