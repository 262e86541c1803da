"""A fixed duration puts kinks and jumps into the measures over time."""

import mpmath as mp
import numpy as np

import jaxrel
from tests.support.models import assert_close, unit


def test_a_fixed_repair_over_time_at_and_near_its_kinks():
    def availability(t, d):
        up_after = ((t - k * d) / 2 for k in range(int(t / d) + 1))
        return sum(x**k / mp.factorial(k) * mp.exp(-x) for k, x in enumerate(up_after))

    times = [0.4, 1.0, 1.001, 1.7, 2.0, 30.5]
    model = unit(durations={"repair": {"law": "deterministic", "value": "price"}})
    cube = jaxrel.sweep(model, "unavailability", params={"price": 1}, times=times)
    sloped = jaxrel.sweep(model, "unavailability", params={"price": 1}, times=[1, 1.7], wrt="price")
    with mp.workdps(40):
        assert_close(
            cube.unavailability, [1 - availability(mp.mpf(t), mp.mpf(1)) for t in times], 1e-6
        )
        slope = -mp.diff(lambda d: availability(mp.mpf(1.7), d), 1)
    assert_close(sloped.d_unavailability[:, 0], [np.nan, slope], 1e-6)


def test_a_jump_is_flagged():
    law = {"repair": {"law": "deterministic", "value": "price"}}
    cube = jaxrel.sweep(
        unit(durations=law, initial="failed"),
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
