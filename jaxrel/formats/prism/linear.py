"""Values that depend on parameters, as sums of numbers times expressions.

State variables are numbers by the time a rate is evaluated. Keeping them out of the expressions
lets thousands of transitions share a few atoms.
"""

from __future__ import annotations

from dataclasses import dataclass

from jaxrel.model.expressions import Expression, call, product

_MOST_TERMS = 16


@dataclass(frozen=True)
class Linear:
    terms: tuple[tuple[float, Expression], ...]

    @staticmethod
    def of(value: Linear | float) -> Linear:
        if isinstance(value, Linear):
            return value
        return Linear(((float(value), 1.0),) if value else ())

    def expression(self) -> Expression:
        parts = [product(weight, term) for weight, term in self.terms]
        return call("+", *parts) if len(parts) > 1 else parts[0] if parts else 0.0

    def single(self) -> tuple[float, Expression]:
        """As one term, scaled so that its multiples share an expression."""
        if len(self.terms) < 2:
            return self.terms[0] if self.terms else (0.0, 1.0)
        scale = abs(self.terms[0][0])
        if any(weight / scale * scale != weight for weight, _ in self.terms):
            scale = 1.0  # rounding here could keep a difference from being exactly 0
        return scale, Linear(tuple((w / scale, term) for w, term in self.terms)).expression()

    def positive_terms(self) -> tuple[tuple[float, Expression], ...]:
        """Terms that can each be a rate."""
        if all(weight > 0 for weight, _ in self.terms) and len(self.terms) <= _MOST_TERMS:
            return self.terms
        weight, term = self.single()
        return ((weight, term) if weight > 0 or term == 1.0 else (-weight, call("neg", term)),)

    def __add__(self, other: Linear | float) -> Linear:
        sums: dict[Expression, float] = {}
        for weight, term in (*self.terms, *Linear.of(other).terms):
            sums[term] = sums.get(term, 0.0) + weight
        return Linear(tuple((weight, term) for term, weight in sums.items() if weight))

    def __neg__(self) -> Linear:
        return Linear(tuple((-weight, term) for weight, term in self.terms))

    def __sub__(self, other: Linear | float) -> Linear:
        return self + -other

    def __rsub__(self, other: float) -> Linear:
        return Linear.of(other) - self

    def __mul__(self, other: Linear | float) -> Linear:
        # A difference stays whole: multiplied out, it would cancel.
        pairs = Linear.of(other).positive_terms()
        return Linear(
            tuple((a * b, product(x, y)) for a, x in self.positive_terms() for b, y in pairs)
        )

    def __truediv__(self, other: Linear | float) -> Linear:
        weight, term = Linear.of(other).single()
        return Linear(
            tuple(
                (w / weight, x if term == 1.0 else call("/", x, term))
                for w, x in self.positive_terms()
            )
        )

    def __rtruediv__(self, other: float) -> Linear:
        return Linear.of(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


def applied(function: str, *arguments: Linear | float) -> Linear:
    return Linear(((1.0, call(function, *(Linear.of(x).expression() for x in arguments))),))
