"""Programs and files of every release keep working. tests/data/README.md says what is kept."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import jaxrel
from jaxrel.engine.tiles import TileSolver
from tests.support.interface import interface

pytestmark = pytest.mark.usefixtures("quick_compile")

STORED = Path(__file__).parent / "data" / "version1"
STUDIES = sorted(path.stem for path in STORED.glob("studies/*.yaml"))


@pytest.fixture(autouse=True)
def stored(folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)


def assert_same_cube(path, name):
    with jaxrel.open_cube(path) as new, xr.open_dataset(STORED / f"cubes/{name}.nc") as old:
        xr.testing.assert_allclose(new, old, rtol=1e-7 if name == "points" else 1e-10, atol=0)
        assert new.attrs["fingerprint"] == old.attrs["fingerprint"]
        assert new.attrs.keys() >= old.attrs.keys()


def test_no_public_name_argument_flag_or_key_is_lost():
    released = (STORED / "interface.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > 500
    assert set(released) - set(interface()) == set()


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_cube_opens_whole_and_is_up_to_date(cli, name):
    path = Path(f"cubes/{name}.nc")
    with jaxrel.open_cube(path) as cube, xr.open_dataset(STORED / path) as plain:
        xr.testing.assert_equal(cube, plain)
    # That study's file gave wrong values, as its label "up" was passed over. It is another one now.
    for study in (path,) if name == "constants" else (f"studies/{name}.yaml", path):
        status, text = cli("run", study, f"out={path}")
        assert (status, "is up to date" in text) == (0, True), text
    assert path.read_bytes() == (STORED / path).read_bytes()


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_cube_repeats_without_its_files(cli, folder, name):
    for path in folder.glob("*.*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert cli("run", f"cubes/{name}.nc", "out=again.nc")[0] == 0
    assert_same_cube("again.nc", name)


def test_stored_parts_resume(cli, monkeypatch):
    assert "2 of 4 chunks" in cli("show", "half.nc")[1]
    boxes, solve = [], TileSolver.solve
    monkeypatch.setattr(TileSolver, "solve", lambda *given: boxes.append(given) or solve(*given))
    assert cli("run", "studies/grid.yaml", "out=half.nc")[0] == 0
    assert len(boxes) == 2
    assert_same_cube("half.nc", "grid")


def test_a_cube_whose_model_was_misread_is_not_up_to_date(cli):
    assert "another study" in cli("run", "studies/constants.yaml", "out=cubes/constants.nc")[1]
