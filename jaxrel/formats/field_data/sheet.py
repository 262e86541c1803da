"""The columns of field data, by what they mean, from a file or from memory."""

import datetime
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError, inform, listing, unknown
from jaxrel.formats.field_data.headings import (
    FORMS,
    IGNORE,
    KINDS,
    ROLES,
    TIMED_ROLES,
    is_time_unit,
    name_of,
    places_of,
    spelled_as,
)
from jaxrel.formats.tables.columns import words_of
from jaxrel.formats.tables.contents import Content, content_of
from jaxrel.formats.tables.table import account_of, read_table, table_text
from jaxrel.model.chain import Indices, Mask
from jaxrel.model.units.names import UNIT_WORD

INDEX = "(index)"  # the heading of a DataFrame's index that has no name
_CLOCK_HEADINGS = ("time", "time of day", "clock", "uhrzeit", "zeit", "heure", "hora")
_WHOLE = re.compile(r"[-+]?\d+\.0*")
_MOST_INSPECTED = 2000

Data: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame


def text_of(cell: Any) -> str:
    """A whole number reads the same whether it was stored as 1 or as 1.0."""
    text = "" if pd.isna(cell) else str(cell).strip()
    return text.partition(".")[0] if _WHOLE.fullmatch(text) else text


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    cells: pd.Series

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's place among the distinct texts, and those."""
        codes, cells = pd.factorize(self.cells, use_na_sentinel=False)
        merged, texts = pd.factorize(np.array([text_of(cell) for cell in cells], dtype=object))
        return merged[codes], texts

    @property
    def texts(self) -> np.ndarray:
        codes, texts = self.distinct
        return np.asarray(texts[codes])

    @cached_property
    def content(self) -> Content:
        filled = self.cells[self.cells.notna() & (self.cells.astype(object) != "")]
        seen = filled.iloc[:: max(len(filled) // _MOST_INSPECTED, 1)]
        if len(seen) and isinstance(seen.iloc[0], datetime.timedelta):
            return Content.NUMBERS
        return content_of(map(text_of, seen))


@dataclass(frozen=True)
class Sheet:
    kind: str
    origin: str
    columns: Mapping[str, Column]  # by role
    others: Sequence[Column]  # those that have no role, and must be shown to change nothing
    ignored: Sequence[str]  # the headings of those that the user said change nothing
    chosen: Collection[str]  # the roles that the user named
    lines: Sequence[int] | None = None  # in a file
    asides: Sequence[tuple[int, str]] = ()
    rows: Indices | None = None  # of the whole table, if some have been left out
    left_out: str = ""  # which, in words

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).cells)

    def error(self, row: int, message: str) -> JaxrelError:
        row = row if self.rows is None else int(self.rows[row])
        place = f", row {row + 1}" if self.lines is None else f":{self.lines[row]}"
        return JaxrelError(f"{self.origin}{place}: {message}")

    def refuse(self, wrong: Any, message: str | Callable[[int], str]) -> None:
        """The first row where `wrong` holds."""
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise self.error(row, message if isinstance(message, str) else message(row))

    def text(self, role: str, row: int) -> str:
        return str(self.columns[role].cells.iloc[row])

    def with_role(self, role: str, column: Column, *taken: Column) -> "Sheet":
        """`taken` are the other columns that went into it."""
        others = [x for x in self.others if x not in (column, *taken)]
        return replace(self, columns={**self.columns, role: column}, others=others)

    def part(self, kept: Mask, used: Collection[Column], left_out: str) -> "Sheet":
        """Some of its rows, which were chosen by the columns that are `used`."""

        def cut(column: Column) -> Column:
            return Column(column.heading, column.cells[kept].reset_index(drop=True))

        return replace(
            self,
            columns={role: cut(x) for role, x in self.columns.items()},
            others=[cut(x) for x in self.others if x not in used],
            rows=np.flatnonzero(kept),
            left_out=left_out,
        )

    def tell(self, what: str) -> None:
        """Say what was read."""
        used = (
            repr(x.heading) + f" as {role}" * (x.heading != role)
            for role, x in self.columns.items()
        )
        left = [
            x.heading or "(no heading)" for x in self.others if x.content is not Content.NOTHING
        ]
        what += f"; {self.left_out}" * bool(self.left_out)
        inform(account_of(self.origin, what, used, [*left, *self.ignored]))


def read_sheet(data: Data, columns: Mapping[str, Any]) -> Sheet:
    """`columns` names the column of a role, where that is not its own name, and those to ignore."""
    for role in columns.keys() - {*ROLES, IGNORE}:
        raise JaxrelError(unknown("kind of column", role, (*ROLES, IGNORE)))
    ignored = [str(x) for x in np.atleast_1d(columns.get(IGNORE, []))]
    named = {
        role: [str(y) for y in np.atleast_1d(x)] for role, x in columns.items() if role != IGNORE
    }
    for role in (role for role, own in named.items() if len(own) not in (1, 2)):
        raise JaxrelError(f"{role} is one column, or that of a day and that of a time of day")
    chosen = {role: own[0] for role, own in named.items()}
    if isinstance(data, str | os.PathLike):
        sheet = _read_file(Path(data).expanduser(), chosen, ignored)
    else:
        sheet = _sheet_of("the data", _columns_in_memory(data), chosen, ignored)
    for role, (_, heading) in ((x, y) for x, y in named.items() if y[1:] and x in sheet.columns):
        if not (clocks := [x for x in sheet.others if x.heading == heading]):
            others = (x.heading for x in sheet.others)
            raise JaxrelError(f"{sheet.origin}: {unknown('column', heading, others)}")
        sheet = _joined(sheet, role, sheet.columns[role], clocks[0])
    return _with_units_of_rows(_with_times_of_day(sheet))


def _columns_in_memory(data: Any) -> list[Column]:
    if not hasattr(data, "items"):
        raise JaxrelError(
            f"data is a path, a DataFrame or a dict of columns, not {type(data).__name__}"
        )
    found = [Column(str(name), _series(str(name), cells)) for name, cells in data.items()]
    if len({len(column.cells) for column in found}) > 1:
        lengths = listing(f"{column.heading}: {len(column.cells)}" for column in found)
        raise JaxrelError(f"the columns of the data differ in length ({lengths})")
    for k in range(data.index.nlevels) if isinstance(data, pd.DataFrame) else ():
        level = data.index.get_level_values(k)
        numbers_the_rows = level.name is None and level.dtype.kind in "iu" and level.is_unique
        if not numbers_the_rows and level.name not in data.columns:
            found.append(Column(INDEX if level.name is None else str(level.name), pd.Series(level)))
    return found


def _series(name: str, cells: Any) -> pd.Series:
    if np.ndim(cells) != 1 and not isinstance(cells, range):
        raise JaxrelError(f"the column '{name}' must be a flat list")
    series = cells if isinstance(cells, pd.Series) else pd.Series(getattr(cells, "values", cells))
    return series.reset_index(drop=True)


def _read_file(path: Path, chosen: Mapping[str, str], ignored: Sequence[str]) -> Sheet:
    def score(row: list[str]) -> int:
        places = places_of(row, chosen)
        return len(places) * (len(places) > 1)

    if not path.exists():
        raise JaxrelError(f"there is no data file {path}")
    wanted = f"the columns {FORMS}. Name other headings with `columns`"
    table = read_table(table_text(path, score), str(path), score, wanted)
    columns = [
        Column(heading, pd.Series([row[k] for _, row in table.rows], dtype=object))
        for k, heading in enumerate(table.header)
    ]
    sheet = _sheet_of(str(path), columns, chosen, ignored)
    counted = (x for x in (*TIMED_ROLES, "count", "events") if x in sheet.columns)
    numeric = {
        x: sheet.columns[x] for x in counted if sheet.columns[x].content is not Content.DATES
    }
    with_points = table.decimal_points([columns.index(column) for column in numeric.values()])
    for role, column in numeric.items():
        sheet = sheet.with_role(role, Column(column.heading, column.cells.map(with_points)))
    return replace(sheet, lines=[line for line, _ in table.rows], asides=table.asides)


def _sheet_of(
    origin: str, given: Sequence[Column], chosen: Mapping[str, str], ignored: Sequence[str]
) -> Sheet:
    header = [column.heading for column in given]
    for heading in {spelled_as(x, header) for x in chosen.values()} - set(header):
        raise JaxrelError(f"{origin}: {unknown('column', heading, header)}")
    columns = [column for column in given if column.heading not in ignored]
    places = places_of([column.heading for column in columns], chosen)
    kind = next((x for x, (needed, _) in KINDS.items() if places.keys() >= set(needed)), None)
    if kind is None:
        raise JaxrelError(
            f"{origin} has the columns {listing(header)}, and needs {FORMS}. Name other headings "
            "with `columns`."
        )
    if not len(columns[0].cells):
        raise JaxrelError(f"{origin} has no rows")
    roles = {role: columns[places[role]] for x in KINDS[kind] for role in x if role in places}
    others = [column for column in columns if column not in roles.values()]
    return Sheet(kind, origin, roles, others, [x for x in header if x in ignored], set(chosen))


def _with_times_of_day(sheet: Sheet) -> Sheet:
    """The day and the time of day may stand in two columns."""
    if "time" not in sheet.columns or not sheet.others:
        return sheet
    both = [sheet.columns["time"], *sheet.others]
    days = [x for x in both if x.content is Content.DATES]
    clocks = [
        x for x in both if x.content is Content.CLOCKS and name_of(x.heading) in _CLOCK_HEADINGS
    ]
    if len(days) != 1 or len(clocks) != 1 or both[0] not in (*days, *clocks):
        return sheet
    return _joined(sheet, "time", days[0], clocks[0])


def _joined(sheet: Sheet, role: str, days: Column, clocks: Column) -> Sheet:
    day, clock = pd.Series(days.texts).str.removesuffix(" 00:00:00"), pd.Series(clocks.texts)
    sheet.refuse(
        day.str.contains(":") & (clock != ""),
        f"both '{days.heading}' and '{clocks.heading}' have a time of day; ignore one",
    )
    is_midnight = clock.isin(["00:00:00", "00:00"])  # as an export fills in for an open order
    texts = (day + " " + clock.mask((day == "") & is_midnight, "")).str.strip()
    return sheet.with_role(role, Column(f"{days.heading} + {clocks.heading}", texts), days, clocks)


def _with_units_of_rows(sheet: Sheet) -> Sheet:
    """A column called "unit" may hold "h" or "days", and not the names of machines."""
    headed = (x for x in sheet.others if {"unit", "units", "uom"} & set(words_of(x.heading)))
    named = [sheet.columns["unit"]] if "unit" in sheet.columns.keys() - set(sheet.chosen) else []
    for column in (*named, *headed):
        names = [x for x in column.distinct[1] if x]
        words = [x for x in names if is_time_unit(x)]
        # Machines may be called d and h.
        if any(len(x) > 1 for x in words) or (words == names and sheet.kind in ("lives", "counts")):
            return _in_units(sheet, column) if names else sheet
        if len(names) == len(words) == 1:
            return _in_units(sheet, column)
    return sheet


def _in_units(sheet: Sheet, units: Column) -> Sheet:
    names = units.texts
    for role in sheet.columns.keys() & set(TIMED_ROLES):
        column = sheet.columns[role]
        if column.content is Content.DATES:
            continue
        texts = column.texts
        is_plain = np.array([bool(x) and not UNIT_WORD.search(x) for x in texts])
        sheet.refuse(
            is_plain & ~np.array([is_time_unit(x) for x in names]),
            lambda row: f"the column '{units.heading}' has '{names[row]}', and no unit of time",
        )
        cells = pd.Series(np.where(is_plain, texts + " " + names, texts), dtype=object)
        sheet = sheet.with_role(role, Column(column.heading, cells))
    roles = {role: column for role, column in sheet.columns.items() if column is not units}
    return replace(sheet, columns=roles).with_role("unit of time", units)
