import math

import numpy as np
import pytest

import jaxrel
from jaxrel.methods.simulation import guide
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


def _with_a_repeated_block():
    """It is down only if both b and c are."""
    blocks = {x: {"failure": rate, "repair": 1} for x, rate in zip("abc", (1e-3, 1e-4, 1e-8))}
    return jaxrel.build_model(blocks=blocks, structure="c or k_of_n(2, a, b, c) or b")


@pytest.mark.parametrize("seed", range(3))
def test_repeated_blocks_do_not_mislead_the_splitting(seed):
    simulate = {"histories": 4000, "seed": seed}
    cube = jaxrel.sweep(_with_a_repeated_block(), "steady_unavailability", simulate=simulate)
    assert_near(cube, "steady_unavailability", 1e-4 / (1 + 1e-4) * 1e-8 / (1 + 1e-8))
    assert cube.status.item() == 0


def test_splitting_without_a_decision_diagram_is_flagged(monkeypatch):
    monkeypatch.setattr(guide, "_MOST_CHOICES", 0)
    with pytest.warns(UserWarning, match="too many blocks are repeated"):
        cube = jaxrel.sweep(
            _with_a_repeated_block(), "steady_unavailability", simulate={"histories": 100}
        )
    assert cube.status.item() != 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*95% bound")
def test_a_start_in_a_down_state():
    """Early on, the few that are not yet repaired outweigh the new failures."""
    moves = [{"from": "on", "to": "off", "rate": 1e-7}, {"from": "off", "to": "on", "rate": 1}]
    model = jaxrel.build_model(up=["on"], down=["off"], transitions=moves, initial={"off": 1})
    early, late = (
        jaxrel.sweep(model, ["unavailability", "probability"], times=x, simulate=True)
        for x in (12, 100)
    )
    assert early.status.item() != 0
    assert abs(early.unavailability - math.exp(-12)) <= early.se_unavailability
    assert_near(late.sel(state="off"), "probability", 1e-7)
