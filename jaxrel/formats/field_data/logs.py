"""Logs of the states that units were seen in, as steps from each record to the next."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError, counted, listing, notify
from jaxrel.formats.field_data import cells
from jaxrel.formats.field_data.leftovers import check_leftovers, only_describes, refusal_of
from jaxrel.formats.field_data.machines import Records, with_machines
from jaxrel.formats.field_data.records import require_times, time_text
from jaxrel.formats.field_data.sheet import Sheet
from jaxrel.formats.tables.cells import likeness
from jaxrel.formats.tables.contents import Content
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Namespace

_MOSTLY = 0.8  # of its rows follow each other in time, in a log that was kept in order


class Steps(NamedTuple):
    """From each record of a unit to its next."""

    sheet: Sheet
    row: Indices  # of the later record
    source: Indices
    target: Indices
    span: Reals
    stayed: Reals  # in its source, before it began
    age: Reals  # of its unit, as it began
    is_guessed: Mask  # it is in a stay whose true start is unknown

    def picked(self, kept: Mask) -> "Steps":
        return Steps._make([self.sheet, *(np.asarray(x)[kept] for x in self[1:])])


class _Log(NamedTuple):
    sheet: Sheet
    records: Records
    unit: Indices
    is_dated: bool


def read_steps(
    sheets: Sequence[Sheet],
    model: MarkovChain,
    date_format: str | None,
    is_complete: bool,
    timed_by: Namespace | None = None,
) -> list[Steps]:
    """For each sheet. A unit's records may go on from one sheet in the next. If the chain is a
    block, its times are in the unit of the model that it is `timed_by`."""
    timed_by = timed_by or model
    logs = [_read_log(x, model, timed_by, date_format, is_complete) for x in sheets]
    whole = _joined([log.records for log in logs])
    unit, starts = _shared_units(logs), np.cumsum([0, *(len(log.sheet) for log in logs)])
    before, after = whole.pairs(unit)
    span, source, target = whole.time[after] - whole.time[before], *whole.state[[before, after],]
    found, ages = [], _ages(whole.time[before], unit[before], source)
    for log, (start, stop) in zip(logs, itertools.pairwise(starts)):
        own = (after >= start) & (after < stop)
        steps = Steps(log.sheet, after - start, source, target, span, *ages).picked(own)
        is_first, is_last = (~np.isin(np.arange(start, stop), x) for x in (after, before))
        found.append(_checked(steps, model))
        _check_details(found[-1], model, is_complete)
        _tell(log, found[-1], model, timed_by)
        _point_out(log, found[-1], model, is_first, is_last)
    return found


def _ages(time: Reals, unit: Indices, state: Indices) -> tuple[Reals, Reals, Mask]:
    """The last three fields of the steps, which are in the order of their units and times."""
    opens_unit = np.diff(unit, prepend=-1) != 0
    opens_stay = opens_unit | (np.diff(state, prepend=-1) != 0)
    places = np.arange(len(time))
    of_stay, of_unit = (np.maximum.accumulate(places * x) for x in (opens_stay, opens_unit))
    return time - time[of_stay], time - time[of_unit], of_stay == of_unit


def _read_log(
    sheet: Sheet,
    model: MarkovChain,
    timed_by: Namespace,
    date_format: str | None,
    is_complete: bool,
) -> _Log:
    time = cells.instants(sheet, ["time"], timed_by, date_format)["time"]
    require_times(sheet, "time", time)
    records = Records(time, cells.states(sheet, model), is_complete)
    sheet, unit = with_machines(sheet, records)
    check_leftovers(sheet)
    if is_complete:
        _check_order(sheet, records, unit)
    return _Log(sheet, records, unit, cells.has_dates(sheet, "time", date_format))


def _joined(parts: Sequence[Records]) -> Records:
    time, state = (np.concatenate(x) for x in zip(*(part[:2] for part in parts)))
    return Records(time, state, parts[0].is_complete)


def _check_order(sheet: Sheet, records: Records, unit: Indices) -> None:
    """A row out of turn is a slip in its time, if the log makes better sense as it was written."""
    as_written = records._replace(time=np.arange(len(unit), dtype=float))
    before, after = as_written.pairs(unit)
    gaps = records.time[after] - records.time[before]
    for sign in (1, -1):
        if len(gaps) and _MOSTLY <= np.mean(sign * gaps >= 0) < 1:
            written = as_written._replace(time=sign * as_written.time)
            if written.oddities(unit) < records.oddities(unit):
                k = int(np.argmax(sign * gaps < 0))
                raise sheet.error(
                    int(after[k]),
                    f"'{sheet.text('time', after[k])}' is out of turn beside "
                    f"'{sheet.text('time', before[k])}', and sorted, the states would not "
                    "alternate. Is it mistyped? If the clocks were put back, give each time its "
                    "zone.",
                )


def _shared_units(logs: Sequence[_Log]) -> Indices:
    """A number for each row of them all. One name in two logs is one unit, if its records there
    follow each other in time."""
    offsets = np.cumsum([0, *(log.unit.max() + 1 for log in logs)])
    number, sightings = np.arange(offsets[-1]), defaultdict(list)
    for log, offset in zip(logs, offsets) if len(logs) > 1 else ():
        names = log.sheet.columns["unit"].distinct[1] if "unit" in log.sheet.columns else [""]
        for k, rows in pd.Series(log.unit).groupby(log.unit).indices.items():
            own = Records(log.records.time[rows], log.records.state[rows], log.records.is_complete)
            sightings[likeness(names[k]), log.is_dated].append((own, offset + k, names[k], log))
    apart: list[str] = []
    for seen in (x for x in sightings.values() if len(x) > 1):
        parts, numbers, names, homes = zip(*sorted(seen, key=lambda x: x[0].time.min()))
        files = " and ".join(home.sheet.origin for home in homes)
        if all(a.time.max() <= b.time.min() for a, b in itertools.pairwise(parts)):
            if not names[0]:
                raise JaxrelError(
                    f"{files} may be one machine's log in parts, or several machines. Add a column "
                    "'unit' to each."
                )
            number[list(numbers)] = numbers[0]
        elif _are_of_one_unit(parts, homes[0].is_dated):
            raise JaxrelError(
                f"{files} overlap in time, and seem to be about one unit {names[0]}".rstrip()
                + ". Join them into one file, with each record once."
            )
        else:
            apart += names[:1] if names[0] else ()
    if apart:
        notify(
            f"{listing(apart)}: read as another unit in each file, as the records overlap in time"
        )
    return np.concatenate([number[offset + log.unit] for log, offset in zip(logs, offsets)])


def _are_of_one_unit(parts: Sequence[Records], is_dated: bool) -> bool:
    """They share a change of state, or make better sense together."""
    if not parts[0].is_complete:
        return False
    changes: list[float] = []
    for part in parts:
        before, after = part.pairs(np.zeros(len(part.time), dtype=np.int64))
        changes += set(part.time[after][part.state[before] != part.state[after]].tolist())
    alone = sum(part.oddities(np.zeros(len(part.time), dtype=np.int64)) for part in parts)
    together = _joined(parts).oddities(np.zeros(sum(len(x.time) for x in parts), dtype=np.int64))
    return (is_dated and len(set(changes)) < len(changes)) or together < alone


def _checked(steps: Steps, model: MarkovChain) -> Steps:
    """Without the records that only repeat another."""
    sheet = steps.sheet
    for k in np.flatnonzero((steps.span == 0) & (steps.source != steps.target))[:1]:
        both = " and ".join(f"'{model.states[x[k]]}'" for x in (steps.source, steps.target))
        raise sheet.error(
            int(steps.row[k]),
            f"one unit is in {both} at {sheet.text('time', steps.row[k])}. Give finer times, so "
            "that their order is known.",
        )
    if not (kept := steps.span > 0).any():
        raise JaxrelError(
            f"{sheet.origin}: no unit has two records, and a first one only says where it starts"
        )
    return steps.picked(kept)


def _check_details(steps: Steps, model: MarkovChain, is_complete: bool) -> None:
    """Where a state is recorded again with no end in between, another column may say when."""
    repeated = set(steps.source[steps.source == steps.target].tolist())
    left = (
        model.is_up
        if is_complete
        else np.isin(range(model.size), steps.source[steps.source != steps.target])
    )
    unended = {state for state in repeated if not left[state]}
    timed = (Content.DATES, Content.CLOCKS, Content.NUMBERS)
    for column in (x for x in steps.sheet.others if unended and x.content in timed):
        is_filled = ~np.isin(column.texts[steps.row], ["", "0", "-"])
        states = set(steps.target[is_filled].tolist())
        if states and states <= unended and not only_describes(column):
            raise refusal_of(steps.sheet, column, "may say when a state ended, which no row does")


def _tell(log: _Log, steps: Steps, model: MarkovChain, timed_by: Namespace) -> None:
    sheet, time = log.sheet, log.records.time
    failures = (model.is_up[steps.source] & ~model.is_up[steps.target]).sum()
    first, last = (sheet.text("time", int(row)) for row in (time.argmin(), time.argmax()))
    sheet.tell(
        f"{counted(len(sheet), 'row')} of {counted(log.unit.max() + 1, 'unit')}, from {first} to "
        f"{last}, with {counted(failures, 'failure')} in {time_text(steps.span.sum(), timed_by)} "
        "of "
        "observation"
    )


def _point_out(
    log: _Log, steps: Steps, model: MarkovChain, is_first: np.ndarray, is_last: np.ndarray
) -> None:
    """What is possible, but more often a mistake."""
    sheet, state = log.sheet, log.records.state
    if "unit" in sheet.columns and (lone := is_first & is_last).any():
        names = listing(sheet.columns["unit"].texts[lone].tolist())
        notify(f"{sheet.origin}: a unit with one record adds nothing. Is it mistyped? {names}")
    if not log.records.is_complete:
        return
    can_leave = np.isin(steps.target, model.transitions.source)
    begin_down = (is_first & ~model.is_up[state]).sum()
    end_on_change = (is_last[steps.row] & (steps.source != steps.target) & can_leave).sum()
    if begin_down or 2 * end_on_change > is_last.sum():
        notify(
            f"{sheet.origin}: {counted(begin_down, 'unit')} begin with a failure, which is not "
            f"counted, and {end_on_change:,} end with a change of state. A unit is observed only "
            "from its first record to its last, so add a row for the start and for the end of its "
            "observation."
        )
    is_twice = (steps.source == steps.target) & ~model.is_up[steps.target] & ~is_last[steps.row]
    for row in steps.row[is_twice][:1].tolist():
        problem = f"'{model.states[state[row]]}' stands twice in a row, and is read as one stay"
        notify(str(sheet.error(row, f"{problem}. Is a record missing, or a time mistyped?")))
