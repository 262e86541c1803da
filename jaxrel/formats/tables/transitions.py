"""Read a model from a table of transitions."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from jaxrel.errors import JaxrelError, counted, listing, unknown
from jaxrel.formats.model_file.durations import finish_durations
from jaxrel.formats.tables.asides import FACTOR, TIME_UNIT, mentions_in
from jaxrel.formats.tables.cells import check_label, formula_in, is_quantity
from jaxrel.formats.tables.columns import (
    check_other_columns,
    name_and_unit,
    words_of,
)
from jaxrel.formats.tables.contents import is_unit
from jaxrel.formats.tables.table import Table, read_table
from jaxrel.formats.undeclared import A_UNIT, declare_names
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, names_in, product
from jaxrel.model.model import Model, model_of
from jaxrel.model.source import Options, Source
from jaxrel.model.units.names import RATE, SHARE, UNIT_PHRASE, UNIT_WORD, canonical, hours_in
from jaxrel.model.units.quantities import has_units, scaled, unit_named, value_of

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

    notices = check_other_columns(
        table, place.values(), _OTHER_KEYS, lambda x: unknown("column", x, _HEADINGS)
    )
    headed = _stated_unit(table.header[place["rate"]])
    titled = _unit_of_titles(table, bool(headed), notices)
    # With all its rates per year, its plain times are in years too.
    period = canonical(titled).removeprefix("1/")
    builder = ModelBuilder(source.options, period if titled and hours_in(period) else "")
    builder.remarks.notices += [*notices, *_notices_on_repeats(table, place)]
    _add_states(builder, table, (place["from"], place["to"]), source.options)
    _add_transitions(builder, table, place, headed or titled)
    finish_durations(builder)
    what = (
        f"{counted(len(table.rows), 'transition')} between {counted(len(builder.is_up), 'state')}"
    )
    unit = headed or titled or "their own units, or else per unit of time"
    builder.remarks.accounts.append(table.account(f"{what}, with rates in {unit}", place.values()))
    return model_of(builder, source, Path(source.origin).stem)


def _unit_of_titles(table: Table, is_headed: bool, notices: list[str]) -> str:
    """That of the rates, if the heading has none and a title says so of them all."""
    for factor in mentions_in(table.origin, table.asides, FACTOR):
        raise factor.refusal
    mentions = mentions_in(table.origin, table.asides, UNIT_PHRASE)
    general = [x for x in mentions if x.is_general and not is_headed]
    for other in (x for x in general if canonical(x.unit) != canonical(general[0].unit)):
        raise other.refusal
    for mention in (x for x in mentions if canonical(x.unit) != _HOURLY):
        effect = (
            "so plain rates are read in that" if mention in general else "but no value is converted"
        )
        notices.append(f"{mention}, {effect}")
    return general[0].unit if general and canonical(general[0].unit) != _HOURLY else ""


def _notices_on_repeats(table: Table, place: dict[str, int]) -> Iterator[str]:
    first: dict[tuple[str, ...], int] = {}
    for line, row in table.rows:
        if (earlier := first.setdefault(tuple(row[k] for k in place.values()), line)) != line:
            yield str(table.error(line, f"this row repeats line {earlier}, so their rates add up"))


def _stated_unit(heading: str) -> str:
    """What follows a heading's first word, if that is in brackets or looks like a unit."""
    heading = heading.replace("（", "(").replace("）", ")")
    rest = re.sub(r"^\W*[^\W_]+[\s_,:]*", "", heading).replace("_", " ")
    if name_and_unit(heading)[1] and rest.startswith(("(", "[")):
        rest = name_and_unit(heading)[1]
    elif not (
        UNIT_WORD.search(rest) or TIME_UNIT.search(rest) or re.search(r"[\d/(\[]|\bper\b", rest)
    ):
        return ""
    return "" if rest.casefold() in _PLAIN_WORDS else rest


def _names_a_unit(cell: str) -> bool:
    """A column called "unit" may also name a part of the system."""
    is_word = UNIT_WORD.match(canonical(cell).removeprefix("1/"))
    return bool(is_quantity(cell) or is_word or is_unit(cell) or UNIT_PHRASE.search(cell))


def _size_of_rates(builder: ModelBuilder, unit: str) -> float:
    """Unless a title says otherwise, a model's times are in hours once any unit is used."""
    if not (unit and canonical(unit)):
        return 1.0
    one = unit_named(unit, builder.dimensions.stated_time_unit)
    if one is None or builder.dimensions.power_of(one) != RATE:
        raise JaxrelError(
            f"the rates are in '{unit}', which is no unit of a rate, such as 1/h, 1/year or FIT. "
            "Leave the unit out to work in a time unit of your own."
        )
    builder.dimensions.are_used = True
    return value_of(one)


def _add_transitions(
    builder: ModelBuilder, table: Table, place: dict[str, int], rate_unit: str
) -> None:
    with_points = table.decimal_points([place[x] for x in ("rate", "probability") if x in place])
    share_unit = _stated_unit(table.header[place["probability"]]) if "probability" in place else ""
    if canonical(share_unit) not in ("", "%"):
        raise table.error(table.header_line, f"a probability cannot be in '{share_unit}'")
    with table.blamed(table.header_line):
        _size_of_rates(builder, rate_unit)
    has_column_of_units = "unit" in place and any(
        _names_a_unit(row[place["unit"]]) for _, row in table.rows
    )
    for line, row in table.rows:
        cells = {role: row[k] for role, k in place.items()}
        with table.blamed(line):
            rate = formula_in(with_points(cells["rate"]), "the rate")
            share = with_points(cells.get("probability", ""))
            share = share.removesuffix("%") + "%" if share and share_unit == "%" else share
            texts = [rate, formula_in(share, "the probability")] if share else [rate]
            declare_names(builder, texts, builder.options.get("has_time", False))
            unit = cells["unit"] if "unit" in cells and _names_a_unit(cells["unit"]) else rate_unit
            if has_column_of_units and not (unit or UNIT_WORD.search(rate)):
                raise JaxrelError("the unit of this rate is missing, where other rows have one")
            factors = [builder.timed(_rate(builder, rate, unit))]
            if share:
                factors.append(builder.timed(_probability(builder, share)))
                builder.timing.probabilities[len(builder.transitions)] = factors[-1]
            ends = builder.state(cells["from"]), builder.state(cells["to"])
            whole = product(*factors) if share else factors[0]
            builder.add_transition(*ends, whole, cells.get("event", ""))


def _rate(builder: ModelBuilder, text: str, unit: str) -> Expression:
    """A unit in the cell takes the place of the column's."""
    dimensions, size = builder.dimensions, _size_of_rates(builder, unit)
    marked = dimensions.parse(text, builder.parameters)
    rate = dimensions.used_as(marked, RATE, text)
    if size == 1 or has_units(marked):
        return rate
    if not names_in(marked) <= builder.parameters.keys():
        raise JaxrelError(
            f"this rate is in '{unit}', and the time t in hours. Give its unit in the cell, or "
            "leave the column's unit out."
        )
    if any(builder.parameters[x].description == A_UNIT for x in names_in(marked)):
        return rate
    for name in names_in(marked):
        dimensions.labels[name] = unit
        if name in dimensions.written:
            raise JaxrelError(f"this rate is in '{unit}', so give {name} as a plain number")
    return scaled(rate, size) if isinstance(rate, float) else product(size, rate)


def _probability(builder: ModelBuilder, cell: str) -> Expression:
    marked = builder.dimensions.parse(formula_in(cell, "the probability"), builder.parameters)
    expression = builder.dimensions.used_as(marked, SHARE, cell)
    if not names_in(expression) and not 0 <= value_of(expression) <= 1:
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


def _add_states(
    builder: ModelBuilder, table: Table, ends: tuple[int, int], options: Options
) -> None:
    spellings: dict[str, str] = {}
    for line, name in ((line, row[k]) for line, row in table.rows for k in ends):
        with table.blamed(line):
            if not name:
                raise JaxrelError("a state is missing; fill in 'from' and 'to' on every row")
            check_label(name, "a state")
            _check_spelling(name, spellings)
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
