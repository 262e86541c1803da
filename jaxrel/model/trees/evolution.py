"""How a dynamic fault tree's failures spread, in many states at once.

A failure climbs the gates at once. The dependencies that it triggers then strike one at a time.
Whatever can no longer change the top is forgotten, which merges most states (Volk, Junges and
Katoen, 2018).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from jaxrel.model.chain import Indices, Mask
from jaxrel.model.state_space import Moves, States
from jaxrel.model.trees.elements import Event, Gate, Tree

WORKS, FAILED, SAFE, FORGOTTEN = range(4)  # a gate that is safe can never fail
_MOST_CELLS = 1 << 24  # of the successors that are worked out together


class Evolution:
    """A state has a row for each element's status, and further rows that `row` numbers.

    The kind of a move is twice the number of its event, plus 1 if that is dormant.
    """

    def __init__(self, tree: Tree, is_reversed: bool = False) -> None:
        """`is_reversed` turns round the order of failures that are due together."""
        self._tree = tree
        self.names = list(dict.fromkeys(x for name in tree.elements for x in tree.below(name)))
        self.events = {x: y for x in self.names if isinstance(y := tree.elements[x], Event)}
        self._gates = {x: y for x in self.names if isinstance(y := tree.elements[x], Gate)}
        self.uncertain = [
            x for x in tree.elements if x in self.events and self.events[x].chance is not None
        ]
        keys: list[str | tuple[str, str]] = [*self.names]
        keys += [("phase", name) for name, event in self.events.items() if event.phases > 1]
        for kind, names in (
            ("uses", tree.spare_gates),
            ("taken", tree.users),
            ("awake", tree.members),
            ("doomed", self.uncertain),
        ):
            keys += [(kind, name) for name in names]
        self.row = {key: k for k, key in enumerate(keys)}
        strikes = [(self.row["doomed", x], self.row[x]) for x in self.uncertain]
        strikes += [(self.row[x], self.row[y]) for x, y in tree.dependencies]
        self._strikes = np.array(strikes[:: -1 if is_reversed else 1], int).reshape(-1, 2)
        self._restricted = [
            (self._rows(x.inputs), self._rows([z for y in x.inputs for z in tree.below(y)]))
            for x in tree.restrictions
        ]

    def _rows(self, names: tuple[str, ...] | list[str]) -> Indices:
        return np.array([self.row[name] for name in names])

    def starts(self) -> tuple[States, list[tuple[int, ...]]]:
        """One for each outcome of the `uncertain` events, and those outcomes."""
        outcomes = list(itertools.product((0, 1), repeat=len(self.uncertain)))
        states = np.zeros((len(self.row), len(outcomes)), np.int16)
        for name, is_doomed in zip(self.uncertain, zip(*outcomes)):
            states[self.row["doomed", name]] = is_doomed
        for inputs in self._tree.spare_gates.values():
            states[self.row["taken", inputs[0]]] = 1
        self._wake(states)
        return self._settled(states), outcomes

    def moves_from(self, states: States) -> Moves:
        timed = [(k, x) for k, (x, y) in enumerate(self.events.items()) if y.rate is not None]
        step = max(_MOST_CELLS // (len(states) * max(len(timed), 1)), 1)
        parts = []
        for first in range(0, states.shape[1] * bool(timed), step):
            some = states[:, first : first + step].astype(np.int16)
            tries = zip(*(self._tries(some, *x) for x in timed))
            source, target, kind = (np.concatenate(x, axis=-1) for x in tries)
            is_allowed = self._climb(target, some[:, source])
            found = self._settled(target[:, is_allowed])
            moves = Moves(
                first + source[is_allowed], found, kind[is_allowed], np.ones(found.shape[1])
            )
            parts.append(moves.picked(np.argsort(moves.source, kind="stable")))
        return Moves.joined(parts, len(states))

    def _tries(self, states: States, number: int, name: str) -> tuple[Indices, States, Indices]:
        """Where this event can take its next step: the source, the state at once, and the kind."""
        event, row, spare = self.events[name], self.row[name], self._tree.wakes_with.get(name)
        is_dormant = np.zeros(states.shape[1], dtype=bool)
        if spare and event.dormancy != 1.0:
            is_dormant = states[self.row["awake", spare]] == 0
        source = np.flatnonzero((states[row] == WORKS) & ~(is_dormant & (event.dormancy == 0.0)))
        target = states[:, source]
        if event.phases > 1:
            target[phase := self.row["phase", name]] += 1
            target[row] = np.where(target[phase] >= event.phases, FAILED, WORKS)
        else:
            target[row] = FAILED
        return source, target, 2 * number + is_dormant[source]

    def _climb(self, states: States, before: States) -> Mask:
        """Pass the failures up the gates. Gives the states that keep every restriction."""
        for name, gate in self._gates.items():
            row, inputs = self.row[name], self._rows(gate.inputs)
            works, failed = states[row] == WORKS, states[inputs] == FAILED
            if gate.kind == "spare":
                status = FAILED * self._claim(states, name, works, failed)
            else:
                status = _status(gate, failed, states[inputs] == SAFE, before[inputs] == FAILED)
            states[row] = np.where(works, status, states[row])
        self._wake(states)
        is_allowed = np.ones(states.shape[1], dtype=bool)
        for restriction, (inputs, _) in zip(self._tree.restrictions, self._restricted):
            failed = states[inputs] == FAILED
            if restriction.kind == "mutex":
                is_allowed &= failed.sum(axis=0) < 2
            else:
                is_early = failed[1:] & np.isin(states[inputs[:-1]], (WORKS, SAFE))
                is_allowed &= ~is_early.any(axis=0)
        return is_allowed

    def _claim(self, states: States, name: str, works: Mask, failed: Mask) -> Mask:
        """A gate whose input has failed takes the next free one. Gives where it finds none."""
        uses = states[self.row["uses", name]]
        seeks = works & np.take_along_axis(failed, uses[None] % len(failed), axis=0)[0]
        for place, spare in enumerate(self._tree.spare_gates[name]):
            is_taken = states[self.row["taken", spare]]
            is_taken |= failed[place]
            takes = seeks & (uses < place) & (is_taken == 0)
            uses[takes], is_taken[takes] = place, 1
            seeks &= ~takes
        return np.asarray(seeks)

    def _wake(self, states: States) -> None:
        tree = self._tree
        for name in (x for x in reversed(self._gates) if x in tree.spare_gates):
            is_active = states[self.row[name]] == WORKS
            if name in tree.wakes_with:
                is_active &= states[self.row["awake", tree.wakes_with[name]]] == 1
            for place, spare in enumerate(tree.spare_gates[name]):
                if spare in tree.members:
                    is_used = states[self.row["uses", name]] == place
                    states[self.row["awake", spare]] |= is_active & is_used

    def _settled(self, states: States) -> States:
        """A strike that a restriction forbids waits until it is allowed."""
        triggers, struck = self._strikes.T
        columns = np.arange(states.shape[1] * len(struck[:1]))
        is_held = np.zeros((len(struck), states.shape[1]), dtype=bool)
        while len(columns):
            some = states[:, columns]
            is_due = (some[triggers] == FAILED) & (some[struck] == WORKS) & ~is_held[:, columns]
            has_any = is_due.any(axis=0)
            columns, before, first = (
                columns[has_any],
                some[:, has_any],
                is_due.argmax(axis=0)[has_any],
            )
            after = before.copy()
            after[struck[first], np.arange(len(first))] = FAILED
            is_allowed = self._climb(after, before)
            states[:, columns[is_allowed]] = after[:, is_allowed]
            is_held[:, columns[is_allowed]] = False
            is_held[first[~is_allowed], columns[~is_allowed]] = True
        self._forget(states)
        return states

    def _forget(self, states: States) -> None:
        tree, count = self._tree, len(self.names)
        works, matters = states[:count] == WORKS, np.zeros((count, states.shape[1]), dtype=bool)
        matters[self.row[tree.top]], known = True, 0
        while known < (known := int(np.count_nonzero(matters))):
            for row, where in self._needs(states, works, matters):
                matters[row] |= where
        states[:count][~matters] = FORGOTTEN
        lives = works & matters
        for key, row in itertools.islice(self.row.items(), count, None):
            kind, name = key[0], key[1]
            if kind == "taken":
                states[row] |= ~matters[self.row[name]]
            else:
                states[row] *= lives[
                    self._rows(tree.members[name] if kind == "awake" else [name])
                ].any(axis=0)

    def _needs(
        self, states: States, works: Mask, matters: Mask
    ) -> Iterator[tuple[int | Indices, Mask]]:
        """Rows, and the states in which they matter to something that does and still works."""
        tree, row = self._tree, self.row

        def lives(rows: int | Indices) -> Mask:
            return np.asarray(np.atleast_2d(works[rows] & matters[rows]).any(axis=0))

        for name, gate in reversed(self._gates.items()):
            if gate.kind != "spare":
                yield self._rows(gate.inputs), lives(row[name])
                continue
            uses = states[row["uses", name]]
            for place, spare in enumerate(gate.inputs):
                may_claim = (uses < place) & (states[row["taken", spare]] == 0)
                yield row[name], works[row[name]] & may_claim & matters[row[spare]]
                if spare in tree.members:
                    may_wake = (may_claim | (uses == place)) & (states[row["awake", spare]] == 0)
                    yield (
                        row[name],
                        works[row[name]] & may_wake & lives(self._rows(tree.members[spare])),
                    )
                yield row[spare], lives(row[name]) & (may_claim | (uses == place))
        for trigger, dependent in tree.dependencies:
            yield row[trigger], lives(row[dependent])
        for inputs, everything in self._restricted:
            yield inputs, lives(everything)


def _status(gate: Gate, failed: Mask, safe: Mask, had_failed: Mask) -> Indices:
    """Of a gate that has worked until now. Its inputs are on the first axis."""
    if gate.kind == "vote":
        fails, is_safe = (
            failed.sum(axis=0) >= gate.fewest,
            safe.sum(axis=0) > len(safe) - gate.fewest,
        )
    elif gate.kind == "pand":
        fails, is_safe = (
            failed.all(axis=0),
            (failed[1:] & ~failed[:-1]).any(axis=0) | safe.any(axis=0),
        )
        is_safe |= gate.is_strict and (failed & ~had_failed).sum(axis=0) > 1
    else:
        fails, is_safe = (
            failed[0],
            safe[0] | (failed[1:].any(axis=0) & (gate.is_strict | ~failed[0])),
        )
    return np.where(is_safe, SAFE, fails * FAILED)
