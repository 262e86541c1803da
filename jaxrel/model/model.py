"""A system as a Markov model.

However large a chain is, it has few distinct expressions. They are kept once, as `atoms`, and every
rate, initial probability and reward is a fixed positive factor times one of them.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.model.evaluation import Functions, Scope, numpy_functions
from jaxrel.model.expressions import Expression, names_behind
from jaxrel.model.laws import Law

if TYPE_CHECKING:
    from jax import Array

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]
Mask = NDArray[np.bool_]

TIME = "t"
ONE = 0  # the index of the atom whose value is 1


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float
    min: float | None = None
    max: float | None = None
    unit: str = ""
    description: str = ""

    def check(self, values: Any) -> None:
        """Refuse values outside the bounds. NaN passes here, and flags its point later."""
        for side, bound, extreme, past_nan, beyond in (
            ("below its minimum", self.min, np.min, np.fmin, np.less),
            ("above its maximum", self.max, np.max, np.fmax, np.greater),
        ):
            if bound is None:
                continue
            worst = extreme(np.asarray(values))
            worst = past_nan.reduce(np.ravel(values)) if np.isnan(worst) else worst
            if beyond(worst, bound):
                raise JaxrelError(f"{self.name} = {worst:.15g} is {side} of {bound:.15g}")


class Transitions(NamedTuple):
    """Transition k goes from source[k] to target[k] at the rate factor[k] * atoms[atom[k]]."""

    source: Indices
    target: Indices
    atom: Indices
    factor: Reals
    event: Indices  # into Model.events, or -1


class StateValues(NamedTuple):
    """State state[k] has the value factor[k] * atoms[atom[k]]."""

    state: Indices
    atom: Indices
    factor: Reals


class RewardTerm(NamedTuple):
    """Pays weight[k] * atoms[atom] in state or on transition where[k], or on elapsed time."""

    kind: Literal["states", "transitions", "elapsed"]
    atom: int
    where: Indices
    weight: Reals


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
class Model:
    """A continuous-time Markov model of a system. Get one from `jaxrel.load_model`.

    Its public face is `name`, `description`, `citation`, `time_unit`, `parameters`, `defaults`,
    `constants`, `states`, `up`, `down`, `labels`, `rewards` and `generator`. The other members
    serve jaxrel itself.
    """

    name: str
    description: str
    citation: str
    time_unit: str
    parameters: Mapping[str, Parameter]
    states: tuple[str, ...]
    is_up: Mask
    definitions: Mapping[str, Expression]
    atoms: tuple[Expression, ...]
    events: tuple[str, ...]
    transitions: Transitions
    initial: StateValues
    reward_terms: Mapping[str, tuple[RewardTerm, ...]]
    hazards: Mapping[str, Expression]  # cumulative, in TIME
    outflow: StateValues  # stated totals, which take the place of the sums of outgoing rates
    constraints: tuple[Expression, ...]  # a point is valid only where none is negative
    constants: Mapping[str, Any]
    labels: Mapping[str, tuple[str, ...]]
    # A timed event's transitions hold their probabilities in place of rates.
    durations: Mapping[str, Law]
    shown: Indices  # the state that users see; it differs once phases are expanded
    source: Source
    functions: Functions = field(default_factory=dict)  # beyond those of the grammar

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states, {len(self.parameters)} parameters>"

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
    def defaults(self) -> dict[str, float]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    @property
    def conserves_probability(self) -> bool:
        return not len(self.outflow.state)

    @property
    def rings(self) -> Mask:
        """Which transitions a clock sets off."""
        return np.isin(self.transitions.event, [self.events.index(x) for x in self.durations])

    def generator(self, params: Mapping[str, Any] | None = None) -> Array:
        """The (n, n) generator, with rows as "from". Parameters left out take their defaults."""
        from jaxrel.model.generator import traced_parameters

        if self.durations:
            raise JaxrelError(
                f"{self.name} has no generator: {listing(self.durations)} follow laws of their own"
            )
        return self._jitted_generator(traced_parameters(self, params))

    @cached_property
    def _jitted_generator(self) -> Callable[[Mapping[str, Array]], Array]:
        from jaxrel.model.generator import jitted_generator

        return jitted_generator(self)

    @cached_property
    def fingerprint(self) -> str:
        content = json.dumps(self.source.record, sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()

    def parameter(self, name: str) -> Parameter:
        if name in self.constants:
            raise JaxrelError(
                f"{name} is a constant, which shapes the chain; set it under constants"
            )
        if name in self.definitions:
            inputs = listing(sorted(self.parameters_in([name]))) or "numbers"
            raise JaxrelError(f"{name} is not a parameter: it is worked out from {inputs}")
        if name not in self.parameters:
            raise JaxrelError(unknown("parameter", name, self.parameters))
        return self.parameters[name]

    def require_values(self, given: Iterable[str]) -> None:
        """Some readers make parameters that have no default, which is then NaN."""
        known = set(given)
        missing = [
            x for x, default in self.defaults.items() if math.isnan(default) and x not in known
        ]
        if missing:
            raise JaxrelError(
                f"{self.name} has no value for {listing(missing)}; give one under params"
            )

    def parameters_in(self, expressions: Iterable[Expression]) -> set[str]:
        return names_behind(expressions, self.definitions) & set(self.parameters)

    def atom_values(self, params: Mapping[str, float] | None = None) -> Reals:
        """The atoms at one point, without JAX."""
        scope = Scope(
            self.defaults | dict(params or {}),
            self.definitions,
            {**numpy_functions(), **self.functions},
        )
        return np.array([scope(atom) for atom in self.atoms], dtype=float)
