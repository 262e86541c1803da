"""Likelihoods that underflow, jump or have no highest point. The right values are closed forms, or
from SciPy's own densities."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel
from tests.support.models import assert_close, chain

FALL = stats.chi2.ppf(0.95, 1) / 2


def one_block(parameters, **blocks):
    return jaxrel.build_model(parameters=parameters, blocks=blocks)


EXPONENTIALS = {
    "chain": lambda: chain({"lam": 1}, ["ok"], ["failed"], [("ok", "failed", "lam")]),
    "life": lambda: one_block({"lam": 1}, a={"life": {"law": "exponential", "rate": "lam"}}),
    "hazard": lambda: chain({"lam": 1}, ["ok"], [], [], hazards={"h": "lam * t"}),
    "weibull": lambda: one_block(
        {"lam": 1}, a={"life": {"law": "weibull", "shape": 1, "scale": "1 / lam"}}
    ),
    "series": lambda: one_block(
        {"lam": 1}, a={"failure": "lam / 4", "copies": 2}, b={"failure": "lam / 2", "repair": 1}
    ),
}


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        ("chain", 700),
        ("life", 5000),
        *(pytest.param(x, 5000, marks=pytest.mark.slow) for x in EXPONENTIALS if x != "life"),
    ],
)
@pytest.mark.slow
def test_a_reliability_that_underflows(kind, count):
    found = jaxrel.fit(
        EXPONENTIALS[kind](), {"time": [1, 1e5], "failed": [1, 0], "count": [count, 1]}
    )
    rate = count / (count + 1e5)
    ratio = optimize.brentq(lambda x: count * (x - 1 - math.log(x)) - FALL, 1, 2)
    assert_close([found.params["lam"], found.intervals["lam"][1]], [rate, rate * ratio], 1e-6)


def weibull(**more):
    life = {"law": "weibull", "shape": "shape", "scale": "scale"}
    return one_block({"shape": 1, "scale": 100}, a={"life": life}, **more)


def test_lives_that_all_end_between_inspections():
    after = np.array([0, 100, 200, 300])
    lives = {"after": after, "time": after + 100, "count": [3, 9, 6, 2], "failed": [1] * 4}
    assert_close(list(jaxrel.fit(weibull(), lives).params.values()), [2.486386, 208.79794], 1e-6)


@pytest.mark.parametrize("is_chain", [False, True])
def test_a_rate_beside_a_fixed_end_of_life(is_chain):
    fixed, parameters = {"law": "deterministic", "value": "end"}, {"lam": 1, "end": 1000}
    moves = [("ok", "failed", "lam"), ("ok", "failed", 1, "worn")]
    model = (
        chain(parameters, ["ok"], ["failed"], moves, durations={"worn": fixed})
        if is_chain
        else one_block(parameters, a={"failure": "lam"}, b={"life": fixed})
    )
    lives = {"time": [100, 400, 1000, 1000, 500], "failed": [1, 1, 1, 1, 0]}
    assert jaxrel.fit(model, lives).params == {"lam": pytest.approx(2 / 3000, rel=1e-7)}
    with pytest.raises(jaxrel.JaxrelError, match="row 1: the model ends every life at 1000"):
        jaxrel.fit(model, {"time": [1001], "failed": [1]})


@pytest.mark.slow
def test_a_uniform_life_ends_with_the_longest():
    model = one_block({"a": 1000}, x={"life": {"law": "uniform", "low": 0, "high": "a"}})
    found = jaxrel.fit(model, {"time": [12, 31, 47, 58, 83], "failed": [1] * 5})
    assert_close([found.params["a"], *found.intervals["a"]], [83, 83, 83 * 0.05 ** (-1 / 5)], 1e-6)
    assert "a is at the edge" in found.message


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"g": 0}, {"g": 50, "scale": 1000}, {"g": 110, "shape": 0.5}])
def test_a_weibull_with_a_location_has_an_inner_maximum(start):
    wear = {"wear": "weibull(max(t - g, 0), shape, scale)"}
    model = chain({"shape": 1, "scale": 100, "g": 1} | start, ["ok"], [], [], hazards=wear)
    times = [118, 131, 140, 152, 159, 171, 183, 190, 204, 221, 238, 262, 295]
    with pytest.warns(UserWarning, match="the inner, local maximum"):
        found = jaxrel.fit(model, {"time": times, "failed": [1] * 13})
    assert_close(list(found.params.values()), [1.41565, 82.587, 113.991], 1e-5)
    assert found.intervals["g"][0] < 113 and found.intervals["g"][1] <= 118 * (1 + 1e-9)
