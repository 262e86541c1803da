"""How often safe failures trip the plant, in closed form.

A channel that has failed safe votes for a trip until it is repaired, and a group trips once
`needed` of its channels do. The number of those only ever falls by one, so the flows across each
cut give its long-run distribution by a recursion that subtracts nothing. As in ISA-TR84.00.02,
safe failures are taken to be independent of dangerous ones.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.model.components.groups import Chance
from jaxrel.model.expressions import Expression, call, product
from jaxrel.solvers.logic.gates import Condition, Gate

MOST_VOTERS = 8  # the formulas double in length with each


class SafeFailures(NamedTuple):
    """Of one group."""

    rate: Expression
    common_cause: Chance
    channels: int
    needed: int
    repair: Expression | None  # a constant rate
    crews: int

    def _alone(self, failed: int, share: Expression) -> Expression:
        return product(float(self.channels - failed), share, self.common_cause.no, self.rate)

    def _crossing(self, failed: int, share: Expression) -> Expression:
        """The rate at which more fail, given at most so many. `share` is that of just so many."""
        return call("+", self._alone(failed, share), product(self.common_cause.yes, self.rate))

    def odds(self, name: str, most: int) -> list[Expression]:
        """Of each number of failed channels, from 1 to `most`, against any lower one."""
        if most and (self.repair is None or self.channels > MOST_VOTERS):
            raise JaxrelError(
                f"the safe failures of {name} are voted, so it needs an mttr or a constant rate of "
                f"repair, and at most {MOST_VOTERS} channels"
            )
        found: list[Expression] = []
        for failed in range(most):
            mending = product(float(min(failed + 1, self.crews)), self.repair or 0.0)
            found.append(call("/", self._crossing(failed, _last_share(found)), mending))
        return found

    def trip_rate(self, name: str) -> Expression:
        return self._crossing(self.needed - 1, _last_share(self.odds(name, self.needed - 1)))


def _last_share(odds: Sequence[Expression]) -> Expression:
    return call("/", odds[-1], call("+", 1.0, odds[-1])) if odds else 1.0


def _of_any(odds: Sequence[Expression]) -> Expression:
    return call("expm1", call("+", 0.0, *(call("log1p", x) for x in odds)))


def trip_rate(trips: Condition, groups: Mapping[str, SafeFailures]) -> Expression:
    """Per unit of time without a trip. `trips` is a condition on the groups that have tripped."""

    def votes_of(gate: Gate) -> int:
        if gate.kind != "at least":
            raise JaxrelError("a structure with `not` does not tell what trips the plant")
        if gate.count > 1 and len(gate.inputs) > MOST_VOTERS:
            raise JaxrelError(f"a vote on safe failures takes at most {MOST_VOTERS} inputs")
        return gate.count

    def weights(gate: Gate, counts: range) -> list[tuple[Expression, tuple[int, ...]]]:
        each = [odds(x) for x in gate.inputs]
        sets = (x for k in counts for x in itertools.combinations(range(len(each)), k))
        return [(product(*(each[k] for k in tripped)), tripped) for tripped in sets]

    def total(gate: Gate, counts: range) -> Expression:
        return call("+", 0.0, *(weight for weight, _ in weights(gate, counts)))

    def odds(part: Condition) -> Expression:
        if not isinstance(part, Gate):
            own = groups.get(str(part))
            return _of_any(own.odds(str(part), own.channels)[own.needed - 1 :]) if own else 0.0
        if (votes := votes_of(part)) == 1:
            return _of_any([odds(x) for x in part.inputs])
        return call("/", total(part, range(votes, len(part.inputs) + 1)), total(part, range(votes)))

    def rate(part: Condition) -> Expression:
        if not isinstance(part, Gate):
            return groups[str(part)].trip_rate(str(part)) if part in groups else 0.0
        rates = [rate(x) for x in part.inputs]
        if (votes := votes_of(part)) == 1:
            return call("+", *rates)
        critical = (
            product(weight, call("+", 0.0, *(x for k, x in enumerate(rates) if k not in tripped)))
            for weight, tripped in weights(part, range(votes - 1, votes))
        )
        return call("/", call("+", 0.0, *critical), total(part, range(votes)))

    named = _each_use(trips)
    for name in (x for x in groups if named.count(x) != 1):
        raise JaxrelError(f"the structure must name {name} just once, to tell what trips the plant")
    return rate(trips)


def _each_use(part: Condition) -> list[Condition]:
    return [x for own in part.inputs for x in _each_use(own)] if isinstance(part, Gate) else [part]
