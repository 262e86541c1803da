"""A fixed duration puts kinks and jumps into the measures over time."""

import mpmath as mp
import numpy as np
import pytest

import jaxrel
from jaxrel.methods import selection
from tests.support.models import assert_close, unit

FIXED = {"repair": {"law": "deterministic", "value": "price"}}


@pytest.fixture
def short_series(monkeypatch, quick_compile):
    """What never converges would only go on to the longest series, and fail there as well."""
    monkeypatch.setattr(selection, "TERM_COUNTS", selection.TERM_COUNTS[:2])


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
def test_the_derivative_by_a_fixed_duration_is_nan_at_its_kink(short_series):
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
