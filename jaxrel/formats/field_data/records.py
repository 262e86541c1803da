"""The three kinds of field data, checked, and in the model's terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.field_data import cells
from jaxrel.formats.field_data.sheet import Sheet
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.model import Model


class Steps(NamedTuple):
    """From each record of a unit to its next."""

    sheet: Sheet
    row: Indices  # of the later record
    source: Indices
    target: Indices
    span: Reals


class Lives(NamedTuple):
    sheet: Sheet
    row: Indices
    time: Reals
    failed: Mask
    after: Reals  # equal to the time, unless the failure lies between the two
    number: Reals


class Counts(NamedTuple):
    sheet: Sheet
    names: Sequence[str]
    events: Reals
    exposure: Reals


def _require_times(sheet: Sheet, role: str, values: Reals) -> None:
    sheet.refuse(~np.isfinite(values), f"the {role} is missing, or not finite")


def read_steps(sheet: Sheet, model: Model, date_format: str | None) -> Steps:
    time = cells.instants(sheet, ["time"], model, date_format)["time"]
    _require_times(sheet, "time", time)
    state, unit = cells.states(sheet, model), np.zeros(len(sheet), dtype=int)
    if "unit" in sheet.columns:
        codes, names = pd.factorize(sheet.columns["unit"].cells, use_na_sentinel=False)
        texts = np.array([cells.text_of(name) for name in names], dtype=object)
        sheet.refuse((texts == "")[codes], "the unit is missing; fill it in on every row")
        unit = pd.factorize(texts)[0][codes]
    order = np.lexsort((time, unit))
    follows = unit[order[1:]] == unit[order[:-1]]
    before, after = order[:-1][follows], order[1:][follows]
    span = time[after] - time[before]
    for k in np.flatnonzero((span == 0) & (state[before] != state[after]))[:1]:
        both = " and ".join(f"'{model.states[state[x[k]]]}'" for x in (before, after))
        raise sheet.error(
            int(after[k]),
            f"one unit is in {both} at {sheet.text('time', after[k])}. Give finer times, so that "
            "their order is known.",
        )
    if not (kept := span > 0).any():
        raise JaxrelError(
            f"{sheet.origin}: no unit has two records, and a first one only says where it starts"
        )
    return Steps(sheet, after[kept], state[before[kept]], state[after[kept]], span[kept])


def read_lives(sheet: Sheet, model: Model, date_format: str | None) -> Lives:
    roles = [role for role in ("time", "after", "start") if role in sheet.columns]
    if cells.has_dates(sheet, "time", date_format) and "start" not in roles:
        raise sheet.error(0, "a life that ends on a date needs a column 'start', for its beginning")
    times, failed = cells.instants(sheet, roles, model, date_format), cells.failures(sheet)
    start = times.get("start", np.zeros(len(sheet)))
    _require_times(sheet, "time", times["time"])
    _require_times(sheet, "start", start)
    time, after = times["time"] - start, times.get("after", times["time"]) - start
    after = np.where(failed & ~np.isnan(after), after, time)
    sheet.refuse((time < 0) | (after < 0), "a life cannot be negative")
    sheet.refuse(after > time, "'after' is later than the time")
    number = (
        cells.whole_numbers(sheet, "count") if "count" in sheet.columns else np.ones(len(sheet))
    )
    if not len(row := np.flatnonzero(number)):
        raise sheet.error(0, "every count is 0")
    return Lives(sheet, row, time[row], failed[row], after[row], number[row])


def read_counts(sheet: Sheet, model: Model) -> Counts:
    def name_in(cell: object) -> str:
        known = [*model.parameters, *(x for x in model.definitions if x not in model.constants)]
        if (name := cells.text_of(cell)) not in known:
            raise JaxrelError(unknown("parameter", name, known))
        return name

    names = cells.each_distinct(sheet, "parameter", name_in).tolist()
    events, exposure = (
        cells.whole_numbers(sheet, "events"),
        cells.numbers(sheet, "exposure", model.time_unit),
    )
    _require_times(sheet, "exposure", exposure)
    sheet.refuse(exposure < 0, "an exposure cannot be negative")
    sheet.refuse((exposure == 0) & (events > 0), "there are events, but no exposure")
    return Counts(sheet, names, events, exposure)
