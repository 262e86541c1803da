"""Read a table of points: one column for each parameter."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxrel.errors import JaxrelError, counted, inform, listing, notify, unknown
from jaxrel.formats.tables.asides import FACTOR, TIME_UNIT, mentions_in
from jaxrel.formats.tables.cells import number_in, quantity_of
from jaxrel.formats.tables.columns import check_other_columns, is_mean, is_total, name_and_unit
from jaxrel.formats.tables.table import Table, read_table, table_text
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.model.units.names import LISTED_UNITS, UNIT_PHRASE, UNIT_WORD, canonical, hours_in
from jaxrel.model.units.quantities import scaled, unit_named, value_of

# Keys of a study that a row cannot set.
_OTHER_KEYS = (
    "model",
    "constants",
    "up",
    "initial",
    "durations",
    "law",
    "measures",
    "unit",
    "units",
)


def _parameter_for(heading: str, names: Collection[str]) -> str | None:
    written = name_and_unit(heading)[0]
    alike = [name for name in names if name.casefold() == written.casefold()]
    return written if written in names else alike[0] if len(alike) == 1 else None


def read_points(path: Path, model: Model) -> dict[str, Reals]:
    names = model.parameters

    def header_score(row: list[str]) -> int:
        return sum(_parameter_for(cell, names) is not None for cell in row)

    wanted = f"parameters of {model.name} ({listing(names)})"
    table = read_table(table_text(path, header_score), str(path), header_score, wanted)
    places: dict[str, int] = {}
    for k, heading in enumerate(table.header):
        name = _parameter_for(heading, names)
        if name in places:
            raise table.error(table.header_line, f"{name} has two columns")
        if name is not None:
            places[name] = k

    labels = [k for k in range(len(table.header)) if k not in places.values()]
    table = _without(table, labels, lambda line, label: is_total(label))
    for notice in check_other_columns(
        table, places.values(), _OTHER_KEYS, partial(_complaint, model)
    ):
        notify(notice)
    _check_asides(table, model, places)
    with_points = table.decimal_points(list(places.values()))
    columns = {x: _column(table, k, model, names[x], with_points) for x, k in places.items()}
    if len(table.rows) > 2 and all(
        np.isclose(x[-1], x[:-1].mean(), 1e-3, 0) for x in columns.values()
    ):
        last = table.rows[-1][0]
        table = _without(table, labels, lambda line, x: line == last and is_mean(x))
    elif (
        len(table.rows) > 2
        and len(columns) > 1
        and all(np.isclose(x[-1], x[:-1].sum(), 1e-9, 0) for x in columns.values())
    ):
        notify(
            f"{path}:{table.rows[-1][0]}: this row is the sum of the others, and is read as a point"
        )
    inform(table.account(counted(len(table.rows), "point"), places.values()))
    return {name: values[: len(table.rows)] for name, values in columns.items()}


def _check_asides(table: Table, model: Model, places: Mapping[str, int]) -> None:
    """A unit in a title is refused if it could be that of a column of plain numbers."""
    own = set().union(*(_own_units(model, model.parameters[name]) for name in places))
    is_plain = any(
        not name_and_unit(table.header[k])[1] and not UNIT_WORD.search(row[k])
        for k in places.values()
        for _, row in table.rows
    )
    for pattern in (UNIT_PHRASE, TIME_UNIT, FACTOR):
        for mention in mentions_in(table.origin, table.asides, pattern):
            if own.isdisjoint([canonical(mention.unit), f"1/{canonical(mention.unit)}"]):
                if is_plain or pattern is FACTOR:
                    raise mention.refusal
                notify(f"{mention}, but each value has its own unit")


def _without(table: Table, labels: Sequence[int], is_summary: Callable[[int, str], bool]) -> Table:
    found = {line: row[k] for line, row in table.rows for k in labels if is_summary(line, row[k])}
    for line, label in found.items():
        notify(f"{table.origin}:{line}: the row '{label}' sums up the others, and is left out")
    if len(found) == len(table.rows):
        raise table.error(table.header_line, "there are no points below the header")
    return replace(table, rows=[(line, row) for line, row in table.rows if line not in found])


def _complaint(model: Model, heading: str) -> str:
    try:
        model.parameter(name_and_unit(heading)[0])
    except JaxrelError as error:
        return str(error).removesuffix(".") + "."
    return ""


def _own_units(model: Model, parameter: Parameter) -> set[str]:
    """A parameter that states none may be a time or a rate, in the model's unit."""
    time = canonical(model.time_unit or "h")
    return {canonical(parameter.unit)} if parameter.unit else {time, f"1/{time}"}


def _size_of(unit: str, model: Model, parameter: Parameter) -> float:
    """Of a heading's unit. A plain parameter's label is the unit that the model expects."""
    is_label = parameter.name not in model.dimensions.written and unit and parameter.unit
    if not canonical(unit) or (is_label and canonical(unit) == canonical(parameter.unit)):
        return 1.0
    if hours_in(model.time_unit) is None and canonical(unit) in _own_units(model, parameter):
        return 1.0
    if (one := unit_named(unit, model.time_unit)) is None:
        raise JaxrelError(f"{parameter.name}: {unknown('unit', unit, LISTED_UNITS)}")
    model.dimensions.check_given(parameter.name, one, unit)
    return value_of(one)


def _column(
    table: Table, place: int, model: Model, parameter: Parameter, with_points: Callable[[str], str]
) -> Reals:
    unit = name_and_unit(table.header[place])[1]
    with table.blamed(table.header_line):
        size = _size_of(unit, model, parameter)
    values = np.empty(len(table.rows))
    low = -np.inf if parameter.min is None else parameter.min
    high = np.inf if parameter.max is None else parameter.max
    for index, (line, row) in enumerate(table.rows):
        cell = with_points(row[place])
        try:
            if (marked := quantity_of(cell, model.time_unit)) is not None:
                model.dimensions.check_given(parameter.name, marked, cell)
                value = value_of(marked)
            else:
                is_percent = unit == "%" and cell.endswith("%")
                value = scaled(number_in(cell, parameter.name), 1.0 if is_percent else size)
            values[index] = value
            if not low <= value <= high:
                parameter.check(value)
        except JaxrelError as error:
            raise table.error(line, str(error)) from None
    return values
