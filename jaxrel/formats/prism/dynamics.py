"""The states and moves of a PRISM model."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.prism.expansion import Actions
from jaxrel.formats.prism.linear import Linear
from jaxrel.formats.prism.symbols import Symbols, at_line
from jaxrel.formats.prism.syntax import Command, Module, Op, Program, Term, Variable, names_of
from jaxrel.formats.prism.terms import State, compiled, expect
from jaxrel.limits import check_count

_MOST_INITIAL_CANDIDATES = 1_000_000


class _Choice(NamedTuple):
    rate: Linear | float
    updates: tuple[tuple[int, Any], ...]
    line: int
    mistake: JaxrelError | None = None  # it counts only if no other module blocks the action


class Dynamics:
    def __init__(
        self,
        program: Program,
        symbols: Symbols,
        variables: Sequence[Variable],
        modules: dict[str, Module],
        actions: Actions,
    ) -> None:
        self._program, self._symbols, self._variables = program, symbols, variables
        self._bounds = [self._bounds_of(variable) for variable in variables]
        self._parties = [
            (
                action,
                [
                    [self._chooser(c, modules[m]) for c in modules[m].commands if c.action == own]
                    for m, own in party
                ],
            )
            for action, parties in actions.items()
            for party in parties
        ]

    def name_of(self, state: State) -> str:
        return (
            ",".join(f"{v.name}={str(x).lower()}" for v, x in zip(self._variables, state)) or "only"
        )

    def start(self, condition: Term | None) -> State:
        if condition is not None and self._program.init is not None:
            with at_line(self._program, self._program.init.line):
                return self._only_state_where(condition)
        values = []
        for variable, (low, high) in zip(self._variables, self._bounds):
            with at_line(self._program, variable.line):
                value = False if variable.is_bool else 0 if math.isinf(low) else low
                if variable.start is not None:
                    kind = "bool" if variable.is_bool else "int"
                    value = self._symbols.constant(
                        variable.start, kind, f"the start of {variable.name}"
                    )
                if not low <= value <= high:
                    raise JaxrelError(f"{variable.name} starts at {value}, outside [{low}..{high}]")
                values.append(value)
        return tuple(values)

    def moves_from(self, state: State) -> Iterator[tuple[State, tuple[Linear | float, str]]]:
        for action, members in self._parties:
            options = []
            for choosers in members:
                options.append([choice for choose in choosers for choice in choose(state)])
                if not options[-1]:
                    break
            for together in itertools.product(*options):
                rate: Linear | float = 1
                for choice in together:
                    if choice.mistake:
                        raise choice.mistake
                    if choice.rate != 1:
                        rate = choice.rate if rate == 1 else rate * choice.rate
                yield self._after(state, together), (rate, action)

    def _after(self, state: State, choices: Sequence[_Choice]) -> State:
        values, changed = list(state), set()
        for choice in choices:
            for position, value in choice.updates:
                low, high = self._bounds[position]
                if position in changed or not low <= value <= high:
                    problem = (
                        "is updated twice"
                        if position in changed
                        else f"would be {value}, outside [{low}..{high}],"
                    )
                    message = (
                        f"{self._variables[position].name} {problem} from {self.name_of(state)}"
                    )
                    raise self._program.error(choice.line, message)
                changed.add(position)
                values[position] = value
        return tuple(values)

    def _bounds_of(self, variable: Variable) -> tuple[Any, Any]:
        if variable.low is None or variable.high is None:
            return (False, True) if variable.is_bool else (-math.inf, math.inf)
        with at_line(self._program, variable.line):
            what = f"a bound of {variable.name}"
            low, high = (
                self._symbols.constant(x, "int", what) for x in (variable.low, variable.high)
            )
        return low, high

    def _chooser(self, command: Command, module: Module) -> Callable[[State], list[_Choice]]:
        """The command's choices in a state, remembered by the variables that it reads."""
        symbols, line = self._symbols, command.line
        writable = [variable.name for variable in (*module.variables, *self._program.globals)]

        def update(name: str, value: Term) -> tuple[int, Callable[[State], Any]]:
            if name not in writable:
                raise JaxrelError(unknown("variable of this module", name, writable))
            return symbols.position[name], expect(
                compiled(value, symbols), symbols[name].kind, f"{name}'"
            ).at

        with at_line(self._program, line):
            guard = expect(compiled(command.guard, symbols), "bool", "a guard").at
            branches = [
                (
                    expect(compiled(b.rate, symbols), "double", "a rate").at,
                    [update(*a) for a in b.assignments],
                )
                for b in command.branches
            ]
        terms = [
            command.guard,
            *(x for b in command.branches for x in (b.rate, *(v for _, v in b.assignments))),
        ]
        read = sorted(
            {symbols.position[n] for x in terms for n in names_of(x) if n in symbols.position}
        )
        key_of = itemgetter(*read) if read else len
        known: dict[Any, list[_Choice]] = {}

        def choices_in(state: State) -> Iterator[_Choice]:
            for rate_at, updates in branches if guard(state) else ():
                rate = rate_at(state)
                if not isinstance(rate, Linear) and not 0 <= rate < math.inf:
                    raise JaxrelError(f"the rate is {rate} in {self.name_of(state)}")
                if Linear.of(rate).terms:
                    yield _Choice(rate, tuple((k, value(state)) for k, value in updates), line)

        def choose(state: State) -> list[_Choice]:
            key = key_of(state)
            if key not in known:
                try:
                    with at_line(self._program, line):
                        known[key] = list(choices_in(state))
                except JaxrelError as error:
                    return [_Choice(1, (), line, error)]
            return known[key]

        return choose

    def _only_state_where(self, condition: Term) -> State:
        tests = [
            (x, expect(compiled(x, self._symbols), "bool", "init").at)
            for x in _conjuncts(condition)
        ]
        domains = []
        for variable, (low, high) in zip(self._variables, self._bounds):
            if math.isinf(high):
                raise JaxrelError("'init ... endinit' with an unbounded variable is not supported")
            own = [
                test
                for x, test in tests
                if self._symbols.position.keys() & set(names_of(x)) == {variable.name}
            ]
            check_count(
                high - low, _MOST_INITIAL_CANDIDATES, f"the values of {variable.name} for init"
            )
            values = (False, True) if variable.is_bool else range(low, high + 1)
            domains.append(
                [x for x in values if all(test((x,) * len(self._variables)) for test in own)]
            )
        candidates = itertools.islice(itertools.product(*domains), _MOST_INITIAL_CANDIDATES)
        found = list(itertools.islice((s for s in candidates if all(t(s) for _, t in tests)), 2))
        if len(found) != 1 or math.prod(map(len, domains)) > _MOST_INITIAL_CANDIDATES:
            raise JaxrelError(
                "'init ... endinit' is supported only where it picks exactly one state"
            )
        return found[0]


def _conjuncts(term: Term) -> list[Term]:
    if isinstance(term, Op) and term.operator == "&":
        return [part for operand in term.operands for part in _conjuncts(operand)]
    return [term]
