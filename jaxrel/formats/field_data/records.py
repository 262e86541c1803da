"""Lives and counts, checked, and in the model's terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError, counted, listing, notify, unknown
from jaxrel.formats.field_data import cells
from jaxrel.formats.field_data.headings import name_of
from jaxrel.formats.field_data.leftovers import check_leftovers, refusal_of
from jaxrel.formats.field_data.sheet import Sheet, text_of
from jaxrel.formats.tables.columns import words_of
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.namespace import Namespace


class Lives(NamedTuple):
    sheet: Sheet
    row: Indices
    time: Reals
    failed: Mask
    after: Reals  # equal to the time, unless the failure lies between the two
    number: Reals
    entry: Reals  # the age at which watching began


class Counts(NamedTuple):
    sheet: Sheet
    names: Sequence[str]
    events: Reals
    exposure: Reals


def require_times(sheet: Sheet, role: str, values: Reals) -> None:
    sheet.refuse(~np.isfinite(values), f"the {role} is missing, or not finite")


def time_text(time: float, model: Namespace) -> str:
    return f"{time:,.6g} {model.time_unit or 'h'}"


def read_lives(sheet: Sheet, model: Namespace, date_format: str | None) -> Lives:
    check_leftovers(sheet)
    _check_start(sheet, date_format)
    roles = [role for role in ("time", "after", "entry", "start") if role in sheet.columns]
    if cells.has_dates(sheet, "time", date_format) and "start" not in roles:
        raise sheet.error(0, "a life that ends on a date needs a column 'start', for its beginning")
    times, failed = cells.instants(sheet, roles, model, date_format), cells.failures(sheet)
    start = times.get("start", np.zeros(len(sheet)))
    require_times(sheet, "time", times["time"])
    require_times(sheet, "start", start)
    time, after = times["time"] - start, times.get("after", times["time"]) - start
    after = np.where(failed & ~np.isnan(after), after, time)
    sheet.refuse((time < 0) | (after < 0), "a life cannot be negative")
    sheet.refuse(after > time, "'after' is later than the time")
    entry = np.nan_to_num(times.get("entry", start) - start, posinf=np.inf)
    sheet.refuse(entry < 0, "the entry cannot come before the life begins")
    sheet.refuse(
        (entry > after) | ((entry == time) & failed & (entry > 0)),
        "the entry is the age at which watching began, and must come before the failure or the end",
    )
    number = (
        cells.whole_numbers(sheet, "count") if "count" in sheet.columns else np.ones(len(sheet))
    )
    if not len(row := np.flatnonzero(number)):
        raise sheet.error(0, "every count is 0")
    _check_repeats(sheet)
    span = f"from {time[row].min():,.6g} to {time_text(time[row].max(), model)}"
    failures = counted(number[failed].sum(), "failure")
    rows, lives = counted(len(sheet), "row"), counted(number.sum(), "life", "lives")
    late = f" and {counted(number[entry > 0].sum(), 'late entry', 'late entries')}" * bool(
        entry.any()
    )
    sheet.tell(f"{rows}, of {lives} {span}, with {failures}{late}")
    return Lives(sheet, row, time[row], failed[row], after[row], number[row], entry[row])


def _check_start(sheet: Sheet, date_format: str | None) -> None:
    """Beside a start, the time is the instant of the end. It must not be the life's length."""
    if "start" in sheet.columns and not cells.has_dates(sheet, "time", date_format):
        start, time = (sheet.columns[role].heading for role in ("start", "time"))
        is_length = words_of(time)[:1] != ["time"] or name_of(start) != "start"
        if is_length and "start" not in sheet.chosen:
            problem = f"would be taken from '{time}', which may be the length of the life already"
            raise refusal_of(sheet, sheet.columns["start"], problem)


def _check_repeats(sheet: Sheet) -> None:
    if "unit" in sheet.columns and sheet.columns.keys().isdisjoint(("start", "count", "entry")):
        codes, names = sheet.columns["unit"].distinct
        if repeated := [x for x in names[np.bincount(codes) > 1] if x]:
            notify(
                f"{sheet.origin}: {listing(repeated)} stand(s) on several rows. Each row is read "
                "as a life of its own from new, and not as a running total of hours."
            )


def read_counts(sheet: Sheet, model: Namespace) -> Counts:
    check_leftovers(sheet)

    def name_in(cell: object) -> str:
        known = [*model.parameters, *(x for x in model.definitions if x not in model.constants)]
        if (name := text_of(cell)) not in known:
            raise JaxrelError(unknown("parameter", name, known))
        return name

    names = cells.each_distinct(sheet, "parameter", name_in).tolist()
    events, exposure = (
        cells.whole_numbers(sheet, "events"),
        cells.numbers(sheet, "exposure", model.time_unit),
    )
    require_times(sheet, "exposure", exposure)
    sheet.refuse(exposure < 0, "an exposure cannot be negative")
    sheet.refuse((exposure == 0) & (events > 0), "there are events, but no exposure")
    unit = cells.headed_unit(sheet, "exposure")
    taken = (
        f"{unit}, taken to {model.time_unit or 'h'}"
        if unit
        else f"{model.time_unit or 'h'} or demands"
    )
    what = f"{counted(len(sheet), 'row')}, with {counted(events.sum(), 'event')}"
    sheet.tell(f"{what} in an exposure of {exposure.sum():,.6g} ({taken})")
    return Counts(sheet, names, events, exposure)
