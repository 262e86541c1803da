"""Programs and files of every release keep working. tests/data/README.md says what is kept."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import jaxrel
from jaxrel.engine.tiles import TileSolver
from jaxrel.formats.fits import fit_record
from tests.support.interface import interface
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

DATA = Path(__file__).parent / "data"
RELEASES = ("version1", "release2")
STUDIES = [(x, path.stem) for x in RELEASES for path in sorted((DATA / x).glob("studies/*.yaml"))]
# Values that are integrated, or rest on a solver's tolerance.
ROUGH = {("version1", "points"), ("release2", "loop")}


@pytest.fixture(autouse=True)
def stored(folder, release):
    shutil.copytree(DATA / release, folder, dirs_exist_ok=True)


def assert_same_cube(path, release, name):
    rtol = 1e-7 if (release, name) in ROUGH else 1e-10
    stored = DATA / release / f"cubes/{name}.nc"
    with jaxrel.open_cube(path) as new, xr.open_dataset(stored) as old:
        xr.testing.assert_allclose(new[list(old.variables)], old, rtol=rtol, atol=0)
        assert new.attrs["fingerprint"] == old.attrs["fingerprint"]
        assert new.attrs.keys() >= old.attrs.keys()


@pytest.mark.parametrize("release", RELEASES)
def test_no_public_name_argument_flag_or_key_is_lost(release):
    released = Path("interface.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > 500
    assert set(released) - set(interface()) == set()


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_stored_cube_opens_whole_and_is_up_to_date(cli, release, name):
    path = Path(f"cubes/{name}.nc")
    with jaxrel.open_cube(path) as cube, xr.open_dataset(DATA / release / path) as plain:
        xr.testing.assert_equal(cube, plain)
    # That study's file gave wrong values, as its label "up" was passed over. It is another one now.
    for study in (path,) if name == "constants" else (f"studies/{name}.yaml", path):
        status, text = cli("run", study, f"out={path}")
        assert (status, "is up to date" in text) == (0, True), text
    assert path.read_bytes() == (DATA / release / path).read_bytes()


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_stored_cube_repeats_without_its_files(cli, folder, release, name):
    for path in folder.glob("*.*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert cli("run", f"cubes/{name}.nc", "out=again.nc")[0] == 0
    assert_same_cube("again.nc", release, name)


@pytest.mark.parametrize(
    ("release", "name", "done", "left"), [("version1", "grid", 2, 2), ("release2", "hall", 1, 1)]
)
def test_stored_parts_resume(cli, monkeypatch, release, name, done, left):
    assert f"{done} of {done + left} chunks" in cli("show", "half.nc")[1]
    boxes, solve = [], TileSolver.solve
    monkeypatch.setattr(TileSolver, "solve", lambda *given: boxes.append(given) or solve(*given))
    assert cli("run", f"studies/{name}.yaml", "out=half.nc")[0] == 0
    assert len(boxes) == left
    assert_same_cube("half.nc", release, name)


@pytest.mark.parametrize("release", ["version1"])
def test_a_cube_whose_model_was_misread_is_not_up_to_date(cli, release):
    assert "another study" in cli("run", "studies/constants.yaml", "out=cubes/constants.nc")[1]


@pytest.mark.parametrize("release", ["release2"])
@pytest.mark.parametrize(
    ("name", "model", "exact"),
    [("log", "pump.yaml", "all"), ("lives", "bearing.yaml", None), ("counts", "pump.yaml", None)],
)
@pytest.mark.filterwarnings("ignore::jaxrel.errors.Notice")
def test_a_stored_fit_opens_whole_and_its_data_give_it_again(release, name, model, exact):
    stored = jaxrel.load_fit(path := Path(f"fits/{name}.json"))
    assert fit_record(stored) == json.loads(path.read_text(encoding="utf-8"))
    assert jaxrel.plot(stored).axes
    again = jaxrel.fit(model, f"data/{name}.csv", exact=exact)
    for parameter, value in stored.params.items():
        found = again.params[parameter], *again.intervals[parameter]
        assert_close(found, [value, *stored.intervals[parameter]], 1e-5)
