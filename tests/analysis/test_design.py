import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, chain, unit

pytestmark = pytest.mark.usefixtures("quick_compile")


def costly():
    return unit(rewards={"net": [{"in": "up", "rate": 100}, {"rate": "-price * mu - 0.1 / lam"}]})


def test_five_nines_at_every_point_of_a_grid():
    lam = np.geomspace(1e-9, 1, 7)
    found = jaxrel.solve_for(
        unit(), "mu", "steady_availability", 0.99999, grid={"lam": lam, "price": [1, 2]}
    )
    assert found["value"].dims == ("lam", "price")
    assert_close(found["value"][:, 0], 99999 * lam, 1e-9)
    tail = jaxrel.solve_for(unit(), "lam", "unreliability", 1e-30, time=10, bounds=(1e-40, 1))
    assert_close([tail["value"], tail["slope"]], [1e-31, 10])


def test_an_unreachable_target_is_said_to_be_so():
    with pytest.warns(UserWarning, match="unreachable with mu from 0.1 to 10 at 1 of 2 points"):
        found = jaxrel.solve_for(
            unit(), "mu", "steady_availability", 0.99, bounds=(0.1, 10), grid={"lam": [0.01, 1]}
        )
    assert found["reachable"].values.tolist() == [True, False]
    assert_close(found["value"], [0.99, np.nan])
    assert_close(found["achieved"], [0.99, 10 / 11])


@pytest.mark.slow
def test_the_least_of_two_solutions():
    found = jaxrel.solve_for(costly(), "mu", "steady_net", 60, bounds=(0, 50))
    assert found["crossings"] == 2
    assert_close(found["value"], min(np.roots([-3, 100 - 1.5 - 60.2, -30.1])))


def test_optima_match_closed_forms():
    free = jaxrel.optimize(costly(), {"mu": (0.01, 100)}, maximize="steady_net")
    assert_close(free.params["mu"], np.sqrt(50 / 3) - 0.5, 1e-6)
    limit = {"steady_availability": {"above": 0.99}}
    held = jaxrel.optimize(costly(), {"mu": (0.01, 100)}, maximize="steady_net", constraints=limit)
    assert held.feasible and held.values["steady_availability"] >= 0.99
    assert_close(held.params["mu"], 49.5, 1e-7)


def test_a_constrained_optimum_beats_a_dense_grid():
    bounds, limit = {"mu": (0.1, 100), "lam": (1e-4, 1)}, {"steady_unavailability": {"below": 1e-3}}
    best = jaxrel.optimize(costly(), bounds, maximize="steady_net", constraints=limit)
    mu, lam = np.meshgrid(*(np.geomspace(*bounds[name], 2000) for name in bounds))
    net = np.where(lam / (lam + mu) <= 1e-3, 100 * mu / (lam + mu) - 3 * mu - 0.1 / lam, -np.inf)
    assert best.values["steady_unavailability"] <= 1e-3
    assert net.max() <= best.values["steady_net"] <= 1.002 * net.max()
    with pytest.warns(UserWarning, match="unreachable"):
        none = jaxrel.optimize(
            costly(),
            bounds,
            maximize="steady_net",
            constraints={"steady_unavailability": {"below": 1e-9}},
        )
    assert not none.feasible
    assert_close(list(none.params.values()), [100, 1e-4], 1e-6)


def test_mistakes():
    with pytest.raises(jaxrel.JaxrelError, match="needs one time"):
        jaxrel.solve_for("duplex", "mu", "reliability", 0.9)
    with pytest.raises(jaxrel.JaxrelError, match="above its maximum"):
        jaxrel.optimize("duplex", {"coverage": (0, 2)}, maximize="mttf")
    with pytest.raises(jaxrel.JaxrelError, match="either maximize"):
        jaxrel.optimize("duplex", {"mu": (0, 2)})


def test_two_solutions_within_one_step_of_the_scan():
    model = unit(rewards={"net": [{"in": "up", "rate": 100}, {"rate": "-3 * mu"}]})
    best = 100 - 2 * np.sqrt(3) + 0.03
    for target in (96.3, best - 1e-5):
        found = jaxrel.solve_for(model, "mu", "steady_net", target, params={"lam": 0.01})
        assert found["crossings"] == 2
        assert_close(found["value"], min(np.roots([-3, 99.97 - target, -0.01 * target])), 1e-8)


def test_solutions_beyond_a_jump_and_beside_invalid_points():
    stepped = chain(
        {"x": 1}, "a", "b", [("a", "b", "10 * min(floor(x), 1) + 1 / x^0.01 / (1 + x)")]
    )
    assert not jaxrel.solve_for(stepped, "x", "mttf", 0.099, bounds=(0.5, 1e3))["value"].isnull()
    edged = chain({"x": 1}, "a", "b", [("a", "b", "3 - x")])
    assert_close(jaxrel.solve_for(edged, "x", "mttf", 1e4)["value"], 3 - 1e-4, 1e-9)


def mean_life(n, k, lam, mu):
    """Of a birth-death chain with one crew, from each state's time to the next."""
    total = step = 0.0
    for failed in range(n - k + 1):
        step = (1 + mu * step) / ((n - failed) * lam)
        total += step
    return total


STORAGE = {"params": {"lambda": 1e-3, "mu": 0.1}}


def test_the_whole_number_that_just_meets_a_target():
    fewest = jaxrel.solve_for(
        "erasure_code", "n", "mttf", "10 years", constants={"k": 2, "crews": 1}, **STORAGE
    )
    assert mean_life(3, 2, 1e-3, 0.1) < 87600 < mean_life(4, 2, 1e-3, 0.1)
    assert fewest["value"] == 4
    assert_close(fewest["achieved"], mean_life(4, 2, 1e-3, 0.1))
    most = jaxrel.solve_for(
        "erasure_code", "k", "mttf", 87600, constants={"crews": 1}, grid={"n": [3, 4]}, **STORAGE
    )
    assert most["value"].values.tolist() == [1, 2]
    with pytest.warns(UserWarning, match="unreachable with n from 2 to 3"):
        none = jaxrel.solve_for(
            "erasure_code",
            "n",
            "mttf",
            87600,
            bounds=(2, 3),
            constants={"k": 2, "crews": 1},
            **STORAGE,
        )
    assert not none["reachable"]


def test_the_cheapest_constants():
    bounds, limit = {"n": (2, 5), "k": (1, 4)}, {"mttf": {"above": 87600}}
    best = jaxrel.optimize(
        "erasure_code",
        bounds,
        minimize="n / k",
        constraints=limit,
        constants={"crews": 1},
        **STORAGE,
    )
    good = [
        (n / k, n, k)
        for n in range(2, 6)
        for k in range(1, n)
        if mean_life(n, k, 1e-3, 0.1) > 87600
    ]
    assert (best.values["n / k"], best.params["n"], best.params["k"]) == min(good)


@pytest.mark.slow
def test_constants_and_parameters_together():
    best = jaxrel.optimize(
        "erasure_code",
        {"n": (2, 4), "mu": ("1 / week", 10)},
        minimize="n + 3 * mu",
        constraints={"mttf": {"above": 1e6}},
        constants={"k": 1, "crews": 1},
        params={"lambda": 1e-3},
    )
    assert best.params["n"] == 3
    assert_close(mean_life(3, 1, 1e-3, best.params["mu"]), 1e6, 1e-6)


def test_an_objective_near_one_is_found_by_its_complement():
    moves = [("ok", "down", "1e-20 * (1 + (x - 3)^2)"), ("down", "ok", 1)]
    model = jaxrel.build_model(parameters={"x": 1}, up=["ok"], down=["down"], transitions=moves)
    best = jaxrel.optimize(model, {"x": (0, 10)}, maximize="steady_availability")
    assert best.params["x"] == pytest.approx(3, rel=1e-6)
    assert best.values == {"steady_availability": 1}


def test_equal_limits_are_an_equality():
    wanted = {"steady_availability": {"above": 0.99, "below": 0.99}}
    best = jaxrel.optimize(unit(), {"mu": (1, 500)}, maximize="mu", constraints=wanted)
    assert best.feasible
    assert best.params["mu"] == pytest.approx(49.5, rel=1e-8)
