"""The values of queries at the points of one tile, and the account of how they were solved."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.engine.properties.solutions import Solutions, Solved, Task
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.properties.courses import Course, Found, Start, States, Wanted, column_keys
from jaxrel.model.properties.queries import Support
from jaxrel.reasons import Reason

# A value, (states, points); and perhaps its derivatives, (states, wrt, points) and (states, wrt,
# wrt, points). The first and the last axis have length 1 where nothing differs along them.
Orders = list[Reals]


class Where(NamedTuple):
    """Some points, and where paths start: as the model does, evenly `among` some states, or in each
    of `states`, which is a column or has one for each point."""

    points: Indices
    among: States | None = None
    states: Indices | None = None

    def at(self, places: Indices) -> "Where":
        is_by_point = self.states is not None and self.states.shape[1] > 1
        states = self.states[:, places] if self.states is not None and is_by_point else self.states
        return Where(self.points[places], self.among, states)

    def zeros(self, order: int, width: int) -> Orders:
        rows = 1 if self.states is None else len(self.states)
        return [np.zeros((rows, *[width] * k, len(self.points))) for k in range(1 + order)]


def alike(count: int, *tables: Mask) -> Iterator[tuple[Indices, list[Mask]]]:
    """The points at which each of the tables has one column, and those columns."""
    varying = [x for x in tables if x.shape[1] > 1 and (x != x[:, :1]).any()]
    groups = [np.arange(count)]
    if varying:
        place = np.unique(column_keys(np.concatenate(varying)), return_inverse=True)[1]
        groups = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
    for places in groups:
        yield places, [x[:, min(places[0], x.shape[1] - 1)] for x in tables]


class Inquiry:
    """A rehearsal solves nothing, and tells the solutions what to foresee."""

    def __init__(
        self,
        chain: MarkovChain,
        solutions: Solutions,
        fixed: Mapping[str, float],
        columns: Mapping[str, Reals],
        count: int,
        width: int,
        is_rehearsal: bool = False,
    ) -> None:
        self.chain, self.count, self.width = chain, count, width
        self._solutions, self._fixed, self._columns = solutions, fixed, columns
        self._is_rehearsal = is_rehearsal
        self._solved: dict[Hashable, Solved] = {}
        self._supports: dict[bytes, Support] = {}
        self.reason, self.methods = np.zeros(count, np.int8), np.zeros(count, np.uint16)
        self.backends: set[str] = set()
        self.loads: dict[Task, int] = {}  # the starts that each task takes for one point

    def params(self, points: Indices) -> dict[str, Reals]:
        fixed = {name: np.full(1, value) for name, value in self._fixed.items()}
        return fixed | {name: values[points] for name, values in self._columns.items()}

    def refuse(self, points: Indices) -> None:
        self.reason[points] = Reason.INVALID_RATE

    @cached_property
    def positive_atoms(self) -> Mask:
        """(atoms, points). It also refuses the points whose rates make no model."""
        chain = self.chain
        scope = chain.numpy_scope({**self._fixed, **self._columns})
        rates = np.unique(chain.transitions.atom)
        checked = [] if chain.leniency.unreached_rates else [chain.atoms[k] for k in rates]
        for expression in (
            *checked,
            *(chain.atoms[k] for k in chain.initial.atom),
            *chain.constraints,
        ):
            is_rate = (scope(expression) >= 0) & (scope(expression) < np.inf)
            self.refuse(np.flatnonzero(~np.broadcast_to(is_rate, self.count)))
        found = np.ones((len(chain.atoms), self.count), dtype=bool)
        for atom in np.union1d(rates, chain.initial.atom):
            found[atom] = scope(chain.atoms[atom]) > 0
        return found

    def support(self, is_positive: Mask | None = None) -> Support:
        """By default, of all the transitions."""
        own = np.ones(len(self.chain.atoms), dtype=bool) if is_positive is None else is_positive
        if own.tobytes() not in self._supports:
            self._supports[own.tobytes()] = Support(self.chain, own)
        return self._supports[own.tobytes()]

    def read(self, course: Course, wanted: Wanted, where: Where, order: int) -> Orders:
        """A path that starts at rest needs no solving."""
        found = where.zeros(order, self.width)
        moves = np.any([stage.moving.mask for stage in course.stages], axis=0)
        at_rest = np.zeros(len(moves))
        if isinstance(wanted, Found):
            at_rest += wanted.staying.mask != wanted.is_negated
        own = self.support().starts
        starts = own if where.among is None else np.flatnonzero(where.among.mask)
        start = None if np.array_equal(starts, own[:1]) and len(own) == 1 else where.among
        if where.states is None or len(starts) == 1:
            if not moves[starts].any() and np.ptp(at_rest[starts]) == 0:
                found[0] += at_rest[starts[0]]
                return found
            task = Task(course, None if start is None else Start(start, False), order)
            return [x[None] for x in self._orders(task, wanted, where.points, where.points[:0])]
        assert where.among is not None
        states = np.broadcast_to(where.states, found[0].shape)
        found[0] += at_rest[states]
        rows, places = np.nonzero(moves[states])
        if len(rows):
            task = Task(course, Start(States.of(where.among.mask & moves), True), order)
            solved = self._orders(task, wanted, where.points[places], states[rows, places])
            for array, values in zip(found, solved):
                np.moveaxis(array, 0, -2)[..., rows, places] = values
        return found

    def _orders(self, task: Task, wanted: Wanted, points: Indices, starts: Indices) -> Orders:
        if self._is_rehearsal:
            self._solutions.foreseen[task][wanted] = None
            self.loads[task] = len(points)
            return [np.full((*[self.width] * k, len(points)), 0.5) for k in range(1 + task.order)]
        key = task, points.tobytes(), starts.tobytes()
        if key not in self._solved or wanted not in self._solved[key].orders:
            columns = {name: values[points] for name, values in self._columns.items()}
            solved = self._solutions.solve(task, wanted, columns, len(points), starts)
            self._solved[key] = solved
            self._account_for(solved, points)
        return self._solved[key].orders[wanted]

    def _account_for(self, solved: Solved, points: Indices) -> None:
        self.backends |= solved.backends
        if np.ndim(solved.methods):
            np.bitwise_or.at(self.methods, points, solved.methods)
        else:
            self.methods[points] |= solved.methods
        is_first = (solved.reason != 0) & (self.reason[points] == 0)
        self.reason[points[is_first]] = solved.reason[is_first]
        self.refuse(points[solved.reason == Reason.INVALID_RATE])
