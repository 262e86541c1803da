"""The rules by which groups of identical units fail and are repaired."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.components.structure import Structure
from jaxrel.model.exploration import explore
from jaxrel.model.expressions import Call, Expression, call, product

PROOF_TEST = "proof_test"


class Chance(NamedTuple):
    yes: Expression
    no: Expression


@dataclass(frozen=True)
class Group:
    name: str
    count: int
    needed: int
    hot: bool  # its spares run, and need no switch-over
    failure: Expression
    standby_failure: Expression
    repair: Expression
    recovery: Expression | None
    coverage: Chance
    switch: Chance
    common_cause: Chance
    rebuild: Chance
    crew: str
    priority: int
    hidden_failure: Expression
    hidden_common_cause: Chance
    test_coverage: Chance
    restored_by_test: bool

    @property
    def has_one_life(self) -> bool:
        """Whether a single clock can stand for its failures: one unit ages, in one way."""
        if self.failure != 0.0 and self.hidden_failure != 0.0:
            return False
        has_idle_spares = not self.hot and self.standby_failure == self.common_cause.yes == 0.0
        return self.count == 1 or (self.needed == 1 and has_idle_spares and self.rebuild.no == 0.0)


class _Condition(NamedTuple):
    failed: int = 0
    hidden: int = 0  # failed unnoticed, until a proof test finds them
    stalled: bool = False  # down after an uncovered failure or a failed switch-over

    def working(self, group: Group) -> int:
        return group.count - self.failed - self.hidden


class _Move(NamedTuple):
    factor: float
    rate: Expression
    event: str


_State = tuple[_Condition, ...]


@dataclass(frozen=True)
class System:
    groups: Sequence[Group]
    crews: Mapping[str, int]
    structure: Structure
    fail_while_down: bool
    is_tested: bool

    def is_up(self, state: _State) -> bool:
        return self.structure(
            [not c.stalled and c.working(g) >= g.needed for g, c in zip(self.groups, state)]
        )

    def moves_from(self, state: _State) -> Iterator[tuple[_State, _Move]]:
        failing = self.fail_while_down or self.is_up(state)
        for k, (group, condition) in enumerate(zip(self.groups, state)):
            moves = list(_failures(group, condition)) if failing else []
            moves += _repairs(group, condition, self._crews_at_work(group, condition, state))
            for after, move in moves:
                if move.factor and move.rate != 0.0:
                    yield (*state[:k], after, *state[k + 1 :]), move

        for outcomes in (
            itertools.product(*map(_test_outcomes, self.groups, state)) if self.is_tested else ()
        ):
            conditions, ways, chances = zip(*outcomes)
            if (chance := product(*chances)) != 0.0:
                yield conditions, _Move(math.prod(ways), chance, PROOF_TEST)

    def _crews_at_work(self, group: Group, own: _Condition, state: _State) -> float:
        """Higher priorities pre-empt; equal ones share the crews among their failed units."""
        if not own.failed:
            return 0.0
        sharing = [
            (g.priority, c.failed) for g, c in zip(self.groups, state) if g.crew == group.crew
        ]
        free = self.crews[group.crew] - sum(
            failed for rank, failed in sharing if rank < group.priority
        )
        peers = sum(failed for rank, failed in sharing if rank == group.priority)
        return min(max(free, 0), peers) * own.failed / peers


def _failures(group: Group, now: _Condition) -> Iterator[tuple[_Condition, _Move]]:
    working, event = now.working(group), f"{group.name}_failure"
    if not working:
        return
    running = working if group.hot else min(working, group.needed)
    alone, one_more = (
        product(group.common_cause.no, group.failure),
        now._replace(failed=now.failed + 1),
    )
    if working > group.needed and not now.stalled:
        covered, switched = group.coverage, group.switch
        yield one_more, _Move(running, product(alone, covered.yes, switched.yes), event)
        for mishap in (covered.no, product(covered.yes, switched.no)):
            yield one_more._replace(stalled=True), _Move(running, product(alone, mishap), event)
    else:
        yield one_more, _Move(running, alone, event)
    yield one_more, _Move(working - running, group.standby_failure, event)
    together = product(group.common_cause.yes, group.failure)
    yield now._replace(failed=now.failed + working), _Move(1, together, event)
    for count, units, share in (
        (1, working, group.hidden_common_cause.no),
        (working, 1, group.hidden_common_cause.yes),
    ):
        yield (
            now._replace(hidden=now.hidden + count),
            _Move(units, product(share, group.hidden_failure), event),
        )


def _test_outcomes(group: Group, now: _Condition) -> Iterator[tuple[_Condition, int, Expression]]:
    """Each hidden failure is found or missed on its own."""
    for found in range(now.hidden + 1):
        missed = now.hidden - found
        after = now._replace(
            hidden=missed, failed=now.failed + found * (not group.restored_by_test)
        )
        chances = [group.test_coverage.yes] * found + [group.test_coverage.no] * missed
        yield after, math.comb(now.hidden, found), product(*chances)


def _repairs(group: Group, now: _Condition, crews: float) -> Iterator[tuple[_Condition, _Move]]:
    event = f"{group.name}_repair"
    mended = _Condition(now.failed - 1, now.hidden, now.stalled and group.recovery is not None)
    if now.working(group) == group.needed:
        yield mended, _Move(crews, product(group.repair, group.rebuild.yes), event)
        yield (
            now._replace(failed=now.failed + 1),
            _Move(crews, product(group.repair, group.rebuild.no), event),
        )
    else:
        yield mended, _Move(crews, group.repair, event)
    if now.stalled and group.recovery is not None:
        yield now._replace(stalled=False), _Move(1, group.recovery, f"{group.name}_recovery")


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


def add_system(builder: ModelBuilder, system: System) -> None:
    states, moves = explore(tuple(_Condition() for _ in system.groups), system.moves_from)
    is_up = [system.is_up(state) for state in states]
    number = {}
    for k in sorted(range(len(states)), key=lambda k: not is_up[k]):
        counts = (
            f"{g.name}={c.failed}" + f"+{c.hidden}?" * bool(c.hidden) + "!" * c.stalled
            for g, c in zip(system.groups, states[k])
        )
        number[k] = builder.add_state(",".join(counts), is_up[k])
    builder.start_in(number[0])
    for group in system.groups:
        for kind in ("failure", "repair"):
            builder.event(f"{group.name}_{kind}")
    for source, target, (factor, rate, event) in moves:
        builder.add_transition(number[source], number[target], rate, event, factor)
        if event != PROOF_TEST and factor != 1:
            builder.concurrent.add(event)
    # A unit that pauses while the system is down would have its clock dropped, and be new again.
    may_pause = not system.fail_while_down and (
        len(system.groups) > 1 or system.groups[0].count > 1
    )
    for group in system.groups:
        if may_pause or not group.has_one_life:
            builder.concurrent.add(f"{group.name}_failure")
