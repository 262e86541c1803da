import csv
import re
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

import jaxrel
from jaxrel.formats.bundled import bundled_models
from tests.support.models import assert_close, assert_elasticity, chain
from tests.support.simulation import histories

pytestmark = pytest.mark.usefixtures("quick_compile")

with (Path(__file__).parents[2] / "data" / "general_repair.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["laws"][:20])
def test_reference_rows(row):
    durations = {
        event: {"law": law, **dict(pair.split("=") for pair in arguments.split())}
        for event, law, arguments in re.findall(r"(\w+) (\w+)\((.*?)\)", row["laws"])
    }
    names = list(row)[1:]
    cube = jaxrel.sweep("max_repair_time", names, durations=durations)
    assert_close([cube[name] for name in names], [float(row[name]) for name in names], 1e-8)


@pytest.mark.slow
def test_erlang_by_phases_equals_gamma_by_the_general_route():
    static = ["mttf", "ttf_std", "failure_mode_probability", "steady_probability", "steady_profit"]
    timed = ["probability", "cumulative_repairs", "reliability", "unreliability", "hazard"]
    laws = (
        {"law": "erlang", "stages": 3, "mean": "m"},
        {"law": "gamma", "shape": 3, "scale": "m / 3"},
    )
    points = {"m": [0.5, 2], "lambda1": [0.02, 1e-15], "lambda2": [0.005, 1e-30]}
    options = {"points": points, "times": [0, 0.01, 1.5, 3e4], "wrt": "m"}
    phases, general = (
        jaxrel.sweep("max_repair_time", static + timed, durations={"repair": law}, **options)
        for law in laws
    )
    assert not general.status.any()
    assert phases.reliability.min() < 1e-25
    for name in static + timed:
        tolerance = 1e-8 if name in static else 1e-6
        assert_close(general[name], phases[name], tolerance)
        for k, mean in enumerate(points["m"]):
            slopes = (cube[f"d_{name}"][k, ..., 0].values for cube in (general, phases))
            assert_elasticity(*slopes, phases[name][k], mean, tolerance)


TRANSITIONS = [
    {"from": "new", "to": "worn", "rate": 1.0},
    {"from": "worn", "to": "weak", "rate": 0.9},
    {"from": "weak", "to": "dead", "rate": 1.5},
    {"from": "worn", "to": "new", "event": "fix"},
    {"from": "weak", "to": "worn", "event": "fix", "probability": 0.8},
    {"from": "weak", "to": "dead", "event": "fix", "probability": 0.2},
    {"from": "dead", "to": "new", "event": "fix"},
    {"from": "weak", "to": "new", "event": "swap"},
    {"from": "dead", "to": "worn", "event": "swap"},
]


@pytest.mark.parametrize(
    "law",
    [
        {"law": "exponential", "rate": 1.2},
        {"law": "deterministic", "value": 0.7},
        {"law": "erlang", "stages": 3, "mean": 1, "restart": True},
        {"law": "gamma", "shape": 0.5, "scale": 2},
        {"law": "weibull", "shape": 3, "scale": 1, "restart": True},
        {"law": "lognormal", "mu": -0.5, "sigma": 1},
        {"law": "uniform", "low": 0.4, "high": 1.3},
        {"law": "hyperexponential", "probabilities": [0.7, 0.3], "rates": [5, 0.3]},
    ],
    ids=lambda law: law["law"],
)
@pytest.mark.slow
def test_against_simulation(law):
    laws, up = (
        {"fix": law, "swap": {"law": "erlang", "stages": 2, "mean": 1.5}},
        ["new", "worn", "weak"],
    )
    model = jaxrel.build_model(up=up, down=["dead"], transitions=TRANSITIONS, durations=laws)
    cube = jaxrel.sweep(
        model, ["mttf", "ttf_std", "unavailability", "expected_failures"], times=[3.3]
    )
    first, is_down, failures = np.array(
        list(histories(TRANSITIONS, laws, up, 3.3, 15_000, seed=1))
    ).T
    for sample, exact in (
        (first, cube.mttf),
        (first**2, cube.mttf**2 + cube.ttf_std**2),
        (is_down, cube.unavailability),
        (failures, cube.expected_failures),
    ):
        assert abs(sample.mean() - exact.item()) < 3.9 * sample.std() / np.sqrt(len(sample))


def transform(kind, a, b, s):
    """E[exp(-s T)]."""
    if kind == "deterministic":
        return mp.exp(-s * a)
    if kind == "gamma":
        return (1 + s * b) ** -a
    if kind == "uniform":
        return (mp.exp(-s * a) - mp.exp(-s * b)) / (s * (b - a))
    if kind == "weibull":
        return mp.quad(
            lambda u: mp.exp(u - mp.exp(u) - s * b * mp.exp(u / a)), mp.linspace(-120, 6, 22)
        )
    return mp.quad(lambda z: mp.npdf(z) * mp.exp(-s * mp.exp(a + b * z)), mp.linspace(-16, 16, 17))


@pytest.mark.parametrize(
    ("kind", "names", "a", "b"),
    [
        ("deterministic", ["value"], 0.02, 1),
        ("gamma", ["shape", "scale"], 0.4, 2),
        ("weibull", ["shape", "scale"], 1.5, 0.55),
        ("lognormal", ["mu", "sigma"], -1, 0.8),
        ("uniform", ["low", "high"], 0.001, 0.3),
    ],
)
@pytest.mark.slow
def test_derivatives_by_the_laws_arguments(kind, names, a, b):
    # The repair races a second failure, so it is lost with 1 - E[exp(-lam T)].
    moves = [("busy", "done", 1, "repair"), ("busy", "lost", "lam")]
    law = {"law": kind, **dict(zip(names, "ab"))}
    model = chain(
        {"lam": 1, "a": a, "b": b}, ["busy"], ["done", "lost"], moves, durations={"repair": law}
    )
    rates = [1e-12, 0.7, 3000.0]
    cube = jaxrel.sweep(model, "failure_mode_probability", grid={"lam": rates}, wrt=["a", "b"])
    assert not cube.status.any()
    with mp.workdps(45 if kind in ("weibull", "lognormal") else 80):
        for k, s in enumerate(map(mp.mpf, rates)):
            at, step = [mp.mpf(a), mp.mpf(b)], mp.mpf(10) ** -14
            done = transform(kind, *at, s)
            assert_close(cube.failure_mode_probability[k], [done, 1 - done], 1e-8)
            for j, name in enumerate("ab"):
                slope = (
                    transform(kind, *(x + step * (i == j) for i, x in enumerate(at)), s) - done
                ) / step
                found = cube.d_failure_mode_probability[k].sel(wrt=name).values
                assert_elasticity(found, [slope, -slope], min(done, 1 - done), float(at[j]), 1e-8)


@pytest.mark.parametrize(
    ("law", "cv"), [("weibull", 0.05), ("weibull", 4), ("lognormal", 2), ("hyperexponential", 3)]
)
def test_laws_by_mean_and_cv(law, cv):
    durations = {"end": {"law": law, "mean": 7, "cv": cv}}
    cube = jaxrel.sweep(
        chain({}, "a", "b", [("a", "b", 1, "end")]), ["mttf", "ttf_std"], durations=durations
    )
    assert_close([cube.mttf, cube.ttf_std], [7, 7 * cv], 1e-8)


@pytest.mark.parametrize(
    "name", [x for x in bundled_models() if not x.endswith(("_published", "function", "plant"))]
)
def test_bundled_repairs_take_a_law(name):
    events = [
        x for x in jaxrel.load_model(name).chain.events if not x.endswith(("failure", "limit"))
    ]
    assert events
    for event in events:
        model = jaxrel.load_model(name, durations={event: {"law": "lognormal", "mean": 1, "cv": 1}})
        assert list(model.chain.durations) == [event]


FIXED = {"law": "deterministic", "value": 1}


@pytest.mark.parametrize(
    ("durations", "message"),
    [
        ({"repair": FIXED, "repair_limit": FIXED}, "'repair_limit' runs on from 'repair_hw'"),
        (dict.fromkeys(("repair", "repair_limit"), FIXED | {"restart": True}), "the same instant"),
        (
            {"repair": FIXED | {"periodic": True}, "repair_limit": FIXED},
            "both run in the state 'repair'.*Erlang",
        ),
        ({"repai": FIXED}, "Did you mean 'repair'"),
        ({"repair": {"law": "weibul"}}, "Did you mean 'weibull'"),
        ({"repair": {"law": "weibull", "shape": 1}}, "takes shape and scale; or mean and cv"),
        ({"repair": {"law": "deterministic", "value": 0}}, "must be above 0"),
        ({"repair": {"law": "uniform", "mean": 1, "cv": 1}}, "low cannot be negative"),
        ({"repair": {"law": "erlang", "mean": 1, "stages": "alpha"}}, "use gamma"),
        ({"repair": {"law": "deterministic", "value": "alfa"}}, "no value for alfa"),
    ],
)
def test_mistakes(durations, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep("max_repair_time", durations=durations)


def test_phases_of_a_system_that_starts_down_and_stays_there():
    model = jaxrel.build_model(
        up=["ok"],
        down=["dead"],
        initial={"dead": 1},
        transitions=[("ok", "dead", 1, "wear")],
        durations={"wear": {"law": "erlang", "stages": 2, "mean": 5}},
    )
    cube = jaxrel.sweep(model, ["reliability", "unreliability", "mttf"], times=[1, 12])
    assert cube.status == 0
    assert cube.reliability.values.tolist() == [0, 0]
    assert cube.unreliability.values.tolist() == [1, 1]
    assert cube.mttf == 0
