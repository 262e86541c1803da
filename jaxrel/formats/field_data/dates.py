"""Read a column of dates. One format must fit them all, and no other may read them otherwise."""

import re

import numpy as np
import pandas as pd

from jaxrel.formats.field_data.sheet import Sheet
from jaxrel.model.chain import Reals

_EPOCH = pd.Timestamp("2000-01-01", tz="UTC")
_CLOCK = re.compile(r"(.*?)[ T,]+(\d{1,2}:\d\d.*)")
_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")


def hours_of(instants: pd.Series) -> Reals:
    """Since the year 2000. A time with no zone is taken as UTC."""
    since = (pd.to_datetime(instants, utc=True) - _EPOCH) / pd.Timedelta(hours=1)
    return np.asarray(since, dtype=float)


def read_dates(sheet: Sheet, roles: list[str], date_format: str | None) -> dict[str, Reals]:
    """In hours, with NaN for an empty cell. The columns share their format."""
    cells = pd.concat([sheet.columns[role].cells for role in roles], ignore_index=True)
    codes, texts = pd.factorize(cells.where(cells.notna(), "").astype(str).str.strip())
    texts = pd.Series(texts, dtype=object)
    is_empty = (texts == "").to_numpy()
    readings = [_parsed(texts, "ISO8601") * np.where(texts.str.match(r"\d{4}-\d+-\d"), 1, np.nan)]
    if date_format:  # a workbook's own dates come as ISO text
        given = _parsed(texts, date_format)
        readings = [np.where(np.isnan(given), readings[0], given)]
    elif np.isnan(readings[0][~is_empty]).any():
        readings = [np.where(np.isnan(readings[0]), x, readings[0]) for x in _readings(texts)]

    def refuse(wrong: np.ndarray, problem: str) -> None:
        for place in np.flatnonzero(wrong[codes])[:1]:
            raise sheet.error(int(place % len(sheet)), f"'{texts[codes[place]]}' {problem}")

    gaps = [np.isnan(x) & ~is_empty for x in readings]
    fitting = [x for x, gap in zip(readings, gaps) if not gap.any()]
    if not fitting:
        like = f"the format {date_format}" if date_format else "the format of the others"
        refuse(min(gaps, key=np.sum), f"is no date in {like}")
    for other in fitting[1:]:
        refuse(
            (other != fitting[0]) & ~is_empty,
            "could be read two ways. Give date_format, such as %d/%m/%Y or %m/%d/%Y.",
        )
    return dict(zip(roles, fitting[0][codes].reshape(len(roles), -1)))


def _parsed(texts: pd.Series, pattern: str) -> Reals:
    return hours_of(pd.to_datetime(texts, format=pattern, errors="coerce", utc=True))


def _readings(texts: pd.Series) -> list[Reals]:
    parts = [match.groups() if (match := _CLOCK.fullmatch(x)) else (x, "0:00") for x in texts]
    days = pd.Series([" ".join(re.findall(r"\d+|[^\W\d_]+", day)) for day, _ in parts])
    clocks = pd.Series([f"2000-01-01 {clock}" for _, clock in parts])
    hours = np.fmax.reduce([_parsed(clocks, f"%Y-%m-%d {x}") for x in _CLOCKS])
    return [_parsed(days, order) + hours for order in _ORDERS]
