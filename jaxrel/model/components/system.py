"""The one chain of several groups. A state has five numbers for each group: its `Health`."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jaxrel.limits import MOST_STATES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import ByPhase, Indices, Mask, Reals
from jaxrel.model.components import rules
from jaxrel.model.components.groups import Group, group_of
from jaxrel.model.components.queues import Queues, Store
from jaxrel.model.components.rules import Health
from jaxrel.model.components.schedules import OVERHAUL, PARTIAL_TEST, PROOF_TEST
from jaxrel.model.expressions import Expression, product
from jaxrel.model.markov_chain import HIDDEN_FAILURES
from jaxrel.model.names import StateNames
from jaxrel.model.state_space import (
    Moves,
    Rules,
    States,
    StateSpace,
    TooManyStatesError,
    state_space,
)
from jaxrel.solvers.logic.gates import Condition, events_in, holds_where

_Kinds = dict[tuple[Expression, str], int]  # the number of each rate and event
_MOST_STATES_WITH_QUEUES = 100_000
_ROWS = len(Health._fields)
_FAILED, _HIDDEN, _, _LATENT, _SHALLOW = (slice(k, None, _ROWS) for k in range(_ROWS))


def _name(groups: Sequence[str], queues: Queues, state: Sequence[int]) -> str:
    rows = zip(*[iter(state)] * _ROWS)
    healths = ",".join(
        f"{name}={failed}"
        + f"+{hidden}?" * bool(hidden)
        + f"+{latent}??" * bool(latent)
        + f"+{shallow}~" * bool(shallow)
        + "!" * stalled
        for name, (failed, hidden, stalled, latent, shallow) in zip(groups, rows)
    )
    return healths + queues.text_of(state)


class Success(NamedTuple):
    """What one phase asks of the groups."""

    needed: Mapping[str, int]
    fails: Condition


@dataclass(frozen=True)
class System:
    groups: Sequence[Group]
    crews: Mapping[str, int]
    fails: Condition  # on the groups that have failed
    fail_while_down: bool
    is_tested: bool
    is_overhauled: bool = False
    phases: tuple[Success, ...] = ()
    crews_in_turn: frozenset[str] = frozenset()  # those that finish each job before the next
    stores: Mapping[str, Store] = field(default_factory=dict)

    @cached_property
    def queues(self) -> Queues:
        """A crew needs no line if it serves one group, or has a hand for every unit."""
        hands = {
            crew: self.crews[crew]
            for crew, groups in self.served.items()
            if crew in self.crews_in_turn
            and groups[1:]
            and sum(x.count for x in groups) > self.crews[crew]
        }
        return Queues(self.groups, hands, self.stores, self._health_rows)

    @property
    def _health_rows(self) -> int:
        return _ROWS * len(self.groups)

    @cached_property
    def served(self) -> dict[str, list[Group]]:
        """The groups that each crew repairs."""
        found: dict[str, list[Group]] = {}
        for group in (x for x in self.groups if x.repair != 0.0):
            found.setdefault(group.crew, []).append(group)
        return found

    def as_in(self, phase: Success) -> "System":
        groups = [replace(group, needed=phase.needed[group.name]) for group in self.groups]
        return replace(self, groups=groups, fails=phase.fails, phases=())

    @cached_property
    def in_each_phase(self) -> list["System"]:
        return [self.as_in(phase) for phase in self.phases] or [self]

    def names_of(self, states: States) -> StateNames:
        return StateNames(
            states, partial(_name, [group.name for group in self.groups], self.queues)
        )

    @property
    def start(self) -> States:
        return np.zeros((self._health_rows + len(self.queues.bounds), 1), dtype=np.int64)

    def _healths(self, states: States) -> list[Health]:
        rows = np.asarray(states[: self._health_rows], np.int64)
        return [Health(*own) for own in rows.reshape(len(self.groups), _ROWS, -1)]

    def column(self, states: States, field: slice) -> States:
        """A view of one of the five numbers of each group."""
        return states[: self._health_rows][field]

    def failed_groups(self, states: States) -> dict[str, Mask]:
        return {g.name: own.is_down(g) for g, own in zip(self.groups, self._healths(states))}

    def is_up(self, states: States) -> Mask:
        events = self.failed_groups(states)
        healths = {x.name: (x, own) for x, own in zip(self.groups, self._healths(states))}
        for event in (x for x in events_in(self.fails) if x not in events):
            (group, own), needed = healths[group_of(event)], int(event.partition("<")[2])
            events[event] = own.is_down(replace(group, needed=needed))
        return ~np.broadcast_to(holds_where(self.fails, events), states.shape[1])

    @cached_property
    def explored(self) -> tuple[StateSpace, _Kinds]:
        self._check_size()
        ceilings = (
            (x.count, x.count, 1, x.count * self.is_overhauled, x.count * (x.partial_coverage != 0))
            for x in self.groups
        )
        bounds = [(0, most) for own in ceilings for most in own] + self.queues.bounds
        kinds: _Kinds = {}
        systems = self.in_each_phase

        def moves_from(states: States) -> Moves:
            """Those of every phase, as the state carries over. A kind tells its phase too."""
            each = [system._moves_from(kinds, states) for system in systems]
            marked = [x._replace(kind=x.kind * len(each) + k) for k, x in enumerate(each)]
            return Moves.joined(marked, len(states)) if self.phases else each[0]

        return state_space(Rules(self.start[:, 0].tolist(), bounds, moves_from)), kinds

    def _check_size(self) -> None:
        """Before the search, by the numbers of failed units that are surely reached."""
        failing = (x for x in self.groups if x.failure != 0.0 or x.hidden_failure != 0.0)
        counts = [x.count if self.fail_while_down else x.count - x.needed for x in failing]
        combinations, orders = (
            math.prod(1 + count for count in counts),
            self.queues.orders_of_arrival,
        )
        if orders > 1 and combinations > _MOST_STATES_WITH_QUEUES / orders:
            raise TooManyStatesError(
                "the orders in which jobs can wait for their crews and parts make over "
                f"{_MOST_STATES_WITH_QUEUES:,} states. Share each crew among fewer groups."
            )
        if combinations > MOST_STATES:
            raise TooManyStatesError(
                f"the model has more than {MOST_STATES:,} states, as its {len(self.groups)} groups "
                "depend on each other. Put identical units in one group with a count, or share "
                "each crew among fewer groups; groups with crews of their own are solved apart."
            )

    def _moves_from(self, kinds: _Kinds, states: States) -> Moves:
        healths, found = self._healths(states), []
        ready = [x.failed - self.queues.lacking_parts(states, k) for k, x in enumerate(healths)]
        may_fail = self.fail_while_down or self.is_up(states)
        for k, (group, own) in enumerate(zip(self.groups, healths)):
            for event, allowed, changes in (
                ("failure", may_fail, rules.failures(group, own)),
                ("repair", True, rules.repairs(group, own, self._crews_at_work(k, states, ready))),
                ("recovery", True, rules.recoveries(group, own)),
            ):
                for after, factor, rate in (x for x in changes if x.rate != 0.0):
                    source = np.flatnonzero((factor > 0) & allowed)
                    target = states.take(source, axis=1)
                    target[_ROWS * k : _ROWS * (k + 1)] = [row[source] for row in after]
                    kind = kinds.setdefault((rate, f"{group.name}_{event}"), len(kinds))
                    found.append(
                        Moves(source, target, np.full(len(source), kind), factor[source] * 1.0)
                    )
        found += self._tests(kinds, states) if self.is_tested else ()
        if self.is_overhauled:
            found.append(self._finding(kinds, states, OVERHAUL, _SHALLOW, _HIDDEN, _LATENT))
        if any(group.partial_coverage != 0.0 for group in self.groups):
            found.append(self._finding(kinds, states, PARTIAL_TEST, _SHALLOW))
        for moves in found if self.queues.bounds else ():
            failed = (
                self.column(moves.target, _FAILED) - self.column(states, _FAILED)[:, moves.source]
            )
            for place in np.flatnonzero(failed.any(axis=1)):
                self.queues.follow(moves.target, int(place), failed[place])
        for name, source, target, orders in self.queues.deliveries(states):
            kind = kinds.setdefault((self.stores[name].delivery, f"{name}_delivery"), len(kinds))
            found.append(Moves(source, target, np.full(len(source), kind), orders.astype(float)))
        return Moves.joined(found, len(states))

    @property
    def _needs_repair(self) -> Mask:
        return np.array([not group.restored_by_test for group in self.groups])

    def _found(self, states: States, *fields: slice) -> States:
        """The states once every failure of these kinds has been found."""
        target = states.copy()
        for unnoticed in (self.column(target, x) for x in fields):
            self.column(target, _FAILED)[:] += self._needs_repair[:, None] * unnoticed
            unnoticed[:] = 0
        return target

    def _finding(self, kinds: _Kinds, states: States, event: str, *fields: slice) -> Moves:
        count = states.shape[1]
        kind = np.full(count, kinds.setdefault((1.0, event), len(kinds)))
        return Moves(np.arange(count), self._found(states, *fields), kind, np.ones(count))

    def _tests(self, kinds: _Kinds, states: States) -> Iterator[Moves]:
        patterns, pattern_of = np.unique(self.column(states, _HIDDEN), axis=1, return_inverse=True)
        for number, hidden in enumerate(patterns.T.tolist()):
            source = np.flatnonzero(pattern_of == number)
            for outcomes in itertools.product(*map(rules.test_outcomes, self.groups, hidden)):
                found, ways, chances = zip(*outcomes)
                if (chance := product(*chances)) != 0.0:
                    target = self._found(states[:, source], _SHALLOW)
                    self.column(target, _FAILED)[:] += (self._needs_repair * found)[:, None]
                    self.column(target, _HIDDEN)[:] -= np.array(found)[:, None]
                    kind = np.full(len(source), kinds.setdefault((chance, PROOF_TEST), len(kinds)))
                    yield Moves(source, target, kind, np.full(len(source), float(math.prod(ways))))

    def _crews_at_work(self, place: int, states: States, ready: Sequence[Indices]) -> Reals:
        """Unless they keep a line, higher priorities pre-empt, and equal ones share the crews among
        their failed units that have their parts."""
        if (in_hand := self.queues.in_hand(states, place)) is not None:
            return in_hand.astype(float)
        group = self.groups[place]
        sharing = [(g.priority, x) for g, x in zip(self.groups, ready) if g.crew == group.crew]
        free = self.crews[group.crew] - sum(
            failed for rank, failed in sharing if rank < group.priority
        )
        peers = sum(failed for rank, failed in sharing if rank == group.priority)
        return np.asarray(np.clip(free, 0, peers) * ready[place] / np.maximum(peers, 1))


def add_system(builder: ModelBuilder, system: System) -> States:
    """Gives the states in the builder's order, which has the up ones first."""
    space, kinds = system.explored
    by_phase = np.array([own.is_up(space.states) for own in system.in_each_phase])
    is_up = np.asarray(by_phase.all(axis=0))
    order = np.argsort(~is_up, kind="stable")
    states, number = space.states[:, order], np.argsort(order)
    builder.set_states(system.names_of(states), is_up[order])
    if system.phases:
        space, occurs = _each_move_once(space, len(system.phases))
        builder.by_phase = ByPhase(by_phase[:, order], None if occurs.all() else occurs)
    unnoticed = np.sum([system.column(states, x) for x in (_SHALLOW, _HIDDEN, _LATENT)], axis=0)
    builder.counters[HIDDEN_FAILURES] = unnoticed.sum(axis=0)
    failed = system.column(states, _FAILED) + unnoticed
    builder.counters |= {group.name: own for group, own in zip(system.groups, failed)}
    builder.start_in(int(number[0]))
    for group in system.groups:
        for kind in ("failure", "repair"):
            builder.event(f"{group.name}_{kind}")
    listed = list(kinds)
    builder.add_transitions(
        number[space.source], number[space.target], space.factor, space.kind, listed
    )
    shared = np.flatnonzero(np.bincount(space.kind[space.factor != 1]))
    builder.timing.concurrent |= {listed[k][1] for k in shared} - {PROOF_TEST}
    # A unit that pauses while the system is down would have its clock dropped, and be new again.
    may_pause = not system.fail_while_down and (
        len(system.groups) > 1 or system.groups[0].count > 1
    )
    for group in (x for own in system.in_each_phase for x in own.groups):
        if may_pause or not group.has_one_life:
            builder.timing.concurrent.add(f"{group.name}_failure")
    return states


def _each_move_once(space: StateSpace, phases: int) -> tuple[StateSpace, Mask]:
    """From the moves of all the phases; and in which of those each occurs."""
    moves = np.column_stack([space.source, space.target, space.kind])
    moves, place = np.unique(moves, axis=0, return_inverse=True)
    factor, (kind, phase) = np.bincount(place.ravel(), space.factor), np.divmod(moves[:, 2], phases)
    alike = np.column_stack([moves[:, :2], kind, factor])
    _, first, place = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    occurs = np.zeros((phases, len(first)), dtype=bool)
    occurs[phase, place.ravel()] = True
    source, target = moves[first, :2].T
    return StateSpace(
        space.states, source, target, kind[first], factor[first].astype(float)
    ), occurs
