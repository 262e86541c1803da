"""Set a history aside to follow a branch of it, and take it up again."""

from collections.abc import Iterator
from functools import cache

from jaxrel.solvers.simulation.chains import Chains
from jaxrel.solvers.simulation.clocks import Clocks
from jaxrel.solvers.simulation.crews import Crews
from jaxrel.solvers.simulation.logic import Logic
from jaxrel.solvers.simulation.procedure import Memory, Scalar, span
from jaxrel.solvers.simulation.scores import Score
from jaxrel.solvers.simulation.state import Now, array, cell
from jaxrel.solvers.simulation.stores import Stores
from jaxrel.solvers.simulation.tables import Count, Features, Role
from jaxrel.solvers.simulation.tallies import Tally
from jaxrel.solvers.simulation.units import Units

MOST_SET_ASIDE = 64  # each stands for a failure on the way to the system's
ROOM = "room for "  # before a length: as much for each history that is set aside


class Branch:
    """What tells this branch from the others."""

    is_root, is_trial, is_probe = cell(bool), cell(bool), cell(bool)
    look_shift = cell(float)
    probes_left, probe_offset = cell(int), cell(float)
    was_down, has_begun = array(bool, "watches"), cell(bool)
    # For the splitting: the number of branches that stand for one history, before the last event
    # and now; and where this one lies among them.
    earlier_density, density, rank = cell(float), cell(float), cell(float)
    event_weight = cell(float)
    least_danger, rarity = cell(float), cell(float)  # so far; the latter is of its rarest event


class Stack:
    size = cell(int)
    unborn = array(float, ROOM)  # the copies that are still to start from each
    goes_on = array(bool, ROOM)  # after those, as itself


@cache
def _room_for(memory: Memory) -> Memory:
    return array(memory.dtype.type, ROOM + memory.length)


def _pairs(features: Features, level: Scalar) -> Iterator[tuple[Memory, Scalar, Scalar]]:
    """Each number of the state: its array, its place there, and its place on the stack."""
    parts: list[type] = [Now, Branch, Clocks, Logic, Tally, *[Score] * features.scores]
    parts += [Chains] * features.has_chains + [Units, Crews] * features.has_units
    parts += [Stores] * (Role.DELIVERY in features.roles)
    memories = [x for part in parts for x in vars(part).values() if isinstance(x, Memory)]
    for length in dict.fromkeys(x.length for x in memories):
        size = getattr(Count, length).value if length else 1
        for place in span(0, size) if length else [0]:
            stacked = level * size + place
            yield from ((x, place, stacked) for x in memories if x.length == length)


def set_aside(features: Features, unborn: Scalar, goes_on: Scalar) -> None:
    level = Stack.size.value
    Stack.unborn[level], Stack.goes_on[level], Stack.size.value = unborn, goes_on, level + 1
    for memory, place, stacked in _pairs(features, level):
        _room_for(memory)[stacked] = memory[place]


def take_up(features: Features) -> Scalar:
    """Tells whether it is a copy, and not the history that was set aside."""
    level = Stack.size.value - 1
    for memory, place, stacked in _pairs(features, level):
        memory[place] = _room_for(memory)[stacked]
    is_copy = Stack.unborn[level] > 0
    Stack.unborn[level] -= 1
    Stack.size.value = level + (is_copy & ((Stack.unborn[level] > 0) | Stack.goes_on[level]))
    return is_copy
