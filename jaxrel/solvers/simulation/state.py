"""What changes in the course of a history."""

from collections.abc import Iterator

from jaxrel.solvers.simulation.procedure import Cell, Memory, Scalar, as_long_as, span
from jaxrel.solvers.simulation.random_numbers import keyed, uniform
from jaxrel.solvers.simulation.tables import Count, Slot


def array(kind: type, length: str) -> Memory:
    """`length` names one of the counts in `Count`."""
    return Memory(kind, "each", length)


def cell(kind: type) -> Cell:
    return Cell(kind, "each")


def fill(memory: Memory, value: Scalar) -> None:
    for place in span(0, getattr(Count, memory.length).value):
        memory[place] = value


class Now:
    time, segment = cell(float), cell(int)
    cycle_start = cell(float)
    key, draws = cell(int), cell(int)  # of its random numbers; clocks count their own draws
    hides = cell(bool)  # the last event was a failure that stays hidden


def value_of(slot: Scalar) -> Scalar:
    return Slot.value[Now.segment.value * Count.slots.value + slot]


def spare_number() -> Scalar:
    """A uniform random number that belongs to no clock."""
    Now.draws.value += 1
    return uniform(keyed(Now.key.value, -1), Now.draws.value)


class Worklist:
    """Things that wait for one piece of code, so that it is recorded once and not for each cause.
    It is empty between events."""

    def __init__(self, length: str) -> None:
        self._items, self.size = array(int, length), cell(int)

    def add(self, item: Scalar) -> None:
        self._items[self.size.value] = item
        self.size.value += 1

    def emptied(self) -> Iterator[Scalar]:
        """The last one first. The body may add more."""
        for _ in as_long_as(lambda: self.size.value > 0):
            self.size.value -= 1
            yield self._items[self.size.value]
