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
from jaxrel.formats.field_data.headings import INSTANT_ROLES, unit_in
from jaxrel.formats.field_data.sheet import Sheet, text_of
from jaxrel.formats.tables.asides import FACTOR, TIME_UNIT, mentions_in
from jaxrel.formats.tables.cells import number_in, quantity_of
from jaxrel.formats.tables.columns import words_of
from jaxrel.formats.tables.contents import Content
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Namespace
from jaxrel.model.units.dimensions import Dimensions
from jaxrel.model.units.given import for_quantity
from jaxrel.model.units.names import DURATION, UNIT_PHRASE, UNIT_WORD, canonical
from jaxrel.model.units.quantities import unit_named, value_of

_EMPTY = ("", "na", "n/a", "nan", "none", "-")
_HOURS_AND_MINUTES = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?")
_PART_OF_A_DATE = re.compile(r"\d{1,2}[-/](19|20)\d\d|(19|20)\d\d[-/]\d{1,2}|\d\d?-\d\d?|\d\d/\d\d")
_YES = ("1", "true", "t", "yes", "y", "failed", "failure")
_NO = ("0", "false", "no", "n", "s", "suspended", "suspension", "censored", "working", "running")
# Where numbers lie that stand for dates.
_CALENDARS = {
    "years": (1950, 2100),
    "a spreadsheet's numbers of days": (25569, 73050),  # 1970 to 2099
    "digits of dates, or seconds since 1970": (1e7, math.inf),
}
_FAR_FROM_ZERO = 100  # spans; so lie days in any other count, and digits such as 202501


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
        if _PART_OF_A_DATE.fullmatch(text):
            raise JaxrelError(f"{role} is '{text}', which looks like a range or part of a date")
        return size * number_in(text, role) if quantity_of(text, "h") is None else in_unit(text)

    if cells.dtype.kind == "m":
        return np.asarray(cells / pd.Timedelta(hours=1) * in_unit("1 h"), dtype=float)
    if cells.dtype.kind not in "Mb":
        with suppress(ValueError, TypeError):  # the usual case, and far faster
            return np.asarray(size * cells.to_numpy(dtype=float))
    return each_distinct(sheet, role, read)


def headed_unit(sheet: Sheet, role: str) -> str:
    """The times of one row share a unit, unless each heading has its own."""
    for name in (role, *INSTANT_ROLES) if role != "exposure" else [role]:
        try:
            if name in sheet.columns and (unit := unit_in(sheet.columns[name].heading)):
                return unit
        except JaxrelError as error:
            raise JaxrelError(f"{sheet.origin}: {error}") from None
    return ""


def _has_own_units(sheet: Sheet, role: str) -> bool:
    cells = sheet.columns[role].cells
    texts = (text for cell in cells if (text := text_of(cell)))
    return cells.dtype.kind == "m" or all(UNIT_WORD.search(x) or ":" in x for x in texts)


def _size_of_heading(sheet: Sheet, role: str, time_unit: str | None) -> float:
    for factor in mentions_in(sheet.origin, sheet.asides, FACTOR):
        raise factor.refusal
    if time_unit is None:
        return 1.0
    unit = headed_unit(sheet, role)
    _check_asides(sheet, role, unit or time_unit or "h", is_headed=bool(unit))
    if canonical(unit) in ("", canonical(time_unit)):
        return 1.0
    one = unit_named(unit, "h")
    if one is None or Dimensions().power_of(one) != DURATION:
        raise JaxrelError(f"{sheet.origin}: {role} is in '{unit}', which is no unit of time")
    if not time_unit and role in ("time", "down") and canonical(unit) != "h":
        notify(
            f"{sheet.origin} is in {unit}, but the model has no time_unit, so it is fitted in hours"
        )
    return float(for_quantity(f"{value_of(one)!r} h", time_unit, f"{sheet.origin}: {role}"))


def _check_asides(sheet: Sheet, role: str, unit: str, is_headed: bool) -> None:
    for mention in mentions_in(sheet.origin, sheet.asides, TIME_UNIT):
        if canonical(mention.unit) != canonical(unit) and not _has_own_units(sheet, role):
            if not is_headed:
                raise mention.refusal
            notify(f"{mention}, but the heading's unit counts")
    for mention in mentions_in(sheet.origin, sheet.asides, UNIT_PHRASE):
        notify(f"{mention}, but no value is converted")


def whole_numbers(sheet: Sheet, role: str) -> Reals:
    values = numbers(sheet, role)
    sheet.refuse(
        ~((values >= 0) & (values == np.floor(values)) & (values < np.inf)),
        lambda row: f"{role} must be a whole number of at least 0, not '{sheet.text(role, row)}'",
    )
    return values


def has_dates(sheet: Sheet, role: str, date_format: str | None) -> bool:
    is_main = role in ("time", "down")
    return bool(date_format and is_main) or sheet.columns[role].content is Content.DATES


def instants(
    sheet: Sheet, roles: Sequence[str], model: Namespace, date_format: str | None
) -> dict[str, Reals]:
    """In the model's time unit. Dates count from the year 2000."""
    if not has_dates(sheet, roles[0], date_format):
        found = {role: numbers(sheet, role, model.time_unit) for role in roles}
        for role, values in found.items():
            _refuse_numbered_dates(sheet, role, values)
        return found
    stored = [role for role in roles if sheet.columns[role].cells.dtype.kind == "M"]
    hours = {role: hours_of(sheet.columns[role].cells) for role in stored}
    if written := [role for role in roles if role not in stored]:
        hours |= read_dates(sheet, written, date_format)
    hour = for_quantity("1 h", model.time_unit, "an hour")
    return {role: values * hour for role, values in hours.items()}


def _refuse_numbered_dates(sheet: Sheet, role: str, values: Reals) -> None:
    """A life's length may be any number. An instant that has no unit may be a date in disguise."""
    heading = sheet.columns[role].heading
    if headed_unit(sheet, role) and sheet.kind == "orders":
        return
    if unit_in(heading) or _has_own_units(sheet, role) or np.isnan(values).all():
        return
    low, high = np.nanmin(values), np.nanmax(values)
    kinds = [kind for kind, (first, last) in _CALENDARS.items() if first <= low and high <= last]
    kinds += ["dates"] * bool(low > 1e4 and low > _FAR_FROM_ZERO * (high - low) > 0)
    is_instant = sheet.kind in ("histories", "orders") or role == "start"
    if (kinds and is_instant) or "date" in words_of(heading):
        kind = kinds[0] if kinds else "a spreadsheet's numbers of days"
        raise sheet.error(
            0,
            f"'{sheet.text(role, 0)}' is no date, but '{heading}' may hold {kind}. Give the "
            "heading a unit, as in 'time (d)', 'time (s)' or 'time (h)'; or else give date_format.",
        )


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


def state_number(model: MarkovChain, cell: Any) -> int:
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


def states(sheet: Sheet, model: MarkovChain) -> Indices:
    return each_distinct(sheet, "state", lambda cell: state_number(model, cell))
