"""Jobs that wait in turn, for a crew or for a part, as further rows of a system's states.

A line has a row for each place. That holds the number of a group, counted from 1, or 0 if it is
empty. The first places of a crew's line are the jobs in hand, whose order does not matter.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.model.chain import Indices, Mask
from jaxrel.model.components.groups import Group
from jaxrel.model.expressions import Expression
from jaxrel.model.state_space import States


class Store(NamedTuple):
    """Each failure orders a part at once, and its repair waits until one is there."""

    stock: int
    delivery: Expression  # the rate of each order


class Queues:
    """`hands` are those of the crews that finish each job before the next."""

    def __init__(
        self,
        groups: Sequence[Group],
        hands: Mapping[str, int],
        stores: Mapping[str, Store],
        first_row: int,
    ) -> None:
        self._groups, self._hands, self._stores = groups, hands, stores
        self._ranks = np.array([np.inf, *(group.priority for group in groups)])
        self.bounds: list[tuple[int, int]] = []

        def line(places: int, most: int) -> slice:
            start = first_row + len(self.bounds)
            self.bounds += [(0, most)] * places
            return slice(start, start + places)

        served = {x: sum(y.count for y in groups if y.crew == x) for x in hands}
        users = {x: sum(y.count for y in groups if y.part == x) for x in stores}
        self._for_crew = {name: line(units, len(groups)) for name, units in served.items()}
        self._for_part = {name: line(units, len(groups)) for name, units in users.items()}
        self._orders = {x: line(1, stores[x].stock + units).start for x, units in users.items()}

    @property
    def orders_of_arrival(self) -> float:
        """Roughly the most states that share their numbers of failed units."""
        found = 1.0
        for crew, hands in self._hands.items():
            served = [group for group in self._groups if group.crew == crew]
            for rank in {group.priority for group in served}:
                found *= _arrangements([x.count for x in served if x.priority == rank], hands)
        for name, store in self._stores.items():
            counts = [group.count for group in self._groups if group.part == name]
            found *= _arrangements(counts, 1) + store.stock
        return found

    def text_of(self, state: Sequence[int]) -> str:
        def names(line: slice) -> str:
            return " ".join(self._groups[k - 1].name for k in state[line] if k)

        parts = [f"{x}: {names(line)}" for x, line in self._for_crew.items() if any(state[line])]
        for name, row in self._orders.items():
            waiting = names(self._for_part[name])
            parts += [f"{name}: {state[row]} on order" + f", for {waiting}" * bool(waiting)] * bool(
                state[row]
            )
        return "".join(f"; {part}" for part in parts)

    def lacking_parts(self, states: States, place: int) -> Indices | int:
        """How many of a group's failed units wait for a part."""
        line = self._for_part.get(self._groups[place].part)
        return 0 if line is None else np.asarray((states[line] == place + 1).sum(axis=0))

    def in_hand(self, states: States, place: int) -> Indices | None:
        """How many of its units are being repaired; or None if its crew keeps no line."""
        if (line := self._for_crew.get(crew := self._groups[place].crew)) is None:
            return None
        return np.asarray((states[line][: self._hands[crew]] == place + 1).sum(axis=0))

    def follow(self, states: States, place: int, more_failed: Indices) -> None:
        """Change the lines in place, as a group has so many more failed units, or one less."""
        group, job = self._groups[place], np.full(states.shape[1], place + 1)
        if (line := self._for_crew.get(group.crew)) is not None:
            _remove(states[line], (states[line] == job).argmax(axis=0), more_failed < 0)
        for count in range(more_failed.max(initial=0)):
            is_new = more_failed > count
            if group.part:
                states[self._orders[group.part]] += is_new
                waits = is_new & (states[self._orders[group.part]] > self._stores[group.part].stock)
                waiting = states[self._for_part[group.part]]
                _insert(waiting, (waiting > 0).sum(axis=0), job, waits)
                is_new &= ~waits
            self._join(states, group.crew, job, is_new)
        self._sort_hands(states)

    def deliveries(self, states: States) -> Iterator[tuple[str, Indices, States, Indices]]:
        """For each store: its name, the states with orders, where they lead, and their orders."""
        crews = np.array(["", *(group.crew for group in self._groups)])
        for name, row in self._orders.items():
            source = np.flatnonzero(states[row])
            target = states.take(source, axis=1)
            target[row] -= 1
            job = target[self._for_part[name].start].copy()
            _remove(target[self._for_part[name]], 0 * job, job > 0)
            for crew in self._for_crew:
                self._join(target, crew, job, crews[job] == crew)
            self._sort_hands(target)
            yield name, source, target, states[row, source]

    def _join(self, states: States, crew: str, job: Indices, where: Mask) -> None:
        if crew in self._for_crew:
            line = states[self._for_crew[crew]]
            is_ahead = self._ranks[line] <= self._ranks[job]
            is_ahead[: self._hands[crew]] = line[: self._hands[crew]] > 0
            _insert(line, is_ahead.sum(axis=0), job, where)

    def _sort_hands(self, states: States) -> None:
        for crew, line in self._for_crew.items():
            in_hand = states[line][: self._hands[crew]]
            in_hand[:] = np.sort(in_hand, axis=0)[::-1]


def _insert(line: States, place: Indices, job: Indices, where: Mask) -> None:
    rows = np.arange(len(line))[:, None]
    moved = np.where(rows == place, job, np.roll(line, 1, axis=0))
    line[:] = np.where(where & (rows >= place), moved, line)


def _remove(line: States, place: Indices, where: Mask) -> None:
    moved = np.r_[line[1:], 0 * line[:1]]
    line[:] = np.where(where & (np.arange(len(line))[:, None] >= place), moved, line)


def _arrangements(counts: Sequence[int], hands: int) -> float:
    """The orders of all these jobs, over the combinations of their counts."""
    if len(counts) < 2:
        return 1.0
    ways = math.lgamma(sum(counts) + 1) - sum(math.lgamma(x + 1) for x in counts)
    ways -= math.lgamma(min(hands, len(counts)) + 1) + sum(math.log(x + 1) for x in counts) - 1
    return math.exp(min(max(ways, 0.0), 700))
