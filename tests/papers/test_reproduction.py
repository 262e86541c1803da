import csv

import numpy as np
import pytest

import jaxrel
from jaxrel.formats.bundled import bundled_experiments
from jaxrel.study.study_file import read_study_file

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.mark.slow
def test_reproduce_counts_the_cells(cli, folder):
    status, text = cli("reproduce", "--out", "papers")
    assert status == 0
    assert "741 cells agree with print and 243 do not" in text
    with (folder / "papers/john-2023/table_3.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 90
    page = (folder / "papers/isa-2022/README.md").read_text()
    assert page.count("**NO**") == 54
    assert "true chain" in page
    assert len(list(folder.glob("papers/zhu-pham-2019/figure_*.png"))) == 10


@pytest.mark.parametrize("name", bundled_experiments())
@pytest.mark.slow
def test_every_experiment_runs(cli, name):
    grid = read_study_file(bundled_experiments()[name]).get("grid", {})
    shrunk = [f"grid.{parameter}=[0.1,0.5]" for parameter in grid if len(grid) > 2]
    status, text = cli("run", f"experiment={name}", *shrunk, "out=cube.nc")
    assert status == 0, text
    cube = jaxrel.open_cube("cube.nc")
    assert all(np.isfinite(array).all() for array in cube.values())
    assert ("does not conserve probability" in text) == ("published" in cube.attrs["model_name"])


def test_one_paper(cli, folder):
    status, text = cli("reproduce", "munday", "--out", "papers")
    assert (status, "munday-malik-permila" in text) == (0, True)
    assert list(folder.glob("papers/munday-malik-permila/figure_*.png"))
