"""The kinds of a PRISM model's moves.

A move's rate is a plain factor times an expression in the parameters. There are few such
expressions, however many moves. So each, with its action, is a numbered kind, and arrays of moves
hold only those numbers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.formats.prism.columns import Amount
from jaxrel.formats.prism.linear import Linear
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import Indices, Reals
from jaxrel.model.numbering import Numbering

NO_MOVE = np.iinfo(np.int64).max  # the kind of a rate that is 0
_WRONG = -1  # the kind of a rate that is no rate, or of an update that leaves its range


class Kind(NamedTuple):
    """A move's rate is its factor times this one."""

    rate: Linear
    action: str
    is_barred: bool = False  # it would leave a variable's range, so its rate must be 0


class Kinds:
    """Those met so far. Each method takes and gives arrays, and works once for each distinct
    kind."""

    def __init__(self, builder: ModelBuilder) -> None:
        self._builder, self._number = builder, Numbering[Kind]()
        self.listed = self._number.items

    def of_rate(self, rate: Amount, action: str, values: Reals) -> tuple[Reals, Indices]:
        """The factor and the kind in each of these states. The kind is negative for a mistake."""
        factor, outcomes = rate(values)

        def kind_of(signed: int) -> int:
            outcome, is_negated = divmod(signed, 2)
            result, sign = rate.outcomes.results[outcome], -1.0 if is_negated else 1.0
            if isinstance(result, Linear):
                result = -result if is_negated else result
            elif isinstance(result, Exception) or not 0 <= (result := sign * result) < math.inf:
                return _WRONG
            linear = Linear.of(result)
            return self._number(Kind(linear, action)) if linear.terms else NO_MOVE

        return np.abs(factor), _mapped(2 * outcomes + (factor < 0), kind_of)

    def products(self, first: Indices, second: Indices) -> Indices:
        """Modules that move together multiply their rates."""
        count = len(self.listed)

        def product(pair: int) -> int:
            one, other = (self.listed[kind] for kind in divmod(pair, count))
            factors = [x for x in (one.rate, other.rate) if x != Linear.of(1.0)] or [one.rate]
            rate = factors[0] * factors[1] if factors[1:] else factors[0]
            return self._number(Kind(rate, one.action, one.is_barred or other.is_barred))

        return _mapped(first * count + second, product)

    def barred(self, kinds: Indices) -> Indices:
        """PRISM takes no step at a rate of 0, whatever its update. Where a parameter's default
        gives that, the model stands, and a point at which the step is taken is invalid."""

        def bar(kind: int) -> int:
            if kind in (_WRONG, NO_MOVE):
                return kind
            is_taken = self._builder.at_defaults(self.listed[kind].rate.expression()) > 0
            return _WRONG if is_taken else self._number(self.listed[kind]._replace(is_barred=True))

        return _mapped(kinds, bar)


def _mapped(codes: Indices, function: Callable[[int], int]) -> Indices:
    if len(codes) and codes.min() == codes.max():
        return np.full(len(codes), function(int(codes[0])))
    used, place = np.unique(codes, return_inverse=True)
    return np.array([function(code) for code in used.tolist()], dtype=np.int64)[place]
