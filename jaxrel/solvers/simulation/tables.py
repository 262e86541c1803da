"""A system as the simulator reads it: tables of numbers, which all histories share.

Each class is a table, and each of its attributes a column. A column `first_x` tells where a row's
own rows of the table X begin; they end where those of the next row begin. A slot is the number of
one of the model's expressions, whose value may differ from one segment of time to the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

from jaxrel.solvers.simulation.procedure import Cell, Memory, Scalar, span

NONE = -1
ZERO, ONE = 0, 1  # the slots of these numbers
ELAPSED, ELAPSED_MOMENT = 0, 1  # the counters of the time, and of the integral of the time
ROOT = 0  # the output that is 1 at every look, so that its derivatives are the history's score


def _whole() -> Memory:
    return Memory(int, "all")


def _real() -> Memory:
    return Memory(float, "all")


def rows_of(first: Memory, row: Scalar) -> Iterator[Scalar]:
    return span(first[row], first[row + 1])


class Role(IntEnum):
    """What a clock times. A unit may have one of each of the first eight."""

    LIFE = 0
    STANDBY_LIFE = 1
    HIDDEN_LIFE = 2
    LATENT_LIFE = 3
    SHALLOW_LIFE = 4
    REPAIR = 5
    AGE_LIMIT = 6
    REPLACEMENT = 7
    SHOCK = 8  # a common cause; this and the next four belong to a group
    HIDDEN_SHOCK = 9
    LATENT_SHOCK = 10
    SHALLOW_SHOCK = 11
    RECOVERY = 12
    TEST = 13  # this and the next two belong to a schedule
    OVERHAUL = 14
    PARTIAL_TEST = 15
    RENEWAL = 16  # of a group's units, by maintenance
    DELIVERY = 17  # of one order of a store
    MOVE = 18  # of a chain


UNIT_ROLES = tuple(x for x in Role if x < Role.SHOCK)
GROUP_ROLES = tuple(x for x in Role if Role.SHOCK <= x <= Role.RECOVERY)
# For each depth of hidden failure: a unit's own, the common one, and the test that finds them.
DEPTHS = (
    (Role.SHALLOW_LIFE, Role.SHALLOW_SHOCK, Role.PARTIAL_TEST),
    (Role.HIDDEN_LIFE, Role.HIDDEN_SHOCK, Role.TEST),
    (Role.LATENT_LIFE, Role.LATENT_SHOCK, Role.OVERHAUL),
)
HIDING_ROLES = tuple(role for own in DEPTHS for role in own[:2])


class Ending(IntEnum):
    """Why a history stopped."""

    COMPLETE = 0
    TOO_MANY_EVENTS = 1
    TIME_STANDS_STILL = 2
    BEYOND_THE_SEGMENTS = 3


@dataclass(frozen=True)
class Features:
    """What a program must be able to do. It has no code for anything else."""

    laws: tuple[tuple[str, int], ...]  # each kind, and the number of its arguments
    roles: frozenset[Role]
    has_spares: bool = False  # that stand by
    has_mishaps: bool = False  # failures that are not covered, and rebuilds that fail
    shares_crews: bool = False
    counts_units: bool = False  # a group has several limits on its failed units
    pauses: bool = False  # units do not age while their system is down
    has_calendar: bool = False  # clocks with a first ring of their own, or within another
    has_segments: bool = False
    scores: bool = False  # for derivatives
    splits: bool = False  # for rare failures
    probes: bool = False  # for the rates of events at an instant

    @property
    def has_chains(self) -> bool:
        return Role.MOVE in self.roles

    @property
    def has_units(self) -> bool:
        return bool(self.roles - {Role.MOVE})

    @property
    def forks(self) -> bool:
        return self.splits or self.probes


class Count:
    """How many there are of each."""

    clocks, leaves, slots, nodes, watches = (Cell(int, "all") for _ in range(5))
    chains, groups, units, crews, places, pauses = (Cell(int, "all") for _ in range(6))
    counters, outputs, looks, parameters, segments = (Cell(int, "all") for _ in range(5))
    changing_clocks, bumps, stores, dangers = (Cell(int, "all") for _ in range(4))


class Setting:
    """What is asked of each history."""

    seed, until_failure, most_events = (Cell(int, "all") for _ in range(3))
    prelude = Cell(float, "all")  # until then, the blocks with fixed chances take their states
    latest_shift = Cell(float, "all")  # each history delays its looks by a random share of this
    cycle = Cell(float, "all")  # after it, the segments begin again; 0 if they do not
    first_repeated = Cell(int, "all")
    depth = Cell(float, "all")  # the logarithm of the factor by which failures are multiplied
    is_spread = Cell(int, "all")  # over the whole way from the start, and not just its end
    lead = Cell(float, "all")  # if above 0, the danger counts only so long before each look


class Look:
    """The times at which a history reports."""

    time = _real()


class Segment:
    end = _real()
    last_look = _whole()  # if it is taken at the segment's end, whatever the time


class Slot:
    value = _real()  # by segment and slot
    first_slope = _whole()


class Slope:
    """The derivative of a slot by a parameter."""

    parameter = _whole()
    value = _real()  # by slope and segment


class Law:
    kind = _whole()  # its place among the features' laws
    first_argument = _whole()
    rings = _real()  # roughly, of a clock that runs throughout a history


class Argument:
    slot = _whole()


class Clock:
    role, owner = _whole(), _whole()
    first_law, later_law = _whole(), _whole()
    inner = _whole()  # the clock that starts anew with each of its rings
    forgets = _whole()  # its age, whenever it stops
    restarts = _whole()  # whenever its chain enters a state
    renews = _whole()  # its ring counts as entering a state, though the state stays
    is_fixed = _whole()
    counter = _whole()  # of its rings


class ChangingClock:
    """Those whose laws differ between the segments."""

    clock = _whole()


class Node:
    """A gate, a group or a chain. It has failed while the number of its failed inputs lies
    between two limits. Each comes after its inputs."""

    fewest = _whole()  # a slot
    most = _whole()
    fewest_ever, is_watched = _whole(), _whole()
    twin = _whole()  # the next that counts the same units
    first_parent, first_input = _whole(), _whole()


class Parent:
    node = _whole()


class Input:
    node = _whole()


class Guide:
    """A gate on dangers. Its own has a place after those of the nodes; the last is the system's."""

    fewest = _whole()  # of its inputs, or CHOICE
    first_input = _whole()


CHOICE = -1  # the second input if the first has failed, and otherwise the third


class GuideInput:
    place = _whole()


class Watch:
    """A node with counters of its downtime and its failures. The first is the system."""

    node, down, failures, hidden_failures = (_whole() for _ in range(4))


class Total:
    """Pays the value of a slot into an output, for each unit that a counter gains."""

    first = _whole()  # by the kind of payment
    output, counter, slot = _whole(), _whole(), _whole()


OVER_TIME, AT_A_LOOK, BY_A_PROBE = range(3)  # the kinds of payment


class Chain:
    node, first_clock = _whole(), _whole()
    start = _whole()  # the exit that leads to its first state
    phase = _whole()  # a slot


class State:
    """Of all chains; copies share theirs. The first stands before the start."""

    first_exit, first_level, first_flag = _whole(), _whole(), _whole()
    danger = _real()  # roughly the chance that its chain goes down from here


class Flag:
    is_down = _whole()  # by state and phase


class Level:
    """What a state adds to a counter."""

    counter, weight = _whole(), _real()


class Exit:
    """The moves from one state that one clock sets off."""

    clock, speed, first_move = _whole(), _real(), _whole()


class Move:
    target, hides, first_bump = _whole(), _whole(), _whole()
    factor, slot = _real(), _whole()  # its probability is their product


class Bump:
    """What a move adds to a counter."""

    counter, weight = _whole(), _real()


class Group:
    store = _whole()
    node, first_unit, crew, priority = (_whole() for _ in range(4))
    is_hot, is_restored_by_test, has_recovery = _whole(), _whole(), _whole()
    needed, stalls, switches, loses, rebuilds, finds, misses = (_whole() for _ in range(7))  # slots
    clock = _whole()  # by group and role
    # Roughly the chances that a working unit fails while it matters, and that all fail at once.
    danger, shock = _real(), _real()


class Unit:
    group = _whole()
    clock = _whole()  # by unit and role


class Crew:
    count, is_shared = _whole(), _whole()
    first_place = _whole()  # of its queue, whose length is a power of 2


class Store:
    stock, first_clock = _whole(), _whole()  # it has a clock for each order that can be open
    line = _whole()  # a row of `Crew`, for the jobs that wait for a part


class Schedule:
    first_tested = _whole()


class Tested:
    group = _whole()


class Pause:
    """The groups that do not age while a node has failed."""

    node, first_group, last_group = _whole(), _whole(), _whole()
