"""Put the laws of a model's durations in place of its events' rates."""

import math
from collections import defaultdict
from dataclasses import replace

from jaxrel.errors import JaxrelError
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import (
    Expression,
    call,
    names_behind,
    names_in,
)
from jaxrel.model.laws import PHASE_TYPE, Law, whole_stages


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


def apply_durations(builder: ModelBuilder) -> None:
    """Each timed transition's rate becomes its probability, given that the clock rings."""
    for event in builder.timing.rateless - builder.durations.keys():
        raise JaxrelError(
            f"a transition of '{event}' has no rate, and the event has no law under durations"
        )
    general: dict[int, str] = {}
    for event, law in builder.durations.items():
        if builder.outflow:
            raise JaxrelError("a model with stated outflows cannot have durations", ("durations",))
        if event in builder.timing.concurrent:
            raise JaxrelError(
                f"'{event}' may involve several units or crews at once, and a law is one clock. "
                "A group's repair can have a law if it has one crew, and a priority of its own; "
                "its failure, if just one unit ages, in one way, and with no pause.",
                ("durations", event),
            )
        is_general = law.kind not in PHASE_TYPE and not law.is_inner
        for state in _branch(builder, event, law):
            if is_general and general.setdefault(state, event) != event:
                raise JaxrelError(
                    f"the clocks of '{general[state]}' and '{event}' both run in the state "
                    f"'{builder.names[state]}', and neither law is phase-type. Give one of "
                    "them an Erlang law; more stages make it less variable.",
                    ("durations", event),
                )
        if law.kind == "hyperexponential":
            count = len(law.arguments) // 2
            shares = builder.distribution("hyperexponential", law.arguments[:count])
            law = builder.durations[event] = replace(
                law, arguments=(*shares, *law.arguments[count:])
            )
        builder.constraints += law.limits().values()
        for argument in law.arguments:
            builder.atom(argument)


def _branch(builder: ModelBuilder, event: str, law: Law) -> list[int]:
    """Set the branch probabilities, and give the states where the clock runs."""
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
    return list(by_source)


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
