"""Read a model file."""

import graphlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.model_file.components import read_components
from jaxrel.formats.model_file.durations import finish_durations, read_durations
from jaxrel.formats.model_file.fields import read_count, read_expression, read_number
from jaxrel.formats.strict_yaml import Entry, parse_yaml
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import names_in, product
from jaxrel.model.model import Model, Source
from jaxrel.model.namespace import Parameter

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
    "durations",
    "constants",
    "components",
)
_STATE_SETS = {"up": (True,), "down": (False,), "all": (True, False)}


def read_model_file(source: Source) -> Model:
    document = parse_yaml(source.text, source.origin)
    sections = document.fields(_SECTIONS)
    for name in ("states", "transitions"):
        if "components" in sections and name in sections:
            raise sections[name].error(f"a model with components cannot also list {name}")
        if "components" not in sections and name not in sections:
            raise document.error(f"the key '{name}' is missing")
    given = source.options.get("constants", {})
    declared = (
        [key.text() for key, _ in sections["constants"].pairs()] if "constants" in sections else []
    )
    for name in given.keys() - set(declared):
        raise JaxrelError(unknown("constant", name, declared), ("constants", name))

    builder = ModelBuilder(source.options)
    timed = (
        [key.text() for key, _ in sections["durations"].pairs()] if "durations" in sections else []
    )
    timed += source.options.get("durations", {})
    for name, read in (
        ("constants", partial(_read_constants, given=given)),
        ("parameters", _read_parameters),
        ("let", partial(_read_definitions, timed="hazards" in sections)),
        ("components", partial(read_components, timed=timed)),
        ("states", _read_states),
        ("transitions", _read_transitions),
        ("initial", _read_initial),
        ("hazards", _read_hazards),
        ("outflow", _read_outflow),
        ("durations", read_durations),
    ):
        if name in sections:
            read(builder, sections[name])
    labels = {name: sections[name].text() for name in _LABELS if name in sections}
    labels["name"] = labels.get("name") or Path(document.origin).stem
    with _placed(document, source):
        finish_durations(builder)
    if "rewards" in sections:  # after the durations, which may add transitions that are paid
        _read_rewards(builder, sections["rewards"])
    with _placed(document, source):
        return builder.build(source, **labels)


@contextmanager
def _placed(document: Entry, source: Source) -> Iterator[None]:
    """Give a line to a complaint about the model as a whole, unless an option caused it."""
    try:
        yield
    except JaxrelError as error:
        if error.key and error.key[0] in source.options:
            raise
        raise (document.find(error.key or ("transitions",)) or document).error(str(error)) from None


def _read_constants(builder: ModelBuilder, section: Entry, given: Mapping[str, Any]) -> None:
    for key, entry in section.pairs():
        name = key.text()
        value = given[name] if name in given else read_count(builder, entry, 0)
        if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0:
            raise JaxrelError(
                f"the constant {name} must be a whole number, not {value!r}", ("constants", name)
            )
        with key.blamed():
            builder.define(name, float(value))
        builder.constants[name] = int(value)


def _read_parameters(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        fields = {"default": entry}
        if entry.is_mapping:
            fields = entry.fields(("default", "min", "max", "unit", "description"), ("default",))
        low, high = (
            read_number(builder, fields[side])
            if side in fields and not fields[side].is_null
            else None
            for side in ("min", "max")
        )
        unit, description = (
            fields[x].text() if x in fields else "" for x in ("unit", "description")
        )
        default = read_number(builder, fields["default"])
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
        fields = entry.fields(("from", "to", "rate", "event", "probability"), ("from", "to"))
        source, target = (_read_state(builder, fields[end]) for end in ("from", "to"))
        event = fields["event"].text() if "event" in fields else ""
        if "rate" not in fields:
            if not event:
                raise entry.error("the key 'rate' is missing")
            builder.rateless.add(event)
        given = {
            x: read_expression(builder, fields[x]) for x in ("rate", "probability") if x in fields
        }
        if "probability" in given:
            builder.probabilities[len(builder.transitions)] = given["probability"]
        with entry.blamed():
            builder.add_transition(source, target, product(*given.values()), event)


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
