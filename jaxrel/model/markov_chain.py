"""A system as one Markov chain, perhaps with clocks for its general durations.

However large a chain is, it has few distinct expressions. They are kept once, as `atoms`, and every
rate, initial probability and reward is a fixed positive factor times one of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.model.chain import (
    TIME,
    ByPhase,
    Indices,
    Mask,
    Reals,
    RewardTerm,
    StateValues,
    Transitions,
)
from jaxrel.model.expressions import Expression, names_behind
from jaxrel.model.laws import Law
from jaxrel.model.namespace import Namespace

HIDDEN_FAILURES = "hidden failures"  # the counter that groups keep


class Leniency(NamedTuple):
    """What a format allows, though it would be a mistake in a model file."""

    idle_loops: bool = False  # a transition to its own state, with no event
    unreached_rates: bool = False  # a rate that is not valid, in a state that is not reached


@dataclass(frozen=True, eq=False, repr=False)
class MarkovChain(Namespace):
    """The states of a model, and the transitions between them."""

    names: Sequence[str]  # of the states; a large chain makes each on demand
    is_up: Mask
    atoms: tuple[Expression, ...]
    events: tuple[str, ...]
    transitions: Transitions  # those of an event with a law hold probabilities in place of rates
    initial: StateValues
    reward_terms: Mapping[str, tuple[RewardTerm, ...]]
    outflow: StateValues  # stated totals, which take the place of the sums of outgoing rates
    labelled: Mapping[str, Mask]
    durations: Mapping[str, Law]
    shown: Indices  # the state that users see; it differs once stages are expanded
    counters: Mapping[str, Indices]  # whole numbers, for each state that is shown
    leniency: Leniency
    # Expressions that jump where a rate written in Python has a corner or a jump in the time.
    switches: tuple[Expression, ...] = ()
    by_phase: ByPhase | None = None  # `is_up` then marks the states that are up in every phase
    why_not_exact: str = ""  # if it can only be simulated

    @property
    def size(self) -> int:
        return len(self.is_up)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.names)

    @property
    def up(self) -> tuple[str, ...]:
        return tuple(state for state, up in zip(self.states, self.is_up) if up)

    @property
    def down(self) -> tuple[str, ...]:
        return tuple(state for state, up in zip(self.states, self.is_up) if not up)

    @property
    def is_ever_up(self) -> Mask:
        return np.asarray(self.by_phase.is_up.any(axis=0)) if self.by_phase else self.is_up

    @property
    def rewards(self) -> tuple[str, ...]:
        return tuple(self.reward_terms)

    @property
    def conserves_probability(self) -> bool:
        return not len(self.outflow.state)

    @property
    def rings(self) -> Mask:
        """Which transitions a clock sets off."""
        return np.isin(self.transitions.event, [self.events.index(x) for x in self.durations])

    @property
    def inner_laws(self) -> list[Law]:
        """From the outermost inwards."""
        return sorted((x for x in self.durations.values() if x.is_inner), key=lambda x: x.depth)

    @property
    def tick_depths(self) -> Indices:
        """For each transition, the `depth` of the clock that sets it off, or 0."""
        depths = [self.durations[x].depth if x in self.durations else 0 for x in self.events]
        return np.array([*depths, 0])[self.transitions.event]

    @property
    def undetected_failures(self) -> Mask:
        """Which transitions fail the system by a failure that stays hidden."""
        source, target = self.transitions.source, self.transitions.target
        hidden = self.counters[HIDDEN_FAILURES][self.shown]
        hides_more = hidden[target] > hidden[source]
        return np.asarray(hides_more & self.is_up[source] & ~self.is_up[target])

    @property
    def first_ring(self) -> Expression | None:
        """Of its periodic clock, if not after one period."""
        return next((x.first for x in self.durations.values() if x.first is not None), None)

    @property
    def is_tested(self) -> bool:
        return any(law.periodic for law in self.durations.values())

    @cached_property
    def is_timed(self) -> Mask:
        """Which atoms change with the time."""
        return np.array([self.depends_on_time(x) for x in self.atoms], dtype=bool)

    def ages(self, atoms: Indices | None = None) -> bool:
        """Whether any of these atoms, or else of its rates, changes with the time in any phase."""
        used = [self.atoms[k] for k in np.unique(self.transitions.atom if atoms is None else atoms)]
        if self.timeline:
            used = [x.applied(y, self.definitions) for x in self.timeline.phases for y in used]
        return TIME in names_behind(used, self.definitions)

    @property
    def expressions(self) -> list[Expression]:
        return [*self.atoms, *self.constraints]

    def atom_values(self, params: Mapping[str, float] | None = None) -> Reals:
        """The atoms at one point, without JAX."""
        scope = self.numpy_scope(params)
        return np.array([scope(atom) for atom in self.atoms], dtype=float)
