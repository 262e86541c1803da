import pytest

import jaxrel
from jaxrel.formats.points_file import read_points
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
