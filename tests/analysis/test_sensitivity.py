import numpy as np
import pytest
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_sampling
from scipy import stats

import jaxrel
from tests.support.models import assert_close, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

ANGLES = {x: {"law": "uniform", "low": -np.pi, "high": np.pi} for x in "xyz"}
FACTORS = {
    "lam": {"law": "lognormal", "mu": -30, "sigma": 3},
    "mu": {"law": "lognormal", "mu": 0, "sigma": 1},
}


def ishigami():
    reward = {"f": [{"rate": "sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)"}]}
    return jaxrel.build_model(
        parameters=dict.fromkeys("xyz", 0), up=["a"], transitions=[], rewards=reward
    )


def assert_within(found, name, exact):
    assert np.all((found[f"{name}_low"] <= exact) & (exact <= found[f"{name}_high"])), found[name]


def test_the_ishigami_function():
    first, second, joint = 0.5 * (1 + 0.02 * np.pi**4) ** 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = first + second + joint
    total = np.array([first + joint, second, joint]) / variance
    found = jaxrel.sobol_indices(ishigami(), "steady_f", ANGLES, n=1 << 14, seed=1)
    assert list(found.parameter) == list("xyz")
    assert_within(found, "first_order", np.array([first, second, 0]) / variance)
    assert_within(found, "total_order", total)
    assert (found.total_order_high - found.total_order_low).max() < 0.06
    screened = jaxrel.dgsm(ishigami(), "steady_f", ANGLES, n=4096)
    assert_close(screened.nu.sel(parameter="y"), 49 / 2, 1e-3)
    assert (screened.total_order_bound > total).all()


def test_against_salib():
    names = ["delta1", "eta1", "delta2"]
    problem = {"num_vars": 3, "names": names, "bounds": [[0.05, 1]] * 3}
    points = salib_sampling.sample(problem, 4096, calc_second_order=False, seed=2)
    arguments = ("hardware_software_standby", "reliability")
    values = jaxrel.sweep(*arguments, points=dict(zip(names, points.T)), times=[0, 4]).reliability
    theirs = salib_analysis.analyze(problem, values[:, 1].values, calc_second_order=False, seed=2)
    laws = {name: {"law": "uniform", "low": 0.05, "high": 1} for name in names}
    ours = jaxrel.sobol_indices(*arguments, laws, n=4096, times=[0, 4])
    assert ours.first_order.sel(time=0).isnull().all()
    for name, key in (("first_order", "S1"), ("total_order", "ST")):
        assert_within(ours.sel(time=4), name, theirs[key])
        assert_close((ours[f"{name}_high"] - ours[name]).sel(time=4), theirs[f"{key}_conf"], 0.3)


def test_a_heavy_tail_is_warned_of_and_the_logarithm_cures_it():
    with pytest.warns(UserWarning, match="heavy tail"):
        jaxrel.sobol_indices(unit(), "steady_unavailability", FACTORS)
    found = jaxrel.sobol_indices(unit(), "steady_unavailability", FACTORS, log=True)
    assert not found.heavy_tail
    assert_within(found, "first_order", [0.9, 0.1])
    bound = jaxrel.dgsm(unit(), "steady_unavailability", FACTORS, log=True).total_order_bound
    assert_close(bound, [0.9, 0.1], 0.02)


def test_uncertainty_and_its_errors():
    laws = {"lam": {"law": "lognormal", "mu": 0, "sigma": 0.5}}
    sample = {"method": "random", "n": 20_000, "distributions": laws}
    cube = jaxrel.sweep(unit(), ["mttf", "reliability"], sample=sample, times=[0, 2])
    found = jaxrel.uncertainty(cube, "mttf", above=2, confidence=0.999)
    assert_within(found, "mean", np.exp(0.125))
    assert_within(found, "quantiles", stats.lognorm(0.5).ppf([0.05, 0.5, 0.95]))
    assert_within(found, "chance", stats.lognorm(0.5).sf(2))
    assert_close(
        found.mean_high - found["mean"], 3.29 * stats.lognorm(0.5).std() / np.sqrt(20_000), 0.03
    )
    bands = jaxrel.uncertainty(cube, "reliability", quantiles=[0.5], confidence=0.999)
    assert_within(bands, "quantiles", np.exp([[0, -2]]))
    with pytest.warns(UserWarning, match="1 samples are NaN"):
        partial = jaxrel.uncertainty(
            jaxrel.sweep(unit(), "mttf", points={"lam": [1, -1, 0.5]}), "mttf"
        )
    assert partial["mean"] == 1.5


def test_elasticities_and_second_derivatives():
    lam, mu, total = np.array([0.5, 1e-9]), 2.0, np.array([2.5, 2 + 1e-9])
    names = ["steady_unavailability", "unavailability"]
    cube = jaxrel.sweep(
        unit(), names, grid={"lam": lam}, times=[100], wrt=["lam", "mu"], hessian=True
    )
    assert_close(jaxrel.elasticities(cube, "steady_unavailability"), np.outer(mu / total, [1, -1]))
    exact = np.array([[-2 * mu + 0 * lam, lam - mu], [lam - mu, 2 * lam]]) / total**3
    assert_close(cube.d2_steady_unavailability, exact.transpose(2, 0, 1), 1e-9)
    assert_close(cube.d2_unavailability[:, 0], exact.transpose(2, 0, 1), 1e-9)


def test_transition_importance():
    model = unit(rewards={"calls": [{"per": "repair", "amount": 1}]})
    found = jaxrel.transition_importance(model, "steady_calls", params={"lam": 1})
    assert list(found.transition) == ["ok -> failed", "failed -> ok"]
    assert_close(found.derivative, [4 / 9, 1 / 9])
    # Scaling every rate scales a mean time inversely.
    assert_close(jaxrel.transition_importance("client_server_warm", "mttf").elasticity.sum(), -1)
