"""How one group's units fail, are repaired and are tested, in many states at once."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.components.groups import Group
from jaxrel.model.expressions import Expression, product

_BY_DEPTH = ("shallow", "hidden", "latent")


class Health(NamedTuple):
    failed: Indices
    hidden: Indices  # failed unnoticed, until a proof test finds them
    stalled: Indices  # 1 if down after an uncovered failure or a failed switch-over
    latent: Indices  # failed unnoticed, until an overhaul
    shallow: Indices  # failed unnoticed, until any test, even a partial one

    def working(self, group: Group) -> Indices:
        return group.count - self.failed - self.hidden - self.latent - self.shallow

    def is_down(self, group: Group) -> Mask:
        return (self.stalled > 0) | (self.working(group) < group.needed)


class Change(NamedTuple):
    """It happens in the states where its factor is above 0."""

    after: Health
    factor: Any
    rate: Expression


def failures(group: Group, now: Health) -> Iterator[Change]:
    working = now.working(group)
    running = working if group.hot else np.minimum(working, group.needed)
    alone = product(group.common_cause.no, group.failure)
    one_more = now._replace(failed=now.failed + 1)
    switches = (working > group.needed) & (now.stalled == 0)
    covered, switched = group.coverage, group.switch
    yield Change(one_more, running * switches, product(alone, covered.yes, switched.yes))
    stalled = one_more._replace(stalled=np.ones_like(working))
    for mishap in (covered.no, product(covered.yes, switched.no)):
        yield Change(stalled, running * switches, product(alone, mishap))
    yield Change(one_more, running * ~switches, alone)
    yield Change(one_more, working - running, group.standby_failure)
    together = product(group.common_cause.yes, group.failure)
    yield Change(now._replace(failed=now.failed + working), working > 0, together)
    yield from _hidden_failures(group, now)


def _hidden_failures(group: Group, now: Health) -> Iterator[Change]:
    """A failure may also strike a unit that has one that is found sooner, and then replaces it."""
    working, beta, counts = now.working(group), group.hidden_common_cause, now._asdict()
    for place, (kind, rate) in enumerate(zip(_BY_DEPTH, group.hidden_rates)):
        one_more, singly = now._replace(**{kind: counts[kind] + 1}), product(beta.no, rate)
        yield Change(one_more, working, singly)
        lesser = _BY_DEPTH[:place]
        for other in lesser:
            yield Change(one_more._replace(**{other: counts[other] - 1}), counts[other], singly)
        exposed = working + sum(counts[x] for x in lesser)
        everyone = dict.fromkeys(lesser, 0 * working) | {kind: counts[kind] + exposed}
        yield Change(now._replace(**everyone), exposed > 0, product(beta.yes, rate))


def repairs(group: Group, now: Health, crews: Reals) -> Iterator[Change]:
    mended = now._replace(failed=now.failed - 1, stalled=now.stalled * (group.recovery is not None))
    is_critical = now.working(group) == group.needed
    yield Change(mended, crews * is_critical, product(group.repair, group.rebuild.yes))
    lost = now._replace(failed=now.failed + 1)
    yield Change(lost, crews * is_critical, product(group.repair, group.rebuild.no))
    yield Change(mended, crews * ~is_critical, group.repair)


def recoveries(group: Group, now: Health) -> Iterator[Change]:
    if group.recovery is not None:
        yield Change(now._replace(stalled=0 * now.stalled), now.stalled, group.recovery)


def test_outcomes(group: Group, hidden: int) -> Iterator[tuple[int, int, Expression]]:
    """Each hidden failure is found or missed on its own: how many are found, in how many ways,
    and the chance of one way."""
    coverage = group.test_coverage
    for found in range(hidden * (coverage.no == 0.0), hidden + 1):
        chances = [coverage.yes] * found + [coverage.no] * (hidden - found)
        yield found, math.comb(hidden, found), product(*chances)
