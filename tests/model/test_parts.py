"""Components that split into independent parts."""

import math

import numpy as np
import pytest
from scipy import linalg

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")

UNIT = {"failure": 0.01, "repair": 0.5}


def components(groups, sections=None, **keys):
    return jaxrel.build_model(components={"groups": groups, **keys}, **sections or {})


def test_sixty_groups_with_their_own_crews():
    lam = 1e-4 * np.arange(1, 61)
    groups = {f"g{k}": {"count": 2, "failure": x, "repair": 0.1} for k, x in enumerate(lam)}
    rewards = {"pay": [{"per": "g0_repair", "amount": 1}, {"in": "down", "rate": 2}]}
    model = components(groups, {"rewards": rewards})
    cube = jaxrel.sweep(model, ["steady_availability", "reliability", "steady_pay"], times=50)
    weights = np.array([lam**0, 20 * lam, 200 * lam**2])
    up = np.prod(weights[:2].sum(axis=0) / weights.sum(axis=0))
    assert_close(cube.steady_availability, up)
    assert_close(cube.steady_pay, 0.1 * weights[1:, 0].sum() / weights[:, 0].sum() + 2 * (1 - up))
    alive = (linalg.expm(50 * np.array([[-2 * x, 2 * x], [0.1, -0.1 - x]]))[0].sum() for x in lam)
    assert_close(cube.reliability, [math.prod(alive)])


def test_groups_that_share_a_crew_stay_in_one_chain_with_those_entangled():
    shared = UNIT | {"crew": "all"}
    few = {"a": shared, "b": shared, "c": UNIT}
    many = few | {f"u{k}": UNIT for k in range(20)}
    rest = " and ".join(f"u{k}" for k in range(20))
    model = components(many, crews={"all": 1}, structure=f"(a or c) and {rest} and b")
    none, one = np.array([1, 0.04]) / 1.0408
    exact = (none + one / 2 * 50 / 51) * (50 / 51) ** 20
    assert not model.states
    assert_close(jaxrel.sweep(model, "steady_availability").steady_availability, exact)


def test_a_stiff_chain_of_independent_groups_is_solved_in_parts():
    settings = zip("abc", (2, 3, 1), (1e-4, 2e-4, 3e-4), (60, 1 / 720, 60))
    model = components(
        {x: {"count": 10, "needed": k, "failure": a, "repair": b} for x, k, a, b in settings}
    )
    assert len(model.states) == 1331
    assert_close(
        jaxrel.sweep(model, "unavailability", times=87600).unavailability, [0.03413197836], 1e-9
    )


def test_independent_groups_may_each_have_a_general_law():
    laws = {f"{x}_repair": {"law": "deterministic", "value": 2} for x in "ab"}
    model = components({"a": UNIT, "b": UNIT}, {"durations": laws}, structure="parallel")
    assert_close(jaxrel.sweep(model, "steady_unavailability").steady_unavailability, 51**-2, 1e-9)


def test_groups_that_pause_are_independent_only_until_the_first_failure():
    model = components({f"u{k}": UNIT | {"count": 2} for k in range(23)}, fail_while_down=False)
    pair = linalg.expm(30 * np.array([[-0.02, 0.02], [0.5, -0.51]]))[0].sum()
    assert_close(jaxrel.sweep(model, "reliability", times=30).reliability, [pair**23])
    with pytest.raises(jaxrel.JaxrelError, match="fail_while_down"):
        jaxrel.sweep(model, "steady_availability")


def test_groups_that_share_a_crew_must_share_their_tests():
    hidden = {"hidden_failure": 1e-6, "repair": 1, "crew": "all"}
    groups = {"a": hidden | {"test_interval": 10}, "b": hidden | {"test_interval": 20}}
    with pytest.raises(jaxrel.JaxrelError, match="a, b depend on each other"):
        jaxrel.sweep(components(groups, crews={"all": 1}))


def test_each_schedule_of_tests_is_counted_once():
    groups = {
        x: {"hidden_failure": 1e-3, "repair": 1, "first_test": t} for x, t in zip("abc", (1, 1, 5))
    }
    rewards = {"tests": [{"per": "proof_test", "amount": 1}]}
    model = components(groups, {"rewards": rewards}, test_interval=10)
    cube = jaxrel.sweep(model, ["steady_tests", "cumulative_tests"], times=[0.5, 1, 24, 25])
    assert_close(cube.steady_tests, 0.2, 1e-9)
    assert_close(cube.cumulative_tests, [0, 1, 5, 6])
