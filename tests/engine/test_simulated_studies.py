"""A simulation as a method of the engine: its cube, its errors, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.errors import Notice
from tests.support.processes import started, wait_for
from tests.support.simulated import assert_near, paired_plant

UNIT = {"parameters": {"lam": 0.2, "mu": 0.5}, "up": ["working"], "down": ["failed"]}
UNIT["transitions"] = [("working", "failed", "lam"), ("failed", "working", "mu")]
GRID = {"lam": np.linspace(0.2, 0.21, 6)}


def unit(measures="mttf", simulate=None, **study):
    return jaxrel.sweep(jaxrel.build_model(**UNIT), measures, simulate=simulate or {}, **study)


def test_neighbours_share_their_luck():
    cube = unit(grid=GRID)
    np.testing.assert_allclose(cube.mttf * cube.lam, cube.mttf[0].item() * 0.2, rtol=1e-12)
    assert unit(simulate={"seed": 1}).mttf != cube.mttf[0]
    assert jaxrel.diagnose(cube)["method"].values.tolist() == ["simulation"] * 6


def test_chunks_shards_and_cores_change_nothing(folder):
    study = {"measures": "interval_availability", "times": 300, "wrt": "mu"}
    study["simulate"] = {"histories": 2000, "quantiles": [0.1]}
    whole = unit(**study, grid=GRID)
    for shard in (1, 0):
        unit(**study, grid=GRID, out="cube.nc", shards=2, shard=shard, chunk_size=2)
    jaxrel.merge("cube.nc")
    with jaxrel.open_cube("cube.nc") as stored:
        xr.testing.assert_equal(stored, whole)
    xr.testing.assert_equal(unit(**study), whole.isel(lam=0, drop=True))


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_cube(cli):
    Path("plant.yaml").write_text(json.dumps(paired_plant(8, 1)))
    run = ["run", "model=plant.yaml", "measures=[interval_unavailability]", "times=100000"]
    run += ["grid.repair={linspace:[40,80,24]}", "simulate.histories=2000", "wrt=[repair]"]
    process = started(*run, "out=killed.nc")
    wait_for(lambda: len(list(Path().glob("killed.nc.parts/*/*.part"))) >= 3)
    process.kill()
    process.join()
    assert not Path("killed.nc").exists()
    assert cli(*run, "out=killed.nc")[0] == cli(*run, "out=whole.nc")[0] == 0
    assert cli("run", "whole.nc", "out=again.nc")[0] == 0
    with jaxrel.open_cube("whole.nc") as whole:
        for name in ("killed.nc", "again.nc"):
            with jaxrel.open_cube(name) as other:
                xr.testing.assert_equal(other, whole)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.2, 1e-5], ids=["plain", "split"])
def test_both_back_ends_run_the_same_histories(quick_compile, lam):
    groups = {
        "a": {"count": 2, "failure": "lam", "repair": {"law": "lognormal", "mean": 1, "cv": 1}}
    }
    model = jaxrel.build_model(parameters={"lam": lam}, components={"groups": groups})
    study = {"times": 4, "wrt": "lam", "simulate": {"histories": 500}}
    native, xla = (
        jaxrel.sweep(model, "interval_unavailability", **study, backend=x)
        for x in ("native", "xla")
    )
    assert (native.backend, xla.backend) == ("native", "xla")
    xr.testing.assert_allclose(xla, native, rtol=1e-9, atol=0)


def test_quantiles_are_those_of_single_histories():
    levels = np.array([0.1, 0.5, 0.9])
    names = ["mttf", "steady_availability", {"twice": "2 * mttf"}]
    cube = unit(names, {"histories": 100_000, "quantiles": levels})
    np.testing.assert_allclose(cube.q_mttf, -5 * np.log1p(-levels), rtol=0.04)
    np.testing.assert_allclose(cube.q_twice, 2 * cube.q_mttf, rtol=1e-12)
    assert cube.q_mttf.dims == ("quantile",)
    assert "q_steady_availability" not in cube


def test_a_precision_is_met_or_flagged():
    cube = unit(simulate={"precision": 0.004})
    assert_near(cube, "mttf", 5, 0.0041)
    assert 1 / 0.004**2 * 0.8 < cube.histories < 2 / 0.004**2
    with pytest.warns(Notice, match="limit before the precision"):
        short = unit(simulate={"precision": 0.004, "histories": 3000})
    assert (short.status.item(), short.histories.item()) == (2, 3000)
    assert_near(short, "mttf", 5)


def test_what_was_never_seen_gets_a_bound():
    with pytest.warns(Notice, match="95% bound"):
        cube = unit("reliability", {"histories": 1000}, times=[0, 200])
    assert cube.reliability.values.tolist() == [1, 0]
    np.testing.assert_allclose(cube.se_reliability, [0, 3 / 1000])


def test_a_long_stay_that_few_histories_reach_is_flagged():
    rows = [("new", "failed", 1), ("new", "shelved", "rare"), ("shelved", "failed", 1e-5)]
    sections = {"up": ["new", "shelved"], "down": ["failed"], "parameters": {"rare": 0}}
    model = jaxrel.build_model(transitions=rows, **sections)
    with pytest.warns(Notice, match="lasts very long"):
        cube = jaxrel.sweep(
            model, "mttf", grid={"rare": [1e-12, 1e-6, 0.1]}, simulate={"histories": 2000}
        )
    assert cube.status.values.tolist() == [0, 2, 0]


def test_a_jump_in_a_rate_is_found_wherever_it_lies():
    rate = "(1 + 2 * min(floor(t / c), 1)) / 5"
    model = jaxrel.build_model(parameters={"c": 3}, blocks={"unit": {"failure": rate}})
    jumps = np.linspace(2.8, 3.2, 9)
    cube = jaxrel.sweep(model, "mttf", grid={"c": jumps}, wrt="c", simulate={})
    assert_near(cube, "d_mttf", np.exp(-jumps / 5)[:, None] * 2 / 3)


def test_a_rate_at_0_has_no_derivative_and_a_negative_one_no_value():
    with pytest.warns(Notice):
        cube = unit("unreliability", grid={"lam": [-1, 0, 1]}, times=1, wrt="lam")
    assert cube.status.values.tolist() == [1, 2, 0]
    assert np.isnan(cube.d_unreliability.values.ravel()).tolist() == [True, True, False]


def _cycle(duration):
    law = {"law": "deterministic", "value": duration}
    rows = [{"from": x, "to": y, "event": x} for x, y in ("ab", "ba")]
    sections = {"up": ["new", "a"], "down": ["b"], "durations": {"a": law, "b": law}}
    return jaxrel.build_model(transitions=[("new", "a", 1), *rows], **sections)


def test_a_cycle_that_takes_no_time_is_refused():
    with pytest.raises(jaxrel.JaxrelError, match="a cycle of events takes no time"):
        jaxrel.sweep(_cycle(1e-200), "availability", times=100, simulate={})


def test_a_run_of_days_is_refused_or_announced(monkeypatch):
    with pytest.raises(jaxrel.JaxrelError, match="days of one core"):
        unit("availability", {"histories": 10**10}, times=1e4)
    monkeypatch.setattr("jaxrel.engine.simulated_case._SECONDS_TO_ANNOUNCE", 1e-6)
    with pytest.warns(Notice, match="the simulation will take about"):
        unit()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"simulate": {"historys": 10}}, "Did you mean 'histories'"),
        ({"simulate": {"histories": 1}}, "at least 2"),
        ({"simulate": {"histories": 10.5}}, "whole number"),
        ({"simulate": {"precision": 5}}, "between 0 and 1"),
        ({"simulate": {"quantiles": [10, 90]}}, "between 0 and 1"),
        ({"simulate": {"seed": -1}}, "seed must be"),
        ({"simulate": 1000}, "must be a mapping"),
        ({"wrt": "lam", "hessian": True}, "first derivatives only"),
        ({"method": "elimination"}, "leave one out"),
        ({"measures": ["mttf", {"se_mttf": "2 * mttf"}]}, "the cube uses the name"),
    ],
)
def test_mistakes_are_named(study, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        unit(**study)


def test_the_method_alone_simulates_nothing():
    with pytest.raises(jaxrel.JaxrelError, match="needs the key simulate"):
        jaxrel.sweep("duplex", method="simulation")
