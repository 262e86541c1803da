"""Evaluate a PRISM expression in many states at once.

NumPy does the plain arithmetic and logic. Whatever may fail, or involves a parameter, is left to
`terms`, which sees each distinct combination of its plain operands once.
"""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from jaxrel.formats.prism.linear import Linear
from jaxrel.formats.prism.symbols import Symbols
from jaxrel.formats.prism.syntax import Op, Term, names_of
from jaxrel.formats.prism.terms import Typed, compiled, expect
from jaxrel.model.chain import Indices, Mask, Reals

# States are (variables, count), as floats: whole numbers then stay exact up to 2^53, and never
# wrap round. Truth is 1.
Plain = Callable[[Reals], Any]

_PLAIN: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.divide(a, b + 0.0),  # which makes a zero positive
    "neg": np.negative,
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
    "<": np.less,
    "<=": lambda a, b: ~np.less(b, a),
    ">": np.greater,
    ">=": lambda a, b: ~np.less(a, b),
    "=": np.equal,
    "!=": np.not_equal,
    "<=>": np.equal,
    "!": np.logical_not,
    "&": np.logical_and,
    "|": np.logical_or,
    "=>": lambda a, b: np.logical_or(np.logical_not(a), b),
    "?": np.where,
}
_CASTS: dict[str, Callable[[float], Any]] = {"bool": bool, "int": int, "double": float}


def _plain(term: Term, symbols: Symbols) -> Plain | None:
    if isinstance(term, str) and term in symbols.position:
        return itemgetter(symbols.position[term])
    if not any(name in symbols.position for name in names_of(term)):
        try:
            value = compiled(term, symbols).at(())
            number = None if isinstance(value, Linear) else float(value)
        except (ValueError, ArithmeticError):
            return None
        return None if number is None else lambda _: number
    assert isinstance(term, Op)
    operands = [x for operand in term.operands if (x := _plain(operand, symbols))]
    if term.operator not in _PLAIN or len(operands) < len(term.operands):
        return None
    function = _PLAIN[term.operator]
    return lambda states: function(*[operand(states) for operand in operands])


class Outcomes:
    """The distinct results of an expression: numbers, `Linear`s, or the errors that it raised."""

    def __init__(self, term: Term, symbols: Symbols) -> None:
        self.results: list[Any] = []
        self._code_of: dict[bytes, int] = {}
        self._operands: list[Plain] = []
        self._names: dict[str, Typed] = {}
        self._symbols = symbols
        self._at = compiled(self._with_operands_named(term), self._names).at

    def _with_operands_named(self, term: Term) -> Term:
        symbols = self._symbols
        if not any(name in symbols.position for name in names_of(term)):
            self._names |= {name: symbols[name] for name in names_of(term)}
            return term
        if plain := _plain(term, symbols):
            kind, place = compiled(term, symbols).kind, len(self._operands)
            self._operands.append(plain)
            self._names[f"#{place}"] = Typed(kind, lambda row: _CASTS[kind](row[place]))
            return f"#{place}"
        assert isinstance(term, Op)
        return Op(term.operator, tuple(map(self._with_operands_named, term.operands)))

    def codes(self, states: Reals) -> Indices:
        """Each state's place in `results`."""
        if not self._operands:
            return np.full(states.shape[1], self._code(np.zeros(0)))
        rows = np.column_stack([operand(states) for operand in self._operands]).astype(float)
        keys = rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{8 * rows.shape[1]}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return np.array([self._code(row) for row in rows[first]], dtype=np.int64)[inverse]

    def _code(self, operands: Reals) -> int:
        if (key := operands.tobytes()) not in self._code_of:
            self._code_of[key] = len(self.results)
            try:
                self.results.append(self._at(tuple(operands.tolist())))
            except (ValueError, ArithmeticError) as error:
                self.results.append(error)
        return self._code_of[key]


class Numbers(NamedTuple):
    values: Reals
    has_failed: Mask | np.bool_  # there, `Column.at` raises the reason


class Column:
    """An expression without parameters."""

    def __init__(self, term: Term, symbols: Symbols, kind: str, what: str) -> None:
        self.at = expect(compiled(term, symbols), kind, what).at
        self._plain = _plain(term, symbols)
        self._outcomes = None if self._plain else Outcomes(term, symbols)

    def __call__(self, states: Reals) -> Numbers:
        if self._plain:
            return Numbers(np.broadcast_to(self._plain(states), states.shape[1]), np.False_)
        assert self._outcomes is not None
        used, place = np.unique(self._outcomes.codes(states), return_inverse=True)
        results = [self._outcomes.results[code] for code in used]
        has_failed = np.array([isinstance(x, Exception) for x in results], dtype=bool)
        values = np.array([0 if bad else x for x, bad in zip(results, has_failed)], dtype=float)
        return Numbers(values[place], has_failed[place])

    def everywhere(self, states: Reals) -> Reals:
        """It raises the first failure."""
        values, has_failed = self(states)
        if has_failed.any():
            self.at(tuple(int(x) for x in states[:, np.argmax(has_failed)]))
        return values


class Amount:
    """A rate or a reward, as a number in each state times one of a few distinct results."""

    def __init__(self, term: Term, symbols: Symbols, what: str) -> None:
        self.at = expect(compiled(term, symbols), "double", what).at
        factors = [(x, _plain(x, symbols)) for x in _factors_of(term)]
        self._numbers = [plain for _, plain in factors if plain]
        rest = [x for x, plain in factors if not plain] or [1.0]
        self.outcomes = Outcomes(functools.reduce(lambda a, b: Op("*", (a, b)), rest), symbols)

    def __call__(self, states: Reals) -> tuple[Reals, Indices]:
        factor = np.ones(states.shape[1])
        for number in self._numbers:
            factor *= number(states)
        return factor, self.outcomes.codes(states)


def _factors_of(term: Term) -> list[Term]:
    if isinstance(term, Op) and term.operator == "*":
        return [factor for operand in term.operands for factor in _factors_of(operand)]
    return [term]
