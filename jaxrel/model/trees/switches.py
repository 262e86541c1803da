"""A dynamic fault tree as plain gates over switches, which is how a simulation takes it.

A switch turns on for good after an exponential time, which passes only while its condition holds.
An event's life is made of switches. What a gate must remember is a switch that takes no time, and
those are let go one at a time, in the order that `evolution` has.
"""

import itertools
from typing import NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.model.expressions import Expression, product
from jaxrel.model.trees.elements import Event, Gate, Tree
from jaxrel.solvers.logic.gates import Condition, all_of, any_of, at_least, negated

_AT_ONCE = 1e100


class Switch(NamedTuple):
    rate: Expression
    runs: Condition


class Circuit:
    """Its conditions are on the `switches`, and on the `chances` that are settled at the start."""

    def __init__(self, tree: Tree) -> None:
        self._tree, names = tree, tree.behind(tree.top)
        self.switches: dict[str, Switch] = {}
        self.chances: dict[str, Expression] = {}
        self._is_busy: Condition = False  # an earlier switch that takes no time is due
        self._failed: dict[str, Condition] = {}
        ordered = list(dict.fromkeys(x for name in names for x in tree.below(name)))
        for name in ordered:
            element = tree.elements[name]
            if isinstance(element, Gate):
                self._failed[name] = self._gate(name, element)
            else:
                self._failed[name] = self._event(name, element)
        for name in (x for x in reversed(ordered) if x in tree.spare_gates):
            self._add_waking(name)
        events = {
            x: y for x, y in tree.elements.items() if x in self._failed and isinstance(y, Event)
        }
        causes: list[tuple[Condition, str]] = []
        for name, event in events.items():
            if event.rate is None:
                self.chances[f"{name} doomed"] = event.chance or 0.0
                causes.append((f"{name} doomed", name))
            else:
                self._add_life(name, event.rate, event)
        causes += [(self._failed[x], y) for x, y in tree.dependencies if y in events]
        for place, (trigger, name) in enumerate(causes):
            earlier = sum(x == name for _, x in causes[:place])
            is_due = all_of([trigger, negated(self._failed[name]), self._may_fail(name)])
            self._remember(f"{name} struck {earlier}", is_due)
        self.fails = self._failed[tree.top]

    def _remember(self, name: str, condition: Condition) -> str:
        is_due = all_of([condition, negated(name)])
        self.switches[name] = Switch(_AT_ONCE, all_of([is_due, negated(self._is_busy)]))
        self._is_busy = any_of([self._is_busy, is_due])
        return name

    def _event(self, name: str, event: Event) -> Condition:
        strikes = (event.rate is None) + sum(x == name for _, x in self._tree.dependencies)
        ends = [] if event.rate is None else self._ends_of(name, event, event.phases - 1)
        return any_of([*ends, *(f"{name} struck {k}" for k in range(strikes))])

    def _ends_of(self, name: str, event: Event, phase: int) -> list[str]:
        """The switches that end this phase: while it is active, and perhaps while it is dormant."""
        is_warm = name in self._tree.wakes_with and event.dormancy not in (0.0, 1.0)
        return [f"{name} {way} {phase}" for way in ("active", "dormant")[: 1 + is_warm]]

    def _add_life(self, name: str, rate: Expression, event: Event) -> None:
        spare = self._tree.wakes_with.get(name)
        is_awake = f"{spare} awake" if spare and event.dormancy != 1.0 else True
        has_begun: Condition = True
        for phase in range(event.phases):
            ends = self._ends_of(name, event, phase)
            runs = all_of([has_begun, phase < event.phases - 1 or self._may_fail(name)])
            rates = (rate, product(event.dormancy, rate))
            for end, own, state in zip(ends, rates, (is_awake, negated(is_awake))):
                self.switches[end] = Switch(own, all_of([runs, state]))
            has_begun = any_of(ends)

    def _may_fail(self, name: str) -> Condition:
        found = []
        for kind, inputs in (x for x in self._tree.restrictions if x.inputs[0] in self._failed):
            if any(map(self._tree.inputs_of, inputs)):
                raise JaxrelError(f"a {kind} over gates is not simulated; give it basic events")
            if name in inputs and kind == "seq":
                found += [self._failed[x] for x in inputs[: inputs.index(name)]]
            elif name in inputs:
                found += [negated(self._failed[x]) for x in inputs if x != name]
        return all_of(found)

    def _gate(self, name: str, gate: Gate) -> Condition:
        failed = [self._failed[x] for x in gate.inputs]
        if gate.kind == "vote":
            return at_least(gate.fewest, failed)
        if gate.kind == "spare":
            return self._spare(name, gate)
        pairs = (
            [(failed[0], any_of(failed[1:]))] if gate.kind == "por" else itertools.pairwise(failed)
        )
        in_order: list[Condition] = []
        for place, (first, later) in enumerate(pairs):
            if gate.is_strict:
                was_alone = self._remember(f"{name} order {place}", all_of([first, negated(later)]))
                in_order.append(any_of([was_alone, negated(later)]))
            else:
                was_late = self._remember(f"{name} order {place}", all_of([later, negated(first)]))
                in_order.append(negated(was_late))
        return all_of([*(failed if gate.kind == "pand" else failed[:1]), *in_order])

    def _spare(self, name: str, gate: Gate) -> Condition:
        are_gone: Condition = True
        for place, spare in enumerate(gate.inputs):
            rivals = (f"{x} claims {spare}" for x in self._tree.users[spare] if x != name)
            is_gone = any_of([self._failed[spare], *rivals])
            if place:
                self._remember(f"{name} claims {spare}", all_of([are_gone, negated(is_gone)]))
            are_gone = all_of([are_gone, is_gone])
        return are_gone

    def _add_waking(self, name: str) -> None:
        tree = self._tree
        for spare in (
            x for x in tree.spare_gates[name] if x in tree.members and tree.users[x][0] == name
        ):
            uses = []
            for user in tree.users[spare]:
                has_it = tree.spare_gates[user][0] == spare or f"{user} claims {spare}"
                is_awake = user not in tree.wakes_with or f"{tree.wakes_with[user]} awake"
                uses.append(all_of([has_it, is_awake, negated(self._failed[spare])]))
            self._remember(f"{spare} awake", any_of(uses))
