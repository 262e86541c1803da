"""What a dynamic fault tree is made of. Its meaning is Storm's (Volk, Junges and Katoen, 2018)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from jaxrel.model.expressions import Expression
from jaxrel.solvers.logic.gates import bottom_up


class Event(NamedTuple):
    """It fails after so many `phases` at its `rate`; or at time 0 with its `chance`."""

    rate: Expression | None = None
    chance: Expression | None = None
    dormancy: Expression = 1.0  # the factor on its rate while it waits as a spare
    phases: int = 1


class Gate(NamedTuple):
    kind: Literal["vote", "pand", "por", "spare"]
    inputs: tuple[str, ...]
    fewest: int = 0  # of the inputs that fail a vote
    is_strict: bool = False  # inputs that fail together are out of order


class Restriction(NamedTuple):
    """No failure happens that would break it."""

    kind: Literal["seq", "mutex"]
    inputs: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Tree:
    top: str
    elements: Mapping[str, Event | Gate]
    # Each is a trigger and an event that it fails. They strike one at a time, in this order.
    dependencies: tuple[tuple[str, str], ...]
    restrictions: tuple[Restriction, ...]
    awake: frozenset[str] = frozenset()  # the spares' inputs that are active from the start

    def inputs_of(self, name: str) -> tuple[str, ...]:
        element = self.elements[name]
        return element.inputs if isinstance(element, Gate) else ()

    def below(self, name: str, past_spares: bool = True) -> list[str]:
        """It and all under it, each after its inputs."""
        stops = () if past_spares else self.spare_gates
        found = bottom_up(name, lambda x: () if x in stops else self.inputs_of(str(x)))
        return list(map(str, found))

    @cached_property
    def spare_gates(self) -> dict[str, tuple[str, ...]]:
        gates = ((name, x) for name, x in self.elements.items() if isinstance(x, Gate))
        return {name: gate.inputs for name, gate in gates if gate.kind == "spare"}

    @cached_property
    def users(self) -> dict[str, list[str]]:
        """For each input of a spare gate, the gates that may claim it."""
        found: dict[str, list[str]] = {}
        for name, inputs in self.spare_gates.items():
            for spare in inputs:
                found.setdefault(spare, []).append(name)
        return found

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """For each such input that starts dormant, the elements that wake with it."""
        return {x: self.below(x, past_spares=False) for x in self.users if x not in self.awake}

    @cached_property
    def wakes_with(self) -> dict[str, str]:
        return {member: spare for spare, own in self.members.items() for member in own}

    @cached_property
    def influences(self) -> dict[str, list[str]]:
        """For each element, those on which the time of its failure depends."""
        found = {name: list(self.inputs_of(name)) for name in self.elements}
        for trigger, dependent in self.dependencies:
            found[dependent].append(trigger)
        for restriction in self.restrictions:
            for name in (x for own in restriction.inputs for x in self.below(own)):
                found[name] += restriction.inputs
        for name, spare in self.wakes_with.items():
            found[name] += self.users[spare]
        for name, inputs in self.spare_gates.items():
            found[name] += (rival for spare in inputs for rival in self.users[spare])
        return found

    def behind(self, name: str) -> list[str]:
        """It, and all that it depends on."""
        return list(map(str, bottom_up(name, lambda x: self.influences[str(x)])))
