"""The moves of a PRISM model, from many states at once."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.prism.columns import Amount, Column
from jaxrel.formats.prism.expansion import Actions
from jaxrel.formats.prism.linear import Linear
from jaxrel.formats.prism.symbols import Symbols, at_line
from jaxrel.formats.prism.syntax import Command, Module, Program
from jaxrel.formats.prism.terms import State
from jaxrel.formats.prism.variables import Variables
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.state_space import Moves, States

T = TypeVar("T", bound=Hashable)
_NO_MOVE = np.iinfo(np.int64).max  # the kind of a rate that is 0


class Kind(NamedTuple):
    """A move's rate is its factor times this one."""

    rate: Linear
    action: str
    is_barred: bool = False  # it would leave a variable's range, so its rate must be 0


class _Branch(NamedTuple):
    rate: Amount
    updates: list[tuple[int, Column]]  # by the variable's position


class _Command(NamedTuple):
    guard: Column
    branches: list[_Branch]
    line: int


class _Numbering(Generic[T]):
    def __init__(self) -> None:
        self.items: list[T] = []
        self._number_of: dict[T, int] = {}

    def __call__(self, item: T) -> int:
        if item not in self._number_of:
            self._number_of[item] = len(self.items)
            self.items.append(item)
        return self._number_of[item]


def _mapped(codes: Indices, function: Callable[[int], int]) -> Indices:
    if len(codes) and codes.min() == codes.max():
        return np.full(len(codes), function(int(codes[0])))
    used, place = np.unique(codes, return_inverse=True)
    return np.array([function(code) for code in used.tolist()], dtype=np.int64)[place]


class Dynamics:
    """A choice that makes a mistake has a negative kind, which names its command. The mistake
    counts only if no other module blocks the action."""

    def __init__(
        self,
        program: Program,
        symbols: Symbols,
        variables: Variables,
        modules: dict[str, Module],
        actions: Actions,
    ) -> None:
        self._program, self._symbols, self._variables = program, symbols, variables
        self._kinds = _Numbering[Kind]()
        self._commands: list[_Command] = []
        self._parties = [
            (action, [self._commands_of(modules[name], own) for name, own in party])
            for action, parties in actions.items()
            for party in parties
        ]

    @property
    def kinds(self) -> list[Kind]:
        return self._kinds.items

    def _commands_of(self, module: Module, action: str) -> range:
        first = len(self._commands)
        self._commands += [self._compiled(x, module) for x in module.commands if x.action == action]
        return range(first, len(self._commands))

    def _compiled(self, command: Command, module: Module) -> _Command:
        symbols = self._symbols
        writable = [variable.name for variable in (*module.variables, *self._program.globals)]
        with at_line(self._program, command.line):
            guard, branches = Column(command.guard, symbols, "bool", "a guard"), []
            for branch in command.branches:
                rate, updates = Amount(branch.rate, symbols, "a rate"), []
                for name, value in branch.assignments:
                    if name not in writable:
                        raise JaxrelError(unknown("variable of this module", name, writable))
                    update = Column(value, symbols, symbols[name].kind, f"{name}'")
                    updates.append((symbols.position[name], update))
                branches.append(_Branch(rate, updates))
        return _Command(guard, branches, command.line)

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
        """Every way of taking one choice from each member."""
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
        counts = np.bincount(second.source, minlength=states.shape[1])
        partners = counts[first.source]
        left = np.repeat(np.arange(len(partners)), partners)
        offsets = (np.cumsum(counts) - counts)[first.source] - (np.cumsum(partners) - partners)
        first, second = first.picked(left), second.picked(offsets[left] + np.arange(len(left)))
        # Each variable is changed by one of the two at most, so their changes add up.
        target, size = first.target + second.target, len(states)
        target[:size] -= states.take(first.source, axis=1)
        kind = np.where(first.kind < 0, first.kind, second.kind)
        is_sound, count = (first.kind >= 0) & (second.kind >= 0), len(self.kinds)
        pairs = first.kind[is_sound] * count + second.kind[is_sound]
        kind[is_sound] = _mapped(pairs, lambda pair: self._product(*divmod(pair, count)))
        clashes = is_sound & ((first.target[size:] > 0) & (second.target[size:] > 0)).any(axis=0)
        if clashes.any():
            kind[clashes] = -second.target[size:, clashes].max(axis=0)
        return Moves(first.source, target, kind, first.factor * second.factor)

    def _product(self, first: int, second: int) -> int:
        one, other = self.kinds[first], self.kinds[second]
        factors = [x for x in (one.rate, other.rate) if x != Linear.of(1.0)] or [one.rate]
        rate = factors[0] * factors[1] if factors[1:] else factors[0]
        return self._kinds(Kind(rate, one.action, one.is_barred or other.is_barred))

    def _barred(self, kind: int) -> int:
        """PRISM takes no step at a rate of 0, whatever its update. Where a parameter's default
        gives that, the model stands, and a point at which the step is taken is invalid."""
        if kind in (-1, _NO_MOVE):
            return kind
        is_taken = self._symbols.builder.at_defaults(self.kinds[kind].rate.expression()) > 0
        return -1 if is_taken else self._kinds(self.kinds[kind]._replace(is_barred=True))

    def _choices(self, number: int, action: str, states: States, values: Reals) -> Iterator[Moves]:
        """Below the variables, each target has a row for each global: 1 + the command's number
        where the choice writes it, and else 0."""
        command, marks = self._commands[number], len(self._program.globals)
        holds, guard_failed = command.guard(values)
        enabled = np.flatnonzero(np.logical_or(holds, guard_failed))
        if not len(enabled):
            return
        narrow = states.take(enabled, axis=1)
        here = narrow.astype(float)
        for branch in command.branches:
            factor, kind, is_wrong = self._rates(branch.rate, action, here)
            is_wrong |= np.broadcast_to(guard_failed, len(holds))[enabled]
            is_kept = is_wrong | ((kind != _NO_MOVE) & (factor != 0))
            target = np.zeros(
                (len(states) + marks, len(enabled)), np.int64 if marks else states.dtype
            )
            target[: len(states)] = narrow
            is_wrong |= len(dict(branch.updates)) < len(branch.updates)
            is_outside = np.zeros(len(enabled), dtype=bool)
            for position, update in branch.updates:
                (value, has_failed), (low, high) = update(here), self._variables.bounds[position]
                is_wrong |= has_failed
                is_outside |= ~np.asarray((value >= low) & (value <= high))
                target[position] = value
                if position < marks:
                    target[len(states) + position] = 1 + number
            if is_outside.any():
                kind[is_outside] = _mapped(kind[is_outside], self._barred)
                target[: len(states), is_outside] = narrow[:, is_outside]
                is_wrong |= kind < 0
            moves = Moves(enabled, target, np.where(is_wrong, -1 - number, kind), factor)
            yield moves if is_kept.all() else moves.picked(np.flatnonzero(is_kept))

    def _rates(self, rate: Amount, action: str, values: Reals) -> tuple[Reals, Indices, Mask]:
        """The factors, the kinds, and where they are no rates."""
        factor, codes = rate(values)

        def kind_of(signed: int) -> int:
            result, sign = rate.outcomes.results[signed // 2], -1.0 if signed % 2 else 1.0
            if isinstance(result, Linear):
                result = -result if sign < 0 else result
            elif isinstance(result, Exception) or not 0 <= (result := sign * result) < math.inf:
                return -1
            linear = Linear.of(result)
            return self._kinds(Kind(linear, action)) if linear.terms else _NO_MOVE

        kind = _mapped(2 * codes + (factor < 0), kind_of)
        return np.abs(factor), kind, (kind < 0) | ~np.isfinite(factor)

    def objection(self, kind: int, values: list[int]) -> JaxrelError:
        """Go through the command again, in this one state, to word its mistake."""
        command = self._commands[-1 - kind]
        try:
            with at_line(self._program, command.line):
                self._check(command, tuple(values))
        except JaxrelError as error:
            return error
        shared = [v.name for k, v in enumerate(self._program.globals) if self._writes(command, k)]
        problem = f"{' or '.join(shared)} is updated twice" if shared else "the rate is no number"
        return self._program.error(
            command.line, f"{problem} from {self._variables.name_of(values)}"
        )

    def _writes(self, command: _Command, position: int) -> bool:
        return any(position in dict(branch.updates) for branch in command.branches)

    def _check(self, command: _Command, state: State) -> None:
        place = self._variables.name_of(state)
        for branch in command.branches if command.guard.at(state) else ():
            rate = branch.rate.at(state)
            if not isinstance(rate, Linear) and not 0 <= rate < math.inf:
                raise JaxrelError(f"the rate is {rate} in {place}")
            changed = set()
            for position, update in branch.updates if Linear.of(rate).terms else ():
                name, value = self._variables.listed[position].name, update.at(state)
                low, high = self._variables.bounds[position]
                if position in changed:
                    raise JaxrelError(f"{name} is updated twice from {place}")
                if not low <= value <= high:
                    raise JaxrelError(
                        f"{name} would be {value}, outside [{low}..{high}], from {place}"
                    )
                changed.add(position)
