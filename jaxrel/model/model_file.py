"""Read a model file."""

import graphlib
import math
from functools import partial
from pathlib import Path

from jaxrel.errors import JaxrelError
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import Expression, names_in, parse_expression
from jaxrel.model.model import TIME, Model, Parameter, Source
from jaxrel.model.strict_yaml import Entry

_LABELS = ("name", "description", "citation", "time_unit")
_SECTIONS = (
    *_LABELS,
    "parameters",
    "let",
    "states",
    "initial",
    "transitions",
    "rewards",
    "hazards",
    "outflow",
)
_STATE_SETS = {"up": (True,), "down": (False,), "all": (True, False)}


def read_model_file(document: Entry, source: Source) -> Model:
    sections = document.fields(_SECTIONS, required=("states", "transitions"))
    builder = ModelBuilder()
    for name, read in (
        ("parameters", _read_parameters),
        ("let", partial(_read_definitions, timed="hazards" in sections)),
        ("states", _read_states),
        ("transitions", _read_transitions),
        ("initial", _read_initial),
        ("rewards", _read_rewards),
        ("hazards", _read_hazards),
        ("outflow", _read_outflow),
    ):
        if name in sections:
            read(builder, sections[name])
    labels = {name: sections[name].text() for name in _LABELS if name in sections}
    labels["name"] = labels.get("name") or Path(document.origin).stem
    try:
        return builder.build(source, **labels)
    except JaxrelError as error:
        raise (document.find(error.key or ("states",)) or document).error(str(error)) from None


def read_expression(builder: ModelBuilder, entry: Entry, extra: tuple[str, ...] = ()) -> Expression:
    text = entry.text()
    with entry.blamed():
        expression = parse_expression(text)
        builder.check_names(expression, extra)
        if not extra:
            builder.check_timeless(expression)
    return expression


def _read_number(entry: Entry) -> float:
    """A number, or arithmetic on numbers such as 1/24."""
    text = entry.text()
    if text.lstrip("+-").lower() in ("inf", ".inf"):
        return float(text.replace(".", ""))
    with entry.blamed():
        expression = parse_expression(text)
        if names_in(expression):
            raise JaxrelError(f"expected a number, not '{text}'. Put formulas under 'let'.")
        value = float(Scope({}, {}, numpy_functions())(expression))
        if math.isnan(value):
            raise JaxrelError(f"'{text}' is not a number")
    return value


def _read_parameters(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        fields = {"default": entry}
        if entry.is_mapping:
            fields = entry.fields(("default", "min", "max", "unit", "description"), ("default",))
        low, high = (
            _read_number(fields[side]) if side in fields and not fields[side].is_null else None
            for side in ("min", "max")
        )
        unit, description = (
            fields[x].text() if x in fields else "" for x in ("unit", "description")
        )
        default = _read_number(fields["default"])
        with key.blamed():
            builder.add_parameter(Parameter(key.text(), default, low, high, unit, description))


def _read_definitions(builder: ModelBuilder, section: Entry, timed: bool) -> None:
    keys = {key.text(): key for key, _ in section.pairs()}
    for key, entry in section.pairs():
        expression = read_expression(builder, entry, (*keys, *[TIME] * timed))
        with key.blamed():
            builder.define(key.text(), expression)
    uses = {name: names_in(builder.definitions[name]) for name in keys}
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise keys[cycle[0]].error(f"circular definition: {' -> '.join(cycle)}") from None


def _read_states(builder: ModelBuilder, section: Entry) -> None:
    groups = section.fields(("up", "down"), required=("up",))
    for group in ("up", "down"):
        for entry in groups[group].items() if group in groups else ():
            name = entry.text()
            with entry.blamed():
                builder.add_state(name, up=group == "up")


def _read_state(builder: ModelBuilder, entry: Entry) -> int:
    name = entry.text()
    with entry.blamed():
        return builder.state(name)


def _read_transitions(builder: ModelBuilder, section: Entry) -> None:
    for entry in section.items():
        fields = entry.fields(("from", "to", "rate", "event"), required=("from", "to", "rate"))
        source, target = (_read_state(builder, fields[end]) for end in ("from", "to"))
        event = fields["event"].text() if "event" in fields else ""
        if source == target and not event:
            raise entry.error(
                f"a transition from '{fields['from'].text()}' to itself has no effect; "
                "remove it, or name an event to count"
            )
        rate = read_expression(builder, fields["rate"])
        with entry.blamed():
            builder.add_transition(source, target, rate, event)


def _read_initial(builder: ModelBuilder, section: Entry) -> None:
    if not section.is_mapping:
        builder.start_in(_read_state(builder, section))
        return
    for key, entry in section.pairs():
        state, probability = _read_state(builder, key), read_expression(builder, entry)
        with entry.blamed():
            builder.start_in(state, probability)


def _read_state_set(builder: ModelBuilder, entry: Entry) -> list[int]:
    chosen: set[int] = set()
    for item in entry.items():
        name = item.text()
        if name not in _STATE_SETS or (name in builder.states and entry.is_list):
            chosen.add(_read_state(builder, item))
            continue
        members = {state for state, up in enumerate(builder.is_up) if up in _STATE_SETS[name]}
        if name in builder.states and members != {builder.states[name]}:
            raise item.error(
                f"'{name}' names both a state and a set of states. Write [{name}] for the state, "
                "or list the states of the set."
            )
        chosen |= members
    return sorted(chosen)


def _read_rewards(builder: ModelBuilder, section: Entry) -> None:
    for key, terms in section.pairs():
        name = key.text()
        with key.blamed():
            builder.add_reward(name)
        for term in terms.items():
            fields = term.fields(("in", "rate", "per", "amount"))
            if set(fields) == {"per", "amount"}:
                events = {item.text() for item in fields["per"].items()}
                with fields["per"].blamed():
                    moves = [k for event in sorted(events) for k in builder.transitions_of(event)]
                amount = read_expression(builder, fields["amount"])
                builder.add_reward_term(name, "transitions", amount, moves)
            elif set(fields) == {"in", "rate"}:
                states = _read_state_set(builder, fields["in"])
                rate = read_expression(builder, fields["rate"])
                builder.add_reward_term(name, "states", rate, states)
            elif set(fields) == {"rate"}:
                builder.add_reward_term(name, "elapsed", read_expression(builder, fields["rate"]))
            else:
                raise term.error("a reward term is {in, rate}, {per, amount} or {rate}")


def _read_hazards(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        cumulative = read_expression(builder, entry, (TIME,))
        with key.blamed():
            builder.add_hazard(key.text(), cumulative)


def _read_outflow(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        state, total = _read_state(builder, key), read_expression(builder, entry)
        with entry.blamed():
            builder.state_outflow(state, total)
