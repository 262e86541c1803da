import re

import numpy as np
import pytest

import jaxrel
from jaxrel.analysis.cubes.summary import summarise
from jaxrel.reasons import EXPLANATIONS, Reason
from tests.support.models import assert_close, unit


def test_ranges_rankings_and_flags(tmp_path):
    lam = np.r_[np.linspace(0.5, 4, 300_000), -1]
    cube = jaxrel.sweep(
        unit(),
        ["mttf", "steady_availability"],
        grid={"lam": lam},
        wrt=["mu", "lam"],
        out=tmp_path / "c.nc",
    )
    summary = summarise(cube)
    assert_close([summary.ranges["mttf"].low, summary.ranges["mttf"].high], [0.25, 2])
    assert list(summary.rankings["mttf"]) == ["lam", "mu"]
    by_repair = summary.rankings["steady_availability"]["mu"]
    assert_close(by_repair.mean_size, np.mean(2 / (lam[:-1] + 2)))  # that of the unavailability
    assert summary.flagged == {EXPLANATIONS[Reason.INVALID_RATE]: 1}


def test_every_nan_is_accounted_for(cli, folder):
    (folder / "m.yaml").write_text(
        "parameters: {lam: 1, x: 1}\nstates: {up: [a], down: [b]}\n"
        "transitions: [{from: a, to: b, rate: lam}, {from: b, to: a, rate: 'max(x, 1)'}]\n"
    )
    text = cli(
        "run", "model=m.yaml", "measures=[mdt]", "grid.lam=[0,1,2,-1]", "wrt=[x]", "out=a.nc"
    )[1]
    assert cli("report", "a.nc")[0] == 0
    page = re.sub(r"(<[^>]*>)+", " ", (folder / "a.html").read_text())
    for shown in (text, page):
        assert "At the good points, 4 results are NaN" in shown
        assert re.search(r"mdt +1 +0/0: in the long run, the system is never down", shown)
        assert re.search(r"d_mdt +x +1 +the value is infinite or undefined", shown)
        assert re.search(r"d_mdt +x +2 +the measure has a corner", shown)


@pytest.mark.slow
def test_a_run_sums_up_its_chunks_as_show_does_its_file(cli):
    grid = ["grid.lambda={linspace:[0,1,300]}", "grid.mu={linspace:[1,2,300]}", "chunk_size=32768"]
    printed = cli("run", "model=duplex", "measures=[mttf,mdt]", "wrt=all", *grid, "out=a.nc")[1]
    assert "results are NaN" in printed
    assert cli("show", "a.nc")[1] in printed
