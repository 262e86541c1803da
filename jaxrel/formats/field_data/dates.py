"""Read a column of dates. One format must fit them all, and no other may read them otherwise."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxrel.errors import JaxrelError
from jaxrel.formats.field_data.sheet import Sheet, text_of
from jaxrel.model.chain import Mask, Reals

_EPOCH = pd.Timestamp("2000-01-01", tz="UTC")
_CLOCK = re.compile(r"(.*?)[ T,]+(\d{1,2}:\d\d.*)")
_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
# Hours ahead of UTC, for the names that have one meaning.
_ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "MSK": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_ZONE = re.compile(
    rf"(.*\d:\d\d(?::[\d.]+)?(?:\s*[AaPp][Mm])?|.*\d(?=\s+[A-Z]))\s*(?=[-+A-Z])"
    rf"({'|'.join(_ZONES)})?(?:([-+])(\d\d?)(?::?(\d\d))?)?"
)

_Refuse = Callable[[Mask, str], None]


def hours_of(instants: pd.Series) -> Reals:
    """Since the year 2000. A time with no zone is taken as UTC."""
    since = (pd.to_datetime(instants, utc=True) - _EPOCH) / pd.Timedelta(hours=1)
    return np.asarray(since, dtype=float)


def read_dates(sheet: Sheet, roles: list[str], date_format: str | None) -> dict[str, Reals]:
    """In hours, with NaN for an empty cell. The columns share their format."""
    cells = pd.concat([sheet.columns[role].cells for role in roles], ignore_index=True)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    written = [x.strip() if isinstance(x, str) else text_of(x) for x in distinct]

    def refuse(wrong: Mask, problem: str) -> None:
        for place in np.flatnonzero(wrong[codes])[:1]:
            raise sheet.error(int(place % len(sheet)), f"'{written[codes[place]]}' {problem}")

    texts, offsets = pd.Series(written, dtype=object), np.full(len(written), np.nan)
    if not re.search("%[zZ]", date_format or ""):
        texts, offsets = _without_zones(texts)
    hours = _local_hours(texts, date_format, refuse)
    if (is_zoned := ~np.isnan(offsets)).any():  # the others are in the zone of the one before
        order = np.argsort(hours[is_zoned])
        before = np.searchsorted(hours[is_zoned][order], hours, side="right") - 1
        hours = hours - np.where(is_zoned, offsets, offsets[is_zoned][order][np.maximum(before, 0)])
    return dict(zip(roles, hours[codes].reshape(len(roles), -1)))


def _without_zones(texts: pd.Series) -> tuple[pd.Series, Reals]:
    """And the hours that each is ahead of UTC; NaN if it does not say."""
    texts, offsets = texts.copy(), np.full(len(texts), np.nan)
    for k in np.flatnonzero(texts.str.contains(r":.*[-+]|[A-LN-Z]$", regex=True)):
        if (match := _ZONE.fullmatch(texts.iloc[k])) and (match[2] or match[3]):
            shift = int(match[4] or 0) + int(match[5] or 0) / 60
            offsets[k] = _ZONES.get(match[2], 0) + (-shift if match[3] == "-" else shift)
            texts.iloc[k] = match[1]
    return texts, offsets


def _local_hours(texts: pd.Series, date_format: str | None, refuse: _Refuse) -> Reals:
    is_empty = (texts == "").to_numpy()
    iso = _parsed(texts, "ISO8601") * np.where(texts.str.match(r"\d{4}-\d+-\d"), 1, np.nan)
    readings = {"ISO": iso}
    if date_format:  # a workbook's own dates come as ISO text
        given = _in_format(texts, date_format)
        readings, iso = {date_format: given}, np.where(np.isnan(given), iso, np.nan)
    elif np.isnan(iso[~is_empty]).any():
        readings = _readings(texts)
    readings = {order: np.where(np.isnan(iso), x, iso) for order, x in readings.items()}

    gaps = {order: np.isnan(x) & ~is_empty for order, x in readings.items()}
    fitting = {order: readings[order] for order, gap in gaps.items() if not gap.any()}
    if not fitting:
        like = f"the format {date_format}" if date_format else "the format of the others"
        refuse(min(gaps.values(), key=np.sum), f"is no date in {like}")
    _refuse_swapped_days(texts, ~np.isnan(iso), refuse)
    first, *others = _day_first_if_dotted(texts[np.isnan(iso) & ~is_empty], fitting)
    for other in others:
        refuse(
            (other != first) & ~is_empty,
            "could be read two ways. Give date_format, such as %d/%m/%Y or %m/%d/%Y.",
        )
    return first


def _day_first_if_dotted(texts: pd.Series, fitting: dict[str, Reals]) -> list[Reals]:
    """With dots the day comes first, unless the year first would put the dates closer together."""
    day_first = next((fitting[order] for order in _DAY_FIRST if order in fitting), None)
    if day_first is None or not texts.str.match(r"\d+\.\s?\d+\.\s?\d").all():
        return list(fitting.values())
    year_first = fitting.get("%y %m %d", day_first)
    spans = [np.nanmax(x) - np.nanmin(x) for x in (day_first, year_first)]
    return [day_first] if spans[0] <= spans[1] else [day_first, year_first]


def _refuse_swapped_days(texts: pd.Series, is_iso: Mask, refuse: _Refuse) -> None:
    """A spreadsheet of another country takes 03/04 for the wrong day, and leaves 13/04 as text."""
    if is_iso.any() and (~is_iso & texts.str.match(r"\d\d?[-/.]\d\d?[-/.]\d").to_numpy()).any():
        month, day = texts[is_iso].str.extract(r"-(\d+)-(\d+)").astype(int).to_numpy().T
        if (day <= 12).all() and (day != month).any():
            refuse(
                is_iso,
                "is a spreadsheet's own date, while others are text. It may have swapped day and "
                "month. Import the column again, as text or with the right order.",
            )


def _in_format(texts: pd.Series, pattern: str) -> Reals:
    codes = set(re.findall("%(.)", pattern))
    problem = ""
    if "d" in codes and not codes & set("mbB"):
        problem = "it has a day but no month, which is %m; %M is the minute"
    elif "I" in codes and "p" not in codes:
        problem = "%I needs %p for AM and PM; the hour up to 23 is %H"
    try:
        if not problem:
            return _parsed(texts, pattern)
    except (ValueError, re.error) as error:
        problem = "a field occurs twice" if "redefinition" in str(error) else str(error)
    raise JaxrelError(f"the date_format '{pattern}' cannot be used: {problem}")


def _parsed(texts: pd.Series, pattern: str) -> Reals:
    return hours_of(pd.to_datetime(texts, format=pattern, errors="coerce", utc=True))


def _readings(texts: pd.Series) -> dict[str, Reals]:
    parts = [match.groups() if (match := _CLOCK.fullmatch(x)) else (x, "0:00") for x in texts]
    days = pd.Series([" ".join(re.findall(r"\d+|[^\W\d_]+", day)) for day, _ in parts])
    spaced = (re.sub(r"(?i)\s*([ap])\.?m\.?$", r" \1M", clock) for _, clock in parts)
    clocks = pd.Series([f"2000-01-01 {clock}" for clock in spaced])
    hours = np.fmax.reduce([_parsed(clocks, f"%Y-%m-%d {x}") for x in _CLOCKS])
    return {order: _parsed(days, order) + hours for order in _ORDERS}
