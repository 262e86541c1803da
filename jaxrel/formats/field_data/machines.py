"""Whose records the rows of a log are.

Machines that are pooled by mistake seem to fail far too often, so this is never left to a heading
alone. Pooling leaves traces: two records at one instant, and in a complete log, the same state
twice in a row. A column tells the machines apart if grouping by it removes those oddities.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError
from jaxrel.formats.field_data.leftovers import is_note, refusal_of
from jaxrel.formats.field_data.sheet import Column, Sheet
from jaxrel.formats.tables.cells import check_label, likeness
from jaxrel.formats.tables.contents import Content
from jaxrel.model.chain import Indices, Reals


class Records(NamedTuple):
    time: Reals
    state: Indices
    is_complete: bool  # every change is recorded

    def pairs(self, unit: Indices) -> tuple[Indices, Indices]:
        """The rows of each record of a unit, and of its next."""
        order = np.lexsort((self.time, unit))
        follows = unit[order[1:]] == unit[order[:-1]]
        return order[:-1][follows], order[1:][follows]

    def oddities(self, unit: Indices) -> int:
        before, after = self.pairs(unit)
        is_odd = self.time[before] == self.time[after]
        if self.is_complete:  # a unit's last record may say that it is still there
            is_odd |= (self.state[before] == self.state[after]) & np.isin(after, before)
        return int(is_odd.sum())


def with_machines(sheet: Sheet, records: Records) -> tuple[Sheet, Indices]:
    """With the column that names them as its unit, if there is one; and each row's machine."""
    if "unit" not in sheet.columns and (column := _telling_column(sheet, records)):
        sheet = sheet.with_role("unit", column)
    if "unit" not in sheet.columns:
        return sheet, np.zeros(len(sheet), dtype=np.int64)
    check_names(sheet)
    unit = sheet.columns["unit"].distinct[0]
    if sheet.others and records.oddities(unit):
        for column, labels in _groupings(sheet):
            both = pd.factorize(unit * len(sheet) + labels)[0]
            if not records.oddities(both) and np.bincount(both).min() > 1:
                heading = sheet.columns["unit"].heading
                problem = f"tells apart machines that have one name in '{heading}'; join the two"
                raise refusal_of(sheet, column, problem)
    return sheet, unit


def _groupings(sheet: Sheet) -> list[tuple[Column, Indices]]:
    """The columns whose labels recur. A blank counts as the label above, as in merged cells."""
    found = []
    for column in (x for x in sheet.others if not is_note(x)):
        if column.content in (Content.NOTHING, Content.DATES, Content.CLOCKS):
            continue
        codes, texts = column.distinct
        is_measured = column.content is Content.NUMBERS and any("." in text for text in texts)
        if texts[codes[0]] and not is_measured:
            above = np.maximum.accumulate(np.where(texts[codes] != "", np.arange(len(codes)), 0))
            labels, kinds = pd.factorize(codes[above])
            found += [(column, labels)] * (1 < len(kinds) < len(sheet))
    return found


def _telling_column(sheet: Sheet, records: Records) -> Column | None:
    groupings = _groupings(sheet)
    pooled = records.oddities(np.zeros(len(sheet), dtype=np.int64)) if groupings else 0
    telling, doubtful = dict[bytes, Column](), []
    for column, labels in groupings:
        oddities = records.oddities(labels)
        if not oddities and pooled >= labels.max() and np.bincount(labels).min() > 1:
            telling.setdefault(labels.tobytes(), column)
        elif oddities <= pooled or pooled:
            doubtful.append(column)
    if len(telling) == 1:
        return next(iter(telling.values()))
    for column in (*telling.values(), *doubtful):
        problem = "may tell several machines apart, and no column is named as the unit"
        raise refusal_of(sheet, column, problem)
    return None


def check_names(sheet: Sheet) -> None:
    """No list declares them, so a slip of the hand would silently make another machine."""
    codes, names = sheet.columns["unit"].distinct
    seen: dict[object, str] = {}
    for number, name in enumerate(names):
        try:
            if not name:
                raise JaxrelError("the unit is missing; fill it in on every row")
            check_label(name, "the unit")
            if (first := seen.setdefault(likeness(name), name)) != name:
                raise JaxrelError(
                    f"the units '{first}' and '{name}' look alike; spell them the same, or rename "
                    "one"
                )
        except JaxrelError as error:
            raise sheet.error(int(np.argmax(codes == number)), str(error)) from None
