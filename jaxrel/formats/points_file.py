"""Read a CSV file of points: one column for each parameter."""

import re
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.tables import Table, read_table
from jaxrel.formats.text import read_text
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NUMERIC = re.compile(r"[-+.,]*\d[-+.,\deE% ]*")


def _parameter_for(heading: str, names: Collection[str]) -> str | None:
    alike = [name for name in names if name.casefold() == heading.casefold()]
    return heading if heading in names else alike[0] if len(alike) == 1 else None


def read_points(path: Path, model: Model) -> dict[str, Reals]:
    names = model.parameters
    table = read_table(
        read_text(path),
        str(path),
        lambda row: sum(_parameter_for(cell, names) is not None for cell in row),
        f"parameters of {model.name} ({listing(names)})",
    )
    places: dict[str, int] = {}
    for k, heading in enumerate(table.header):
        name = _parameter_for(heading, names)
        if name in places:
            raise table.error(table.header_line, f"{name} has two columns")
        if name is not None:
            places[name] = k
        # Remarks are passed over, and so are the row numbers that pandas and R write first.
        elif (heading or k) and any(_NUMERIC.fullmatch(row[k]) for _, row in table.rows):
            raise table.error(table.header_line, unknown("parameter", heading, names))
    with_points = table.decimal_points(list(places.values()))
    return {name: _column(table, k, names[name], with_points) for name, k in places.items()}


def _column(
    table: Table, place: int, parameter: Parameter, with_points: Callable[[str], str]
) -> Reals:
    values = np.empty(len(table.rows))
    low = -np.inf if parameter.min is None else parameter.min
    high = np.inf if parameter.max is None else parameter.max
    for index, (line, row) in enumerate(table.rows):
        cell = with_points(row[place])
        digits = cell.removesuffix("%").strip()
        try:
            if not _NUMBER.fullmatch(digits):
                raise JaxrelError(f"{parameter.name} must be a number, not '{row[place]}'")
            values[index] = value = float(digits) / (100 if cell.endswith("%") else 1)
            if not low <= value <= high:
                parameter.check(value)
        except JaxrelError as error:
            raise table.error(line, str(error)) from None
    return values
