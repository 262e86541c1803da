"""Read the `durations` of a model, and put their laws in place of the events' rates."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import (
    Expression,
    call,
    names_behind,
    names_in,
    parse_expression,
)
from jaxrel.model.fields import read_expression
from jaxrel.model.laws import ARGUMENTS, PHASE_TYPE, Law, arguments_of, whole_stages
from jaxrel.model.model import Parameter
from jaxrel.model.strict_yaml import Entry, parse_yaml

_FLAGS = ("restart", "periodic")
_NUMBERS = ("mean", "cv", *dict.fromkeys(name for names in ARGUMENTS.values() for name in names))


def read_durations(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        fields = entry.fields(("law", *_FLAGS, *_NUMBERS), required=("law",))
        kind, flags = fields["law"].text(), {x: fields[x].boolean() for x in _FLAGS if x in fields}
        given = {
            name: [read_expression(builder, item) for item in fields[name].items()]
            for name in _NUMBERS
            if name in fields
        }
        with key.blamed():
            if key.text() not in builder.events:
                raise JaxrelError(unknown("event", key.text(), builder.events))
            builder.durations[key.text()] = checked(
                builder, Law(kind, arguments_of(kind, given), **flags)
            )


def read_given_durations(builder: ModelBuilder, given: Mapping[str, Any]) -> None:
    """Those passed at load. A name that the model lacks becomes a parameter with no default."""
    for event, law in given.items():
        try:
            document = parse_yaml(json.dumps({event: law}, ensure_ascii=False), "durations")
            for _, entry in document.pairs():
                numbers = (x for key, x in entry.pairs() if key.text() in _NUMBERS)
                used = (names_in(parse_expression(i.text())) for x in numbers for i in x.items())
                for name in sorted(
                    set().union(*used) - {*builder.parameters, *builder.definitions}
                ):
                    builder.add_parameter(Parameter(name, math.nan))
            read_durations(builder, document)
        except JaxrelError as error:
            message = str(error).removeprefix("durations:1: ")
            raise JaxrelError(f"durations.{event}: {message}", ("durations", event)) from None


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
    read_given_durations(builder, builder.options.get("durations", {}))
    for event in builder.rateless - builder.durations.keys():
        raise JaxrelError(
            f"a transition of '{event}' has no rate, and the event has no law under durations"
        )
    general: dict[int, str] = {}
    for event, law in builder.durations.items():
        if builder.outflow:
            raise JaxrelError("a model with stated outflows cannot have durations", ("durations",))
        if event in builder.concurrent:
            raise JaxrelError(
                f"'{event}' may involve several units or crews at once, and a law is one clock. "
                "A group's repair can have a law if it has one crew, and a priority of its own.",
                ("durations", event),
            )
        for state in _branch(builder, event, law):
            if law.kind not in PHASE_TYPE and general.setdefault(state, event) != event:
                raise JaxrelError(
                    f"the clocks of '{general[state]}' and '{event}' both run in the state "
                    f"'{list(builder.states)[state]}', and neither law is phase-type. Give one of "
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
        for state in sorted(set(builder.states.values()) - sources):
            builder.add_transition(state, state, 1.0, event)
    by_source = defaultdict(list)
    for k in builder.transitions_of(event):
        by_source[builder.transitions[k][0]].append(k)
    for source, moves in by_source.items():
        try:
            for k, share in zip(moves, _shares(builder, moves)):
                builder.set_rate(k, share)
        except JaxrelError as error:
            place = f"'{event}' from '{list(builder.states)[source]}'"
            raise JaxrelError(f"{place}: {error}", ("durations", event)) from None
    return list(by_source)


def _shares(builder: ModelBuilder, moves: list[int]) -> list[Expression]:
    stated = [builder.probabilities[k] for k in moves if k in builder.probabilities]
    if len(stated) == len(moves):
        return builder.distribution("branch", stated)
    if len(moves) == 1:
        return [1.0]
    if stated or list(builder.events)[builder.transitions[moves[0]][-1]] in builder.rateless:
        raise JaxrelError("there are several targets, so give each a probability")
    rates = [builder.rate_of(k) for k in moves]
    return [call("/", rate, call("+", *rates)) for rate in rates]
