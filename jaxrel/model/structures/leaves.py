"""What a structure is made of: chains, and formulas for the chance of being down.

Their expressions have the whole system's parameters and `TIME` as their only names.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.model.chain import Indices, Mask
from jaxrel.model.expressions import Expression, substituted, written_out
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Namespace
from jaxrel.model.timeline import Timeline
from jaxrel.model.trees.elements import Tree

ONCE = 1e300  # the period of an instant that does not return

Change = Callable[[Expression], Expression]


class Clock(NamedTuple):
    """The instants at which a leaf jumps, or has a corner."""

    first: Expression
    period: Expression = ONCE
    # Further instants, counted from each of those and from 0: the tests between overhauls.
    inner_first: Expression = ONCE
    inner_period: Expression = ONCE
    # And those that are counted from each of these too: the partial tests.
    innermost_first: Expression = ONCE
    innermost_period: Expression = ONCE

    @property
    def has_inner(self) -> bool:
        return self.depth > 0

    @property
    def depth(self) -> int:
        return (self.inner_period != ONCE) + (self.innermost_period != ONCE)


def boundaries_of(timeline: Timeline) -> tuple[Clock, ...]:
    if not timeline.repeats:
        return tuple(Clock(timeline.start_of(k)) for k in range(1, len(timeline)))
    return tuple(Clock(timeline.start_of(k + 1), timeline.cycle) for k in range(len(timeline)))


class Sides(NamedTuple):
    """Each has its own expression, so that neither is 1 less the other."""

    down: Expression
    up: Expression


@dataclass(frozen=True)
class Formula:
    at_time: Sides
    settled: Sides | None  # in the long run, where it may still cycle
    failing: Expression | None = None  # its rate of failures; if it cycles, that while it is up
    is_lasting: bool = False  # it is never repaired
    rate: Expression | None = None  # if its life is exponential, or 0 if it never changes
    clocks: tuple[Clock, ...] = ()
    corners: tuple[Expression, ...] = ()  # whose corners and jumps its clocks do not tell
    cumulative_hazard: Expression | None = None  # of a life that wears out, where it is simple
    life: Law | None = field(default=None, compare=False)  # if it is that of a unit
    process: Submodel | None = field(default=None, compare=False)  # or else what has its histories

    @property
    def is_static(self) -> bool:
        return self.rate == 0.0

    @property
    def cycles(self) -> tuple[Clock, ...]:
        return tuple(clock for clock in self.clocks if clock.period != ONCE)

    def changed(self, change: Change) -> Formula:
        return replace(
            self,
            at_time=Sides(*map(change, self.at_time)),
            settled=self.settled and Sides(*map(change, self.settled)),
            failing=None if self.failing is None else change(self.failing),
            rate=None if self.rate is None else change(self.rate),
            clocks=tuple(Clock(*map(change, clock)) for clock in self.clocks),
            corners=tuple(map(change, self.corners)),
            cumulative_hazard=self.cumulative_hazard and change(self.cumulative_hazard),
            life=self.life and self.life.changed(change),
            process=self.process and self.process.changed(change),
        )


@dataclass(frozen=True, eq=False)
class Unsolved(Formula):
    """A block or a group that no formula describes, and that can only be simulated."""

    at_time: Sides = field(default=Sides(math.nan, math.nan))
    settled: Sides | None = None
    why: str = ""
    plant: Namespace | None = None  # of a block, with its parameters in the system's names
    arguments: Mapping[str, Expression] = field(default_factory=dict)
    rewards: tuple[str, ...] = ()
    tree: Tree | None = None  # if it is the top of a dynamic fault tree

    __eq__, __hash__ = object.__eq__, object.__hash__


@dataclass(frozen=True)
class Submodel:
    """Two are equal if they are the same chain with the same arguments, and so are solved once."""

    fingerprint: str
    arguments: tuple[Expression, ...]  # in the order of the model's parameters
    model: MarkovChain = field(compare=False)

    is_static = False

    @staticmethod
    def of(model: MarkovChain, arguments: Mapping[str, Expression]) -> Submodel:
        return Submodel(model.fingerprint, tuple(arguments[x] for x in model.parameters), model)

    def changed(self, change: Change) -> Submodel:
        return replace(self, arguments=tuple(map(change, self.arguments)))

    def outside(self, expression: Expression) -> Expression:
        """One of the model's expressions, in the whole system's names."""
        names = dict(zip(self.model.parameters, self.arguments))
        return substituted(written_out(expression, self.model.definitions), names)

    @property
    def corners(self) -> tuple[Expression, ...]:
        model, timeline = self.model, self.model.timeline
        curves = [*model.hazards.values(), *filter(model.depends_on_time, model.atoms)]
        if timeline:
            curves = [x.applied(y, model.definitions) for x in timeline.phases for y in curves]
            curves += (x for x in timeline.expressions if model.depends_on_time(x))
            curves.append(timeline.by_phase([0.0] * len(timeline)))
        return tuple(map(self.outside, dict.fromkeys(curves)))

    @property
    def is_judged_by_phase(self) -> bool:
        """Whether a change of phase alone can fail it, or mend it."""
        by_phase = self.model.by_phase
        return by_phase is not None and bool((by_phase.is_up != self.model.is_up).any())

    @cached_property
    def crossings(self) -> tuple[Mask, Mask]:
        """The transitions that fail it, and those that mend it."""
        moves, is_up = self.model.transitions, self.model.is_up
        before, after = is_up[moves.source], is_up[moves.target]
        return before & ~after, ~before & after

    @property
    def is_lasting(self) -> bool:
        return not (self.crossings[1].any() or self.is_judged_by_phase)

    @cached_property
    def _fixed_clocks(self) -> Indices:
        """For each state, the event whose fixed clock runs there, or -1."""
        model, clocks = self.model, np.full(self.model.size, -1)
        for event, law in model.durations.items():
            if law.kind == "deterministic" and not law.is_inner:
                number = model.events.index(event)
                clocks[model.transitions.source[model.transitions.event == number]] = number
        return clocks

    @cached_property
    def fixed_rings(self) -> Mask:
        moves = self.model.transitions
        is_own = (moves.event >= 0) & (moves.event == self._fixed_clocks[moves.source])
        return np.asarray(is_own | (self.model.tick_depths > 0))

    @cached_property
    def clocks(self) -> tuple[Clock, ...]:
        """Its one fixed clock, if that always runs."""
        model, number = self.model, self._fixed_clocks[0]
        if number < 0 or (self._fixed_clocks != number).any():
            return ()
        law = model.durations[model.events[number]]
        first = law.arguments[0] if model.first_ring is None else model.first_ring
        inner = [x for y in model.inner_laws for x in reversed(y.arguments)]
        return (
            () if law.restart else (Clock(*map(self.outside, (first, law.arguments[0], *inner))),)
        )

    @property
    def cycles(self) -> tuple[Clock, ...]:
        timeline = self.model.timeline
        if not (timeline and timeline.repeats):
            return self.clocks
        return tuple(Clock(*map(self.outside, clock)) for clock in boundaries_of(timeline))

    @property
    def has_unlisted_instants(self) -> bool:
        """Whether fixed durations make it jump at times that `clocks` does not tell."""
        return not self.clocks and bool((self._fixed_clocks[self.model.initial.state] >= 0).any())

    def keeps_step(self, without_rates: bool = False) -> bool:
        """Whether fixed durations alone time it for ever, so that copies never drift apart."""
        model, moves, clock = self.model, self.model.transitions, self._fixed_clocks
        restarts = [model.events.index(x) for x, law in model.durations.items() if law.restart]
        drops = (clock[moves.source] != clock[moves.target]) | np.isin(
            clock[moves.source], restarts
        )
        counted = self.fixed_rings | (not without_rates)
        inside = clock >= 0
        inside[moves.source[counted & ~self.fixed_rings & drops]] = False
        while (leaving := counted & inside[moves.source] & ~inside[moves.target]).any():
            inside[moves.source[leaving]] = False
        return bool(inside.any())


Leaf = Formula | Submodel
