"""What a property says, in a few kinds of formula. Each has a number or a truth in every state.

The logic is CSL (Aziz, Sanwal, Singhal and Brayton, 2000; Baier, Haverkort, Hermanns and Katoen,
2003), with rewards and filters as PRISM has them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from jaxrel.model.expressions import Call, Expression, names_in


@dataclass(frozen=True)
class Formula:
    @property
    def parts(self) -> Iterator[Formula]:
        """Itself, and all within it."""
        yield self
        for value in (getattr(self, x.name) for x in fields(self)):
            for inner in value if isinstance(value, tuple) else [value]:
                yield from inner.parts if isinstance(inner, Formula) else ()

    @property
    def names(self) -> set[str]:
        """Of the parameters and named expressions that it mentions."""
        values = (getattr(part, x.name) for part in self.parts for x in fields(part) if x.metadata)
        return set().union(*(names_in(x) for x in values if isinstance(x, str | Call)))

    @property
    def asks_the_chain(self) -> bool:
        return any(isinstance(x, Query | Deadlock | Filter) for x in self.parts)


_AN_EXPRESSION = {"is_expression": True}


@dataclass(frozen=True)
class Column(Formula):
    """A variable or a label."""

    name: str
    values: NDArray[Any] = field(compare=False, repr=False)


@dataclass(frozen=True)
class Deadlock(Formula):
    """No transition has a rate above 0."""


@dataclass(frozen=True)
class Arithmetic(Formula):
    """The expression has parameters, and `input_name` for each input. Truth counts as 1."""

    expression: Expression = field(metadata=_AN_EXPRESSION)
    inputs: tuple[Formula, ...] = ()


def input_name(number: int) -> str:
    return f"(input {number})"


@dataclass(frozen=True)
class Logic(Formula):
    """With no operands, "and" is true and "or" is false."""

    operator: Literal["not", "and", "or"]
    operands: tuple[Formula, ...] = ()


TRUE, FALSE = Logic("and"), Logic("or")


def negation(formula: Formula) -> Formula:
    return Logic("not", (formula,))


@dataclass(frozen=True)
class Comparison(Formula):
    sign: Literal["<", "="]
    left: Formula
    right: Formula


@dataclass(frozen=True)
class Query(Formula):
    """A mean over the paths from a state."""


@dataclass(frozen=True)
class Path(Query):
    """The probability of reaching a goal between two times, through the states `before` alone; or
    if those are None, by the next transition."""

    before: Formula | None
    goal: Formula
    earliest: Expression = field(metadata=_AN_EXPRESSION)
    latest: Expression | None = field(metadata=_AN_EXPRESSION)
    is_negated: bool = False


@dataclass(frozen=True)
class LongRun(Query):
    states: Formula
    is_negated: bool = False


Payment = Literal["instant", "cumulative", "long run", "until"]
ELAPSED = "(time)"  # as the name of a reward of 1 in every state


@dataclass(frozen=True)
class Reward(Query):
    """A cumulative one with no time is the total for ever."""

    name: str
    kind: Payment
    time: Expression | None = field(metadata=_AN_EXPRESSION)
    goal: Formula = FALSE


@dataclass(frozen=True)
class Filter(Formula):
    """One value from those of a formula in some of the states."""

    operator: Literal["min", "max", "sum", "avg", "first", "state"]
    formula: Formula
    states: Formula


class Property(NamedTuple):
    formula: Formula
    text: str  # as it was written
    meaning: str
    is_probability: bool
