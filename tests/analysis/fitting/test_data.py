"""Field data as people keep it."""

import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import jaxrel
from tests.support.models import assert_close, unit

LOG = """Asset,Date,Status,Remark
B,2024-03-13,ok,
A,2024-03-11 12:00,failed,seal
A,2024-03-01,OK,
A,2024-03-12,ok,
B,2024-03-03,ok,
"""


def rates(data, **options):
    """Per day."""
    if isinstance(data, str):
        Path("log.csv").write_text(data)
    found = jaxrel.fit(unit(), "log.csv" if isinstance(data, str) else data, exact="all", **options)
    return [24 * x for x in found.params.values()]


def dated(pattern):
    rows = [line.split(",") for line in LOG.splitlines()]
    for row in rows[1:]:
        row[1] = datetime.datetime.fromisoformat(row[1]).strftime(pattern)
    return "\n".join(map(";".join, rows))


@pytest.mark.parametrize(
    "text",
    [
        LOG,
        *map(
            dated, ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %H:%M")
        ),
        dated("%Y-%m-%dT%H:%M+02:00"),
        "unit;time (days);state\nA;0;ok\nA;10,5;failed\nA;11;ok\nB;0;ok\nB;240 h;ok\n",
        "unit,hours,state\nA,0,up\nA,252:00,down\nA,11 d,up\nB,0,up\nB,240,up\nB,240,up\n",
    ],
)
def test_a_log(folder, text):
    assert_close(rates(text), [1 / 20.5, 2], 1e-7)


def test_frames_and_workbooks(folder):
    Path("a.csv").write_text(LOG)
    frame = pd.read_csv("a.csv").assign(Date=lambda x: pd.to_datetime(x.Date, format="ISO8601"))
    book = openpyxl.Workbook()
    for row in (["Pumps"], list(frame), *frame.itertuples(index=False)):
        book.active.append(list(row))
    book.save("a.xlsx")
    since = frame.assign(Date=frame.Date - frame.Date.min()).set_index(frame.index[::-1])
    zoned = frame.assign(Date=frame.Date.dt.tz_localize("UTC"))
    for data in (frame, since, zoned, Path("a.xlsx")):
        assert_close(rates(data), [1 / 20.5, 2], 1e-7)


def test_a_date_that_could_be_read_two_ways(folder):
    text = "date,state\n01/02/2024,ok\n03/02/2024,failed\n04/02/2024,ok\n"
    with pytest.raises(jaxrel.JaxrelError, match=r":2: '01/02/2024' could be read two ways"):
        rates(text)
    assert_close(rates(text, date_format="%d/%m/%Y"), [1 / 2, 1], 1e-7)
    assert_close(rates(text, date_format="%m/%d/%Y"), [1 / 60, 1 / 31], 1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("failed,seal", "faild,seal", ":3: unknown state 'faild'. Did you mean 'failed'"),
        ("2024-03-12", "", ":5: the time is missing"),
        ("2024-03-12", "45363", ":5: '45363' is no date"),
        ("2024-03-12", "2024-02-30", ":5: '2024-02-30' is no date"),
        ("2024-03-12", "2024-03-11 12:00", "is in 'failed' and 'ok' at 2024-03-11 12:00"),
        ("A,2024-03-12", ",2024-03-12", ":5: the unit is missing"),
        ("Remark", "count", "'count' would change the meaning"),
        ("Status", "Seen", "needs unit, time and state"),
    ],
)
def test_mistakes_in_a_log(folder, old, new, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        rates(LOG.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "time,failed,count\n2 d,1,1\n72,no,2\n",
        "time,unit,failed\n2,d,F\n3,d,S\n72,h,S\n",
        "installed,date,failed,count\n2024-01-01,2024-01-03,yes,1\n2024-01-02,2024-01-05,no,2\n",
    ],
)
def test_lives(folder, text):
    Path("lives.csv").write_text(text)
    assert_close(jaxrel.fit(unit(), "lives.csv").params["lam"], 1 / 192, 1e-7)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"time": [1, -1], "failed": [1, 0]}, "row 2: a life cannot be negative"),
        ({"time": [1], "failed": [2]}, "row 1: failed is 1 or 0"),
        ({"time": [1], "failed": ["F"]}, "row 1: failed is 1 or 0"),
        ({"time": [1], "failed": [1], "after": [2]}, "'after' is later"),
        ({"time": [1], "failed": [1], "count": [0.5]}, "count must be a whole number"),
        ({"time": [1], "failed": [1], "censored": [1]}, "would change the meaning"),
        ({"time": ["4 FIT"], "failed": [1]}, "time must be a time"),
        ({"time (km)": [4], "failed": [1]}, "no unit of time"),
        ({"time": ["2024-01-01"], "failed": [1]}, "needs a column 'start'"),
        ({"date": [45363, 45370], "state": ["ok", "ok"]}, "a spreadsheet's numbers of days"),
        ({"time": [1, 2], "failed": [1]}, "differ in length"),
        ({"parameter": ["lamb"], "events": [1], "exposure": [1]}, "Did you mean 'lam'"),
        ({"parameter": ["lam"], "events": [1], "exposure": [0]}, "no exposure"),
    ],
)
def test_mistakes_in_columns(data, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.fit(unit(), data)
