"""Read a model from a CSV list of transitions."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.model_file.durations import finish_durations
from jaxrel.formats.tables import Table, read_table
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, call, names_in, parse_expression
from jaxrel.model.model import Model, Source
from jaxrel.model.namespace import Parameter

_HEADINGS = {
    "from": ("from", "source", "src", "origin"),
    "to": ("to", "target", "destination", "dest", "dst"),
    "rate": ("rate", "expression"),
    "event": ("event",),
}
_REQUIRED = ("from", "to", "rate")
_NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "-", "?", "inf", "true", "false", "tbd")


def _columns(header: list[str]) -> dict[str, list[int]]:
    """A heading counts by its first word, so "From state" and "Rate (1/h)" do."""
    words = [
        re.split(r"[\W_]+", unicodedata.normalize("NFKC", x).casefold().lstrip("# "))[0]
        for x in header
    ]
    found = {
        role: [k for k, word in enumerate(words) if word in names]
        for role, names in _HEADINGS.items()
    }
    return {role: places for role, places in found.items() if places}


def read_transition_list(source: Source) -> Model:
    table = read_table(
        source.text,
        source.origin,
        lambda row: set(_REQUIRED) <= set(_columns(row)),
        "the columns from, to and rate",
    )
    columns = _columns(table.header)
    for role, places in columns.items():
        if len(places) > 1:
            headings = listing(table.header[k] for k in places)
            raise table.error(table.header_line, f"several columns could be '{role}': {headings}")
    place = {role: places[0] for role, places in columns.items()}

    builder = ModelBuilder(source.options)
    _add_states(builder, table, (place["from"], place["to"]), source.options)
    with_points = table.decimal_points([place["rate"]])
    for line, row in table.rows:
        start, end = builder.state(row[place["from"]]), builder.state(row[place["to"]])
        event = row[place["event"]] if "event" in place else ""
        try:
            rate = _rate(with_points(row[place["rate"]]))
            for name in sorted(names_in(rate) - set(builder.parameters)):
                builder.add_parameter(Parameter(name, math.nan))
            builder.add_transition(start, end, rate, event)
        except JaxrelError as error:
            raise table.error(line, str(error)) from None
    finish_durations(builder)
    return builder.build(source, Path(source.origin).stem)


def _rate(cell: str) -> Expression:
    if cell.casefold() in _NO_VALUE:
        raise JaxrelError(f"the rate is missing ('{cell}')")
    text = cell.removeprefix("=")
    return (
        call("/", parse_expression(text[:-1]), 100.0)
        if text.endswith("%")
        else parse_expression(text)
    )


def _likeness(name: str) -> str:
    plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".'")
    try:
        return repr(float(name.replace(",", ".")))
    except ValueError:
        return plain


def _check_spelling(name: str, seen: dict[str, str]) -> None:
    """No list declares the states, so a slip of the hand would silently make a new one."""
    first = seen.setdefault(_likeness(name), name)
    if first != name:
        raise JaxrelError(
            f"the states '{first}' and '{name}' look alike; spell them the same, or rename one"
        )


def _add_states(builder: ModelBuilder, table: Table, ends: tuple[int, int], options: Any) -> None:
    spellings: dict[str, str] = {}
    for line, name in ((line, row[k]) for line, row in table.rows for k in ends):
        try:
            if not name:
                raise JaxrelError("a state is missing; fill in 'from' and 'to' on every row")
            _check_spelling(name, spellings)
        except JaxrelError as error:
            raise table.error(line, str(error)) from None
    names = list(spellings.values())
    if "up" not in options:
        raise JaxrelError(
            f"{table.origin}: say which states are up, as in up=[{names[0]}]. "
            f"States: {listing(names)}."
        )
    given = options["up"] if isinstance(options["up"], list) else [options["up"]]
    up = list(dict.fromkeys(map(str, given)))
    for name in up:
        if name not in names:
            raise JaxrelError(unknown("state", name, names), ("up", name))
    for name in (*up, *(name for name in names if name not in up)):
        builder.add_state(name, name in up)
