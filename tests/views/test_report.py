import csv
import gc
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

NASTY = '=1+<script>alert("$x^$")</script>'


@pytest.fixture
def nasty():
    parameters = {"lam": {"default": 1, "description": NASTY, "unit": "<b>"}}
    moves = [(NASTY, "_down", "lam"), ("_down", NASTY, 1)]
    model = jaxrel.build_model(
        name=NASTY,
        description=NASTY + "x" * 10**6,
        parameters=parameters,
        up=[NASTY],
        down=["_down"],
        transitions=moves,
    )
    return jaxrel.sweep(model, ["mttf", "steady_probability"], grid={"lam": [1, 3, -1]}, wrt="all")


def test_the_report_is_small_self_contained_and_escaped(folder, nasty):
    jaxrel.report(nasty, "r.html")
    page = (folder / "r.html").read_text()
    assert len(page) < 1_000_000
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert all(
        target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    for heading in (
        "Results",
        "What matters most",
        "Plots",
        "Flagged points",
        "Study",
        "Model",
        "Provenance",
    ):
        assert f">{heading}</h2>" in page
    assert 'alt="state diagram"' in page


def test_names_stay_text_in_svg_and_csv(folder, nasty):
    jaxrel.plot(nasty, out="p.svg")
    assert not [x for x in ElementTree.parse("p.svg").iter() if x.tag.endswith("script")]
    assert jaxrel.to_csv(nasty, "s.csv", select={"lam": [3]}) == 2
    with (folder / "s.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["state"] for row in rows] == ["'" + NASTY, "_down"]
    assert float(rows[0]["mttf"]) == nasty.mttf[1]
    assert_close([float(row["steady_probability"]) for row in rows], [0.25, 0.75])


def test_a_sampled_study_from_the_command_line(cli, folder):
    text = cli("run", "experiment=uncertain_rates", "sample.n=64", "out=a.nc")[1]
    assert "Sobol indices" in text and "median" in text
    assert re.search(
        r"mttf>0 +100.00% +94.34% to 100.00%", cli("show", "a.nc", "--target", "mttf>0")[1]
    )
    with pytest.warns(UserWarning, match="Use more samples"):
        assert jaxrel.sobol_indices("a.nc", "mttf", log=True).sizes == {"parameter": 5}
    assert cli("report", "a.nc")[0] == 0
    assert (folder / "a.html").read_text().count('alt="Sobol indices') == 3
    assert "is a cube's name" in cli("report", "a.nc", "-o", "a.nc")[1]


def test_cubes_are_compared_where_they_meet():
    first = jaxrel.sweep(unit(), grid={"lam": [0.1 + 0.2, 1, 2], "mu": [2, 4]})
    second = jaxrel.sweep(
        unit(), "steady_availability", grid={"lam": [2, 5, 0.3]}, params={"mu": 4}
    )
    assert_close(jaxrel.compare(first, second).ratio_steady_availability, [1, 1])
    slower = jaxrel.sweep(unit(), "steady_availability", grid={"lam": [2]}, params={"mu": 1})
    assert_close(jaxrel.compare(second, slower).difference_steady_availability, [-1 / 3])
    with pytest.raises(jaxrel.JaxrelError, match="share no value of mu"):
        jaxrel.compare(first, slower)
    with pytest.raises(jaxrel.JaxrelError, match="points are the same"):
        jaxrel.compare(*(jaxrel.sweep(unit(), points={"lam": np.arange(1, 3) * k}) for k in (1, 2)))


def test_a_command_closes_the_cubes_that_it_opens(cli):
    """Python's exit would close them too late, and h5netcdf then prints a traceback."""
    cli("run", "model=duplex", "grid.mu=[0.1,0.2]", "out=a.nc")
    gc.disable()
    try:
        for arguments in (
            ["report", "--against", "a.nc"],
            ["plot"],
            ["export"],
            ["compare", "a.nc"],
        ):
            assert cli(arguments[0], "a.nc", *arguments[1:])[0] == 0
            names = [x.name for x in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)]
            assert os.fsencode(Path("a.nc").resolve()) not in names, arguments
    finally:
        gc.enable()
