"""Fits against published values, closed forms, and likelihoods written out with SciPy."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import jaxrel
from tests.support import field_data as simulated
from tests.support.field_data import MACHINE, STATES, WEARING
from tests.support.models import assert_close

FOLDER = Path(os.environ.get("JAXREL_FITTING", Path(__file__).parents[4] / "shared" / "fitting"))
FALL = stats.chi2.ppf(0.95, 1) / 2
# Krivtsov and Case, SAE 1999; the estimates are SurPyval's.
FAILED = [5248, 7454, 16890, 17200, 38700, 45000, 49390, 69040, 72280, 131900]
WORKING = [3961, 4007, 4734, 6054, 7298, 10190, 23060, 27160, 28690, 37100, 40060, 45670, 53000]
WORKING += [67000, 69630, 77350, 78470, 91680, 105700, 106300, 150400]
AUTOMOTIVE = {"time": FAILED + WORKING, "failed": [1] * len(FAILED) + [0] * len(WORKING)}
WEIBULL = WEARING["blocks"]["a"]["life"]
TIMED = {"up": ["a"], "down": ["b"], "transitions": [{"from": "a", "to": "b", "event": "ends"}]}


def machine():
    return jaxrel.build_model(**MACHINE)


@pytest.mark.slow
@pytest.mark.skipif(not FOLDER.is_dir(), reason="needs msm's cav data")
def test_cav_as_msm_fits_it():
    pairs = ["12", "14", "21", "23", "24", "32", "34"]
    model = jaxrel.build_model(
        parameters={f"q{x}": 0.1 * 1000.0 ** (-1) ** k for k, x in enumerate(pairs)},
        up=[1, 2, 3],
        down=[4],
        transitions=[(*x, f"q{x}") for x in pairs],
        time_unit="year",
    )
    options = {"data": FOLDER / "cav.csv", "columns": {"unit": "PTNUM", "time": "years"}}
    found = jaxrel.fit(model, exact=[4], **options)
    assert -2 * found.log_likelihood == pytest.approx(3968.797881, abs=1e-6)
    rates = [0.1278743, 0.0424854, 0.2251016, 0.3425955, 0.040266, 0.1306239, 0.3064594]
    assert_close(list(found.params.values()), rates, 1e-4)
    assert -2 * jaxrel.fit(model, **options).log_likelihood == pytest.approx(3986.087077, abs=1e-6)


@pytest.mark.parametrize(
    "sections",
    [
        {"up": ["a"], "transitions": [], "hazards": {"wear": "weibull(t, shape, scale)"}},
        pytest.param({"blocks": WEARING["blocks"]}, marks=pytest.mark.slow),
        pytest.param({**TIMED, "durations": {"ends": WEIBULL}}, marks=pytest.mark.slow),
    ],
)
def test_weibull_lives_from_wrong_defaults(sections):
    model = jaxrel.build_model(parameters={"shape": 1e3, "scale": 1e8}, **sections)
    for start in ({}, {"shape": 1e-3, "scale": 100}):
        found = jaxrel.fit(model, AUTOMOTIVE, params=start)
        assert found.log_likelihood == pytest.approx(-128.973832, abs=1e-6)
        assert_close(list(found.params.values()), [1.1544267, 134651.04], 1e-6)
    assert found.aic == pytest.approx(4 + 2 * 128.973832)

    times = np.array(FAILED + WORKING, dtype=float)
    for shape in found.intervals["shape"]:
        law = stats.weibull_min(shape, scale=((times**shape).sum() / 10) ** (1 / shape))
        height = law.logpdf(FAILED).sum() + law.logsf(WORKING).sum()
        assert found.log_likelihood - height == pytest.approx(FALL, abs=1e-5)
    curve = stats.ecdf(stats.CensoredData(FAILED, right=WORKING)).sf
    at, shares = found.checks[0]["curves"]["observed"]
    assert_close(shares, curve.evaluate(at))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (
            {"law": "lognormal", "mu": "a", "sigma": "b"},
            lambda a, b: stats.lognorm(b, scale=np.exp(a)),
        ),
        ({"law": "gamma", "shape": "a", "scale": "b"}, lambda a, b: stats.gamma(a, scale=b)),
    ],
)
def test_many_lives_censored_every_way(law, reference):
    data = {k: np.asarray(x) for k, x in simulated.lives(np.random.default_rng(0), 3000).items()}
    time, after, failed = data["time"] / 1e4, data["after"] / 1e4, data["failed"]
    count = 1 + np.arange(3000) % 2

    def height(a, b):
        frozen = reference(a, b)
        with np.errstate(all="ignore"):
            ends = np.where(
                after < time, np.log(frozen.cdf(time) - frozen.cdf(after)), frozen.logpdf(time)
            )
        return count @ np.where(failed, ends, frozen.logsf(time))

    model = jaxrel.build_model(parameters={"a": 5, "b": 5}, blocks={"x": {"life": law}})
    found = jaxrel.fit(model, {"time": time, "after": after, "failed": failed, "count": count})
    best = list(found.params.values())
    assert found.log_likelihood == pytest.approx(height(*best), abs=1e-7)
    other = optimize.minimize(lambda x: -height(*x), best, method="Nelder-Mead")
    assert -other.fun < found.log_likelihood + 1e-7
    at, shares = found.checks[0]["curves"]["observed"]
    assert shares == pytest.approx(stats.weibull_min(1.7, scale=0.09).sf(at), abs=0.04)


@pytest.mark.parametrize("exact", [(), ("broken",)])
def test_inspections(exact):
    data = simulated.histories(np.random.default_rng(1), 25, 15, exact)
    table = pd.DataFrame(data).sort_values(["unit", "time"])
    later = table.groupby("unit").shift(-1)
    steps = list(
        zip(*(x[later.time.notna()] for x in (table.state, later.state, later.time - table.time)))
    )

    def height(rates):
        matrix, total = simulated.generator(rates), 0.0
        unseen = matrix - np.outer([0, matrix[1, 2] * len(exact), 0], [0, 0, 1])
        for source, target, span in steps:
            i, j, chances = STATES.index(source), STATES.index(target), linalg.expm(unseen * span)
            total += np.log(
                chances[i, 1] * matrix[1, 2] if target in exact and i != j else chances[i, j]
            )
        return total

    with pytest.warns(UserWarning, match="read as one stay") if exact else np.errstate():
        found = jaxrel.fit(machine(), data, exact=exact, params={"wear": 20, "mend": 5e-5})
    assert found.log_likelihood == pytest.approx(height(found.params), abs=1e-8)
    for name, value in found.params.items():
        up, down = (height(found.params | {name: value * x}) for x in (1.0001, 0.9999))
        assert abs(up - down) < 1e-9
    _, observed, expected = zip(*found.checks[0]["rows"])
    assert sum(observed) == len(steps)
    assert (np.abs(np.subtract(observed, expected)) < 3 * np.sqrt(expected) + 1).all()


def test_a_complete_log():
    log = {
        "time": [0, 10, 14, 30, 35, 37, 50],
        "state": ["good", "worn", "good", "worn", "broken", "good", "good"],
    }
    found = jaxrel.fit(machine(), log, exact="all")
    rates = [2 / 39, 1 / 9, 1 / 9, 1 / 2]
    assert_close(list(found.params.values()), rates, 1e-8)
    assert found.log_likelihood == pytest.approx(np.log(rates) @ [2, 1, 1, 1] - 5)


def counts(name, events, exposure):
    return {"parameter": [name], "events": [events], "exposure": [exposure]}


def test_counts():
    found = jaxrel.fit("duplex", counts("lambda", 12, 1297), level=0.9)
    assert_close(found.params["lambda"], 12 / 1297, 1e-9)
    for end in found.intervals["lambda"]:
        fall = found.log_likelihood - stats.poisson.logpmf(12, end * 1297)
        assert fall == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=1e-5)
    found = jaxrel.fit("duplex", counts("coverage", 47, 50))
    assert_close(
        [found.params["coverage"], found.log_likelihood],
        [0.94, stats.binom.logpmf(47, 50, 0.94)],
        1e-8,
    )


def test_counts_of_mean_times_and_labelled_rates():
    parameters = {"life": "1 year", "fit": {"default": 1, "unit": "FIT"}}
    model = jaxrel.build_model(parameters=parameters, blocks={"a": {"mttf": "life"}})
    found = jaxrel.fit(model, [counts("life", 4, "2 years"), counts("fit", 3, "1e6 h")])
    assert_close(list(found.params.values()), [4380, 3000], 1e-8)


def test_a_unit_that_never_failed():
    found = jaxrel.fit("duplex", counts("lambda", 0, 1000))
    assert (found.converged, found.params["lambda"], found.intervals["lambda"][0]) == (True, 0, 0)
    assert_close(found.intervals["lambda"][1], FALL / 1000, 1e-5)
    model = jaxrel.build_model(parameters={"life": 1}, blocks={"a": {"mttf": "life"}})
    found = jaxrel.fit(model, {"time": [400, 600], "failed": [0, 0]})
    assert (found.params["life"], found.intervals["life"][1]) == (np.inf, np.inf)
    assert_close(found.intervals["life"][0], 1000 / FALL, 1e-5)


def test_an_estimate_stays_within_its_bounds():
    model = jaxrel.build_model(
        parameters={"a": {"default": 1e-3, "max": 5e-3}}, blocks={"x": {"failure": "a"}}
    )
    found = jaxrel.fit(model, counts("a", 12, 1297))
    assert (found.converged, found.params["a"], found.intervals["a"][1]) == (True, 5e-3, 5e-3)
    assert found.intervals["a"][0] < 4e-3


@pytest.mark.parametrize("rate", ["a + b", "a * b"])
def test_parameters_that_the_data_cannot_tell_apart(rate):
    moves = [("ok", "bad", rate), ("bad", "ok", "c")]
    model = jaxrel.build_model(
        parameters=dict.fromkeys("abcd", 1), up=["ok"], down=["bad"], transitions=moves
    )
    log = {"time": [0, 10, 12, 40, 41], "state": ["up", "down", "up", "down", "up"]}
    with pytest.warns(UserWarning, match="cannot tell a and b apart; the data say nothing about d"):
        found = jaxrel.fit(model, log, list("abcd"), "all")
    assert found.unidentified == [["a", "b"], ["d"]]
    assert_close(found.params["c"], 2 / 3, 1e-6)
    with pytest.raises(jaxrel.JaxrelError, match="cannot be sampled"):
        jaxrel.sweep(model, sample={"fit": found, "n": 4})


@pytest.mark.slow
def test_a_likelihood_with_no_maximum_gives_no_estimate(folder):
    model = jaxrel.build_model(
        parameters={"shape": 1e3, "scale": 1e8},
        up=["a"],
        transitions=[],
        hazards={"wear": "weibull(t, shape, scale)"},
    )
    with pytest.warns(UserWarning, match="did not converge"):
        found = jaxrel.fit(model, {"time": [5, 5, 3], "failed": [1, 1, 0]}, out="f.json")
    assert not found.converged and not Path("f.json").exists()
    assert np.isnan([*found.params.values(), *found.intervals["shape"], found.aic]).all()


def test_impossible_data_is_refused_with_its_row():
    log = {"time": [9, 0, 4], "state": ["broken", "good", "good"]}
    with pytest.raises(jaxrel.JaxrelError, match=r"row 1: .* in 'good' before, .* to 'broken'"):
        jaxrel.fit(machine(), log, exact="all")
    with pytest.raises(jaxrel.JaxrelError, match="row 1: "):
        jaxrel.fit(machine(), log, "wear", params={"break": 0})
    law = {"law": "uniform", "low": 10, "high": "end"}
    model = jaxrel.build_model(parameters={"end": 20}, blocks={"a": {"life": law}})
    with pytest.raises(jaxrel.JaxrelError, match="row 2: the model gives a failure at 3 no chance"):
        jaxrel.fit(model, {"time": [12, 3], "failed": [1, 1]})
