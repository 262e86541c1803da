"""Collect the rows of the simulator's tables."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.measures.readings import Quantity
from jaxrel.model.expressions import Expression, call
from jaxrel.model.laws import Law as Duration
from jaxrel.model.numbering import Numbering
from jaxrel.solvers.simulation.procedure import Memory
from jaxrel.solvers.simulation.tables import (
    NONE,
    Argument,
    Clock,
    Input,
    Law,
    Node,
    Role,
    Watch,
)

Tables = dict[Memory, NDArray[Any]]
UNLIMITED = 1 << 62
GROWTH = "growth of"  # the function whose value in a segment is the mean slope of its argument


class Pay(NamedTuple):
    """What each unit of a counter adds to one row of a quantity."""

    counter: int
    amount: Expression
    row: int = 0


class Rows:
    """Each `add` gives the number of the first new row."""

    def __init__(self, quantities: Collection[Quantity]) -> None:
        self.quantities = quantities
        self.pays: dict[Quantity, list[Pay]] = defaultdict(list)
        self.slots = Numbering[Expression]([0.0, 1.0])
        self.rates: set[int] = set()  # the slots that are rates or probabilities
        self.limits: set[int] = set()  # the others that must not be negative
        self.laws = Numbering[tuple[str, tuple[int, ...]]]()
        self.kinds = Numbering[tuple[str, int]]()
        self.counters = Numbering[Hashable](["elapsed", "elapsed moment"])
        self.event_counters: set[int] = set()
        self.periods: set[int] = set()  # the slots of the intervals between tests
        self.has_sure_start = True
        self.has_fixed_delays = False  # events with no hazard, and on no calendar
        self.twins: list[tuple[int, int]] = []
        self.places = 0  # in the queues of all crews
        self._columns: dict[Memory, list[Any]] = defaultdict(list)
        self._sizes: dict[type, int] = defaultdict(int)
        self._watches: dict[int, dict[str, int]] = {}

    def size(self, table: type) -> int:
        return self._sizes[table]

    def add(self, table: type, **columns: Any) -> int:
        """One row of numbers, or many from arrays of one length."""
        for name, values in columns.items():
            self._columns[getattr(table, name)].append(values)
        first, values = self._sizes[table], next(iter(columns.values()))
        self._sizes[table] += len(values) if isinstance(values, np.ndarray) else 1
        return first

    def column(self, memory: Memory) -> NDArray[Any]:
        pieces = self._columns[memory]
        if all(isinstance(x, int | float) for x in pieces):
            return np.array(pieces, memory.dtype)
        return np.concatenate([np.ravel(x) for x in pieces]).astype(memory.dtype)

    def rate(self, expression: Expression) -> int:
        self.rates.add(slot := self.slots(expression))
        return slot

    def require(self, expressions: Iterable[Expression]) -> None:
        self.limits.update(map(self.slots, expressions))

    def counter(self, key: Hashable, counts_events: bool = False) -> int:
        number = self.counters(key)
        if counts_events:
            self.event_counters.add(number)
        return number

    def law(self, law: Duration) -> int:
        self.require(law.limits().values())
        kind, arguments = law.kind, law.arguments[:1] if law.is_inner else law.arguments
        if kind == "erlang":
            kind, arguments = "gamma", (arguments[0], call("/", arguments[1], arguments[0]))
        slot_of = self.rate if kind.endswith("exponential") else self.slots
        slots = tuple(map(slot_of, arguments))
        if (number := self.laws((kind, slots))) == self.size(Law):
            first = self.add(Argument, slot=np.array(slots))
            self.add(Law, kind=self.kinds((kind, len(slots))), first_argument=first)
        return number

    def clock(self, role: Role, owner: int, law: Duration, **columns: int) -> int:
        """A clock within another rings a little early, so that it comes first when both are due."""
        first = law.arguments[1] if law.is_inner else law.first
        timings = [law, law if first is None else Duration("deterministic", (first,))]
        if law.is_inner:
            timings = [x.changed(lambda y: call("*", y, 1 - 1e-11 * law.depth)) for x in timings]
        later, earlier = self.law(timings[0]), self._first_law(timings[1], first is not None)
        if law.periodic and law.kind == "deterministic":
            self.periods.add(self.slots(law.arguments[0]))
        self.has_fixed_delays |= law.kind == "deterministic" and not law.periodic
        usual = {"inner": NONE, "counter": NONE, "forgets": 0, "restarts": 0, "renews": 0}
        return self.add(
            Clock,
            role=int(role),
            owner=owner,
            first_law=earlier,
            later_law=later,
            is_fixed=int(law.kind == "deterministic"),
            **(usual | columns),
        )

    def _first_law(self, law: Duration, may_be_zero: bool) -> int:
        return self.law(law.changed(lambda x: call("+", x, 1e-300)) if may_be_zero else law)

    def node(
        self, inputs: Sequence[int], fewest: Expression, fewest_ever: int, most: int = UNLIMITED
    ) -> int:
        first = self.add(Input, node=np.array(inputs, dtype=int))
        slot = self.slots(fewest)
        return self.add(Node, first_input=first, fewest=slot, fewest_ever=fewest_ever, most=most)

    def twin(self, group: int, fewest: int) -> int:
        """A node that counts the same failed units as a group's own."""
        self.twins.append((group, node := self.node((), float(fewest), fewest)))
        return node

    def at_least(self, count: int, inputs: Sequence[int]) -> int:
        return self.node(inputs, float(count), count)

    def watched(self, node: int, what: str) -> int:
        """The counter of a node's time "down", its "failures" or its "hidden_failures"."""
        own = self._watches.setdefault(node, {"down": self.counter((node, "down"))})
        return own.setdefault(what, self.counter((node, what), counts_events=what != "down"))

    def add_watches(self, system: int) -> None:
        self.watched(system, "down")
        for node in dict.fromkeys([system, *self._watches]):
            unwatched = {"failures": NONE, "hidden_failures": NONE}
            self.add(Watch, node=node, **(unwatched | self._watches[node]))
