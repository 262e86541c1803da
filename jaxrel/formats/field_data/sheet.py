"""The columns of field data, by what they mean, from a file or from memory."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError, listing, notify, unknown
from jaxrel.formats.tables.cells import is_date_and_time, is_quantity
from jaxrel.formats.tables.columns import name_and_unit, notices_on_units, words_of
from jaxrel.formats.tables.table import read_table, table_text
from jaxrel.model.units.names import DURATION, unit_of_word

ROLES = (
    "unit",
    "time",
    "state",
    "failed",
    "count",
    "after",
    "start",
    "parameter",
    "events",
    "exposure",
)
# Other headings, which count where the role's own is missing.
_ALIASES = {
    "unit": ("asset", "serial", "tag", "equipment", "machine", "id"),
    "time": ("date", "timestamp", "age"),
    "state": ("status", "condition"),
    "events": ("failures",),
    "count": ("quantity", "qty"),
    "start": ("installed",),
}
_KINDS = {
    "counts": (("parameter", "events", "exposure"), ("unit",)),
    "lives": (("time", "failed"), ("count", "after", "start", "unit")),
    "histories": (("time", "state"), ("unit",)),
}
# Such a column says how many rows there are, or what they mean.
_MEANINGFUL = ("n", "counts", "weight", "frequency", "censored", "suspended", "exact", "entry")
_FORMS = "unit, time and state; or time and failed; or parameter, events and exposure"
_MOST_INSPECTED = 200

Data: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame


@dataclass(frozen=True)
class Column:
    cells: pd.Series
    unit: str = ""  # of its heading
    is_headed_as_dates: bool = False


@dataclass(frozen=True)
class Sheet:
    kind: str
    origin: str
    columns: Mapping[str, Column]
    lines: Sequence[int] | None  # in a file

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).cells)

    def error(self, row: int, message: str) -> JaxrelError:
        place = f", row {row + 1}" if self.lines is None else f":{self.lines[row]}"
        return JaxrelError(f"{self.origin}{place}: {message}")

    def refuse(self, wrong: Any, message: str | Callable[[int], str]) -> None:
        """The first row where `wrong` holds."""
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise self.error(row, message if isinstance(message, str) else message(row))

    def text(self, role: str, row: int) -> str:
        return str(self.columns[role].cells.iloc[row])


def read_sheet(data: Data, headings: Mapping[str, str]) -> Sheet:
    """`headings` names the column of a role, where that is not its own name."""
    for role in headings.keys() - set(ROLES):
        raise JaxrelError(unknown("kind of column", role, ROLES))
    if isinstance(data, str | os.PathLike):
        return _read_file(Path(data).expanduser(), headings)
    if not hasattr(data, "items"):
        raise JaxrelError(
            f"data is a path, a DataFrame or a dict of columns, not {type(data).__name__}"
        )
    given = {str(name): _series(str(name), cells) for name, cells in data.items()}
    if len({len(cells) for cells in given.values()}) > 1:
        lengths = listing(f"{name}: {len(cells)}" for name, cells in given.items())
        raise JaxrelError(f"the columns of the data differ in length ({lengths})")
    return _sheet_of("the data", list(given), list(given.values()), headings, None)


def _series(name: str, cells: Any) -> pd.Series:
    if np.ndim(cells) != 1 and not isinstance(cells, range):
        raise JaxrelError(f"the column '{name}' must be a flat list")
    series = cells if isinstance(cells, pd.Series) else pd.Series(getattr(cells, "values", cells))
    return series.reset_index(drop=True)


def _read_file(path: Path, headings: Mapping[str, str]) -> Sheet:
    def score(row: list[str]) -> int:
        places = _places(row, headings)
        return len(places) * (len(places) > 1)

    if not path.exists():
        raise JaxrelError(f"there is no data file {path}")
    wanted = f"the columns {_FORMS}. Name other headings with `columns`"
    table = read_table(table_text(path, score), str(path), score, wanted)
    for notice in notices_on_units(table, ()):
        notify(notice)
    lines = [line for line, _ in table.rows]
    cells = [[row[k] for _, row in table.rows] for k in range(len(table.header))]
    places = _places(table.header, headings)
    roles = ("time", "after", "start", "exposure", "count", "events")
    numeric = [k for x in roles if (k := places.get(x)) is not None and not _has_dates(cells[k])]
    with_points = table.decimal_points(numeric)
    for k in numeric:
        cells[k] = list(map(with_points, cells[k]))
    columns = [pd.Series(column, dtype=object) for column in cells]
    return _sheet_of(str(path), table.header, columns, headings, lines)


def _has_dates(cells: Sequence[str]) -> bool:
    return any(map(is_date_and_time, cells[:_MOST_INSPECTED]))


def _is_time_unit(word: str) -> bool:
    unit = unit_of_word(word)
    return unit is not None and unit.power == DURATION


def _name_and_unit(heading: str) -> tuple[str, str]:
    """As in "time (d)", "time_days", or just "days"."""
    name, unit = name_and_unit(heading)
    words = words_of(name)
    if not unit and words and _is_time_unit(words[-1]):
        unit = words.pop()
        words = words or ["time"] * (len(unit) > 1)
    return " ".join(words), unit


def _places(header: Sequence[str], headings: Mapping[str, str]) -> dict[str, int]:
    places = {role: list(header).index(x) for role, x in headings.items() if x in header}
    names = [_name_and_unit(heading)[0] for heading in header]
    for role in ROLES:
        for name in (role, *_ALIASES.get(role, ()), f"{role} id"):
            free = [k for k, x in enumerate(names) if x == name and k not in places.values()]
            if free and role not in places:
                places[role] = free[0]
    return places


def _sheet_of(
    origin: str,
    header: Sequence[str],
    cells: Sequence[pd.Series],
    headings: Mapping[str, str],
    lines: Sequence[int] | None,
) -> Sheet:
    for heading in set(headings.values()) - set(header):
        raise JaxrelError(f"{origin}: {unknown('column', heading, header)}")
    places = _places(header, headings)
    kind = next((x for x, (needed, _) in _KINDS.items() if places.keys() >= set(needed)), None)
    if kind is None:
        raise JaxrelError(
            f"{origin} has the columns {listing(header)}, and needs {_FORMS}. Name other headings "
            "with `columns`."
        )
    if not len(cells[0]):
        raise JaxrelError(f"{origin} has no rows")
    places = {role: places[role] for roles in _KINDS[kind] for role in roles if role in places}
    for k in (k for k in range(len(header)) if k not in places.values()):
        _check_unread(origin, header[k], cells[k], kind, is_chosen=bool(headings))
    columns = {
        x: Column(cells[k], _name_and_unit(header[k])[1], "date" in words_of(header[k]))
        for x, k in places.items()
    }
    return Sheet(kind, origin, _with_units_of_rows(columns, kind), lines)


def _check_unread(origin: str, heading: str, cells: pd.Series, kind: str, is_chosen: bool) -> None:
    name = _name_and_unit(heading)[0]
    is_remark = kind == "lives" and name == "state"
    if not is_chosen and not is_remark and name in (*ROLES, *_MEANINGFUL):
        raise JaxrelError(
            f"{origin}: the column '{heading}' would change the meaning, and is not read here. "
            "Remove it, or say with `columns` which are to be read."
        )
    is_numeric = any(is_quantity(str(x)) for x in cells[:_MOST_INSPECTED])
    if is_numeric and not is_chosen and name not in ("", "unnamed 0", "id", "no", "row", "note"):
        notify(f"{origin}: the column '{heading}' is not used")


def _with_units_of_rows(columns: dict[str, Column], kind: str) -> dict[str, Column]:
    """A column called "unit" may hold "h" or "days", and not the names of machines."""
    names = columns["unit"].cells.astype(str) if "unit" in columns else None
    if kind == "histories" or names is None:
        return columns
    if not all(_is_time_unit(x.strip()) for x in names.unique()):
        return columns
    for role in columns.keys() & {"time", "after", "start", "exposure"}:
        cells = columns[role].cells
        texts = (cells.astype(str) + " " + names).where(cells.notna() & (cells != ""), "")
        columns[role] = replace(columns[role], cells=texts)
    return columns
