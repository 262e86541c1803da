"""Field data that could be misread. `scripts/stress --tables` tries many more."""

import datetime
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import jaxrel
from tests.support.models import assert_close

DATA = Path(__file__).parents[2] / "data" / "release2"
LOG = (DATA / "data" / "log.csv").read_text(encoding="utf-8")
PUMP = DATA / "pump.yaml"
RIGHT = [(24_120 - 162.5) / 6, 162.5 / 6]  # the hours observed, and those under repair

pytestmark = pytest.mark.usefixtures("folder")


def fitted(*texts, **options):
    paths = [Path(f"data{k}.csv") for k in range(len(texts))]
    for path, text in zip(paths, texts):
        path.write_text(text, encoding="utf-8")
    exact = "all" if "running" in texts[0] else None
    return list(jaxrel.fit(PUMP, paths, exact=exact, **options).params.values())


def dated(written):
    def changed(match):
        return str(written(datetime.datetime.fromisoformat(match[0])))

    return re.sub(r"\d{4}-[^,]+", changed, LOG)


def with_column(heading, cell):
    header, *rows = LOG.splitlines()
    return "\n".join([f"{header},{heading}", *(f"{x},{cell(k, x)}" for k, x in enumerate(rows))])


@pytest.mark.parametrize(
    "text",
    [
        *(LOG.replace("unit", x) for x in ("Asset ID", "Serial no.", "Unit No.", "Pump", "Device")),
        dated(lambda x: f"{x:%Y-%m-%d,%H:%M}").replace("date", "date,time"),
        with_column("notes", lambda k, _: '"' * (k in (2, 9))),
        with_column("Fitter", lambda k, _: "AB"[k % 2]),
        *(
            dated(lambda x, form=form: x.strftime(form))
            for form in ("%d.%m.%y %H:%M", "%F %H:%M UTC", "%F %H:%M CET", "%m/%d/%Y %I:%M%p")
        ),
        dated(lambda x: f"{x:%d/%m/%Y %H:%M} +0100"),
        dated(
            lambda x: (
                f"{x + datetime.timedelta(hours=x.month % 2):%F %R} {('CET', 'CEST')[x.month % 2]}"
            )
        ),
    ],
    ids=lambda text: text[:50],
)
def test_the_log_is_read(text):
    assert_close(fitted(text), RIGHT, 1e-7)


def test_the_machines_may_be_an_index():
    frame = pd.read_csv(DATA / "data" / "log.csv", index_col="unit")
    for data in (frame, frame.rename_axis(None), frame.set_index("date", append=True)):
        assert_close(list(jaxrel.fit(PUMP, data, exact="all").params.values()), RIGHT, 1e-7)


def test_a_log_in_two_files():
    header, *rows = LOG.splitlines()
    halves = ("\n".join([header, *(x for x in rows if (x[3:] < "2025-07") == k)]) for k in (0, 1))
    assert_close(fitted(*halves), RIGHT, 1e-7)
    with pytest.raises(jaxrel.JaxrelError, match="overlap in time"):
        fitted(LOG, LOG)
    with pytest.warns(UserWarning, match="P1, P2, P3: read as another unit in each file"):
        assert_close(fitted(LOG, dated(lambda x: x + datetime.timedelta(hours=1))), RIGHT, 1e-7)


EPOCH = datetime.datetime(1899, 12, 30)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOG.replace("P2,2025-07-08 03", "p2,2025-07-08 03"), "'P2' and 'p2' look alike"),
        (LOG.replace("P2,2025-07-08 03", "P 2,2025-07-08 03"), "'P2' and 'P 2' look alike"),
        (LOG.replace("P3,2025-10-11", "#P3,2025-10-11"), "'#P3' seems to be commented out"),
        *(
            (dated(form).replace("date", "timestamp"), "is no date, but 'timestamp' may hold")
            for form in (
                lambda x: (x - EPOCH) / datetime.timedelta(days=1),
                lambda x: int(x.timestamp()),
                lambda x: f"{x:%Y%m%d%H%M}",
            )
        ),
        (
            LOG.replace("10-11 08:00", "10-26 02:40").replace("10-12 12:30", "10-26 02:10"),
            "02:10' is out of turn",
        ),
        (
            with_column("restored", lambda _, x: "2025-12-01" * ("broken" in x)),
            "'restored' has dates",
        ),
        ('time,failed\n"1,500 h",1\n"24,000 h",0\n', "decimal or a number in thousands"),
        ("time;failed\n980;1\n1,225;0\n", "decimal or a number in thousands"),
        ("All times in days\ntime,failed\n100,1\n", ":1: this line speaks of 'days'"),
        ("time,unit,failed\n100,days,1\n50,,0\n", ":3: the column 'unit' has ''"),
        ("time,failed,Menge\n100,1,1\n100,0,9\n", "'Menge' has numbers"),
        ("installed,hours,failed\n2020,5000,1\n", "'installed' would be taken from 'hours'"),
        ("start,time,failed\n01/2020,2025,1\n", "'01/2020'"),
        ("unit,time,failed\nA,400,1\nB,600,0\nTotal,1000,1\n", ":4: the row 'Total' sums up"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_doubtful_is_named(text, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        fitted(text)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,units,failed\n100,days,1\n", {}),
        ("time,time unit,failed\n100,d,1\n", {}),
        ("Days to failure,failed\n100,1\n", {"time": "Days to failure"}),
        ("time (1000 h),failed,Menge\n2.4,1,7\n", {"ignore": "Menge"}),
    ],
)
def test_lives_in_days(text, columns):
    assert_close(fitted(text, columns=columns), [2400], 1e-7)


def test_what_may_be_a_mistake_is_pointed_out():
    with pytest.warns(UserWarning, match="the column 'weight' is not used"):
        fitted("Hrs,failed,weight\n100,1,1\n100,0,9\n", columns={"time": "Hrs"})
    changes_alone = "\n".join(x for x in LOG.splitlines() if ":" in x or "unit" in x)
    with pytest.warns(UserWarning, match="3 units begin with a failure, which is not counted"):
        fitted(changes_alone)


def test_a_workbook_with_days_and_months_swapped():
    book = openpyxl.Workbook()
    book.active.append(["unit", "date", "state"])
    for unit, text, state in (x.split(",") for x in LOG.splitlines()[1:]):
        x = datetime.datetime.fromisoformat(text)
        cell = x.replace(month=x.day, day=x.month) if x.day <= 12 else f"{x:%d/%m/%Y %H:%M}"
        book.active.append([unit, cell, state])
    book.save("log.xlsx")
    for date_format in (None, "%d/%m/%Y %H:%M"):
        with pytest.raises(jaxrel.JaxrelError, match="may have swapped day and month"):
            jaxrel.fit(PUMP, "log.xlsx", exact="all", date_format=date_format)


@pytest.mark.parametrize("form", ["%d/%M/%Y %H:%M", "%d/%m/%Y %H:%m", "%Q", "%Y-%m-%d %I:%M"])
def test_a_mistaken_date_format(form):
    with pytest.raises(jaxrel.JaxrelError, match=r"the date_format .* cannot be used"):
        fitted(LOG, date_format=form)


def test_the_command_says_what_it_read(cli):
    Path("log.csv").write_text(with_column("Fitter", lambda *_: "Kim").replace("unit", "Pump"))
    assert cli("fit", PUMP, "log.csv", "--exact", "all")[1].startswith(
        "Read log.csv: 18 rows of 3 units, from 2025-01-01 to 2026-01-01, with 6 failures in "
        "24,120 h of observation. Columns used: 'date' as time, 'state', 'Pump' as unit; left out: "
        "'Fitter'."
    )
