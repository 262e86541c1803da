"""The rules by which groups of identical units fail and are repaired."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.exploration import explore
from jaxrel.model.expressions import Call, Expression, call, product
from jaxrel.solvers.logic.gates import Condition, evaluator

PROOF_TEST = "proof_test"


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
    restored_by_test: bool = False

    @property
    def has_one_life(self) -> bool:
        """Whether a single clock can stand for its failures: one unit ages, in one way."""
        if self.failure != 0.0 and self.hidden_failure != 0.0:
            return False
        has_idle_spares = not self.hot and self.standby_failure == self.common_cause.yes == 0.0
        return self.count == 1 or (self.needed == 1 and has_idle_spares and self.rebuild.no == 0.0)


class _Health(NamedTuple):
    failed: int = 0
    hidden: int = 0  # failed unnoticed, until a proof test finds them
    stalled: bool = False  # down after an uncovered failure or a failed switch-over

    def working(self, group: Group) -> int:
        return group.count - self.failed - self.hidden


class _Move(NamedTuple):
    factor: float
    rate: Expression
    event: str


_State = tuple[_Health, ...]


@dataclass(frozen=True)
class System:
    groups: Sequence[Group]
    crews: Mapping[str, int]
    fails: Condition  # on the groups that have failed
    fail_while_down: bool
    is_tested: bool

    @cached_property
    def _has_failed(self) -> Callable[[Iterable[str]], bool]:
        return evaluator(self.fails)

    def failed_groups(self, state: _State) -> list[str]:
        return [g.name for g, c in zip(self.groups, state) if c.stalled or c.working(g) < g.needed]

    def is_up(self, state: _State) -> bool:
        return not self._has_failed(self.failed_groups(state))

    @property
    def start(self) -> _State:
        return tuple(_Health() for _ in self.groups)

    @cached_property
    def explored(self) -> tuple[list[_State], list[tuple[int, int, _Move]]]:
        return explore(self.start, self.moves_from)

    def name_of(self, state: _State) -> str:
        return ",".join(
            f"{g.name}={c.failed}" + f"+{c.hidden}?" * bool(c.hidden) + "!" * c.stalled
            for g, c in zip(self.groups, state)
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

    def _crews_at_work(self, group: Group, own: _Health, state: _State) -> float:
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


def _failures(group: Group, now: _Health) -> Iterator[tuple[_Health, _Move]]:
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


def _test_outcomes(group: Group, now: _Health) -> Iterator[tuple[_Health, int, Expression]]:
    """Each hidden failure is found or missed on its own."""
    for found in range(now.hidden + 1):
        missed = now.hidden - found
        after = now._replace(
            hidden=missed, failed=now.failed + found * (not group.restored_by_test)
        )
        chances = [group.test_coverage.yes] * found + [group.test_coverage.no] * missed
        yield after, math.comb(now.hidden, found), product(*chances)


def _repairs(group: Group, now: _Health, crews: float) -> Iterator[tuple[_Health, _Move]]:
    event = f"{group.name}_repair"
    mended = _Health(now.failed - 1, now.hidden, now.stalled and group.recovery is not None)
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
    states, moves = system.explored
    is_up = [system.is_up(state) for state in states]
    number = {}
    for k in sorted(range(len(states)), key=lambda k: not is_up[k]):
        number[k] = builder.add_state(system.name_of(states[k]), is_up[k])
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
