"""A system as a Markov model.

However large a chain is, it has few distinct expressions. They are kept once, as `atoms`, and every
rate, initial probability and reward is a fixed positive factor times one of them.
"""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.errors import JaxrelError, listing
from jaxrel.model.chain import Indices, Mask, Reals, RewardTerm, StateValues, Transitions
from jaxrel.model.expressions import Expression
from jaxrel.model.laws import Law
from jaxrel.model.namespace import Namespace

if TYPE_CHECKING:
    from jax import Array


@dataclass(frozen=True)
class Source:
    """All it takes to build the model again."""

    format: str
    text: str
    options: Mapping[str, Any] = field(default_factory=dict)
    origin: str = "model"  # for messages

    @property
    def record(self) -> dict[str, Any]:
        return {"format": self.format, "text": self.text, "options": self.options}


@dataclass(frozen=True, eq=False, repr=False)
class Model(Namespace):
    """A continuous-time Markov model of a system. Get one from `jaxrel.load_model`.

    Its public face is `name`, `description`, `citation`, `time_unit`, `parameters`, `defaults`,
    `constants`, `states`, `up`, `down`, `labels`, `rewards` and `generator`. The other members
    serve jaxrel itself.
    """

    description: str
    citation: str
    time_unit: str
    names: Sequence[str]  # of the states; a large chain makes each on demand
    is_up: Mask
    atoms: tuple[Expression, ...]
    events: tuple[str, ...]
    transitions: Transitions
    initial: StateValues
    reward_terms: Mapping[str, tuple[RewardTerm, ...]]
    hazards: Mapping[str, Expression]  # cumulative, in TIME
    outflow: StateValues  # stated totals, which take the place of the sums of outgoing rates
    constraints: tuple[Expression, ...]  # a point is valid only where none is negative
    labelled: Mapping[str, Mask]
    # A timed event's transitions hold their probabilities in place of rates.
    durations: Mapping[str, Law]
    shown: Indices  # the state that users see; it differs once phases are expanded
    source: Source
    ignores_unreached: bool = False  # a rate need be valid only in the states that are reached
    notices: tuple[str, ...] = ()  # what its reader has to say
    test_coverages: tuple[Expression, ...] = ()  # those that may be below 1
    dormant: frozenset[str] = frozenset()  # parameters that are 0, or else need `woken`
    coverages_without_overhaul: tuple[Expression, ...] = ()  # they must be 1
    first_ring: Expression | None = None  # of a block's periodic clock, if not after one period
    distributions: Mapping[str, Any] = field(default_factory=dict)  # that its file gives parameters
    safety: str = ""  # its mode of operation, if its file says that it is a safety function
    undetected: Indices | None = None  # of groups: the hidden failures in each state that is shown
    accounts: tuple[str, ...] = ()  # of the tables that it was read from

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.size} states, {len(self.parameters)} parameters>"

    @property
    def size(self) -> int:
        return len(self.is_up)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.names)

    @cached_property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        return {
            x: tuple(itertools.compress(self.states, kept)) for x, kept in self.labelled.items()
        }

    @property
    def up(self) -> tuple[str, ...]:
        return tuple(state for state, up in zip(self.states, self.is_up) if up)

    @property
    def down(self) -> tuple[str, ...]:
        return tuple(state for state, up in zip(self.states, self.is_up) if not up)

    @property
    def rewards(self) -> tuple[str, ...]:
        return tuple(self.reward_terms)

    @property
    def awake(self) -> list[str]:
        """The parameters that are no longer `dormant`."""
        return list(self.source.options.get("awake", ()))

    @property
    def conserves_probability(self) -> bool:
        return not len(self.outflow.state)

    @property
    def rings(self) -> Mask:
        """Which transitions a clock sets off."""
        return np.isin(self.transitions.event, [self.events.index(x) for x in self.durations])

    @property
    def ticks(self) -> Mask:
        """Which of those are set off by a clock within another."""
        inner = [self.events.index(x) for x, law in self.durations.items() if law.is_inner]
        return np.isin(self.transitions.event, inner)

    @property
    def undetected_failures(self) -> Mask:
        """Which transitions fail the system by a failure that stays hidden."""
        assert self.undetected is not None
        source, target = self.transitions.source, self.transitions.target
        hides_more = self.undetected[self.shown[target]] > self.undetected[self.shown[source]]
        return np.asarray(hides_more & self.is_up[source] & ~self.is_up[target])

    @property
    def is_tested(self) -> bool:
        return any(law.periodic for law in self.durations.values())

    def require_chain(self, wanted: str) -> None:
        if not self.size:
            raise JaxrelError(
                f"{self.name} is a structure of blocks, not one chain, so it has no {wanted}"
            )

    def generator(self, params: Mapping[str, Any] | None = None) -> Array:
        """The (n, n) generator, with rows as "from". Parameters left out take their defaults."""
        from jaxrel.model.jax_values import traced_parameters

        self.require_chain("generator")
        if self.durations:
            raise JaxrelError(
                f"{self.name} has no generator: {listing(self.durations)} follow laws of their own"
            )
        return self._jitted_generator(traced_parameters(self, params))

    @cached_property
    def _jitted_generator(self) -> Callable[[Mapping[str, Array]], Array]:
        from jaxrel.model.generator import jitted_generator

        return jitted_generator(self, self.size, self.atoms, self.transitions, self.outflow)

    @cached_property
    def fingerprint(self) -> str:
        content = json.dumps(self.source.record, sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()

    def atom_values(self, params: Mapping[str, float] | None = None) -> Reals:
        """The atoms at one point, without JAX."""
        scope = self.numpy_scope(params)
        return np.array([scope(atom) for atom in self.atoms], dtype=float)
