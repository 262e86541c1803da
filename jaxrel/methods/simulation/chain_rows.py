"""A chain as rows of the simulator's tables. Its copies share its states and its moves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel.methods.simulation.frames import Frame
from jaxrel.methods.simulation.rows import Pay, Rows
from jaxrel.model.chain import Indices, Reals
from jaxrel.model.expressions import Expression, product
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import HIDDEN_FAILURES, MarkovChain
from jaxrel.model.numbering import Numbering
from jaxrel.solvers.simulation.tables import (
    ELAPSED,
    NONE,
    ONE,
    Bump,
    Chain,
    Clock,
    Exit,
    Flag,
    Level,
    Move,
    Role,
    State,
)

_Weights = list[tuple[Indices, Indices, Reals]]  # states or transitions, counters and weights


class Moves(NamedTuple):
    """What a rough Markov chain is made from."""

    first_state: int
    start: int
    is_down: np.ndarray  # in any phase
    source: Indices
    target: Indices
    law: Indices
    factor: Reals
    slot: Indices


class ChainRows:
    """Make its copies, then ask for what they pay, and then `finish`."""

    def __init__(self, rows: Rows, chain: MarkovChain, frame: Frame) -> None:
        self._rows, self._chain, self._frame = rows, chain, frame
        self._start = int(chain.initial.state[0])
        # Histories mostly stay where they start, unless that is down.
        self._usual = self._start if chain.is_up[self._start] else int(chain.is_up.argmax())
        self._levels: _Weights = []
        self._bumps: _Weights = []
        self._copies: list[int] = []  # their nodes
        rows.require(map(frame, chain.constraints))
        rows.has_sure_start &= len(chain.initial.state) == 1

    def new_copy(self) -> int:
        self._copies.append(self._rows.node((), 1.0, 1))
        return self._copies[-1]

    def in_states(self, where: Indices, weight: Reals, amount: Expression) -> list[Pay]:
        """For all copies together. What the usual state pays is paid for the time itself, so that
        branches near a failure add only the difference."""
        weights = np.bincount(where, weight, self._chain.size).astype(float)
        usual, counter = float(weights[self._usual]), self._rows.counter(object())
        differs = np.flatnonzero(weights != usual)
        self._levels.append((differs, np.full(len(differs), counter), weights[differs] - usual))
        steady = [Pay(ELAPSED, product(usual * len(self._copies), amount))] * bool(usual)
        return [Pay(counter, amount), *steady]

    def in_each_of(self, states: Indices) -> list[Pay]:
        """A row for each of these states, as users see them."""
        shown, usual = self._chain.shown, int(self._chain.shown[self._usual])
        others = np.flatnonzero(shown != usual)
        counters = np.array([self._rows.counter(object()) for _ in range(shown.max() + 1)])
        self._levels.append((others, counters[shown[others]], np.ones(len(others))))
        found = []
        for row, state in enumerate(states.tolist()):
            own = [Pay(int(counters[state]), 1.0)]
            if state == usual:
                where = np.flatnonzero(shown == usual)
                own = self.in_states(where, np.ones(len(where)), 1.0)
            found += [pay._replace(row=row) for pay in own]
        return found

    def reward(self, name: str) -> Iterator[Pay]:
        chain, frame = self._chain, self._frame
        if name not in chain.reward_terms:
            where = np.flatnonzero(chain.labelled[name][chain.shown])
            yield from self.in_states(where, np.ones(len(where)), 1.0)
        for term in chain.reward_terms.get(name, ()):
            amount = frame(chain.atoms[term.atom])
            if term.phase is not None:
                amount = frame.by_phase([*[0.0] * term.phase, amount, 0.0])
            if term.kind == "elapsed":
                yield Pay(ELAPSED, product(float(len(self._copies)), amount))
            elif term.kind == "states":
                yield from self.in_states(term.where, term.weight, amount)
            else:
                yield self._on_moves(term.where, term.weight, amount)

    def per_event(self, name: str) -> Pay:
        where = np.flatnonzero(self._chain.transitions.event == self._chain.events.index(name))
        return self._on_moves(where, np.ones(len(where)), 1.0)

    def _on_moves(self, where: Indices, weight: Reals, amount: Expression) -> Pay:
        counter = self._rows.counter(object(), counts_events=True)
        self._bumps.append((where, np.full(len(where), counter), weight))
        return Pay(counter, amount)

    def finish(self) -> Moves:
        rows, chain, moves = self._rows, self._chain, self._chain.transitions
        laws, clock, slot = self._clocks()
        order = np.lexsort((clock, moves.source))
        source, target, factor = moves.source[order], moves.target[order], moves.factor[order]
        clock, slot, is_rung = clock[order], slot[order], chain.rings[order]
        begins = np.flatnonzero(np.diff(source * len(laws) + clock, prepend=-1))
        exit_of = np.searchsorted(begins, np.arange(len(order)), side="right") - 1
        speed = np.where(is_rung[begins], 1.0, np.bincount(exit_of, factor, len(begins)))
        hidden = chain.counters.get(HIDDEN_FAILURES, np.zeros(chain.size))[chain.shown]

        # A last state, which nothing leads to, has the exit to the first state.
        first_state, initial = rows.size(State), chain.initial
        starts = [rows.rate(self._frame(chain.atoms[k])) for k in initial.atom]
        count = len(order) + len(starts)
        bumps = [(np.argsort(order)[x], y, z) for x, y, z in self._bumps]
        first_move = rows.add(
            Move,
            target=first_state + np.r_[target, initial.state],
            factor=np.r_[factor / speed[exit_of], initial.factor],
            slot=np.r_[slot, starts],
            hides=np.r_[hidden[target] > hidden[source], np.zeros(len(starts))],
            first_bump=self._weighted(Bump, bumps, count),
        )
        first_exit = rows.add(
            Exit,
            first_move=first_move + np.r_[begins, len(order)],
            clock=np.r_[clock[begins], 0],
            speed=np.r_[speed, 0],
        )
        is_down = ~(chain.by_phase.is_up if chain.by_phase else chain.is_up[None])
        states = np.arange(chain.size + 1)
        rows.add(
            State,
            first_exit=first_exit + np.searchsorted(source[begins], states),
            first_level=self._weighted(Level, self._levels, len(states)),
            first_flag=rows.add(Flag, is_down=is_down.T.ravel()) + states * len(is_down),
        )
        phase = rows.slots(self._frame.phase if len(is_down) > 1 else 0.0)
        for node in self._copies:
            first = rows.size(Clock)
            owner = rows.add(
                Chain, node=node, first_clock=first, start=first_exit + len(begins), phase=phase
            )
            self._add_clocks(owner, laws)
        numbers = np.array([rows.law(law) for law, _ in laws], dtype=int)[clock]
        return Moves(
            first_state,
            self._start,
            np.asarray(is_down.any(axis=0)),
            source,
            target,
            numbers,
            factor,
            slot,
        )

    def _weighted(self, table: type, weights: _Weights, count: int) -> Indices:
        """Add them in order, and give the first row of each state or move."""
        none = (np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
        place, counter, weight = map(np.concatenate, zip(none, *weights))
        order = np.argsort(place, kind="stable")
        first = self._rows.add(table, counter=counter[order], weight=weight[order])
        return first + np.searchsorted(place[order], np.arange(count))

    def _clocks(self) -> tuple[list[tuple[Law, str]], Indices, Indices]:
        """Each clock's law and event; each transition's clock, and the slot of its probability."""
        chain, frame, moves = self._chain, self._frame, self._chain.transitions
        occurs = chain.by_phase.occurs if chain.by_phase else None
        timed = np.where(chain.rings, moves.event, NONE)
        columns = [timed, moves.atom, *([] if occurs is None else occurs)]
        kinds, kind_of = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        laws, found = Numbering[tuple[Law, str]](), []
        for event, atom, *phases in kinds.tolist():
            value = frame(chain.atoms[atom])
            if event == NONE:
                rate = frame.by_phase([product(float(x), value) for x in phases or [1]])
                found.append((laws((Law("exponential", (rate,)), "")), ONE))
            else:
                law = chain.durations[name := chain.events[event]].changed(frame)
                law = replace(law, first=None if law.first is None else frame(law.first))
                found.append((laws((law, name)), self._rows.rate(value)))
        clock, slot = np.array(found, dtype=int).reshape(-1, 2)[kind_of.ravel()].T
        return list(laws.items), clock, slot

    def _add_clocks(self, owner: int, laws: Sequence[tuple[Law, str]]) -> None:
        first = self._rows.size(Clock)
        inner = {law.depth: first + k for k, (law, _) in enumerate(laws) if law.is_inner}
        for law, event in laws:
            self._rows.clock(
                Role.MOVE,
                owner,
                law,
                forgets=int(bool(event)),
                restarts=int(law.restart),
                renews=int(law.renews or law.is_general),
                inner=inner.get(law.depth + 1, NONE) if law.periodic else NONE,
            )
