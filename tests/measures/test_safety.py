"""A SIL, a PFH or a unit appears only where the model says so."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, chain

CHANNEL = {
    "failure": "2475 FIT",
    "hidden_failure": "25 FIT",
    "mttr": "8 h",
    "test_interval": "1 year",
}


def summary(cli, sections, *keys):
    Path("model.yaml").write_text(json.dumps(sections))
    status, text = cli("run", "model=model.yaml", "out=a.nc", "overwrite=true", *keys)
    assert status == 0, text
    return text


def test_a_periodic_event_makes_no_safety_function(cli):
    moves = [{"from": "ok", "to": "lost", "rate": 1e-4}]
    moves += [{"from": "lost", "to": "ok", "event": "copy_latest"}]
    backup = {"states": {"up": ["ok"], "down": ["lost"]}, "transitions": moves}
    backup["durations"] = {"copy_latest": {"law": "deterministic", "value": 24, "periodic": True}}
    station = {"components": {"groups": {"diesel": CHANNEL}}}
    for sections in (backup, station):
        text = summary(cli, sections, "measures=[steady_unavailability,failure_frequency]")
        assert "The downtime is" in text
        assert not {"SIL", "PFD", "PFH"} & set(text.replace("(", " ").replace("avg", "").split())
    assert (
        "In low-demand mode, PFDavg is 1.29e-04 (SIL 3"
        in cli("show", "a.nc", "--target", "SIL 2")[1]
    )
    with pytest.raises(jaxrel.JaxrelError, match="no safety function"):
        jaxrel.sweep("model.yaml", "pfh")


def test_a_stored_cube_is_graded_by_the_same_rule(cli):
    cubes = Path(__file__).parents[1] / "data" / "release2" / "cubes"
    text = cli("show", cubes / "bundled.nc")[1]
    assert "(SIL 2" in text
    assert "PFH" not in text


@pytest.mark.parametrize("time_unit", ["h", "year"])
def test_a_detected_failure_is_no_part_of_the_pfh(cli, time_unit):
    sections = {"safety": "high_demand", "time_unit": time_unit}
    text = summary(cli, sections | {"components": {"groups": {"g": CHANNEL}}}, "targets=[SIL 3]")
    assert "In high-demand mode, PFH is 2.5e-08 1/h (SIL 3)" in text
    assert "SIL 3 is met. It is judged in high-demand mode, on a PFH below 1e-07" in text
    both = jaxrel.sweep("model.yaml", ["pfh", "steady_availability"])
    assert_close(both.pfh, 25e-9 * both.steady_availability, 1e-10)


@pytest.mark.parametrize("logic_interval", ["1 year", "2 years"])
def test_pfh_of_a_voted_pair_as_the_standard_gives_it(logic_interval):
    """IEC 61508-6, B.3.3.2.2, as one chain and as a structure."""
    pair = CHANNEL | {
        "count": 2,
        "crews": 2,
        "hidden_failure": "500 FIT",
        "hidden_common_cause": 0.02,
    }
    groups = {
        "pair": pair,
        "logic": CHANNEL | {"test_interval": logic_interval, "hidden_failure": 1e-9},
    }
    model = jaxrel.build_model(safety="high_demand", components={"groups": groups})
    alone = 0.98 * 5e-7
    expected = 2 * (alone * (4380 + 8) + 2475e-9 * 8) * alone + 0.02 * 5e-7 + 1e-9
    assert_close(jaxrel.sweep(model).pfh, expected, 2e-3)  # the standard's first-order terms


def test_what_has_no_pfh():
    listed = chain({}, ["ok"], ["down"], [("ok", "down", 1)], safety="high_demand")
    detected = jaxrel.build_model(safety="high_demand", blocks={"a": {"failure": 1, "repair": 2}})
    for model, reason in (
        (listed, "do not tell which"),
        (detected, "no group has a hidden_failure"),
    ):
        with pytest.raises(jaxrel.JaxrelError, match=reason):
            jaxrel.sweep(model)
    with pytest.raises(jaxrel.JaxrelError, match="Did you mean 'low_demand'"):
        chain({}, ["ok"], [], [], safety="low demand")


def test_a_verdict_names_the_demand_mode(cli):
    keys = (
        "constants.n=1",
        "params.lambda_du=5e-6",
        "params.lambda_dd=0",
        "params.test_interval=168",
    )
    text = cli("run", "model=safety_function", *keys, "targets=[SIL 3]", "out=a.nc")[1]
    assert "SIL 3 is met. It is judged in low-demand mode, on a PFDavg below 0.001" in text


def test_only_times_are_converted(cli):
    sections = {"states": {"up": ["ok"]}, "transitions": [], "rewards": {"cost": [{"rate": 172}]}}
    text = summary(cli, sections | {"time_unit": "h"}, "measures=[cumulative_cost]", "times=[1e4]")
    assert "at 10,000 h (1.14 years) is 1,720,000." in text


def test_a_chance_from_a_sample_is_that_for_the_mean(cli):
    law = {"mu": {"law": "uniform", "low": 1, "high": 2}}
    sample = {"n": 64, "distributions": law}
    jaxrel.sweep(
        "duplex", "interval_availability", times=np.array([8760]), sample=sample, out="a.nc"
    )
    text = cli("show", "a.nc", "--target", "interval_availability > 99.9 %")[1]
    assert "the chance for the mean" in text
