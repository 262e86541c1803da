import datetime
import math
from pathlib import Path

import openpyxl
import pytest

import jaxrel
from jaxrel.formats.tables.points import read_points
from tests.support.models import assert_close, from_text

PLAIN = "from,to,rate\nboth,one,2.5*lam\none,none,0.001\none,both,0.5\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeffsep=;\nPump study;;\n\nFrom State;To State;Rate (1/h);Note\n"
        "both;one;2,5*lam;a, b\n;;\none;none;1,00E-03\none;both;50%\n",
        'Rate\tSource\tTarget\r\n=2.5*lam\t both \tone\r\n"1e-3"\tone\tnone\r\n1/2\tone\tboth\r\n',
    ],
)
def test_as_spreadsheets_save_it(x64, text):
    model = from_text(text, ".csv", up=["both", "one"], params={"lam": 2})
    assert_close(model.generator(), [[-5, 5, 0], [0.5, -0.501, 0.001], [0, 0, 0]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.001", "0,001", ":3: this row has more cells"),
        ("0.001", '"0,001"', ":3: .*both commas and points"),
        ("0.001", "", ":3: the rate is missing"),
        ("0.001", "#REF!", ":3: cannot read"),
        ("one,both", "One,both", ":4: the states 'one' and 'One' look alike"),
        ("one,both", ",both", ":4: a state is missing"),
        ("from,to,rate\n", "", "no header row"),
        (
            PLAIN,
            "from;to;rate\nboth;one;1.234\n",
            ":2: .*could be a decimal or a number in thousands",
        ),
    ],
)
def test_doubtful_files_are_refused(old, new, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        from_text(PLAIN.replace(old, new), ".csv", up=["both"])


def test_a_study_with_a_model_and_points_in_csv(cli, folder):
    (folder / "in").mkdir()
    (folder / "in/model.csv").write_text("from,to,rate\n01,02,lam\n")
    (folder / "in/points.csv").write_text("Settings\nLAM;Note\n0,5;old\n\n4;\n")
    (folder / "in/s.yaml").write_text(
        "model: model.csv\nup: [01]\nmeasures: mttf\npoints: points.csv\n"
    )
    assert cli("run", "in/s.yaml", "out=a.nc")[0] == 0
    assert_close(jaxrel.open_cube("a.nc").mttf, [2, 0.25])
    assert "no value for lam" in cli("run", "in/s.yaml", "points=null")[1]
    assert "say which states are up" in cli("check", "in/model.csv")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu,lamda\n1,2\n", ":1: .*Did you mean 'lambda'"),
        ("mu,lambda\n1,\n", ":2: lambda must be a number"),
        ("mu\n1\n-1\n", ":3: .*below its minimum"),
    ],
)
def test_mistakes_in_points(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(jaxrel.JaxrelError, match=message):
        read_points(tmp_path / "p.csv", jaxrel.load_model("duplex"))


def transitions(text, **options):
    return from_text(text, ".csv", **{"up": ["both", "one"]} | options)


def points(folder, text, encoding="utf-8"):
    (folder / "p.csv").write_text(text, encoding=encoding)
    return read_points(folder / "p.csv", jaxrel.load_model("duplex"))


@pytest.mark.parametrize("heading", ["rate x 1e-6", "rate (h)", "rate per demand"])
def test_a_unit_is_never_dropped(heading):
    with pytest.raises(jaxrel.JaxrelError, match=r":1: the rates are in '.*(1e-6|h|demand)'"):
        transitions(f"from,to,{heading}\nboth,one,4000\n")


@pytest.mark.parametrize("heading", ["rate (1/h)", "Rate per hour", "rate [h⁻¹]"])
def test_rates_per_hour(heading):
    model = transitions(f"from,to,{heading}\nok,failed,4000e-9\n", up=["ok"])
    mttf = jaxrel.sweep(model, "mttf").mttf
    assert_close(mttf, 250_000)
    assert mttf.attrs["units"] == "h"


def test_a_unit_in_a_title_is_pointed_out():
    with pytest.warns(UserWarning, match=":1: this line speaks of 'FIT'"):
        transitions("All rates in FIT\n" + PLAIN)


def test_a_probability_multiplies_the_rate():
    rows = "both,one,0.002,0.99\nboth,none,0.002,1%\none,none,0.001,1\none,both,0.5,\n"
    model = transitions("from,to,rate,probability\n" + rows)
    assert_close(jaxrel.sweep(model, "mttf").mttf, (0.501 + 0.00198) / (0.002 * 0.501 - 0.00099))


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("weight", "0.5", "unknown column 'weight'"),
        ("share", "1/2", "unknown column 'share'"),
        ("time", "8 h", "'time' would change the meaning"),
        ("law", "weibull", "'law' would change the meaning"),
        ("unit", "hours", ":2: the rates are in 'hours'"),
        ("probability", "99", "not between 0 and 1"),
    ],
)
def test_a_column_that_matters_is_not_passed_over(heading, cell, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        transitions(f"from,to,rate,{heading}\nboth,one,1,{cell}\n")


def test_remarks_are_passed_over():
    text = "ID,from,to,rate,Unit,checked,why\n7,both,one,1/365/24,pump A,2026-01-08,2nd pump\n"
    assert_close(
        transitions(text).chain.transitions.factor * transitions(text).chain.atom_values()[-1],
        [1 / 8760],
    )


@pytest.mark.parametrize(
    "date", ["1/8/2026", "2026-01-08", "8-Jan", "Jan-24", "1/8/26", "1.8.2026"]
)
def test_a_date_is_no_rate(folder, date):
    with pytest.raises(jaxrel.JaxrelError, match=f":2: .*'{date}', which looks like a date"):
        transitions(f"from,to,rate\nboth,one,{date}\n")
    with pytest.raises(jaxrel.JaxrelError, match="looks like a date"):
        points(folder, f"mu\n{date}\n")


def test_ordinary_points(folder):
    found = points(folder, "id,lambda (1/h),mu,coverage (%)\n1,0.0001,1/24,99\n2,2e-4,0.5,90%\n")
    assert_close(list(found.values()), [[1e-4, 2e-4], [1 / 24, 0.5], [0.99, 0.9]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lambda,repair\n0.0001,1/24\n", "unknown parameter 'repair'"),
        ("lambda (per km)\n4000\n", "unknown unit 'per km'"),
        ("lambda,initial\n1,one\n", "'initial' would change the meaning"),
        ("lambda\n8 h\n", ":2: lambda is a rate, but '8 h' is a time"),
        ("lambda\n1\n#DIV/0!\n", "must be a number"),
    ],
)
def test_points_that_would_be_misread(folder, text, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        points(folder, text)


@pytest.mark.parametrize("last", ["Total,0.00035,0.625", "Average,0.000175,0.3125"])
def test_a_row_of_totals_is_no_point(folder, last):
    with pytest.warns(UserWarning, match=":4: the row .* is left out"):
        found = points(folder, f"site,lambda,mu\na,0.0001,0.125\nb,0.00025,0.5\n{last}\n")
    assert_close(found["mu"], [0.125, 0.5])


def test_a_windows_code_page(folder):
    (folder / "m.csv").write_text("from;to;rate\nprêt;défaut;0,5\n", encoding="cp1252")
    with pytest.warns(UserWarning, match="code page cp1252. If 'prêt' looks wrong"):
        assert jaxrel.load_model("m.csv", up=["prêt"]).down == ("défaut",)
    with pytest.warns(UserWarning, match="code page"):
        assert_close(points(folder, "mu,note\n2,côté\n", "cp1252")["mu"], [2])


def workbook(name, rows, number_format=None):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    if number_format:
        sheet["C2"].number_format = number_format
    book.save(name)
    return name


def test_workbooks(cli):
    workbook("m.xlsx", [["Pumps"], [], ["from", "to", "rate"], [1, 2, "lam"], [1, 2, "=1/8"]])
    workbook("p.xlsx", [["lam"], [1.125], [0.1 + 0.2]])
    assert (
        cli("run", "model=m.xlsx", "up=[1]", "points=p.xlsx", "measures=[mttf]", "out=a.nc")[0] == 0
    )
    assert_close(jaxrel.open_cube("a.nc").mttf, [0.8, 1 / 0.425])
    assert "is up to date" in cli("run", "a.nc", "out=a.nc")[1]

    header = ["from", "to", "rate"]
    dated = workbook("d.xlsx", [header, [1, 2, datetime.date(2026, 1, 8)]])
    assert "looks like a date" in cli("check", dated, "up=[1]")[1]
    shown = workbook("f.xlsx", [header, [1, 2, 4000]], '0 "FIT"')
    assert "rates from 4e-06" in cli("check", shown, "up=[1]")[1]
    Path("broken.xlsx").write_text("no zip")
    assert "cannot read the workbook" in cli("check", "broken.xlsx")[1]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        *((x, "a number in thousands") for x in ('"4,000 FIT"', '"1/10,000"', '"1 / (1,500 h)"')),
        *((x, "looks like a range") for x in ("100-200 FIT", "1 / (15-30 min)", "0.1-0.2")),
        *((x, "lost an exponent") for x in ("1.2*10-6/h", "1.2*10-6", "10-6 per hour")),
    ],
)
def test_a_cell_that_only_looks_like_a_number(folder, cell, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        transitions(f"from,to,rate\nboth,one,{cell}\n")
    with pytest.raises(jaxrel.JaxrelError, match=message):
        points(folder, f"mu\n{cell}\n")


@pytest.mark.parametrize(
    ("title", "cell", "years"),
    [
        ("All rates in FIT", "4000", 1 / 0.03504),
        ("Rates per year", "0.5", 2),
        ("", "2 per year", 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxrel.errors.Notice")
def test_the_unit_of_a_title_counts(title, cell, years):
    model = transitions(f"{title}\nfrom,to,rate\nok,failed,{cell}\n", up=["ok"])
    cube = jaxrel.sweep(model, "reliability", times=["1 year"])
    assert_close(cube.reliability, [math.exp(-1 / years)])


def test_what_a_workbook_shows(folder):
    book = openpyxl.load_workbook(
        workbook("p.xlsx", [["mu", "id", "coverage (%)"], [1, 1, 0.999]], "0.0%")
    )
    book["data"].row_dimensions[2].hidden = True
    book.save("p.xlsx")
    with pytest.warns(UserWarning, match=r"hidden row\(s\) 2 count like any other"):
        assert_close(
            read_points(folder / "p.xlsx", jaxrel.load_model("duplex"))["coverage"], [0.999]
        )
    with pytest.raises(jaxrel.JaxrelError, match=":2: a state is '#REF!'"):
        jaxrel.load_model(workbook("m.xlsx", [["from", "to", "rate"], ["#REF!", "b", 1]]), up="b")


def test_a_run_says_what_it_read(cli):
    Path("m.csv").write_text("from,to,rate (FIT),why\nok,failed,lam,wear\n")
    Path("p.csv").write_text("lam\n1\n2\n")
    text = cli("run", "model=m.csv", "up=[ok]", "points=p.csv", "out=a.nc")[1]
    assert "Read m.csv: 1 transition between 2 states, with rates in FIT." in text
    assert "left out: 'why'" in text
    assert "Read p.csv: 2 points. Columns used: 'lam'." in text
