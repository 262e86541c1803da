"""Find the reachable states of a system with array operations, many states at a time.

A state is a column of whole numbers. The rules take a matrix of states, and give all their moves.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from jaxrel.errors import JaxrelError, NoExactMethodError
from jaxrel.limits import MOST_STATES, MOST_TRANSITIONS
from jaxrel.model.chain import Indices, Reals
from jaxrel.solvers.graph import Graph

States = NDArray[np.signedinteger]  # (variables, states), in the narrowest type that holds them

_MOST_CELLS_AT_ONCE = 1 << 18
_NARROW = 32  # with fewer states in a round, NumPy's own overhead is most of the time
_PATIENCE = 16  # narrow rounds in a row, before looking ahead


class TooManyStatesError(NoExactMethodError):
    """Some callers can then do without the chain."""


class Moves(NamedTuple):
    """Move k has the rate factor[k] times whatever the rules mean by kind[k]."""

    source: Indices  # among the states that were given
    target: States
    kind: Indices  # negative if the rules object to this move
    factor: Reals

    def picked(self, index: Indices) -> "Moves":
        return Moves(
            self.source[index],
            self.target.take(index, axis=1),
            self.kind[index],
            self.factor[index],
        )

    @staticmethod
    def joined(parts: Sequence["Moves"], variables: int) -> "Moves":
        """By source, and otherwise in the order given."""
        none = np.zeros(0, dtype=np.int64)
        empty = Moves(none, np.zeros((variables, 0), dtype=np.int64), none, np.zeros(0))
        moves = Moves(*(np.concatenate(x, axis=-1) for x in zip(*(parts or [empty]))))
        return moves if len(parts) < 2 else moves.picked(np.argsort(moves.source, kind="stable"))


class Rules(NamedTuple):
    """How a system moves."""

    start: Sequence[int]
    bounds: Sequence[tuple[int, int]]
    # In the order of their sources. It may be asked about states that cannot be reached.
    moves_from: Callable[[States], Moves]
    objection: Callable[[int, list[int]], JaxrelError] | None = None  # to a kind, in a state
    most_states: int | None = None  # if not `MOST_STATES`


class StateSpace(NamedTuple):
    """In breadth-first order from the start; the moves are in the order of their sources."""

    states: States
    source: Indices
    target: Indices
    kind: Indices
    factor: Reals


def state_space(rules: Rules) -> StateSpace:
    return _Search(rules).finished()


def one_by_one(
    moves_from: Callable[[tuple[int, ...]], Iterable[tuple[Sequence[int], int, float]]],
) -> Callable[[States], Moves]:
    """For `Rules`, from a function that gives one state's moves as (target, kind, factor)."""

    def of_all(states: States) -> Moves:
        each = enumerate(map(tuple, states.T.tolist()))
        found = [(source, *move) for source, state in each for move in moves_from(state)]
        if not found:
            return Moves.joined([], len(states))
        source, target, kind, factor = map(np.array, zip(*found))
        return Moves(source, target.T, kind, factor)

    return of_all


class _Search:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._low, self._high = np.array(rules.bounds, dtype=np.int64).reshape(-1, 2).T
        largest = max(map(abs, (0, *self._low, *self._high)))
        self._dtype = np.min_scalar_type(-int(largest) - 1)
        self._number_of = defaultdict[bytes, int](itertools.count().__next__)
        self._states = np.empty((len(self._low), 16), self._dtype)
        self._moves: list[tuple[Indices, Indices, Indices, Reals]] = []
        self._move_count = 0
        self._most_at_once = max(_MOST_CELLS_AT_ONCE // max(len(self._low), 8), 1)

    def finished(self) -> StateSpace:
        self._numbered(np.array(self._rules.start, dtype=np.int64).reshape(-1, 1))
        done = narrow_rounds = 0
        is_in_order = True
        while done < len(self._number_of):
            is_narrow = len(self._number_of) - done < _NARROW
            narrow_rounds = narrow_rounds + 1 if is_narrow else 0
            if narrow_rounds > _PATIENCE:
                ahead = self._look_ahead(done)
                narrow_rounds = _PATIENCE if ahead >= _NARROW else -done // _NARROW
                is_in_order = False
                end = len(self._number_of)
            else:
                end = min(len(self._number_of), done + self._most_at_once)
            self._expand(done, end)
            done = end
        space = StateSpace(self._states[:, :done].copy(), *map(np.concatenate, zip(*self._moves)))
        return space if is_in_order else _breadth_first(space)

    def _numbered(self, states: States) -> Indices:
        """New states get the next numbers."""
        rows = np.ascontiguousarray(states.T, self._dtype)
        keys = rows.view(f"V{rows[0].nbytes}").ravel().tolist() if rows.size else [b""] * len(rows)
        known = len(self._number_of)
        numbers = np.fromiter(map(self._number_of.__getitem__, keys), np.int64, len(keys))
        if (count := len(self._number_of)) > (most := self._rules.most_states or MOST_STATES):
            raise TooManyStatesError(
                f"the model has more than {most:,} states. Use smaller constants, merge identical "
                "parts, or describe the parts that are independent as blocks."
            )
        if count > self._states.shape[1]:
            self._states = np.pad(self._states, ((0, 0), (0, count)))
        is_new = numbers >= known
        self._states[:, numbers[is_new]] = rows[is_new].T
        return numbers

    def _expand(self, first: int, end: int) -> None:
        states = self._states[:, first:end]
        moves = self._rules.moves_from(states)
        if self._rules.objection and (refused := np.flatnonzero(moves.kind < 0)).size:
            state = states[:, moves.source[refused[0]]].tolist()
            raise self._rules.objection(int(moves.kind[refused[0]]), state)
        self._move_count += len(moves.source)
        if self._move_count > MOST_TRANSITIONS:
            raise TooManyStatesError(
                f"the model has more than {MOST_TRANSITIONS:,} transitions. Use smaller constants, "
                "or merge identical parts."
            )
        targets = self._numbered(moves.target)
        self._moves.append((first + moves.source, targets, moves.kind, moves.factor))

    def _look_ahead(self, done: int) -> int:
        """A long thin chain would take a round for each state. So try a whole box of values around
        the waiting states, and number those that they reach within it. Gives how many are new."""
        known = len(self._number_of)
        recent = self._states[:, max(done - _NARROW, 0) : known].astype(np.int64)
        box = self._box_around(recent, min(8 * known, self._most_at_once))
        if box is None:
            return 0
        corner, shape = box
        cells = corner + np.array(np.unravel_index(np.arange(math.prod(shape)), shape))
        moves = self._rules.moves_from(cells.astype(self._dtype))
        offsets = moves.target - corner
        inside = (moves.kind >= 0) & ((offsets >= 0) & (shape > offsets.T).T).all(axis=0)
        targets = np.ravel_multi_index(tuple(offsets[:, inside]), shape)
        waiting = np.ravel_multi_index(tuple(self._states[:, done:known] - corner), shape)
        reached = Graph(cells.shape[1], moves.source[inside], targets).reachable(waiting)
        self._numbered(cells[:, reached])
        return len(self._number_of) - known

    def _box_around(self, recent: States, most: int) -> tuple[Indices, list[int]] | None:
        """The widest of up to `most` cells, in the variables that differ among these states."""
        least, greatest, found = recent.min(axis=1), recent.max(axis=1), None
        for margin in 2 ** np.arange(most.bit_length()):
            low = np.maximum(least - margin * (greatest > least), self._low)
            shape = (
                np.minimum(greatest + margin * (greatest > least), self._high) - low + 1
            ).tolist()
            if math.prod(shape) <= most and len(shape) <= 64:  # NumPy's most dimensions
                found = low[:, None], shape
        return found


def _breadth_first(space: StateSpace) -> StateSpace:
    size = space.states.shape[1]
    starts = np.searchsorted(space.source, np.arange(size + 1))
    # Built from its parts, the matrix keeps each state's moves in their order.
    graph = csr_array((np.ones(len(space.target)), space.target, starts), shape=(size, size))
    order = csgraph.breadth_first_order(graph, 0, return_predecessors=False)
    number = np.argsort(order)
    moves = np.argsort(number[space.source], kind="stable")
    source, target = number[space.source[moves]], number[space.target[moves]]
    return StateSpace(
        space.states[:, order], source, target, space.kind[moves], space.factor[moves]
    )
