"""What a report needs to know of a plant's members, beside their numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxrel.model.expressions import Expression
from jaxrel.model.structures.throughput import Output
from jaxrel.solvers.logic.gates import Condition, events_in


class Item(NamedTuple):
    """A block, a group or a gate."""

    inputs: Mapping[str, str]  # its keys, as they were written
    failures: tuple[str, ...] = ()  # the events of its units, in conditions
    outages: tuple[str, ...] = ()  # those of its maintenance

    @property
    def description(self) -> str:
        return self.inputs.get("description", "")


@dataclass
class Equipment:
    items: dict[str, Item] = field(default_factory=dict)
    gates: dict[str, Condition] = field(default_factory=dict)  # on the names of the items
    throughput: Expression | None = None  # in those names
    output: Output | None = None
    capacities: dict[str, float] = field(default_factory=dict)  # that are stated
    logistics: dict[str, str] = field(default_factory=dict)  # crews and stores, as written
    trip_rate: Expression | None = None  # by safe failures, in the parameters

    def members_of(self, name: str) -> list[str]:
        """Of a gate; none of any other item."""
        return events_in(self.gates[name]) if name in self.gates else []
