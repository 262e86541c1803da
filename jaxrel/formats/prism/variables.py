"""The variables of a PRISM model: their bounds, their first values, and the names of states."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

from jaxrel.errors import JaxrelError
from jaxrel.formats.prism.symbols import Symbols, at_line
from jaxrel.formats.prism.syntax import Op, Program, Term, Variable, names_of
from jaxrel.formats.prism.terms import State, compiled, expect
from jaxrel.limits import check_count

_MOST_INITIAL_CANDIDATES = 1_000_000
_LARGEST = 2**53 - 1  # floats hold whole numbers up to here


def _name(variables: Sequence[Variable], state: Sequence[int]) -> str:
    values = (("false", "true")[x] if v.is_bool else x for v, x in zip(variables, state))
    return ",".join([f"{v.name}={x}" for v, x in zip(variables, values)]) or "only"


class Variables:
    def __init__(self, program: Program, symbols: Symbols, listed: Sequence[Variable]) -> None:
        self._program, self._symbols, self.listed = program, symbols, listed
        self.bounds = [self._bounds_of(variable) for variable in listed]
        self.name_of = partial(_name, listed)

    def start(self, condition: Term | None) -> State:
        if condition is not None and self._program.init is not None:
            for variable in (x for x in self.listed if x.start is not None):
                raise self._program.error(
                    variable.line,
                    f"{variable.name} has an 'init' beside 'init ... endinit'; keep one",
                )
            with at_line(self._program, self._program.init.line):
                return self._only_state_where(condition)
        values = []
        for variable, (low, high) in zip(self.listed, self.bounds):
            with at_line(self._program, variable.line):
                value = 0 if variable.low is None else low
                if variable.start is not None:
                    kind = "bool" if variable.is_bool else "int"
                    value = self._symbols.constant(
                        variable.start, kind, f"the start of {variable.name}"
                    )
                if not low <= value <= high:
                    raise JaxrelError(f"{variable.name} starts at {value}, outside [{low}..{high}]")
                values.append(value)
        return tuple(values)

    def _bounds_of(self, variable: Variable) -> tuple[int, int]:
        if variable.low is None or variable.high is None:
            return (0, 1) if variable.is_bool else (-_LARGEST, _LARGEST)
        with at_line(self._program, variable.line):
            what = f"a bound of {variable.name}"
            low, high = (
                self._symbols.constant(x, "int", what) for x in (variable.low, variable.high)
            )
        return max(low, -_LARGEST), min(high, _LARGEST)

    def _only_state_where(self, condition: Term) -> State:
        tests = [
            (x, expect(compiled(x, self._symbols), "bool", "init").at)
            for x in _conjuncts(condition)
        ]
        domains = []
        for variable, (low, high) in zip(self.listed, self.bounds):
            if variable.high is None and not variable.is_bool:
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
                [x for x in values if all(test((x,) * len(self.listed)) for test in own)]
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
