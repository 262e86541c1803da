"""Clocks that start together, and units that wear out, against SciPy's distributions."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import jaxrel
from jaxrel.reasons import Reason
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

REPLACEMENT = Path(__file__).parents[3] / "scripts/benchmarks/age_replacement.yaml"
WEAR = stats.weibull_min(2.3, scale=5372)
LIFE = {"law": "weibull", "shape": 2.3, "scale": 5372}


def race(first, second, *more, **parameters):
    moves = [{"from": "ok", "to": x, "event": x} for x in "ab"]
    sections = {"transitions": [*moves, *more], "durations": {"a": first, "b": second}}
    return jaxrel.build_model(parameters=parameters, up=["ok", "worn"], down=["a", "b"], **sections)


def test_the_best_age_of_replacement():
    assert_close(jaxrel.sweep(REPLACEMENT, "steady_cost").steady_cost, 2.48052709528, 1e-10)
    best = jaxrel.optimize(REPLACEMENT, {"age": (100, 20_000)}, minimize="steady_cost")
    assert_close(best.params["age"], 2274.798856, 1e-6)
    assert_close(best.values["steady_cost"], 2.374396905, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["native", "xla"])
def test_the_life_until_either_stop(backend):
    cube = jaxrel.sweep(REPLACEMENT, ["mttf", "ttf_std"], wrt="age", backend=backend)
    mean, square = (quad(lambda t, k=k: (k + 1) * t**k * WEAR.sf(t), 0, 3000)[0] for k in (0, 1))
    assert_close([cube.mttf, cube.ttf_std], [mean, np.sqrt(square - mean**2)], 1e-9)
    assert_close(cube.d_mttf, [WEAR.sf(3000)], 1e-9)


@pytest.mark.slow
def test_no_life_outlasts_a_fixed_clock():
    cube = jaxrel.sweep(REPLACEMENT, "reliability", times=[0, 1000, 3000, 5000])
    assert_close(cube.reliability, [1, WEAR.sf(1000), 0, 0], 1e-6)


@pytest.mark.slow
def test_two_spread_laws_over_time():
    first = {"law": "weibull", "shape": 1.5, "scale": 2, "location": 0.5}
    model, times = race(first, {"law": "normal", "mu": 2, "sigma": 1}), np.array([0.3, 1.5, 5])
    alive = stats.weibull_min(1.5, 0.5, 2).sf(times) * stats.truncnorm(-2, np.inf, 2).sf(times)
    cube = jaxrel.sweep(model, ["reliability", "unreliability"], times=times)
    assert_close([cube.reliability, cube.unreliability], [alive, 1 - alive], 1e-6)


def test_a_clock_that_cannot_win_and_fixed_clocks_that_tie():
    fixed = {"law": "deterministic", "value": "x"}
    model = race({"law": "uniform", "low": 2, "high": 4}, fixed, x=1)
    cube = jaxrel.sweep(model, "mttf", grid={"x": [1, 3, 5]})
    assert_close(cube.mttf, [1, 2.75, 3], 1e-9)
    cube = jaxrel.sweep(race(fixed | {"value": 2}, fixed, x=1), "mttf", grid={"x": [1, 2, 3]})
    assert_close(cube.mttf[::2], [1, 2])
    assert cube.reason[1] == Reason.INVALID_RATE


def test_a_clock_that_runs_on_from_a_race_is_refused():
    later = [("ok", "worn", 1), {"from": "worn", "to": "a", "event": "a"}]
    with pytest.raises(jaxrel.JaxrelError, match="that of 'a' runs on from 'ok' to 'worn'"):
        jaxrel.sweep(race(LIFE, {"law": "deterministic", "value": 1}, *later), "mttf")


@pytest.mark.parametrize(
    "law",
    [
        {"law": "normal", "mean": 3, "cv": 0.6},
        pytest.param(
            {"law": "weibull", "mean": 3, "cv": 0.6, "location": 1}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_mean_and_cv_are_those_of_the_whole_law(law):
    cube = jaxrel.sweep(jaxrel.build_model(blocks={"x": {"life": law}}), ["mttf", "ttf_std"])
    assert_close([cube.mttf, cube.ttf_std], [3, 1.8], 1e-8)


def test_a_normal_life_keeps_its_digits_near_0():
    times, law = np.array([1e-30, 1e-3, 0.5, 12]), stats.truncnorm(-2, np.inf, 2)
    model = jaxrel.build_model(blocks={"x": {"life": {"law": "normal", "mu": 2, "sigma": 1}}})
    cube = jaxrel.sweep(model, ["unreliability", "reliability"], times=times)
    assert_close(
        cube.unreliability[:3], [quad(law.pdf, 0, x, epsabs=0)[0] for x in times[:3]], 1e-11
    )
    assert_close(cube.reliability[3], law.sf(12), 1e-11)


@pytest.mark.parametrize(
    "life",
    [LIFE, pytest.param({"law": "erlang", "stages": 3, "mean": 5000}, marks=pytest.mark.slow)],
)
def test_units_that_are_replaced_in_no_time(life):
    """A thousand, of which ten may be down."""
    group = {"count": 1000, "crews": 1000, "needed": 990, "life": life, "replace": {"at_age": 3000}}
    group["repair"] = {"law": "lognormal", "mean": 26, "cv": 1}
    rewards = {"cost": [{"per": "x_replacement", "amount": 1}]}
    model = jaxrel.build_model(components={"groups": {"x": group}}, rewards=rewards)
    law = WEAR if life is LIFE else stats.gamma(3, scale=5000 / 3)
    up, down = quad(law.sf, 0, 3000)[0], 26 * law.cdf(3000)
    cube = jaxrel.sweep(model, ["steady_unavailability", "steady_cost"])
    assert_close(cube.steady_unavailability, stats.binom(1000, down / (up + down)).sf(10), 1e-8)
    assert_close(cube.steady_cost, 1000 * law.sf(3000) / (up + down), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["blocks", "components"])
def test_minimal_repair(form):
    """As the repairs get short, the failures are a Poisson process of the cumulative hazard."""
    units = {"x": {"life": LIFE, "mttr": 1e-9, "renews": False}}
    sections = {"blocks": units} if form == "blocks" else {"components": {"groups": units}}
    cube = jaxrel.sweep(jaxrel.build_model(**sections), "expected_failures", times=[20_000])
    assert_close(cube.expected_failures, [-WEAR.logsf(20_000)], 1e-8)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"life": LIFE, "failure": 1}, "either failure or life"),
        ({"failure": 1, "replace": {"at_age": 1}}, "replace needs a life"),
        ({"life": LIFE, "renews": False}, "renews needs a repair"),
        ({"life": LIFE, "count": 2, "mttr": 1}, "as many crews as units"),
        ({"life": LIFE, "count": 2, "mttr": 1, "replace": {"at_age": 1}}, "as many crews as units"),
        ({"life": LIFE | {"law": "gamma", "location": 1}}, "only the weibull law takes a location"),
    ],
)
def test_mistakes_are_named(group, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        jaxrel.sweep(jaxrel.build_model(components={"groups": {"x": group}}), "mttf")
