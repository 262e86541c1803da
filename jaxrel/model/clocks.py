"""Put the laws of a model's durations in place of its events' rates."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxrel.errors import JaxrelError, NoExactMethodError
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import Transitions
from jaxrel.model.expressions import (
    Expression,
    call,
    names_behind,
    names_in,
)
from jaxrel.model.laws import Law, whole_stages


def checked(builder: ModelBuilder, law: Law) -> Law:
    if law.restart and law.periodic:
        raise JaxrelError("a periodic clock always runs, so it cannot restart")
    if law.kind == "erlang":
        stages, mean = law.arguments
        behind = call("+", *names_behind([stages], builder.definitions), 0.0)
        law = replace(
            law,
            arguments=(whole_stages(builder.at_defaults(stages), behind, builder.parameters), mean),
        )
    for rule, expression in law.limits().items():
        is_known = not any(math.isnan(builder.at_defaults(name)) for name in names_in(expression))
        if is_known and not 0 <= builder.at_defaults(expression) < math.inf:
            raise JaxrelError(f"the {law.kind} law's {rule}")
    return law


def apply_durations(builder: ModelBuilder, may_overlap: bool = False) -> None:
    """Each timed transition's rate becomes its probability, given that the clock rings. If clocks
    `may_overlap`, the chain keeps the objection to that, and can still be simulated."""
    for event in builder.timing.rateless - builder.durations.keys():
        raise JaxrelError(
            f"a transition of '{event}' has no rate, and the event has no law under durations"
        )
    for event, law in builder.durations.items():
        if builder.outflow:
            raise JaxrelError("a model with stated outflows cannot have durations", ("durations",))
        if event in builder.timing.concurrent:
            raise NoExactMethodError(
                f"'{event}' may involve several units or crews at once, and a law is one clock. "
                "Units have clocks of their own if they are independent: with hot spares, and as "
                "many crews as units. Otherwise a group's repair can have a law if it has one "
                "crew, and a priority of its own; its failure, if just one unit ages, in one way, "
                "and with no pause.",
                ("durations", event),
            )
        occurs = builder.by_phase.occurs if builder.by_phase else None
        if occurs is not None and not occurs[:, builder.transitions_of(event)].all():
            raise NoExactMethodError(
                f"what '{event}' does depends on what a phase needs, so it can have no law",
                ("durations", event),
            )
        _branch(builder, event, law)
        if law.kind == "hyperexponential":
            count = len(law.arguments) // 2
            shares = builder.distribution("hyperexponential", law.arguments[:count])
            law = builder.durations[event] = replace(
                law, arguments=(*shares, *law.arguments[count:])
            )
        builder.constraints += law.limits().values()
        for argument in law.arguments:
            builder.atom(argument)
    if sum(law.is_general for law in builder.durations.values()) > 1:
        try:
            _check_races(builder)
        except NoExactMethodError as error:
            if not may_overlap:
                raise
            builder.timing.overlap = str(error)


def clocks_by_state(moves: Transitions, laws: Mapping[int, Law]) -> dict[int, tuple[int, ...]]:
    """The events, by their numbers, whose general clocks run in each state that has any."""
    found: dict[int, tuple[int, ...]] = {}
    for event in (x for x, law in laws.items() if law.is_general and not law.is_inner):
        for state in np.unique(moves.source[moves.event == event]).tolist():
            found[state] = (*found.get(state, ()), event)
    return found


def _check_races(builder: ModelBuilder) -> None:
    """Clocks that run together must have started together, and none may outlast the race."""
    events, moves = list(builder.events), builder.transitions.arrays()
    laws = {builder.events[x]: law for x, law in builder.durations.items()}
    clocks = clocks_by_state(moves, laws)
    racing = [state for state, own in clocks.items() if len(own) > 1]
    near = moves.picked(np.isin(moves.source, racing) | np.isin(moves.target, racing))
    for source, target, event in zip(*(x.tolist() for x in (near.source, near.target, near.event))):
        before, after = clocks.get(source, ()), clocks.get(target, ())
        enters = source != target or event in before
        kept = tuple(x for x in before if x in after and x != event)
        kept = tuple(x for x in kept if not (laws[x].restart and enters))
        if kept and not kept == before == after:
            state = source if len(before) > 1 else target
            first, second = (events[x] for x in clocks[state][:2])
            ends = f"'{builder.names[source]}' to '{builder.names[target]}'"
            raise NoExactMethodError(
                f"the clocks of '{first}' and '{second}' both run in the state "
                f"'{builder.names[state]}', and neither law is phase-type. Such clocks must start "
                f"and end together, but that of '{events[kept[0]]}' runs on from {ends}. If it "
                "starts anew there, give it restart: true. Otherwise give one of them an Erlang "
                "law; more stages make it less variable.",
                ("durations", second),
            )
    for own in dict.fromkeys(clocks[state] for state in racing):
        for pair in itertools.combinations((x for x in own if laws[x].kind == "deterministic"), 2):
            gap = call("abs", call("-", *(laws[x].arguments[0] for x in pair)))
            if builder.at_defaults(gap) == 0:
                raise JaxrelError(
                    f"the clocks of '{events[pair[0]]}' and '{events[pair[1]]}' ring at the same "
                    "instant, so neither comes first",
                    ("durations", events[pair[1]]),
                )
            builder.constraints.append(call("-", gap, 1e-300))


def _branch(builder: ModelBuilder, event: str, law: Law) -> None:
    """Set the branch probabilities."""
    if law.periodic:
        sources = {builder.transitions[k][0] for k in builder.transitions_of(event)}
        for state in sorted(set(range(len(builder.names))) - sources):
            builder.add_transition(state, state, 1.0, event)
    by_source = defaultdict(list)
    for k in builder.transitions_of(event):
        by_source[builder.transitions[k][0]].append(k)
    for source, moves in by_source.items():
        try:
            for k, share in zip(moves, _shares(builder, moves)):
                builder.set_rate(k, share)
        except JaxrelError as error:
            place = f"'{event}' from '{builder.names[source]}'"
            raise JaxrelError(f"{place}: {error}", ("durations", event)) from None


def _shares(builder: ModelBuilder, moves: list[int]) -> list[Expression]:
    stated = [builder.timing.probabilities[k] for k in moves if k in builder.timing.probabilities]
    if len(stated) == len(moves):
        return builder.distribution("branch", stated)
    if len(moves) == 1:
        return [1.0]
    if stated or list(builder.events)[builder.transitions[moves[0]][-1]] in builder.timing.rateless:
        raise JaxrelError("there are several targets, so give each a probability")
    rates = [builder.rate_of(k) for k in moves]
    return [call("/", rate, call("+", *rates)) for rate in rates]
