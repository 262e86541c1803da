"""Work orders, each with the time that its unit went down and came up, as the unit's stays."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError, counted, listing, notify
from jaxrel.formats.field_data import cells
from jaxrel.formats.field_data.leftovers import check_beside_orders
from jaxrel.formats.field_data.logs import Steps
from jaxrel.formats.field_data.machines import check_names
from jaxrel.formats.field_data.records import require_times, time_text
from jaxrel.formats.field_data.selection import Filter, Where, filters_of, selected
from jaxrel.formats.field_data.sheet import Column, Sheet, text_of
from jaxrel.formats.tables.cells import likeness
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.namespace import Namespace

UP, DOWN = 0, 1  # the states of the steps
_SUSPECT = 3  # times the longest finished repair, for an order that is still open


class Observation(NamedTuple):
    """What the user says beside the table."""

    window: Sequence[Any] | None = None
    where: Where | None = None
    units: Sequence[Any] | int | None = None
    date_format: str | None = None


class _Stops(NamedTuple):
    """In the order of their units and starts."""

    row: Indices
    unit: Indices
    down: Reals
    up: Reals  # infinite if it is open; or NaN, if later orders show that it has ended

    def picked(self, which: Mask | Indices) -> "_Stops":
        return _Stops._make(x[which] for x in self)

    @property
    def is_first(self) -> Mask:
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)

    @property
    def is_last(self) -> Mask:
        return np.asarray(np.diff(self.unit, append=-1) != 0)


def read_orders(sheet: Sheet, model: Namespace, given: Observation) -> Steps:
    """A unit is new when the window opens, unless an earlier order or its `start` tells its age."""
    check_names(sheet)
    filters, whole = filters_of(sheet, given.where), sheet
    roles = [role for role in ("down", "up", "start") if role in sheet.columns]
    times = cells.instants(sheet, roles, model, given.date_format)
    is_blank = np.isnan(times["down"]) & np.isnan(times["up"])
    unit, count, belongs = _fleet(sheet, filters, is_blank, given.units)
    is_order = np.all([belongs, ~is_blank, *(x.passes for x in filters)], axis=0)
    sheet = selected(whole, filters)
    check_beside_orders(sheet, is_filtered=bool(filters))
    require_times(whole, "start of the order", np.where(is_order, times["down"], 0.0))
    whole.refuse(is_order & (times["up"] < times["down"]), "this order ends before it starts")

    rows = np.flatnonzero(is_order)
    rows = rows[
        np.lexsort((-np.nan_to_num(times["up"][rows], nan=np.inf), times["down"][rows], unit[rows]))
    ]
    orders = _Stops(rows, unit[rows], times["down"][rows], times["up"][rows])
    first, last = _window(whole, model, given, orders)
    stops = _merged(orders)
    births = _births(whole, times.get("start"), unit, belongs, count, stops)
    steps = _steps(whole, stops, births, first, last)
    _point_out(whole, stops, last)
    sheet.tell(_account(orders, stops, steps, count, (first, last), model))
    return steps


def _fleet(
    sheet: Sheet, filters: Sequence[Filter], is_blank: Mask, units: Sequence[Any] | int | None
) -> tuple[Indices, int, Mask]:
    """Each row's unit, the number of units, and the rows of those that are observed.

    A filter on what a unit is, such as its class, leaves that unit out. One on what was done keeps
    it, as a unit that did not fail. The first kind has one value on all the rows of each unit.
    """
    codes, names = sheet.columns["unit"].distinct
    is_kept = np.ones(len(names), dtype=bool)
    for column, passes in filters:
        is_stated = column.texts != ""
        has_kept, has_other = (
            np.bincount(codes, x & is_stated, len(names)) > 0 for x in (passes, ~passes)
        )
        if not (has_kept & has_other).any():
            is_kept &= ~has_other
        if blank := int((~is_stated & ~passes & ~is_blank).sum()):
            notify(f"{sheet.origin}: {counted(blank, 'order')} with no '{column.heading}' left out")
    has_orders = np.bincount(codes, np.all([~is_blank, *(x.passes for x in filters)], axis=0)) > 0
    if units is None:
        count = int(is_kept.sum())
        if not is_kept.all():
            notify(
                f"{sheet.origin}: no row of {listing(names[~is_kept].tolist())} passes `where`, so "
                "they are not observed. If they are units that did not fail, give `units`."
            )
    elif isinstance(units, int | np.integer):
        is_kept, count = has_orders, int(units)
        if count < max(is_kept.sum(), 1):
            raise JaxrelError(f"units is {count}, but {is_kept.sum():,} units have orders")
    else:
        listed = {likeness(text_of(x)) for x in np.atleast_1d(np.array(units, dtype=object))}
        is_kept, count = np.array([likeness(x) in listed for x in names]), len(listed)
        for name in names[has_orders & ~is_kept][:1]:
            raise JaxrelError(f"{sheet.origin}: {name} has orders, and is not among the units")
    return (np.cumsum(is_kept) - 1)[codes], count, is_kept[codes]


def _window(
    sheet: Sheet, model: Namespace, given: Observation, orders: _Stops
) -> tuple[float, float]:
    if given.window is None:
        if not len(orders.row):
            raise JaxrelError(f"{sheet.origin} has no orders; give observed=[start, end]")
        notify(
            f"{sheet.origin}: the units are taken as observed from the first order to the last, "
            "which makes failures seem more frequent. Give observed=[start, end]."
        )
        return float(orders.down.min()), float(np.nanmax([orders.down, orders.up]))
    if np.ndim(given.window) != 1 or len(given.window) != 2:
        raise JaxrelError("observed is [start, end], such as ['2024-01-01', '2026-01-01']")
    ends = pd.Series(
        [text_of(x) if isinstance(x, datetime.date) else x for x in given.window], dtype=object
    )
    is_dated = cells.has_dates(sheet, "down", given.date_format)
    heading = sheet.columns["down"].heading
    own = Sheet("window", "observed", {"down": Column(heading, ends)}, (), (), ())
    if is_dated != cells.has_dates(own, "down", given.date_format):
        kind = "dates" if is_dated else "numbers"
        raise JaxrelError(f"the orders' times are {kind}, so give observed as {kind} too")
    first, last = cells.instants(own, ["down"], model, given.date_format)["down"].tolist()
    if not -np.inf < first < last < np.inf:
        raise JaxrelError("observed must end after it starts")
    return first, last


def _merged(orders: _Stops) -> _Stops:
    """Orders that overlap or touch are one stop. An open order ends a stop, as far as is known."""
    reach = pd.Series(np.fmax(orders.up, orders.down)).groupby(orders.unit).cummax().to_numpy()
    starts = np.flatnonzero(orders.is_first | (orders.down > np.r_[-np.inf, reach[:-1]]))
    if not len(starts):
        return orders
    stops = orders.picked(starts)._replace(up=np.maximum.reduceat(orders.up, starts))
    return stops._replace(up=np.where(np.isnan(stops.up) & stops.is_last, np.inf, stops.up))


def _births(
    sheet: Sheet, starts: Reals | None, unit: Indices, belongs: Mask, count: int, stops: _Stops
) -> Reals:
    """When each unit was put in service, or NaN."""
    births = np.full(count, np.nan)
    if starts is not None:
        is_stated = belongs & ~np.isnan(starts)
        births[unit[is_stated]] = starts[is_stated]
        sheet.refuse(is_stated & (starts != births[unit]), "this unit has another start elsewhere")
        is_early = np.zeros(len(sheet), dtype=bool)
        is_early[stops.row] = stops.down < births[stops.unit]
        sheet.refuse(is_early, "this order is older than the start of its unit")
    return births


def _steps(sheet: Sheet, stops: _Stops, births: Reals, first: float, last: float) -> Steps:
    """Each stay, cut to the window: before each stop, in it, and after a unit's last one."""
    every = np.arange(len(births))
    origin = np.where(np.isnan(births), first, births)
    final, final_row = np.full(len(births), np.nan), np.zeros(len(births), dtype=np.int64)
    final[stops.unit], final_row[stops.unit] = stops.up, stops.row
    has_stops = np.isin(every, stops.unit)
    before = np.where(stops.is_first, origin[stops.unit], np.r_[np.nan, stops.up][:-1])
    began = np.r_[before, stops.down, np.where(has_stops, final, origin)]
    ended = np.r_[stops.down, stops.up, np.full(len(births), np.inf)]
    unit, row = np.r_[stops.unit, stops.unit, every], np.r_[stops.row, stops.row, final_row]
    state = np.repeat([UP, DOWN, UP], [len(stops.row), len(stops.row), len(births)])
    is_guessed = np.r_[stops.is_first, np.zeros(len(stops.row), bool), ~has_stops] & np.isnan(
        births[unit]
    )

    seen_from, seen_until = np.maximum(began, first), np.minimum(ended, last)
    is_instant = (state == DOWN) & (began == ended) & (first < began) & (began <= last)
    kept = (seen_until > seen_from) | is_instant
    target = np.where(ended <= last, UP + DOWN - state, state)
    columns = (row, state, target, seen_until - seen_from, seen_from - began)
    more = (seen_from - origin[unit], is_guessed)
    return Steps(sheet, *(x[kept] for x in (*columns, *more)))


def _point_out(sheet: Sheet, stops: _Stops, last: float) -> None:
    lengths = stops.up - stops.down
    if (is_unknown := np.isnan(lengths)).any():
        problem = (
            f"this order has no end, though its unit has later ones ({is_unknown.sum():,} such). "
            "Its failure counts; its repair, and the time until the next order, are left out"
        )
        notify(str(sheet.error(int(stops.row[is_unknown][0]), problem)))
    longest = lengths[np.isfinite(lengths)].max(initial=0.0)
    for row in (
        stops.row[np.isinf(lengths) & (last - stops.down > _SUSPECT * longest)][:1]
        if longest
        else ()
    ):
        problem = "this open order counts as a repair far longer than any other. Was it not closed?"
        notify(str(sheet.error(int(row), problem)))
    if instant := int((lengths == 0).sum()):
        notify(f"{sheet.origin}: {counted(instant, 'order')} took no time, and count as that")


def _account(
    orders: _Stops,
    stops: _Stops,
    steps: Steps,
    count: int,
    window: tuple[float, float],
    model: Namespace,
) -> str:
    is_outside = (stops.down > window[1]) | (stops.up <= window[0])
    failures = ((steps.source == UP) & (steps.target == DOWN)).sum()
    return (
        f"{counted(len(orders.row), 'order')} of {counted(count, 'unit')}, with "
        f"{counted(failures, 'failure')} in {time_text(steps.span.sum(), model)} of observation; "
        f"{len(orders.row) - len(stops.row):,} overlapping and merged, "
        f"{np.isnan(orders.up).sum():,} open, {is_outside.sum():,} outside the window, and "
        f"{counted(count - len(np.unique(stops.unit[~is_outside])), 'unit')} with no order"
    )
