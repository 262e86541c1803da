"""A fixed duration puts kinks and jumps into the measures over time."""

import mpmath as mp
import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, chain, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

FIXED = {"repair": {"law": "deterministic", "value": "price"}}


def availability(t, d):
    up_after = ((t - k * d) / 2 for k in range(int(t / d) + 1))
    return sum(x**k / mp.factorial(k) * mp.exp(-x) for k, x in enumerate(up_after))


@pytest.mark.slow
def test_a_fixed_repair_over_time_at_and_near_its_kinks():
    times = [0.4, 1.0, 1.001, 2.0, 30.5]
    cube = jaxrel.sweep(unit(durations=FIXED), "unavailability", params={"price": 1}, times=times)
    with mp.workdps(40):
        exact = [1 - availability(mp.mpf(t), mp.mpf(1)) for t in times]
    assert_close(cube.unavailability, exact, 1e-6)


@pytest.mark.slow
def test_the_derivative_by_a_fixed_duration_is_nan_at_its_kink():
    model = unit(durations=FIXED, name="sloped")
    cube = jaxrel.sweep(model, "unavailability", params={"price": 1}, times=[1, 1.7], wrt="price")
    with mp.workdps(40):
        slope = -mp.diff(lambda d: availability(mp.mpf(1.7), d), 1)
    assert_close(cube.d_unavailability[:, 0], [np.nan, slope], 1e-6)


@pytest.mark.slow
def test_a_jump_is_flagged():
    cube = jaxrel.sweep(
        unit(durations=FIXED, initial="failed"),
        "availability",
        grid={"price": [2, 1.5, 3]},
        times=[2],
    )
    assert_close(cube.status, [2, 0, 0])
    assert_close(cube.availability[1:, 0], [np.exp(-0.25), 0], 1e-6)


def test_a_nearly_fixed_law_far_before_and_after_its_mean():
    laws = ({"law": "erlang", "stages": 30, "mean": 3}, {"law": "gamma", "shape": 30, "scale": 0.1})
    phases, general = (
        jaxrel.sweep(unit(durations={"repair": law}), "unavailability", times=[1e-4, 3, 1e7])
        for law in laws
    )
    assert_close(general.unavailability, phases.unavailability, 1e-6)


@pytest.mark.slow
def test_the_spread_of_a_fixed_life():
    moves = [("ok", "dead", 1, "end"), ("ok", "dead", "lam")]
    law = {"law": "deterministic", "value": "d"}
    model = chain({"lam": 0, "d": 100}, ["ok"], ["dead"], moves, durations={"end": law})
    rates = [1e-12, 1e-30, 1e-6, 0.01]
    cube = jaxrel.sweep(model, "ttf_std", grid={"lam": [0, *rates]}, wrt="d")

    def spread(lam, d):
        return mp.sqrt(1 - 2 * lam * d * mp.exp(-lam * d) - mp.exp(-2 * lam * d)) / lam

    with mp.workdps(120):
        exact = [spread(mp.mpf(x), 100) for x in rates]
        slopes = [mp.diff(lambda d, x=x: spread(mp.mpf(x), d), 100) for x in rates]
    assert_close(cube.ttf_std, [0, *exact], 1e-8)
    assert_close(cube.ttf_std[1], 5.773503e-4, 1e-7)
    assert_close(cube.d_ttf_std[:, 0], [0, *slopes], 1e-8)


@pytest.mark.slow
def test_the_spread_of_narrow_stages_in_series():
    moves = [("a", "b", 1, "first"), ("b", "c", 1e6), ("c", "dead", 1, "second")]
    laws = {
        "first": {"law": "gamma", "mean": 100, "cv": 1e-7},
        "second": {"law": "deterministic", "value": 1 / 3},
    }
    cube = jaxrel.sweep(chain({}, "abc", ["dead"], moves, durations=laws), "ttf_std")
    assert_close(cube.ttf_std, np.hypot(1e-5, 1e-6), 1e-8)


@pytest.mark.parametrize(
    ("durations", "time", "exact"),
    [({}, 10, 0.974415), pytest.param(FIXED, 3.5, np.exp(-0.005), marks=pytest.mark.slow)],
)
def test_a_hazard_that_is_undefined_leaves_the_other_measures(durations, time, exact):
    model, params = unit(durations=durations, initial="failed"), {"lam": 0.01, "mu": 0.5}
    cube = jaxrel.sweep(model, ["availability", "hazard"], params=params, times=[time])
    assert_close([cube.status, cube.hazard[0], cube.availability[0]], [0, np.nan, exact], 1e-6)
