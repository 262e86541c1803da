"""Columns of field data as arrays: times, counts, yes and no, and states."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError, notify, unknown
from jaxrel.formats.field_data.dates import hours_of, read_dates
from jaxrel.formats.field_data.sheet import Sheet
from jaxrel.formats.tables.cells import is_date_and_time, number_in, quantity_of
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.model import Model
from jaxrel.model.units.given import for_quantity
from jaxrel.model.units.names import canonical
from jaxrel.model.units.quantities import unit_named

_EMPTY = ("", "na", "n/a", "nan", "none", "-")
_HOURS_AND_MINUTES = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?")
_YES = ("1", "true", "t", "yes", "y", "failed", "failure")
_NO = ("0", "false", "no", "n", "s", "suspended", "suspension", "censored", "working", "running")
_NUMBER = re.compile(r"[-+]?\d+\.0*")


def text_of(cell: Any) -> str:
    """A whole number reads the same whether it was stored as 1 or as 1.0."""
    text = "" if pd.isna(cell) else str(cell).strip()
    return text.partition(".")[0] if _NUMBER.fullmatch(text) else text


def each_distinct(sheet: Sheet, role: str, read: Callable[[Any], Any]) -> np.ndarray:
    codes, cells = pd.factorize(sheet.columns[role].cells, use_na_sentinel=False)
    values = []
    for k, cell in enumerate(cells):
        try:
            values.append(read(cell))
        except JaxrelError as error:
            raise sheet.error(int(np.argmax(codes == k)), str(error)) from None
    return np.asarray(np.array(values)[codes])


def numbers(sheet: Sheet, role: str, time_unit: str | None = None) -> Reals:
    """NaN for an empty cell. With a `time_unit`, they are times, and may have units."""
    cells, size = sheet.columns[role].cells, _size_of_heading(sheet, role, time_unit)

    def in_unit(text: str) -> float:
        if time_unit is None:
            raise JaxrelError(f"{role} is a plain number, not '{text}'")
        return float(for_quantity(text, time_unit, role))

    def read(cell: Any) -> float:
        if isinstance(cell, datetime.timedelta):
            return in_unit(f"{cell.total_seconds()!r} s")
        if (text := text_of(cell)).casefold() in _EMPTY:
            return math.nan
        if clock := _HOURS_AND_MINUTES.fullmatch(text):
            return in_unit(f"{clock[1]} h + {int(clock[2])} min + {float(clock[3] or 0)} s")
        return size * number_in(text, role) if quantity_of(text, "h") is None else in_unit(text)

    if cells.dtype.kind == "m":
        return np.asarray(cells / pd.Timedelta(hours=1) * in_unit("1 h"), dtype=float)
    if cells.dtype.kind not in "Mb":
        with suppress(ValueError, TypeError):  # the usual case, and far faster
            return np.asarray(size * cells.to_numpy(dtype=float))
    return each_distinct(sheet, role, read)


def _size_of_heading(sheet: Sheet, role: str, time_unit: str | None) -> float:
    unit = sheet.columns[role].unit or sheet.columns.get("time", sheet.columns[role]).unit
    if time_unit is None or canonical(unit) in ("", canonical(time_unit)):
        return 1.0
    if unit_named(unit, "h") is None:
        raise JaxrelError(f"{sheet.origin}: {role} is in '{unit}', which is no unit of time")
    if not time_unit and role == "time" and canonical(unit) != "h":
        notify(
            f"{sheet.origin} is in {unit}, but the model has no time_unit, so it is fitted in hours"
        )
    return float(for_quantity(f"1 {canonical(unit)}", time_unit, f"{sheet.origin}: {role}"))


def whole_numbers(sheet: Sheet, role: str) -> Reals:
    values = numbers(sheet, role)
    sheet.refuse(
        ~((values >= 0) & (values == np.floor(values)) & (values < np.inf)),
        lambda row: f"{role} must be a whole number of at least 0, not '{sheet.text(role, row)}'",
    )
    return values


def has_dates(sheet: Sheet, role: str, date_format: str | None) -> bool:
    cells = sheet.columns[role].cells
    first = next((x for x in cells if text_of(x)), "")
    if date_format and role == "time":
        return True
    return isinstance(first, datetime.date | np.datetime64) or is_date_and_time(str(first))


def instants(
    sheet: Sheet, roles: Sequence[str], model: Model, date_format: str | None
) -> dict[str, Reals]:
    """In the model's time unit. Dates count from an arbitrary day."""
    if not has_dates(sheet, "time", date_format):
        if (
            sheet.columns["time"].is_headed_as_dates
            and sheet.columns["time"].cells.dtype.kind != "m"
        ):
            raise sheet.error(
                0,
                f"'{sheet.text('time', 0)}' is no date. If these are a spreadsheet's numbers of "
                "days, head the column 'time (d)'; or else give date_format.",
            )
        return {role: numbers(sheet, role, model.time_unit) for role in roles}
    stored = [role for role in roles if sheet.columns[role].cells.dtype.kind == "M"]
    hours = {role: hours_of(sheet.columns[role].cells) for role in stored}
    if written := [role for role in roles if role not in stored]:
        hours |= read_dates(sheet, written, date_format)
    hour = for_quantity("1 h", model.time_unit, "an hour")
    return {role: values * hour for role, values in hours.items()}


def failures(sheet: Sheet) -> Mask:
    """F stands for "failed" beside S, and for "false" beside T."""
    seen = {text_of(x).casefold() for x in sheet.columns["failed"].cells.unique()}
    known = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
    known |= {"f": "s" in seen} if len(seen & {"s", "t"}) == 1 else {}

    def read(cell: Any) -> bool:
        if text_of(cell).casefold() not in known:
            raise JaxrelError(f"failed is 1 or 0, not '{text_of(cell)}'")
        return known[text_of(cell).casefold()]

    return each_distinct(sheet, "failed", read)


def state_number(model: Model, cell: Any) -> int:
    """Case and spaces do not matter. "up" and "down" will do where there is one such state."""
    if (text := text_of(cell)) in model.states:
        return model.states.index(text)
    plain = "".join(text.casefold().split())
    alike = [k for k, x in enumerate(model.states) if "".join(x.casefold().split()) == plain]
    if not alike and plain in ("up", "down"):
        alike = np.flatnonzero(model.is_up == (plain == "up")).tolist()
    if len(alike) != 1:
        raise JaxrelError(unknown("state", text, model.states) if text else "the state is missing")
    return alike[0]


def states(sheet: Sheet, model: Model) -> Indices:
    return each_distinct(sheet, "state", lambda cell: state_number(model, cell))
