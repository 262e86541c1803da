"""Read a model from a table of transitions."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.model_file.durations import finish_durations
from jaxrel.formats.tables.cells import expression_in, is_quantity, number_in
from jaxrel.formats.tables.columns import (
    check_other_columns,
    name_and_unit,
    notices_on_units,
    words_of,
)
from jaxrel.formats.tables.table import Table, read_table
from jaxrel.formats.units import UNIT_PHRASE, UNIT_WORD, canonical
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, names_in, product
from jaxrel.model.model import Model, Source
from jaxrel.model.namespace import Parameter

_HEADINGS = {
    "from": ("from", "source", "src", "origin"),
    "to": ("to", "target", "destination", "dest", "dst"),
    "rate": ("rate", "expression"),
    "event": ("event",),
    "probability": ("probability", "prob", "probabilities"),
    "unit": ("unit", "units"),
}
_REQUIRED = ("from", "to", "rate")
_HOURLY = "1/h"
_PLAIN_WORDS = ("expression", "formula", "value")
# Keys of model files that a transition list cannot hold.
_OTHER_KEYS = (
    *("law", "distribution", "duration", "durations", "reward", "rewards", "hazard", "hazards"),
    *("up", "down", "initial", "outflow", "amount", "count", "coverage", "restart", "periodic"),
    *("mean", "cv", "shape", "scale", "stages", "mttf", "mttr", "time"),
)


def _columns(header: list[str]) -> dict[str, list[int]]:
    """A heading counts by its first word, so "From state" and "Rate (1/h)" do."""
    words = [[*words_of(heading), ""][0] for heading in header]
    found = {
        role: [k for k, word in enumerate(words) if word in names]
        for role, names in _HEADINGS.items()
    }
    return {role: places for role, places in found.items() if places}


def header_score(row: list[str]) -> int:
    return set(_REQUIRED) <= set(_columns(row))


def read_transition_list(source: Source) -> Model:
    table = read_table(source.text, source.origin, header_score, "the columns from, to and rate")
    columns = _columns(table.header)
    for role, places in columns.items():
        if len(places) > 1:
            headings = listing(table.header[k] for k in places)
            raise table.error(table.header_line, f"several columns could be '{role}': {headings}")
    place = {role: places[0] for role, places in columns.items()}

    check_other_columns(
        table, place.values(), _OTHER_KEYS, lambda x: unknown("column", x, _HEADINGS)
    )
    time_unit = _time_unit(table, place)

    builder = ModelBuilder(source.options)
    builder.notices += notices_on_units(table, [_HOURLY])
    _add_states(builder, table, (place["from"], place["to"]), source.options)
    _add_transitions(builder, table, place)
    finish_durations(builder)
    return builder.build(source, Path(source.origin).stem, time_unit=time_unit)


def _stated_unit(heading: str) -> str:
    """What follows a heading's first word, if that is in brackets or looks like a unit."""
    rest = re.sub(r"^\W*[^\W_]+[\s_,:]*", "", heading).replace("_", " ")
    if name_and_unit(heading)[1] and rest.startswith(("(", "[")):
        rest = name_and_unit(heading)[1]
    elif not (UNIT_WORD.search(rest) or re.search(r"[\d/(\[]|\bper\b", rest)):
        return ""
    return "" if rest.casefold() in _PLAIN_WORDS else rest


def _time_unit(table: Table, place: dict[str, int]) -> str:
    """Hours, if the rates say so. A model's times are in hours once any unit is used."""
    stated = [(table.header_line, _stated_unit(table.header[place["rate"]]))]
    if "unit" in place:  # it may also name a part of the system
        cells = ((line, row[place["unit"]]) for line, row in table.rows)
        stated += [
            x
            for x in cells
            if is_quantity(x[1])
            or UNIT_WORD.match(canonical(x[1]).removeprefix("1/"))
            or UNIT_PHRASE.search(x[1])
        ]
    for line, unit in stated:
        if canonical(unit) not in ("", _HOURLY):
            raise table.error(
                line,
                f"the rates are in '{unit}', and jaxrel does not convert units. Give them per hour "
                "(1 FIT is 1e-9), or leave the unit out to work in a time unit of your own.",
            )
    return "h" if any(canonical(unit) for _, unit in stated) else ""


def _add_transitions(builder: ModelBuilder, table: Table, place: dict[str, int]) -> None:
    with_points = table.decimal_points([place[x] for x in ("rate", "probability") if x in place])
    share_unit = _stated_unit(table.header[place["probability"]]) if "probability" in place else ""
    if canonical(share_unit) not in ("", "%"):
        raise table.error(table.header_line, f"a probability cannot be in '{share_unit}'")
    for line, row in table.rows:
        cells = {role: row[k] for role, k in place.items()}
        try:
            factors = [expression_in(with_points(cells["rate"]), "the rate")]
            if share := with_points(cells.get("probability", "")):
                share = share.removesuffix("%") + "%" if share_unit == "%" else share
                factors.append(_probability(share))
                builder.probabilities[len(builder.transitions)] = factors[-1]
            rate = product(*factors) if len(factors) > 1 else factors[0]
            for name in sorted(set().union(*map(names_in, factors)) - set(builder.parameters)):
                builder.add_parameter(Parameter(name, math.nan))
            ends = builder.state(cells["from"]), builder.state(cells["to"])
            builder.add_transition(*ends, rate, cells.get("event", ""))
        except JaxrelError as error:
            raise table.error(line, str(error)) from None


def _probability(cell: str) -> Expression:
    expression = expression_in(cell, "the probability")
    if not names_in(expression) and not 0 <= number_in(cell, "the probability") <= 1:
        raise JaxrelError(f"the probability {cell} is not between 0 and 1")
    return expression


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
