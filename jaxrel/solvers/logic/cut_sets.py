"""Minimal cut sets: the least sets of events that make a condition true, if no other event holds.

They are kept as a zero-suppressed diagram for each module, so they are counted without being
listed. For a monotone node, they are those of its low branch, and its event added to each that only
the high branch has. Any other condition is made monotone first.

The recursion is Rauzy's (1993), and the diagrams are Minato's (1993).
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_NODES
from jaxrel.solvers.logic.diagrams import FALSE, TRUE, Diagram, table_of
from jaxrel.solvers.logic.managers import new_manager
from jaxrel.solvers.logic.modules import Module

_MOST_NODES = 4 * MOST_NODES  # none is freed while the sets are built
_NODES_PER_NODE, _FEWEST_NODES = 64, 1 << 14  # of the first try

MOST_STEPS = 1_000_000  # nodes times variables, for the unions of sets

Reals = NDArray[np.float64]
_Made = TypeVar("_Made")
_Place = tuple[int, int]  # a module, and a node of its sets


class CutSets:
    """The minimal cut sets of a condition, to count or to list."""

    def __init__(self, modules: Sequence[Module]) -> None:
        """A module's sets are those that change it from what it is when no event holds."""
        self._variables = [module.variables for module in modules]
        self._sets: list[Diagram] = []
        at_rest: list[bool] = []
        for module in modules:
            turned = [isinstance(x, int) and at_rest[x] for x in module.variables]
            diagram, is_true = _from_rest(module.diagram, turned)
            at_rest.append(is_true)
            is_monotone = module.is_monotone and not any(turned)
            self._sets.append(
                _grown(_minimal, diagram if is_monotone else _grown(_upward, diagram))
            )
        if at_rest[-1]:
            self._sets[-1] = self._sets[-1]._replace(root=TRUE)  # the empty set

    def _folded(self, events: Mapping[str, Any], combine: Any, ends: Any) -> list[Any]:
        """For each module's nodes: combine(event's value, high's, low's), from the bottom up."""
        found: list[Any] = []
        for variables, sets in zip(self._variables, self._sets):
            values = np.resize(ends, len(sets.level))
            for level, nodes in sets.layers():
                x = variables[level]
                own = events[x] if isinstance(x, str) else found[x][self._sets[x].root]
                values[nodes] = combine(own, values[sets.high[nodes]], values[sets.low[nodes]])
            found.append(values)
        return found

    @property
    def count(self) -> int:
        ones = {x: 1 for variables in self._variables for x in variables if isinstance(x, str)}
        ends = np.array([0, 1], dtype=object)
        counts = self._folded(ones, lambda own, high, low: own * high + low, ends)
        return int(counts[-1][self._sets[-1].root])

    @cached_property
    def _unions(self) -> list[tuple[Diagram, dict[int, Diagram]]] | None:
        """For each module: that some set holds, and by level that some set with that variable
        does. None if they would take too long."""
        if sum(len(x.level) * len(y) for x, y in zip(self._sets, self._variables)) > MOST_STEPS:
            return None
        with suppress(JaxrelError):
            return [_grown(_unions_of, sets) for sets in self._sets]
        return None

    def chances_with(self, chances: Mapping[str, Reals]) -> dict[str, Reals] | None:
        """For each event, the chance that some set with it holds. That set is one
        of its module, joined to the rest of one around that; and modules are independent."""
        if self._unions is None:
            return None
        whole: dict[str | int, Any] = dict(chances.items())
        rests = []
        for number, (variables, (union, each)) in enumerate(zip(self._variables, self._unions)):
            given = [whole[x] for x in variables]
            whole[number] = _chance_of(union, given)
            rests.append({variables[level]: _chance_of(x, given) for level, x in each.items()})
        around: dict[str | int, Any] = {len(rests) - 1: 1.0}
        for number in reversed(range(len(rests))):
            around |= {x: around.get(number, 0.0) * y for x, y in rests[number].items()}
        return {name: around.get(name, 0.0) * own for name, own in chances.items()}

    def likeliest_first(self, chances: Mapping[str, float]) -> Iterator[tuple[str, ...]]:
        """Each node knows its best set. Following those gives one set, and queues its
        candidates."""
        weights = {x: math.log(q) if q else -1e6 for x, q in chances.items()}
        ends = np.array([-np.inf, 0.0])
        best = self._folded(weights, lambda own, high, low: np.maximum(own + high, low), ends)
        turns = itertools.count()

        def entry(events: tuple[str, ...], open_: tuple[_Place, ...]) -> tuple[Any, ...]:
            bound = sum(weights[x] for x in events) + sum(best[m][node] for m, node in open_)
            return -bound, next(turns), events, open_

        queue = [entry((), ((len(self._sets) - 1, self._sets[-1].root),))]
        while queue and queue[0][0] < np.inf:
            *_, events, open_ = heapq.heappop(queue)
            while open_:
                (m, node), open_ = open_[-1], open_[:-1]
                if node == TRUE:
                    continue
                sets = self._sets[m]
                x, high = self._variables[m][sets.level[node]], (*open_, (m, sets.high[node]))
                taken = (
                    entry((*events, x), high)
                    if isinstance(x, str)
                    else entry(events, (*high, (x, self._sets[x].root)))
                )
                better, worse = sorted([taken, entry(events, (*open_, (m, sets.low[node])))])
                heapq.heappush(queue, worse)
                *_, events, open_ = better
            yield events


def _from_rest(diagram: Diagram, turned: Sequence[bool]) -> tuple[Diagram, bool]:
    """Whether it differs from its value at rest, given which variables do; and that value."""
    swaps = np.array([*turned, False])[diagram.level]
    high, low = np.where(swaps, (diagram.low, diagram.high), (diagram.high, diagram.low))
    node = diagram.root
    while node > TRUE:
        node = low[node]
    new = np.arange(len(low))
    new[:2] = (TRUE, FALSE) if node == TRUE else (FALSE, TRUE)
    return Diagram(diagram.level, new[high], new[low], int(new[diagram.root])), node == TRUE


class _NoRoomError(Exception):
    pass


def _grown(work: Callable[[Diagram, int], _Made], diagram: Diagram) -> _Made:
    """A manager reserves all its room at once, so it gets more only when that has proved short."""
    from oxidd.util import DDMemoryError

    room = max(_NODES_PER_NODE * len(diagram.level), _FEWEST_NODES)
    while True:
        try:
            return work(diagram, min(room, _MOST_NODES))
        except (_NoRoomError, DDMemoryError):
            if room >= _MOST_NODES:
                raise JaxrelError(f"the cut sets need more than {MOST_NODES:,} nodes") from None
            room *= 8


def _rebuilt(
    diagram: Diagram, manager: Any, room: int, ends: list[Any], variable: Any, make: Any
) -> Any:
    manager.add_vars(int(diagram.level[0]))
    made = ends + [None] * (len(diagram.level) - 2)
    for level, nodes in diagram.layers():
        own, rows = variable(level), np.array([nodes, diagram.high[nodes], diagram.low[nodes]])
        for node, high, low in rows.T.tolist():
            made[node] = make(own, made[high], made[low])
            if node % 256 == 0 and manager.num_inner_nodes() > room:
                raise _NoRoomError
    return made[diagram.root]


def _upward(diagram: Diagram, room: int) -> Diagram:
    """True for a set of events if it is for some part of that set."""
    from oxidd.util import BooleanOperator

    manager = new_manager(2 * room, min(room, MOST_NODES))
    ends = [manager.false(), manager.true()]
    function = _rebuilt(diagram, manager, room, ends, manager.var, lambda x, a, b: x.ite(a, b))
    for level in range(manager.num_vars()):
        event = manager.var(level)
        function |= function.apply_exists(BooleanOperator.AND, ~event, event)
        if manager.num_inner_nodes() > room // 4:
            manager.gc()
            if manager.num_inner_nodes() > room // 4:
                raise _NoRoomError
    return table_of(function)


def _minimal(diagram: Diagram, room: int) -> Diagram:
    manager = new_manager(2 * room, min(room, MOST_NODES), is_zero_suppressed=True)
    ends = [manager.empty(), manager.base()]

    def sets(event: Any, high: Any, low: Any) -> Any:
        return event.make_node(high - low, low)

    return table_of(_rebuilt(diagram, manager, room, ends, manager.singleton, sets))


def _unions_of(sets: Diagram, room: int) -> tuple[Diagram, dict[int, Diagram]]:
    """That some set holds; and for each level, that the rest of some set with that variable
    does."""
    if sets.root <= TRUE:
        return sets, {}
    manager = new_manager(2 * room, min(room, MOST_NODES))
    manager.add_vars(int(sets.level[0]))
    layers = [(x, np.array([y, sets.high[y], sets.low[y]]).T.tolist()) for x, y in sets.layers()]

    def climbed(made: list[Any], first: int) -> Diagram:
        for level, rows in layers[first:]:
            variable = manager.var(level)
            for node, high, low in rows:
                made[node] = (variable & made[high]) | made[low]
            if manager.num_inner_nodes() > room:
                raise _NoRoomError
        return table_of(made[sets.root])

    unions = [manager.false(), manager.true()] + [None] * (len(sets.level) - 2)
    whole, each = climbed(unions, 0), {}
    for place, (level, rows) in enumerate(layers):
        rests = [manager.false()] * len(unions)
        for node, high, _ in rows:
            rests[node] = unions[high]
        each[level] = climbed(rests, place + 1)
        if manager.num_inner_nodes() > room // 2:
            manager.gc()
    return whole, each


def _chance_of(diagram: Diagram, given: Sequence[Reals]) -> Reals:
    values = np.zeros((len(diagram.level), np.size(given[0]) if given else 1))
    values[TRUE] = 1.0
    for level, nodes in diagram.layers() if diagram.root > TRUE else ():
        chance = given[level]
        values[nodes] = (
            chance * values[diagram.high[nodes]] + (1 - chance) * values[diagram.low[nodes]]
        )
    return np.asarray(values[diagram.root])
