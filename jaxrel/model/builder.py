"""Collects and checks the pieces of a model, for every reader."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.model.chain import (
    TIME,
    WRITTEN_TIME,
    ByPhase,
    Indices,
    Mask,
    Reals,
    RewardTerm,
    StateValues,
    Transitions,
)
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import (
    NAME_PATTERN,
    Expression,
    call,
    names_behind,
    names_in,
    parse_expression,
    product,
    substituted,
)
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import Leniency, MarkovChain
from jaxrel.model.namespace import Namespace, Parameter
from jaxrel.model.source import Options, Source
from jaxrel.model.timeline import Timeline
from jaxrel.model.transition_table import TransitionTable
from jaxrel.model.units.dimensions import Dimensions
from jaxrel.model.units.given import notify_of_a_forgotten_unit
from jaxrel.model.units.names import hours_in
from jaxrel.model.units.quantities import quantity_in, value_of

# steady_R would clash with a built-in measure.
RESERVED_REWARDS = ("availability", "unavailability", "probability")
_SUM_TOLERANCE = 1e-9


def check_name(kind: str, name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise JaxrelError(
            f"'{name}' cannot name a {kind}: use letters, digits and _, and no digit first"
        )


def _columns(rows: Sequence[tuple[float, ...]], kinds: Sequence[type]) -> list[np.ndarray]:
    table = np.array(rows, dtype=float).reshape(len(rows), len(kinds))
    return [table[:, column].astype(kind) for column, kind in enumerate(kinds)]


def check_sum(kind: str, values: Sequence[float]) -> None:
    if abs(sum(values) - 1) > _SUM_TOLERANCE or min(values) < 0:
        raise JaxrelError(
            f"the {kind} probabilities must not be negative, and must sum to 1, "
            f"but are {listing(f'{value:.12g}' for value in values)}",
            key=(kind,),
        )


def sums_to_one(total: Expression) -> Expression:
    """As a constraint, which must not be negative."""
    return call("-", _SUM_TOLERANCE, call("abs", call("-", total, 1.0)))


@dataclass
class Remarks:
    """What a reader has to tell the user."""

    notices: list[str] = field(default_factory=list)
    accounts: list[str] = field(default_factory=list)  # of the tables that it read


class Account(NamedTuple):
    """What a reward says beside its terms."""

    unit: str = ""
    initial: Expression = 0.0  # is paid at time 0
    is_discounted: bool = False  # a hidden reward then has the same terms, at their present values


DISCOUNTED = "(discounted) "  # before the name of a reward


@dataclass
class Timing:
    """What must be known of the events before their laws are applied."""

    probabilities: dict[int, Expression] = field(default_factory=dict)  # by transition, if stated
    rateless: set[str] = field(default_factory=set)  # events that need a law
    concurrent: set[str] = field(default_factory=set)  # events that cannot have one
    with_own_law: set[str] = field(default_factory=set)  # events whose group states their law
    foreseen: list[str] = field(default_factory=list)  # of components that are not yet built
    aliases: dict[str, list[str]] = field(default_factory=dict)  # of groups taken unit by unit
    overlap: str = ""  # why no exact method follows the clocks, if none does


@dataclass
class TestCoverages:
    """What a study must check about tests that find only some failures."""

    per_test: list[Expression] = field(default_factory=list)  # those that may be below 1
    without_overhaul: list[Expression] = field(default_factory=list)  # these must be 1
    # Parameters that are 0, and so mean no overhaul. Any other value makes another chain.
    zero_intervals: set[str] = field(default_factory=set)


class ModelBuilder:
    """A reader adds names, states and transitions, and each is checked as it comes."""

    def __init__(self, options: Options, time_unit: str = "") -> None:
        """`options` are those of `load_model`; `params` and `initial` are applied here."""
        self.options = options
        self.dimensions = Dimensions(time_unit)
        self.worn_by: dict[Expression, Law] = {}  # the law behind each rate of minimal repair
        self.leniency, self.timing = Leniency(), Timing()
        self.remarks, self.coverages = Remarks(), TestCoverages()
        self.timeline: Timeline | None = None
        self.accounts: dict[str, Account] = {}
        self.by_phase: ByPhase | None = None
        self.counters: dict[str, Indices] = {}
        self.durations: dict[str, Law] = {}
        self.constants: dict[str, Any] = {}
        self.labelled: dict[str, Mask] = {}
        self.parameters: dict[str, Parameter] = {}
        self.definitions: dict[str, Expression] = {}
        self._listed: list[str] = []
        self.names: Sequence[str] = self._listed
        self._numbers: dict[str, int] = {}
        self.is_up: list[bool] = []
        self.events: dict[str, int] = {}
        self.transitions = TransitionTable()
        self._atoms: dict[Expression, int] = {1.0: 0}
        self.constraints: list[Expression] = []
        self._initial: list[tuple[int, Expression]] = []
        self._hazards: dict[str, Expression] = {}
        self.outflow: list[tuple[int, int, float]] = []
        self._rewards: dict[str, list[RewardTerm]] = {}

    @property
    def atoms(self) -> list[Expression]:
        return list(self._atoms)

    @property
    def states(self) -> Mapping[str, int]:
        """Each state's number. This makes every name, which is slow on a large chain."""
        if len(self._numbers) < len(self.names):
            self._numbers = {name: k for k, name in enumerate(self.names)}
        return self._numbers

    def add_parameter(self, parameter: Parameter, any_name: bool = False) -> None:
        if not any_name:
            self._claim("parameter", parameter.name)
        if parameter.unit:
            self.dimensions.labels[parameter.name] = parameter.unit
        if parameter.name in self.options.get("params", {}):
            parameter = replace(parameter, default=self._given_default(parameter.name))
        if math.isinf(parameter.default):
            raise JaxrelError(f"the default of {parameter.name} must be a finite number")
        parameter.check(parameter.default)
        self.parameters[parameter.name] = parameter

    def _given_default(self, name: str) -> float:
        given, dimensions = self.options["params"][name], self.dimensions
        notify_of_a_forgotten_unit(given, dimensions, name)
        if isinstance(given, str) and (marked := quantity_in(given, dimensions.time_unit)):
            dimensions.check_given(name, marked, given)
            dimensions.set_default(name, marked, given)
            return value_of(marked)
        if isinstance(given, bool) or not isinstance(given, int | float) or math.isnan(given):
            raise JaxrelError(f"{name} must be a number, not {given!r}")
        return float(given)

    def define(self, name: str, expression: Expression) -> None:
        self._claim("named expression", name)
        self.definitions[name] = expression

    def check_names(self, expression: Expression, extra: Iterable[str] = ()) -> None:
        known = [*self.parameters, *self.definitions, *extra]
        for name in sorted(names_in(expression).difference(known, [TIME])):
            raise JaxrelError(unknown("name", name, known))

    def depends_on_time(self, expression: Expression) -> bool:
        return TIME in names_behind([expression], self.definitions)

    def timed(self, expression: Expression) -> Expression:
        """With the time in place of t, unless the model has a t of its own."""
        is_own = WRITTEN_TIME in self.parameters or WRITTEN_TIME in self.definitions
        return expression if is_own else substituted(expression, {WRITTEN_TIME: TIME})

    def atom(self, expression: Expression) -> int:
        if expression not in self._atoms:
            self.check_names(expression)
            self._atoms[expression] = len(self._atoms)
        return self._atoms[expression]

    def add_state(self, name: str, up: bool) -> int:
        if not name:
            raise JaxrelError("a state needs a name")
        if name in self.states:
            raise JaxrelError(f"the state '{name}' is listed twice")
        self._numbers[name] = len(self._listed)
        self._listed.append(name)
        self.is_up.append(up)
        return self._numbers[name]

    def set_states(self, names: Sequence[str], is_up: Mask) -> None:
        """All at once, in place of `add_state`."""
        self.names, self.is_up = names, is_up.tolist()

    def has_listed(self, name: str) -> bool:
        return bool(self._listed) and name in self._numbers

    def state(self, name: str) -> int:
        if name not in self.states:
            raise JaxrelError(unknown("state", name, self.states))
        return self.states[name]

    def event(self, name: str) -> int:
        return self.events.setdefault(name, len(self.events))

    def add_transition(
        self, source: int, target: int, rate: Expression, event: str = "", factor: float = 1.0
    ) -> None:
        if source == target and not event and not self.leniency.idle_loops:
            raise JaxrelError(
                f"a transition from '{self.names[source]}' to itself has no effect; "
                "remove it, or name an event to count"
            )
        event_index = self.event(event) if event else -1
        self.transitions.append((source, target, *self._scaled(rate, factor), event_index))

    def add_transitions(
        self,
        source: Indices,
        target: Indices,
        factor: Reals,
        kind: Indices,
        kinds: Sequence[tuple[Expression, str]],
    ) -> None:
        """Transition k has factor[k] times the rate of kinds[kind[k]], and that kind's event."""
        table = np.zeros((3, len(kinds)))
        first = np.full(len(kinds), len(kind))
        first[kind[::-1]] = np.arange(len(kind))[::-1]
        for k in np.argsort(first, kind="stable")[: np.count_nonzero(first < len(kind))]:
            rate, event = kinds[k]
            table[:, k] = *self._scaled(rate, 1.0), self.event(event) if event else -1
        atom, event_index = table[::2].astype(np.int64)[:, kind]
        self.transitions.extend(
            Transitions(source, target, atom, factor * table[1, kind], event_index)
        )

    def rate_of(self, transition: int) -> Expression:
        atom, factor = self.transitions[transition][2:4]
        return product(float(factor), list(self._atoms)[atom])

    def set_rate(self, transition: int, rate: Expression) -> None:
        source, target, _, _, event = self.transitions[transition]
        self.transitions[transition] = (source, target, *self._scaled(rate, 1.0), event)

    def start_in(self, state: int, probability: Expression = 1.0) -> None:
        self._initial.append((state, probability))

    def at_defaults(self, expression: Expression, **others: float) -> float:
        """What changes with the time is NaN, unless that is among the `others`."""
        used = names_behind([expression], self.definitions)
        if TIME in used - others.keys():
            return math.nan
        defaults = {name: self.parameters[name].default for name in used if name in self.parameters}
        return float(Scope(defaults | others, self.definitions, numpy_functions())(expression))

    def distribution(self, kind: str, shares: Sequence[Expression]) -> list[Expression]:
        """Probabilities that must sum to 1 at every point, rescaled to do so to the last digit."""
        values = [self.at_defaults(share) for share in shares]
        check_sum(kind, values)
        if not any(map(names_in, shares)) and not math.isnan(sum(values)):
            return [value / sum(values) for value in values]
        total = call("+", *shares)
        self.constraints.append(sums_to_one(total))
        return [call("/", share, total) for share in shares]

    def state_outflow(self, state: int, total: Expression) -> None:
        self.outflow.append((state, *self._scaled(total, 1.0)))

    def add_hazard(self, name: str, cumulative: Expression) -> None:
        used = names_behind([cumulative], self.definitions)
        at_start = self.at_defaults(cumulative, **{TIME: 0.0})
        if TIME not in used or abs(at_start) > _SUM_TOLERANCE:
            raise JaxrelError(
                f"'{name}' must be a cumulative hazard: a function of t that is 0 at t = 0, such "
                "as rate * t"
            )
        self._hazards[name] = cumulative
        for parameter in sorted(used & set(self.parameters)):
            self.atom(parameter)  # solvers see atoms alone

    def add_reward(self, name: str) -> None:
        check_name("reward", name.removeprefix(DISCOUNTED))
        if name in RESERVED_REWARDS:
            raise JaxrelError(f"a reward cannot be called '{name}': steady_{name} is built in")
        self._rewards.setdefault(name, [])

    def add_reward_term(
        self,
        name: str,
        kind: Literal["states", "transitions", "elapsed"],
        amount: Expression,
        index: Sequence[int] | Indices = (),
        weight: Sequence[float] | Reals | None = None,
        phase: int | None = None,
    ) -> None:
        weights = np.ones(len(index)) if weight is None else np.array(weight, dtype=float)
        term = RewardTerm(kind, self.atom(amount), np.array(index, dtype=np.int64), weights, phase)
        self._rewards[name].append(term)

    def transitions_of(self, event: str) -> list[int]:
        if event not in self.events:
            raise JaxrelError(unknown("event", event, self.events))
        found: list[int] = np.flatnonzero(
            self.transitions.arrays().event == self.events[event]
        ).tolist()
        return found

    def namespace(self, source: Source, name: str) -> Namespace:
        for given in self.options.get("params", {}):
            if given not in self.parameters:
                raise JaxrelError(unknown("parameter", given, self.parameters), ("params", given))
        self.dimensions.refuse_once_used("")
        if "initial" in self.options and not self.is_up:
            raise JaxrelError(
                "a structure has no states; give a block its own initial", ("initial",)
            )
        for hazard, cumulative in self._hazards.items():
            if self.timeline and self.timeline.changes(cumulative, self.definitions):
                raise JaxrelError(
                    f"a phase changes a parameter of the hazard '{hazard}', which is summed from "
                    "time 0. Write that cause as a transition with a rate in t.",
                    ("hazards", hazard),
                )
        return Namespace(
            name,
            source,
            self.parameters,
            self.constants,
            self.definitions,
            tuple(self.constraints),
            self._hazards,
            dimensions=self.dimensions,
            timeline=self.timeline,
        )

    def set_time_unit(self, time_unit: str) -> None:
        """For a reader that learns it only after the parameters."""
        if self.dimensions.are_used and hours_in(time_unit) != 1:
            raise JaxrelError(f"give this model's defaults as plain numbers, in {time_unit}")
        self.dimensions.stated_time_unit = time_unit

    def chain(self, source: Source, name: str) -> MarkovChain:
        is_up = self.by_phase.is_up if self.by_phase else np.array([self.is_up], dtype=bool)
        if not is_up.any():
            raise JaxrelError("the model has no up state")
        if self.outflow and (self.timeline or any(map(self.depends_on_time, self._atoms))):
            raise JaxrelError(
                "a model with stated outflows can have neither phases nor rates in t", ("outflow",)
            )
        if "initial" in self.options:
            self._start_as_given(self.options["initial"])
        initial = self._initial_rows()  # first, as it may add a constraint
        return MarkovChain(
            **self.namespace(source, name).shared,
            names=self.names,
            is_up=np.asarray(is_up.all(axis=0)),
            by_phase=self.by_phase,
            atoms=tuple(self._atoms),
            events=tuple(self.events),
            transitions=self.transitions.arrays(),
            initial=StateValues(*_columns(initial, (int, int, float))),
            reward_terms={reward: tuple(terms) for reward, terms in self._rewards.items()},
            outflow=StateValues(*_columns(self.outflow, (int, int, float))),
            labelled=self.labelled,
            durations=self.durations,
            shown=np.arange(len(self.is_up)),
            leniency=self.leniency,
            counters=self.counters,
            why_not_exact=self.timing.overlap,
        )

    def _initial_rows(self) -> list[tuple[int, int, float]]:
        states, shares = zip(*(self._initial or [(int(np.argmax(self.is_up)), 1.0)]))
        exact = self.distribution("initial", shares)
        return [(state, *self._scaled(share, 1.0)) for state, share in zip(states, exact)]

    def _start_as_given(self, given: Any) -> None:
        shares = (
            given
            if isinstance(given, Mapping)
            else {given: 1}
            if not isinstance(given, list)
            else {}
        )
        try:
            self._initial = [
                (self.state(str(x)), parse_expression(str(p))) for x, p in shares.items()
            ]
            for _, share in self._initial:
                self.check_names(share)
            if not shares:
                raise JaxrelError("initial is a state, or {state: probability}")
        except JaxrelError as error:
            raise JaxrelError(str(error), ("initial",)) from None

    def _scaled(self, expression: Expression, factor: float) -> tuple[int, float]:
        """An atom and its factor; plain numbers all share the atom 1."""
        if isinstance(expression, float):
            if expression < 0:
                raise JaxrelError(f"a rate or probability cannot be negative ({expression:g})")
            return 0, factor * expression
        return self.atom(expression), factor

    def _claim(self, kind: str, name: str) -> None:
        check_name(kind, name)
        if name in self.parameters or name in self.definitions:
            raise JaxrelError(f"the name '{name}' is defined twice")
