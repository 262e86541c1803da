"""Intervals cover the truth as often as they claim, or are withheld."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxrel
from jaxrel.analysis.sensitivity.sobol import _estimates

pytestmark = pytest.mark.usefixtures("quick_compile")

TRIALS = 1000  # a true 95% then shows as 93% or more, 997 times in 1,000


def found_for(law, count, **options):
    values = law.rvs((TRIALS, count), random_state=1)
    with warnings.catch_warnings(action="ignore"):
        return jaxrel.uncertainty(xr.Dataset({"x": (("trial", "point"), values)}), "x", **options)


def covers(found, name, truth):
    return (found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"])


@pytest.mark.parametrize(
    ("law", "count"), [(stats.uniform(), 64), (stats.expon(), 1024), (stats.lognorm(1), 8192)]
)
def test_a_mean_that_the_sample_supports(law, count):
    found = found_for(law, count)
    assert found.heavy_tail.mean() < 0.1
    assert 0.93 <= covers(found, "mean", law.mean())[~found.heavy_tail].mean() <= 0.98


@pytest.mark.parametrize("count", [8, 64, 512, 4096])
@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(1.4),
        stats.lognorm(2),
        stats.lognorm(7),
        stats.pareto(1.2),
        stats.pareto(2.2),
        stats.beta(0.01, 3),
    ],
)
def test_a_heavy_tail_is_seldom_given_a_wrong_interval(law, count):
    found = found_for(law, count)
    assert (found.heavy_tail | covers(found, "mean", law.mean())).mean() >= 0.93


def test_quantiles_and_chances_hold_for_any_tail():
    law = stats.lognorm(7)
    found = found_for(law, 256, quantiles=[0.95], above=law.ppf(0.9))
    assert covers(found, "quantiles", law.ppf(0.95)).mean() >= 0.93
    assert 0.93 <= covers(found, "chance", 0.1).mean() <= 0.98


def test_sobol_indices():
    rng, hits = np.random.default_rng(0), []
    for a, b in rng.normal(size=(TRIALS, 2, 2, 512)):
        found = _estimates(
            np.array([2 * x + y for x, y in (a, b, (b[0], a[1]), (a[0], b[1]))]), 1.96
        )
        hits.append([covers(found, name, 0.8)[0] for name in ("first_order", "total_order")])
    assert (np.mean(hits, axis=0) >= 0.93).all()


def test_the_mean_life_of_an_erasure_code_gets_a_warning(cli, folder):
    law = "{law:lognormal,median:1e-6,error_factor:10}"
    sample = f"sample={{n:4096,distributions:{{lambda:{law}}}}}"
    text = cli("run", "model=erasure_code", "measures=[mttf]", sample, "out=a.nc")[1]
    cli("report", "a.nc")
    for shown in (text, (folder / "a.html").read_text()):
        assert ("heavy tail" in shown, "+/-" in shown) == (True, False)
    with pytest.warns(UserWarning, match="heavy tail"):
        assert jaxrel.uncertainty("a.nc", "mttf").mean_high.isnull()
