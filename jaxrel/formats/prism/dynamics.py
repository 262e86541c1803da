"""The moves of a PRISM model, from many states at once.

Each module offers choices: the outcomes of its commands whose guards hold. Modules that share an
action move together, so their choices are paired, state by state. Two things travel with a choice
until then:

- A mistake, such as a negative rate, makes its kind -1 less its command's number. It counts only if
  no other module blocks the action.
- Two modules must not write one global variable. So below the variables, each target has a mark
  for each global: 1 + the command's number if the choice writes it, and else 0.
"""

from collections.abc import Iterator

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.formats.prism.commands import Compiled, Outcome, compiled, mistake_of
from jaxrel.formats.prism.expansion import Actions
from jaxrel.formats.prism.kinds import NO_MOVE, Kind, Kinds
from jaxrel.formats.prism.symbols import Symbols
from jaxrel.formats.prism.syntax import Module, Program
from jaxrel.formats.prism.variables import Variables
from jaxrel.model.chain import Mask, Reals
from jaxrel.model.state_space import Moves, States


class Dynamics:
    """The `moves_from` and the `objection` of a search for the model's states."""

    def __init__(
        self,
        program: Program,
        symbols: Symbols,
        variables: Variables,
        modules: dict[str, Module],
        actions: Actions,
    ) -> None:
        self._program, self._variables = program, variables
        self._kinds, self._commands = Kinds(symbols.builder), list[Compiled]()

        def numbers_of(module: Module, action: str) -> range:
            first, own = len(self._commands), (x for x in module.commands if x.action == action)
            self._commands += [compiled(x, module, program, symbols) for x in own]
            return range(first, len(self._commands))

        # Each way for an action to happen, with the commands of each module that takes part.
        self._parties = [
            (action, [numbers_of(modules[name], own) for name, own in party])
            for action, parties in actions.items()
            for party in parties
        ]

    @property
    def kinds(self) -> list[Kind]:
        return self._kinds.listed

    def objection(self, kind: int, values: list[int]) -> JaxrelError:
        return mistake_of(self._commands[-1 - kind], tuple(values), self._program, self._variables)

    def moves_from(self, states: States) -> Moves:
        values, found = states.astype(float), []
        with np.errstate(all="ignore"):
            for action, members in self._parties:
                if (together := self._synchronised(action, members, states, values)) is not None:
                    found.append(together)
        return Moves.joined(found, len(states))

    def _synchronised(
        self, action: str, members: list[range], states: States, values: Reals
    ) -> Moves | None:
        """Every way of taking one choice from each member, without the marks."""
        together = None
        for commands in members:
            choices = [x for k in commands for x in self._choices(k, action, states, values)]
            if not choices:
                return None
            own = Moves.joined(choices, len(states))
            together = own if together is None else self._paired(together, own, states)
        assert together is not None
        target = together.target[: len(states)]
        if barred := [k for k, kind in enumerate(self.kinds) if kind.is_barred]:
            stays = np.isin(together.kind, barred)
            target[:, stays] = states.take(together.source[stays], axis=1)
        return together._replace(target=target)

    def _paired(self, first: Moves, second: Moves, states: States) -> Moves:
        first, second = _side_by_side(first, second, states.shape[1])
        # Each variable is changed by one of the two at most, so their changes add up.
        target, size = first.target + second.target, len(states)
        target[:size] -= states.take(first.source, axis=1)

        kind = np.where(first.kind < 0, first.kind, second.kind)
        is_sound = (first.kind >= 0) & (second.kind >= 0)
        kind[is_sound] = self._kinds.products(first.kind[is_sound], second.kind[is_sound])
        clashes = is_sound & ((first.target[size:] > 0) & (second.target[size:] > 0)).any(axis=0)
        if clashes.any():
            kind[clashes] = -second.target[size:, clashes].max(axis=0)
        return Moves(first.source, target, kind, first.factor * second.factor)

    def _choices(self, number: int, action: str, states: States, values: Reals) -> Iterator[Moves]:
        """Those of one command, an outcome at a time."""
        command = self._commands[number]
        holds, guard_failed = command.guard(values)
        enabled = np.flatnonzero(np.logical_or(holds, guard_failed))
        if not len(enabled):
            return
        before = states.take(enabled, axis=1)
        here = before.astype(float)
        for outcome in command.outcomes:
            factor, kind = self._kinds.of_rate(outcome.rate, action, here)
            is_wrong = (kind < 0) | ~np.isfinite(factor)
            is_wrong |= np.broadcast_to(guard_failed, len(holds))[enabled]
            is_kept = is_wrong | ((kind != NO_MOVE) & (factor != 0))

            target, has_failed, is_outside = self._updated(outcome, number, before, here)
            if is_outside.any():
                kind[is_outside] = self._kinds.barred(kind[is_outside])
                target[: len(states), is_outside] = before[:, is_outside]
            is_wrong |= has_failed | (kind < 0)
            moves = Moves(enabled, target, np.where(is_wrong, -1 - number, kind), factor)
            yield moves if is_kept.all() else moves.picked(np.flatnonzero(is_kept))

    def _updated(
        self, outcome: Outcome, number: int, before: States, here: Reals
    ) -> tuple[States, Mask, Mask]:
        """The targets with their marks; where an update has no value; and where it is out of
        range."""
        (size, count), marks = before.shape, len(self._program.globals)
        target = np.zeros((size + marks, count), np.int64 if marks else before.dtype)
        target[:size] = before
        is_twice = len(dict(outcome.updates)) < len(outcome.updates)
        has_failed, is_outside = np.full(count, is_twice), np.zeros(count, dtype=bool)
        for position, update in outcome.updates:
            (value, is_undefined), (low, high) = update(here), self._variables.bounds[position]
            has_failed |= is_undefined
            is_outside |= ~np.asarray((value >= low) & (value <= high))
            target[position] = value
            if position < marks:
                target[size + position] = 1 + number
        return target, has_failed, is_outside


def _side_by_side(first: Moves, second: Moves, states: int) -> tuple[Moves, Moves]:
    """Each move of the first, repeated for each of the second's from the same state; and those."""
    counts = np.bincount(second.source, minlength=states)
    partners = counts[first.source]
    left = np.repeat(np.arange(len(partners)), partners)
    offsets = (np.cumsum(counts) - counts)[first.source] - (np.cumsum(partners) - partners)
    return first.picked(left), second.picked(offsets[left] + np.arange(len(left)))
