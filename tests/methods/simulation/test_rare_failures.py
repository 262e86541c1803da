import math

import numpy as np
import pytest

import jaxrel
from tests.support.simulated import assert_near

TRIPLE = {
    "parameters": {"lam": 1e-4},
    "blocks": {"x": {"failure": "lam", "repair": 1, "copies": 3, "needed": 1}},
}


def test_an_unavailability_of_1e_minus_12():
    model, own = jaxrel.build_model(**TRIPLE), 1e-4 / (1 + 1e-4)
    cube = jaxrel.sweep(model, "steady_unavailability", wrt="lam", simulate={"precision": 0.05})
    assert_near(cube, "steady_unavailability", own**3, 0.055)
    assert_near(cube, "d_steady_unavailability", 3 * own**2 / (1 + 1e-4) ** 2)
    assert cube.status.item() == 0


@pytest.mark.slow
def test_a_life_too_long_to_follow():
    """The first passage of a chain of births and deaths."""
    stays = [1 / 3e-4]
    for failed in (1, 2):
        stays.append((1 + failed * stays[-1]) / ((3 - failed) * 1e-4))
    names = ["mttf", "ttf_std", "unreliability"]
    cube = jaxrel.sweep(
        jaxrel.build_model(**TRIPLE), names, times=1e4, simulate={"precision": 0.03}
    )
    assert_near(cube, "mttf", sum(stays))
    assert_near(cube, "ttf_std", sum(stays))
    assert_near(cube, "unreliability", 1e4 / sum(stays))


@pytest.mark.slow
def test_lives_that_wear_at_times_far_apart():
    block = {"life": {"law": "weibull", "shape": 2, "scale": 1000}, "copies": 3, "needed": 1}
    times = np.array([0.1, 10, 1000])
    model = jaxrel.build_model(blocks={"x": block})
    cube = jaxrel.sweep(model, "unreliability", times=times, simulate={"precision": 0.04})
    assert_near(cube, "unreliability", (-np.expm1(-((times / 1000) ** 2))) ** 3, 0.05)


@pytest.mark.slow
def test_fixed_chances():
    blocks = {x: {"probability": p} for x, p in zip("abcd", (1e-5, 1e-4, 1e-3, 1e-13))}
    model = jaxrel.build_model(blocks=blocks, fails_when="(a and b and c) or d")
    cube = jaxrel.sweep(model, "steady_unavailability", simulate={"precision": 0.03})
    assert_near(cube, "steady_unavailability", 1.1e-12)


@pytest.mark.slow
def test_a_fixed_life_is_split_as_it_ends():
    """No trial can force it. The spare must last from then until the repair is done."""
    blocks = {
        "a": {"life": {"law": "deterministic", "value": 1}, "mttr": 1},
        "b": {"failure": 1e-9, "mttr": 1},
    }
    model = jaxrel.build_model(blocks=blocks, structure="parallel")
    cube = jaxrel.sweep(model, "unavailability", times=1.5, simulate={"precision": 0.03})
    assert_near(cube, "unavailability", math.exp(-0.5) * 1e-9 * -math.expm1(-1.5))
