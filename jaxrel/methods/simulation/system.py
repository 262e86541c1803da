"""A model as the simulator takes it, apart from the values of its parameters."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from jaxrel.measures.readings import Quantity
from jaxrel.methods.simulation.guide import GuideRows
from jaxrel.methods.simulation.model_rows import ModelRows
from jaxrel.methods.simulation.rows import Tables
from jaxrel.model.chain import TIME
from jaxrel.model.corners import CORNERS, JUMPS
from jaxrel.model.expressions import Expression, calls_behind, names_in
from jaxrel.model.model import Model
from jaxrel.solvers.simulation import tables as t
from jaxrel.solvers.simulation.procedure import Cell, Memory
from jaxrel.solvers.simulation.tables import NONE, ZERO, Count, Features, Role

# The arguments that bound a duration. A likelihood ratio cannot follow those.
BOUNDS = {"deterministic": (0,), "uniform": (0, 1), "shifted weibull": (2,)}
_RANGES = {
    t.Law.first_argument: t.Argument,
    t.Node.first_input: t.Input,
    t.State.first_exit: t.Exit,
    t.State.first_level: t.Level,
    t.Exit.first_move: t.Move,
    t.Move.first_bump: t.Bump,
    t.Group.first_unit: t.Unit,
    t.Schedule.first_tested: t.Tested,
}
_COUNTED = {
    Count.clocks: t.Clock,
    Count.nodes: t.Node,
    Count.watches: t.Watch,
    Count.chains: t.Chain,
    Count.groups: t.Group,
    Count.units: t.Unit,
    Count.crews: t.Crew,
    Count.stores: t.Store,
    Count.pauses: t.Pause,
}


class System:
    """Derivatives are by likelihood ratios for the `scored` parameters, and by paired differences
    for the `paired` ones."""

    def __init__(self, model: Model, quantities: Collection[Quantity], wrt: Sequence[str]) -> None:
        described = ModelRows(model, quantities)
        self.model, self.rows, self.moves = model, described.rows, described.moves
        self.timelines, self.is_one_chain = described.timelines, described.is_one_chain
        rows = self.rows
        self.amounts = {x: rows.slots(x.amount) for pays in rows.pays.values() for x in pays}
        self.slots: list[Expression] = list(rows.slots.items)
        self.names = [names_in(slot) for slot in self.slots]
        timed = (slot for slot, names in zip(self.slots, self.names) if TIME in names)
        # The calls that give a value its jumps and corners in the time.
        self.turns = [
            x
            for x in calls_behind(timed, {})
            if x.function in (*JUMPS, *CORNERS) and TIME in x.names
        ]
        moving = self._parameters_that_move_instants()
        self.scored = [name for name in wrt if name not in moving]
        self.paired = [name for name in wrt if name in moving]
        # Each slot and parameter with a slope. The slopes are slots too, after the others.
        self.pairs = [
            (slot, k)
            for slot, names in enumerate(self.names)
            for k, name in enumerate(self.scored)
            if name in names
        ]
        steering = rows.rates.union(*(slots for _, slots in rows.laws.items))
        self.is_random = np.isin(
            range(len(self.scored)), [k for x, k in self.pairs if x in steering]
        )
        self.changing = {k for k, x in enumerate(self.names) if any(y[0] == "(" for y in x)}
        self.timed = [k for k, names in enumerate(self.names) if TIME in names]
        self.tables = self._tables()
        self.features = self._features()

    def _parameters_that_move_instants(self) -> set[str]:
        found = [x for timeline in self.timelines for x in timeline.timing]
        for kind, slots in self.rows.laws.items:
            found += (self.slots[slots[k]] for k in BOUNDS.get(kind, ()))
        found += self.turns
        return set().union(*map(names_in, found))

    def _tables(self) -> Tables:
        rows = self.rows
        classes = (x for x in vars(t).values() if isinstance(x, type))
        columns = (x for table in classes for x in vars(table).values() if type(x) is Memory)
        tables = {memory: rows.column(memory) for memory in columns}
        for first, table in _RANGES.items():
            tables[first] = np.append(tables[first], rows.size(table))
        tables[t.Crew.first_place] = np.append(tables[t.Crew.first_place], rows.places)
        inputs, nodes = tables[t.Input.node], np.arange(rows.size(t.Node) + 1)
        order = np.argsort(inputs, kind="stable")
        tables[t.Parent.node] = np.repeat(nodes[:-1], np.diff(tables[t.Node.first_input]))[order]
        tables[t.Node.first_parent] = np.searchsorted(inputs[order], nodes)
        tables[t.Node.is_watched] = np.isin(nodes, tables[t.Watch.node]).astype(int)
        tables[t.Node.twin] = np.full(len(nodes), NONE)
        for own, twin in rows.twins:
            tables[t.Node.twin][[twin, own]] = tables[t.Node.twin][own], twin
        slots, parameters = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        tables[t.Slot.first_slope] = np.searchsorted(slots, np.arange(len(self.slots) + 1))
        tables[t.Slope.parameter] = parameters
        changes = np.array([not self.changing.isdisjoint(x) for _, x in rows.laws.items], bool)
        first, later = (changes[tables[x]] for x in (t.Clock.first_law, t.Clock.later_law))
        tables[t.ChangingClock.clock] = np.flatnonzero(first | later)
        counts: dict[Cell, int] = {x: rows.size(table) for x, table in _COUNTED.items()}
        counts |= {
            Count.leaves: 2 << max(counts[Count.clocks] - 1, 0).bit_length(),
            Count.slots: len(self.slots) + len(self.pairs),
            Count.places: rows.places,
            Count.dangers: 0,  # until the guide is needed
            Count.counters: len(rows.counters.items),
            Count.changing_clocks: len(tables[t.ChangingClock.clock]),
            Count.bumps: _longest(tables[t.Move.first_bump]) + 2 * counts[Count.watches] + 1,
        }
        return tables | {cell: np.array([count]) for cell, count in counts.items()}

    @cached_property
    def guide(self) -> GuideRows:
        blocks = [*self.tables[t.Chain.node].tolist(), *self.tables[t.Group.node].tolist()]
        return GuideRows(self.tables, {*blocks, *(twin for _, twin in self.rows.twins)})

    @property
    def starts_down(self) -> bool:
        return self.is_one_chain and any(x.is_down[x.start] for x in self.moves)

    def count(self, cell: Cell) -> int:
        return int(self.tables[cell][0])

    @property
    def most_candidates(self) -> int:
        """Of the events that can be possible at once."""
        moves = self.tables[t.Exit.first_move][self.tables[t.State.first_exit]]
        return 2 * self.count(Count.clocks) + self.count(Count.chains) * _longest(moves) + 1

    def _features(self) -> Features:
        tables = self.tables
        roles = frozenset(map(Role, np.unique(tables[t.Clock.role]).tolist()))
        roles |= {Role.MOVE} if self.count(Count.chains) else set()
        roles |= {Role.LIFE} if self.count(Count.groups) else set()
        has_first_rings = (tables[t.Clock.first_law] != tables[t.Clock.later_law]).any()
        return Features(
            tuple(self.rows.kinds.items),
            roles,
            has_spares=not tables[t.Group.is_hot].all(),
            has_mishaps=any((tables[x] != ZERO).any() for x in (t.Group.stalls, t.Group.loses)),
            shares_crews=bool(tables[t.Crew.is_shared].any()),
            counts_units=bool(self.rows.twins),
            pauses=self.count(Count.pauses) > 0,
            has_calendar=bool(has_first_rings or (tables[t.Clock.inner] != NONE).any()),
            has_segments=bool(self.timelines or self.changing),
            scores=bool(self.scored),
        )


def _longest(first: np.ndarray) -> int:
    return int(np.diff(first).max(initial=0))
