"""What a reader is told of a simulation's errors."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxrel
from jaxrel.analysis.importance.causes import causes_in
from jaxrel.views.wording import with_error
from tests.support.simulated import paired_plant


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.010055142, 3.3975e-5, "0.01006 +/- 3e-05"),
        (0.99998271, 1.26e-7, "0.99998271 +/- 1.3e-07"),
        (464066.67, 5123.0, "464000 +/- 5000"),
        (3.21456e11, 4.1e9, "3.21e+11 +/- 4e+09"),
        (1.23456789, None, "1.23457"),
    ],
)
def test_no_more_digits_than_the_error_allows(value, error, text):
    assert with_error(value, error) == text


def test_the_summary_has_errors_quantiles_and_a_close_verdict(cli):
    run = ["run", "model=duplex", "measures=[mdt,interval_unavailability]", "times=1e6", "out=a.nc"]
    status, printed = cli(*run, "simulate={histories:500,quantiles:[0.9]}", "targets=['mdt < 8']")
    assert status == 0, printed
    assert re.search(r"mdt +[\d.]{1,4} \+/- [\d.]+ ", printed)
    assert "Simulated from 500 histories" in printed
    assert re.search(r"is at least \S+ in one in 10", printed)
    with jaxrel.open_cube("a.nc") as cube:
        level = cube.mdt.item() + cube.se_mdt.item()
    printed = cli(
        "show", "a.nc", "--target", f"mdt < {level}", "--target", f"2 * mdt < {2 * level}"
    )[1]
    assert printed.count("is met, but that verdict lies within the simulation's error") == 2
    assert "within the simulation's" not in cli("show", "a.nc", "--target", "mdt < 1000")[1]
    jaxrel.to_csv("a.nc", "a.csv")
    assert "mdt,se_mdt," in Path("a.csv").read_text()


@pytest.mark.slow
def test_causes_are_those_of_independent_blocks():
    chances = np.array([0.1, 0.2, 0.02])
    blocks = {x: {"failure": p, "repair": 1 - p} for x, p in zip("abc", chances.tolist())}
    model = jaxrel.build_model(blocks=blocks, structure="(a or b) and c")
    ranks = causes_in(jaxrel.sweep(model, "steady_unavailability", simulate={}), model).ranks
    whole = 1 - 0.98**2
    for name, expected in (
        ("criticality", np.full(3, 0.02 * 0.98)),
        ("fussell_vesely", chances * [1 - 0.8 * 0.98, 1 - 0.9 * 0.98, 1]),
    ):
        np.testing.assert_allclose(
            ranks[name], expected / whole, atol=4 * ranks[f"se_{name}"].max().item()
        )
        assert ranks[f"se_{name}"].max() < 0.02


@pytest.mark.slow
def test_a_sweep_over_crews_and_repair_times_gives_a_report(cli):
    Path("plant.yaml").write_text(json.dumps(paired_plant()))
    run = ["run", "model=plant.yaml", "measures=[interval_unavailability]", "times=175200"]
    run += ["constants.crews=[1,3]", "grid.repair=[30,60]", "simulate.histories=200", "out=a.nc"]
    assert cli(*run)[0] == cli("report", "a.nc")[0] == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert re.search(r"The main cause is u[0-3],", page)
    assert "+/- is a standard error" in page
    with jaxrel.open_cube("a.nc") as cube:
        down = cube.interval_unavailability
        assert (down.diff("crews") < 0).all()
        assert (down.diff("repair") > 0).all()
        assert len(jaxrel.plot(cube).axes[0].collections) == 2  # a band for each curve
