import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import jaxrel
from tests.support.models import assert_close, birth_death, chain, unit

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_unit_over_any_horizon():
    times = np.array([1e15, 0, 1e-12, 3, 3, 1e-3])
    lam, mu = 1e-30, 40.0
    names = ["availability", "unavailability", "unreliability", "interval_unavailability"]
    cube = jaxrel.sweep(unit(), names, params={"lam": lam, "mu": mu}, times=times, wrt=["lam"])
    assert_close(cube.time, times)
    assert_close(cube.unavailability, -lam / mu * np.expm1(-mu * times))
    assert_close(cube.unreliability, -np.expm1(-lam * times))
    assert_close(cube.d_availability[:, 0], np.expm1(-mu * times) / mu)
    assert_close(cube.d_availability, -cube.d_unavailability, rtol=0)
    assert cube.interval_unavailability[1] == 0


@pytest.mark.parametrize("times", [[0.5, 30.0], [25.0, 200.0, 700.0]])
def test_the_series_reaches_the_end_of_a_long_chain(times):
    stages = 199 if times[0] > 1 else 50
    model = chain({"lam": 1}, range(stages), [stages], [(k, k + 1, "lam") for k in range(stages)])
    cube = jaxrel.sweep(model, ["unreliability", "reliability"], times=times)
    with mp.workdps(150):
        failed = [mp.gammainc(stages, 0, t, regularized=True) for t in times]
        assert_close(cube.unreliability, failed)
        assert_close(cube.reliability[:2], [1 - x for x in failed[:2]])
    assert failed[0] < 1e-70


def test_hazard_outlives_the_underflow_of_reliability():
    model = chain({"a": 1, "b": 3}, "xy", "z", [("x", "y", "a"), ("y", "z", "b")])
    cube = jaxrel.sweep(model, ["hazard", "reliability"], times=[0, 1e4, 1e12], wrt="a")
    assert_close(cube.hazard, [0, 1, 1])
    assert_close(cube.d_hazard[1:, 0], [1, 1], rtol=1e-10)
    assert_close(cube.reliability, [1, 0, 0])


@pytest.mark.slow
def test_a_chain_whose_probabilities_span_more_than_float64():
    ratios = np.array([1e-6, 0.5, 1e6])
    cube = jaxrel.sweep(
        birth_death(200, 190),
        ["steady_availability", "steady_unavailability"],
        params={"mu": 1},
        grid={"lam": ratios},
        wrt="lam",
    )
    assert not cube.status.any()
    assert_close(cube.steady_availability, [1, 1, 1e-60])
    assert_close(cube.steady_unavailability, [0, 0.5**190 - 0.5**200, 1])
    assert_close(cube.d_steady_availability[2], [-10 * 1e-66], rtol=1e-10)


def test_a_mean_time_whose_square_overflows():
    cube = jaxrel.sweep(
        birth_death(13, 12), ["mttf", "ttf_std"], params={"lam": 1e-15, "mu": 1}, wrt="mu"
    )
    assert_close([cube.mttf, cube.ttf_std], [1e180, 1e180])
    assert_close(cube.d_mttf, [11e180], rtol=1e-10)


def test_erlang_moments_and_interval_measures():
    model = chain({"lam": 2}, range(4), [4], [(k, k + 1, "lam") for k in range(4)])
    cube = jaxrel.sweep(model, ["ttf_std", "mttf", "expected_failures"], times=[1.5])
    assert_close([cube.mttf, cube.ttf_std], [2, math.sqrt(4) / 2])
    assert_close(cube.expected_failures, [special.gammainc(4, 3)])


def test_availability_alone_keeps_its_digits_as_it_falls():
    times = np.array([0.01, 2.9, 3.1, 200])
    model = chain({"a": 1}, ["on"], ["off"], [("on", "off", "a")])
    for k in range(1, 5):
        cube = jaxrel.sweep(model, "availability", times=times[:k], wrt="a")
        assert_close(cube.availability, np.exp(-times[:k]))
        assert_close(cube.d_availability[:, 0], -times[:k] * np.exp(-times[:k]), 1e-10)
