"""Read the `durations` of a model file, and those passed at load."""

import json
from collections.abc import Sequence
from dataclasses import replace

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.model_file.fields import read_expression
from jaxrel.formats.strict_yaml import Entry, parse_yaml
from jaxrel.formats.undeclared import declare_names
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import apply_durations, checked
from jaxrel.model.laws import ARGUMENTS, Law, law_of
from jaxrel.model.units.names import DURATION, RATE, SHARE

_FLAGS = ("restart", "periodic")
_NUMBERS = (
    "mean",
    "cv",
    "location",
    *dict.fromkeys(name for names in ARGUMENTS.values() for name in names),
)
_POWERS = {
    **dict.fromkeys(("rate", "rates"), RATE),
    **dict.fromkeys(("mean", "value", "scale", "low", "high", "location"), DURATION),
}


def read_law(builder: ModelBuilder, entry: Entry, flags: Sequence[str] = _FLAGS) -> Law:
    fields = entry.fields(("law", *flags, *_NUMBERS), required=("law",))
    kind, chosen = fields["law"].text(), {x: fields[x].boolean() for x in flags if x in fields}
    powers = _POWERS | dict.fromkeys(ARGUMENTS["normal"] * (kind == "normal"), DURATION)
    given = {
        name: [
            read_expression(builder, item, powers.get(name, SHARE)) for item in fields[name].items()
        ]
        for name in _NUMBERS
        if name in fields
    }
    with entry.blamed():
        restart, periodic = (chosen.get(x, False) for x in _FLAGS)
        return checked(builder, replace(law_of(kind, given), restart=restart, periodic=periodic))


def read_durations(builder: ModelBuilder, section: Entry, overrides: bool = False) -> None:
    events = dict.fromkeys([*builder.events, *builder.timing.foreseen])
    for key, entry in section.pairs():
        if key.text() not in events:
            raise key.error(unknown("event", key.text(), events))
        if key.text() in builder.timing.with_own_law and not overrides:
            raise key.error(f"{key.text()} has a law in its group already")
        builder.durations[key.text()] = read_law(builder, entry)


def read_given_durations(builder: ModelBuilder) -> None:
    """Those passed at load. A name that the model lacks becomes a parameter with no default."""
    for event, law in builder.options.get("durations", {}).items():
        try:
            document = parse_yaml(json.dumps({event: law}, ensure_ascii=False), "durations")
            for _, entry in document.pairs():
                numbers = (x for key, x in entry.pairs() if key.text() in _NUMBERS)
                declare_names(builder, [item.text() for x in numbers for item in x.items()])
            read_durations(builder, document, overrides=True)
        except JaxrelError as error:
            message = str(error).removeprefix("durations:1: ")
            raise JaxrelError(f"durations.{event}: {message}", ("durations", event)) from None


def finish_durations(builder: ModelBuilder) -> None:
    """A reader of one plain chain calls this once its transitions are in."""
    read_given_durations(builder)
    apply_durations(builder, may_overlap=True)
