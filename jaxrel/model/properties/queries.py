"""From a query with known sets of states to the course that answers it."""

from functools import cached_property

import numpy as np

from jaxrel.model.chain import Mask
from jaxrel.model.expressions import call
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.properties.courses import Course, Earned, Found, Stage, States
from jaxrel.model.properties.formulas import LongRun, Path, Reward
from jaxrel.solvers.graph import Graph


class Support:
    """The transitions of a chain while just these atoms are above 0."""

    def __init__(self, chain: MarkovChain, is_positive: Mask) -> None:
        moves, start = chain.transitions, chain.initial
        is_live = is_positive[moves.atom] & (moves.factor > 0)
        self._size, self._source, self._target = (
            chain.size,
            moves.source[is_live],
            moves.target[is_live],
        )
        self.starts = np.unique(start.state[is_positive[start.atom] & (start.factor > 0)])

    @cached_property
    def deadlocks(self) -> Mask:
        return np.asarray(np.bincount(self._source, minlength=self._size) == 0)

    @cached_property
    def reachable(self) -> Mask:
        return Graph(self._size, self._source, self._target).reachable(self.starts)

    def hopeful(self, before: Mask, goal: Mask) -> Mask:
        """The states that are no goal, and can reach one through those `before` it."""
        is_taken = before[self._source]
        back = Graph(self._size, self._target[is_taken], self._source[is_taken])
        return back.reachable(np.flatnonzero(goal)) & ~goal if goal.any() else goal


def of_a_path(
    path: Path, before: Mask, goal: Mask, opens_late: bool, support: Support
) -> tuple[Course, Found]:
    every, none = (States.of(np.full(len(goal), x)) for x in (True, False))
    span = path.latest
    if opens_late and span is not None:
        span = call("-", span, path.earliest)
    if path.before is None:
        stages = [*[Stage(path.earliest, every, none)] * opens_late, Stage(span, every, none)]
        course = Course(tuple(stages), States.of(support.deadlocks))
        return course, Found(none, States.of(goal), path.is_negated)
    moving = States.of(before & ~goal if span is not None else support.hopeful(before, goal))
    last = Stage(span, moving, moving)
    if not opens_late:
        return Course((last,)), Found(States.of(goal), States.of(goal), path.is_negated)
    first = Stage(path.earliest, States.of(before), States.of(before))
    if path.latest == path.earliest:
        return Course((first,)), Found(States.of(before & goal), none, path.is_negated)
    return Course((first, last)), Found(States.of(before & goal), States.of(goal), path.is_negated)


def of_the_long_run(query: LongRun, states: Mask) -> tuple[Course, Found]:
    every, none = (States.of(np.full(len(states), x)) for x in (True, False))
    course = Course((Stage(None, every, every),), is_long_run=True)
    return course, Found(States.of(states), none, query.is_negated)


def of_a_reward(reward: Reward, goal: Mask, support: Support) -> tuple[Course, Earned]:
    every = np.ones(len(goal), dtype=bool)
    moving = States.of(support.hopeful(every, goal) if reward.kind == "until" else every)
    course = Course((Stage(reward.time, moving, moving),), None, reward.kind == "long run")
    return course, Earned(reward.name, reward.kind)
