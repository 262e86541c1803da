"""Turn the terms of properties into formulas, and check their types."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from jaxrel.errors import JaxrelError
from jaxrel.formats.prism.syntax import Op, Term
from jaxrel.formats.properties.syntax import NEVER
from jaxrel.model.expressions import Expression, call, names_in, substituted
from jaxrel.model.properties.formulas import (
    ELAPSED,
    FALSE,
    TRUE,
    Arithmetic,
    Column,
    Comparison,
    Deadlock,
    Filter,
    Formula,
    Logic,
    LongRun,
    Path,
    Reward,
    input_name,
    negation,
)

_Chance = TypeVar("_Chance", bound=Path | LongRun)
_TEMPORAL = ("F", "G", "X", "U", "W", "release")
_COUNTS = {"+": 2, "-": 2, "*": 2, "/": 2, "^": 2, "pow": 2, "log": 2, "mod": 2}
_COUNTS |= dict.fromkeys(("neg", "floor", "ceil", "round"), 1)
_OF_TRUTHS = ("count", "forall", "exists", "&", "|")
_FILTERS = ("min", "max", "sum", "+", "avg", "first", "state", *_OF_TRUTHS)
_NOT_SIMPLE = "a path takes one of F, G, X, U, W and R, as formulas of LTL are not supported"


def is_truth(formula: Formula) -> bool:
    is_label = isinstance(formula, Column) and formula.values.dtype == bool
    return is_label or isinstance(formula, Logic | Comparison | Deadlock)


def _both(*operands: Formula) -> Formula:
    return Logic("and", operands)


def _either(*operands: Formula) -> Formula:
    return Logic("or", operands)


def _arithmetic(function: Callable[..., Expression], *operands: Formula) -> Formula:
    """One expression, over the inputs of all the operands."""
    inputs: dict[Formula, str] = {}

    def expression_of(operand: Formula) -> Expression:
        if not isinstance(operand, Arithmetic):
            return inputs.setdefault(operand, input_name(len(inputs)))
        own = {input_name(k): expression_of(x) for k, x in enumerate(operand.inputs)}
        return substituted(operand.expression, own) if own else operand.expression

    return Arithmetic(function(*map(expression_of, operands)), tuple(inputs))


def _function(name: str) -> Callable[..., Expression]:
    forms: dict[str, Callable[..., Expression]] = {
        "^": lambda x, y: call("pow", x, y),
        "round": lambda x: call("floor", call("+", x, 0.5)),
        "log": lambda x, base: call("/", call("log", x), call("log", base)),
        "mod": lambda x, y: call("-", x, call("*", y, call("floor", call("/", x, y)))),
    }
    return forms.get(name, lambda *operands: call(name, *operands))


class Translator:
    """`meaning` gives the formula of a name, and `reward` the model's name for one.
    `fixed_value` gives that of an expression with no names."""

    def __init__(
        self,
        meaning: Callable[[str], Formula],
        reward: Callable[[object], str],
        fixed_value: Callable[[Expression], float],
    ) -> None:
        self._meaning, self._reward, self._fixed_value = meaning, reward, fixed_value

    def formula(self, term: Term) -> Formula:
        if isinstance(term, bool):
            return TRUE if term else FALSE
        if not isinstance(term, Op):
            return self._meaning(term) if isinstance(term, str) else Arithmetic(float(term))
        name, operands = term
        if name in _TEMPORAL:
            raise JaxrelError(_NOT_SIMPLE)
        if name in ("P", "S", "R", "T"):
            return self._query(name, operands)
        if name == "filter":
            return self._filter(*operands)
        if name in ("!", "&", "|", "=>", "<=>"):
            return _logic(name, *(self.truth(x, f"an operand of '{name}'") for x in operands))
        if name in ("<", "<=", ">", ">="):
            return self._compared(name, *(self.number(x, f"a side of '{name}'") for x in operands))
        if name in ("=", "!=", "?"):
            return self._of_either_type(name, operands)
        if len(operands) != _COUNTS.get(name, max(len(operands), 2)):
            raise JaxrelError(f"{name} takes {_COUNTS.get(name, 'two or more')} argument(s)")
        return self._calculated(
            name, *(self.number(x, f"an operand of '{name}'") for x in operands)
        )

    def truth(self, term: Term, what: str) -> Formula:
        if not is_truth(found := self.formula(term)):
            raise JaxrelError(f"{what} must be true or false, and is a number")
        return found

    def number(self, term: Term, what: str) -> Formula:
        if is_truth(found := self.formula(term)):
            raise JaxrelError(f"{what} must be a number, and is true or false")
        return found

    def expression(self, term: Term, what: str) -> Expression:
        """In parameters alone."""
        found = self.number(term, what)
        if not isinstance(found, Arithmetic) or found.inputs:
            raise JaxrelError(f"{what} must be an expression in constants")
        return found.expression

    def _calculated(self, name: str, *operands: Formula) -> Formula:
        last = operands[-1]
        if name == "-" and operands[0] == Arithmetic(1.0) and isinstance(last, Path | LongRun):
            return _complement(last)  # which has all its digits
        found = _arithmetic(_function(name), *operands)
        assert isinstance(found, Arithmetic)
        return (
            found if names_in(found.expression) else Arithmetic(self._fixed_value(found.expression))
        )

    def _compared(self, sign: str, left: Formula, right: Formula) -> Formula:
        if isinstance(left, Path | LongRun) and isinstance(right, Arithmetic):
            if isinstance(right.expression, float) and not 0 <= right.expression <= 1:
                raise JaxrelError(f"a probability cannot be compared with {right.expression:g}")
            if right.expression == 1.0:  # 1 - 1e-20 is stored as 1
                right = _complement(left)
                left = Arithmetic(0.0)
        less = Comparison("<", left, right) if sign in ("<", ">=") else Comparison("<", right, left)
        return less if sign in ("<", ">") else negation(less)

    def _of_either_type(self, name: str, operands: tuple[Term, ...]) -> Formula:
        first, second = map(self.formula, operands[-2:])
        if is_truth(first) != is_truth(second):
            raise JaxrelError(f"'{name}' mixes a truth with a number")
        if name != "?":
            same = (
                _logic("<=>", first, second) if is_truth(first) else Comparison("=", first, second)
            )
            return same if name == "=" else negation(same)
        test = self.truth(operands[0], "the condition of '?'")
        if is_truth(first):
            return _either(_both(test, first), _both(negation(test), second))
        return _arithmetic(_function("choose"), test, first, second)

    def _time(self, term: Term) -> Expression | None:
        time = None if term == NEVER else self.expression(term, "a time bound")
        if isinstance(time, float) and not 0 <= time < math.inf:
            raise JaxrelError(f"a time bound cannot be {time:g}")
        return time

    def _query(self, name: str, operands: tuple[Term, ...]) -> Formula:
        if name == "P":
            return self._path(operands[0])
        if name == "S":
            return LongRun(self.truth(operands[0], "the operand of S"))
        reward = ELAPSED if name == "T" else self._reward(operands[0])
        match operands[-1]:
            case Op("until", (goal,)):
                return Reward(reward, "until", None, self.truth(goal, "the goal of F"))
            case Op("cumulative" | "instant" as kind, (time,)):
                return Reward(reward, kind, self._time(time))
        return Reward(reward, "long run", None)

    def _path(self, term: Term) -> Path:
        if isinstance(term, Op) and term.operator == "!":
            return _complement(self._path(term.operands[0]))
        if not (isinstance(term, Op) and term.operator in _TEMPORAL):
            raise JaxrelError(_NOT_SIMPLE)
        name, (earliest, latest) = term.operator, map(self._time, term.operands[:2])
        if isinstance(earliest, float) and isinstance(latest, float) and latest < earliest:
            raise JaxrelError(f"the times from {earliest:g} to {latest:g} end before they begin")
        operands = [self.truth(x, f"an operand of {name}") for x in term.operands[2:]]
        left, right = operands[0], operands[-1]
        forms: Mapping[str, tuple[Formula | None, Formula]] = {
            "F": (TRUE, right),
            "G": (TRUE, negation(right)),
            "X": (None, right),
            "U": (left, right),
            "W": (_both(left, negation(right)), negation(_either(left, right))),
            "release": (negation(left), negation(right)),
        }
        return Path(*forms[name], earliest or 0.0, latest, name in ("G", "W", "release"))

    def _filter(self, operator: Any, term: Term, among: Term) -> Formula:
        name, states = operator.operator, self.truth(among, "the states of a filter")
        if name not in _FILTERS:
            raise JaxrelError(
                f"the filter {name} is not supported. These are: {', '.join(_FILTERS)}"
            )
        if name in ("first", "state"):
            inner = self.formula(term)
            found = Filter(name, inner, states)
            return Comparison("<", Arithmetic(0.5), found) if is_truth(inner) else found
        if name not in _OF_TRUTHS:
            return Filter(
                name.replace("+", "sum"), self.number(term, f"the {name}'s formula"), states
            )
        holds, is_all = self.truth(term, f"the formula of {name}"), name in ("forall", "&")
        count = Filter("sum", negation(holds) if is_all else holds, states)
        some = Comparison("<", Arithmetic(0.5), count)
        return count if name == "count" else negation(some) if is_all else some


def _complement(query: _Chance) -> _Chance:
    return replace(query, is_negated=not query.is_negated)


def _logic(name: str, *operands: Formula) -> Formula:
    first, last = operands[0], operands[-1]
    return {
        "!": negation(first),
        "&": _both(first, last),
        "|": _either(first, last),
        "=>": _either(negation(first), last),
        "<=>": _either(_both(first, last), negation(_either(first, last))),
    }[name]
