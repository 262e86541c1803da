"""Models from the Quantitative Verification Benchmark Set, if JAXREL_QVBS names a copy."""

import csv
import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import jaxrel
from tests.support.models import assert_close

FOLDER = Path(os.environ.get("JAXREL_QVBS", Path(__file__).parents[3] / "shared" / "qvbs"))
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the benchmark models are absent")

# property: (up, measure, the constant that gives its time)
PROPERTIES = {
    "premium_steady": ('"premium"', "steady_availability", None),
    "below_min": ('"minimum"', "cumulative_time_not_min", "T"),
    "operational": ('"minimum"', "instant_percent_op", "t"),
    "qos1": ('"minimum"', "unreliability", "T"),
    "qos2": ('"minimum"', "unavailability", "t"),
    "repairs": ('"minimum"', "cumulative_num_repairs", "T"),
    **dict.fromkeys(
        ("actuators", "io", "main", "sensors"), ("!down", "failure_mode_probability", None)
    ),
    **{f"{x}_time": ("!down", f"lifetime_{x}", None) for x in ("danger", "up")},
    **{f"{x}_T": ("!down", f"cumulative_{x}", "T") for x in ("danger", "down", "up")},
    "failure_T": ("!down", "unreliability", "T"),
    "customers": (None, "steady_customers", None),
    "throughput": (None, "steady_throughput", None),
    "customers_T": (None, "instant_customers", "t"),
}
INSTANCES, LARGE = defaultdict(list), []
if FOLDER.is_dir():
    LARGE = list(csv.DictReader((FOLDER / "large.csv").read_text().splitlines()))
    with (FOLDER / "references.csv").open() as file:
        for row in csv.DictReader(file):
            INSTANCES[row["model"], row["constants"]].append(row)


def sparse_steady_state(model, params=None):
    """SuperLU on the balance equations."""
    moves, size = model.chain.transitions, len(model.states)
    rates = moves.factor * model.chain.atom_values(params)[moves.atom]
    q = sparse.csr_array((rates, (moves.source, moves.target)), shape=(size, size))
    q = q - sparse.diags_array(q.sum(axis=1))
    return spsolve(
        sparse.vstack([q.T[:-1], np.ones((1, size))]).tocsc(), np.eye(1, size, size - 1)[0]
    )


@pytest.mark.parametrize(("name", "settings"), INSTANCES)
def test_references(name, settings):
    constants = {key: float(x) for key, x in (pair.split("=") for pair in settings.split(","))}
    rows, hour = INSTANCES[name, settings], 3600 if name == "embedded" else 1
    times = {key: constants[key] * hour for key in ("T", "t") if key in constants}
    times = {key: time for key, time in times.items() if name != "tandem" or key == "t"}
    for up in {PROPERTIES[row["property"]][0] for row in rows}:
        model = jaxrel.load_model(FOLDER / f"{name}.prism", constants=constants, up=up)
        assert len(model.states) == int(rows[0]["states"])
        asked = [
            (row, *PROPERTIES[row["property"]][1:])
            for row in rows
            if PROPERTIES[row["property"]][0] == up
        ]
        cube = jaxrel.sweep(model, [measure for _, measure, _ in asked], times=list(times.values()))
        for row, measure, time in asked:
            value = cube[measure].sel(time=times[time]) if time else cube[measure]
            if "mode" in value.dims:
                value = value[value["mode"].isin(model.labels[f"fail_{row['property']}"])].sum()
            # Storm's iterative solvers are off by up to 8e-4 on the steady states.
            tolerance = 1e-8 if row["source"] == "exact" else 1e-6 if time else 8e-4
            assert_close(value, float(row["value"]), tolerance)
            if row["property"] == "customers" and row["source"] != "exact":
                queued = [
                    sum(int(x.split("=")[1]) for x in s.split(",")[::2]) for s in model.states
                ]
                assert_close(value, sparse_steady_state(model) @ queued, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("row", LARGE, ids=lambda row: f"{row['model']}-{row['property']}")
def test_large_references(row):
    constants = {k: float(x) for k, x in (pair.split("=") for pair in row["constants"].split(","))}
    up, measure, time = PROPERTIES[row["property"]]
    model = jaxrel.load_model(
        FOLDER / f"{row['model']}.prism", constants=constants, up=up or "true"
    )
    assert model.size == int(row["states"])
    cube = jaxrel.sweep(model, measure, times=time and [constants[time]])
    # An interval is 2e-10 wide.
    assert cube[measure].item() == pytest.approx(float(row["value"]), rel=1e-9, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings"), INSTANCES)
def test_references_from_the_property_files(name, settings):
    constants = {k: float(x) for k, x in (pair.split("=") for pair in settings.split(","))}
    rows = INSTANCES[name, settings]
    files = {"model": FOLDER / f"{name}.prism", "properties": FOLDER / f"{name}.props"}
    cube = jaxrel.sweep(**files, constants=constants)
    for row in rows:
        is_steady = row["property"] in ("customers", "premium_steady")
        tolerance = 1e-8 if row["source"] == "exact" else 8e-4 if is_steady else 1e-6
        assert_close(cube[row["property"]], float(row["value"]), tolerance)


def test_cluster_derivatives():
    model = jaxrel.load_model(FOLDER / "cluster.prism", constants={"N": 4}, up='"premium"')
    cube = jaxrel.sweep(model, "steady_unavailability", wrt="all")
    assert list(cube.wrt) == ["ws_fail", "switch_fail", "line_fail"]
    for name, value in model.defaults.items():
        down = [
            sparse_steady_state(model, {name: value * (1 + k / 50)})[~model.chain.is_up].sum()
            for k in (-2, -1, 1, 2)
        ]
        slope = np.dot(down, [1, -8, 8, -1]) / (12 * value / 50)
        assert_close(cube.d_steady_unavailability.sel(wrt=name), slope, 1e-7)
