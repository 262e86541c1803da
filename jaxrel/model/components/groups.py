"""A group of identical units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxrel.model.expressions import Call, Expression, call, product


class Chance(NamedTuple):
    yes: Expression
    no: Expression


_SURE, _NEVER = Chance(1.0, 0.0), Chance(0.0, 1.0)


@dataclass(frozen=True)
class Group:
    name: str
    failure: Expression
    repair: Expression
    count: int = 1
    needed: int = 1
    hot: bool = True  # its spares run, and need no switch-over
    standby_failure: Expression = 0.0
    recovery: Expression | None = None
    coverage: Chance = _SURE
    switch: Chance = _SURE
    common_cause: Chance = _NEVER
    rebuild: Chance = _SURE
    crew: str = ""
    priority: int = 1
    hidden_failure: Expression = 0.0
    hidden_common_cause: Chance = _NEVER
    test_coverage: Chance = _SURE
    proof_test_coverage: Chance = _SURE
    partial_coverage: Expression = 0.0  # the part of that share which a partial test finds too
    restored_by_test: bool = False
    part: str = ""  # the store that each repair takes one from

    @property
    def chances(self) -> tuple[Chance, ...]:
        return (self.coverage, self.switch, self.common_cause, self.rebuild, self.test_coverage)

    @property
    def expressions(self) -> list[Expression]:
        rates = (self.failure, self.repair, self.standby_failure, self.hidden_failure)
        return [*rates, self.recovery or 0.0, *(chance.yes for chance in self.chances)]

    @property
    def hidden_rates(self) -> tuple[Expression, ...]:
        """Of the failures that wait for a partial test, a proof test and an overhaul."""
        (found, missed), partly = self.proof_test_coverage, self.partial_coverage
        shares = (partly, found if partly == 0.0 else call("-", found, partly), missed)
        return tuple(product(share, self.hidden_failure) for share in shares)

    @property
    def is_plain(self) -> bool:
        """Whether a unit's failures and repairs never depend on the other units, crews aside."""
        is_covered = self.coverage == self.rebuild == _SURE and self.common_cause == _NEVER
        is_alone = self.hidden_failure == 0.0 and not self.part
        return is_covered and is_alone and (self.hot or self.count == 1)

    @property
    def has_one_life(self) -> bool:
        """Whether a single clock can stand for its failures: one unit ages, in one way."""
        if self.failure != 0.0 and self.hidden_failure != 0.0:
            return False
        if self.proof_test_coverage.no != 0.0 or self.partial_coverage != 0.0:
            return False
        has_idle_spares = not self.hot and self.standby_failure == self.common_cause.yes == 0.0
        return self.count == 1 or (self.needed == 1 and has_idle_spares and self.rebuild.no == 0.0)


def fewer_than(group: str, units: int) -> str:
    """The event that the group is stalled, or has fewer units that work."""
    return f"{group}<{units}"


def group_of(event: str) -> str:
    return event.partition("<")[0]


def complement(probability: Expression, definitions: Mapping[str, Expression]) -> Expression:
    """1 - p, in a form that keeps its digits where p is close to 1."""
    inner = probability
    while isinstance(inner, str) and inner in definitions:
        inner = definitions[inner]
    match inner:
        case float():
            return 1 - inner
        case Call("exp", (exponent,)):
            return call("neg", call("expm1", exponent))
        case Call("neg", (Call("expm1", (exponent,)),)):
            return call("exp", exponent)
        case Call("-", (1.0, rest)):
            return rest
    return call("-", 1.0, probability)
