import subprocess
import sys

import pytest

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

MODEL = """\
parameters: {λ: 0.5, mu: 2}
states: {up: [ok], down: [failed]}
transitions:
  - {from: ok, to: failed, rate: λ}
  - {from: failed, to: ok, rate: mu}
"""
STUDY = """\
model: unit.yaml
measures: [mttf]
grid:
  λ: {geomspace: [1e-3, 1e-1, 3]}
wrt: all
"""


@pytest.fixture
def study(folder):
    (folder / "café").mkdir()
    (folder / "café/unit.yaml").write_text(MODEL, encoding="utf-8")
    (folder / "café/mine.yaml").write_text(STUDY, encoding="utf-8")
    return folder / "café/mine.yaml"


def test_a_study_in_another_folder(cli, study, folder):
    status, text = cli("run", study)
    [path] = (folder / "results").glob("mine-*.nc")
    assert status == 0
    assert all(part in text for part in ("elasticity", "Flagged points: 0", "cpu", path.name))
    assert_close(jaxrel.open_cube(path).mttf, [1000, 100, 10])
    assert "up to date" in cli("run", study)[1]
    assert "1000" in cli("show", path)[1]
    cli("run", study, "params.mu=3")
    assert len(list((folder / "results").iterdir())) == 2


@pytest.mark.parametrize(
    ("overrides", "mttf"),
    [
        (["grid.λ=[2,4]"], [0.5, 0.25]),
        (["grid.λ={linspace:[1,2,2]}"], [1, 0.5]),
        (["grid.λ=null", "params.λ=1/100"], 100),
        (["~grid.λ", "points.λ=[5]"], [0.2]),
    ],
)
def test_overrides(cli, study, overrides, mttf):
    assert cli("run", study, *overrides, "out=résumé.nc")[0] == 0
    assert_close(jaxrel.open_cube("résumé.nc").mttf, mttf)


def test_multirun_and_cfg(cli, study, folder):
    assert "geomspace" in cli("run", study, "--cfg", "job")[1]
    assert not (folder / "results").exists()
    assert cli("run", "--multirun", study, "params.mu=1,2")[0] == 0
    assert len(list((folder / "results").iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run"], "no model is given"),
        (["run", "experiment=standby_sensitivty"], "Did you mean 'standby_sensitivity'"),
        (["run", "model=duplex", "mesures=[mttf]"], "Did you mean 'measures'"),
        (["run", "model=duplex", "params.mu=-1"], "below its minimum"),
        (["run", "model=duplex", "measures=[mttf"], "cannot compose"),
        (["run", "model=duplex", "params.mu=1,2"], "--multirun"),
        (["run", "model=duplex", "out=${nothing}"], "nothing"),
        (["run", "absent.yaml"], "no study file"),
        (["check", "duplx"], "Did you mean 'duplex'"),
        (["show", "absent.nc"], "no cube file"),
    ],
)
def test_a_mistake_is_one_message(cli, arguments, message):
    status, text = cli(*arguments)
    assert (status, len(text.splitlines())) == (2, 1)
    assert message in text


def test_a_mistake_in_a_study_names_its_line(cli, study):
    study.write_text(STUDY.replace("  λ:", "  nu:"), encoding="utf-8")
    assert "mine.yaml:4: unknown parameter 'nu'. Did you mean 'mu'?" in cli("run", study)[1]


def test_list_and_check_as_a_program(folder):
    for arguments, expected in (
        (["list"], "standby_sensitivity"),
        (["check", "duplex"], "coverage"),
    ):
        command = [sys.executable, "-m", "jaxrel", *arguments]
        assert (
            expected in subprocess.run(command, capture_output=True, text=True, check=True).stdout
        )


@pytest.mark.parametrize(
    "line",
    ["times: [1,000, 2,500]", "times: [8,760, 17,520]", "times: [0,5, 1,5]", "params: {mu: 1,000}"],
)
def test_separators_in_numbers_are_refused(cli, folder, line):
    (folder / "s.yaml").write_text(f"model: duplex\n{line}\n")
    status, text = cli("run", "s.yaml")
    assert (status, "s.yaml:2: " in text, "thousands separators" in text) == (2, True, True)
    assert "thousands separators" in cli("run", "model=duplex", "times=[1,000]")[1]


def test_a_description_is_plain_text(cli, folder):
    text = "model: duplex\nmeasures: [mttf]\ntimes: [100,200,300]\ncompile_cache: false\n"
    (folder / "s.yaml").write_text(text + "description: Budget ${cost} in USD, ${\n")
    assert cli("run", "s.yaml")[0] == 0
    assert cli("run", "s.yaml", "description=Budget ${cost}, in USD")[0] == 0
