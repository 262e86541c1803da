"""Zero rates, several closed classes, and lives without end."""

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, chain, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

NAN, INF = np.nan, np.inf


@pytest.mark.slow
def test_zero_rates_give_right_hand_derivatives_or_nan():
    cube = jaxrel.sweep(
        unit(),
        ["mttf", "steady_availability", "unavailability"],
        points={"lam": [0, 0.5, 0], "mu": [2, 0, 0]},
        times=[3],
        wrt=["lam", "mu"],
    )
    assert not cube.status.any()
    assert_close(cube.mttf, [INF, 2, INF])
    assert_close(cube.d_mttf, [[NAN, NAN], [-4, 0], [NAN, NAN]])
    assert_close(cube.steady_availability, [1, 0, 1])
    # With no repair, the least failure rate takes availability from 1 to 0.
    assert_close(cube.d_steady_availability, [[-0.5, 0], [0, 2], [NAN, 0]])
    assert_close(cube.d_unavailability[[0, 2], 0, 0], [-np.expm1(-6) / 2, 3])


@pytest.mark.slow
def test_derivative_where_a_zero_rate_splits_the_chain():
    # The standby system is reversible, so its availability is a ratio of polynomials.
    def availability(a, b):
        up = 1 + a + b + 2 * a * b
        return up / (up + a * a + b * b + 2 * a * b * (a + b))

    names = ["steady_availability", "steady_probability"]
    cube = jaxrel.sweep("hardware_software_standby", names, params={"eta1": 0}, wrt="eta1")
    assert cube.steady_availability == 0
    assert_close(cube.d_steady_availability, [availability(0.3 / 1e-30, 0.2 / 0.6) / 1e-30])
    # Which dead end is reached is not the limit of the long-run distribution.
    assert np.isnan(cube.d_steady_probability.sel(state="hw_hw")).all()


@pytest.mark.slow
def test_several_closed_classes():
    moves = [("s", "a", "p"), ("s", "safe", "q"), ("s", "dead", 1), ("a", "b", 1), ("b", "a", "r")]
    rewards = {"starting": [{"in": "s", "rate": 5}], "gain": [{"in": "up", "rate": -1}]}
    model = chain(
        {"p": 2, "q": 1, "r": 3}, ["s", "a", "safe"], ["b", "dead"], moves, rewards=rewards
    )
    names = [
        "steady_probability",
        "failure_mode_probability",
        "mttf",
        "ttf_std",
        "failure_frequency",
    ]
    cube = jaxrel.sweep(
        model, [*names, "lifetime_starting", "lifetime_gain"], grid={"q": [1, 0]}, wrt="q"
    )
    assert_close(cube.steady_probability[0], [0, 3 / 8, 1 / 4, 1 / 8, 1 / 4])
    assert_close(cube.d_steady_probability[0, :, 0], [0, -3 / 32, 3 / 16, -1 / 32, -1 / 16])
    assert_close(cube.failure_frequency, [3 / 8, 1 / 2])
    assert_close(cube.failure_mode_probability, [[1 / 2, 1 / 4], [2 / 3, 1 / 3]])
    assert_close(cube.d_failure_mode_probability[1, :, 0], [-2 / 9, -1 / 9])
    assert_close(cube.mttf, [INF, 1])
    assert_close(cube.ttf_std, [INF, 1])
    assert np.isnan(cube.d_mttf).all()
    assert_close(cube.lifetime_gain, [-INF, -1])
    assert_close(cube.lifetime_starting, [5 / 4, 5 / 3])
    assert_close(cube.d_lifetime_starting[:, 0], [-5 / 16, -5 / 9])


@pytest.mark.slow
def test_a_rate_that_vanishes_at_an_upper_bound_or_to_second_order():
    moves = [("ok", "failed", 1), ("failed", "ok", "(1 - c) + x^2")]
    model = chain({"c": 1, "x": 0}, ["ok"], ["failed"], moves)
    cube = jaxrel.sweep(model, "steady_availability", wrt="all")
    assert_close(cube.d_steady_availability, [-1, 0])


def test_a_system_that_may_start_down():
    model = unit(initial={"ok": "price / 4", "failed": "1 - price / 4"})
    names = [
        "mttf",
        "ttf_std",
        "unreliability",
        "interval_availability",
        "failure_mode_probability",
    ]
    cube = jaxrel.sweep(model, names, grid={"price": [3, 0, 5]}, times=[0], wrt="price")
    assert_close(cube.status, [0, 0, 1])
    assert_close(cube.mttf, [1.5, 0, NAN])
    assert_close(cube.d_mttf[:2, 0], [0.5, 0.5])
    assert_close(cube.ttf_std[:2], [np.sqrt(6 - 1.5**2), 0])
    assert_close(cube.unreliability[:2, 0], [0.25, 1])
    assert_close(cube.interval_availability[:2, 0], [0.75, 0])
    assert_close(cube.failure_mode_probability[:2, 0], [1, 1])


def test_models_with_no_failure_or_no_transition():
    names = ["mttf", "steady_availability", "reliability", "expected_failures"]
    cube = jaxrel.sweep(chain({}, ["ok"], [], []), names, times=[2])
    assert_close([cube[name].item() for name in names], [INF, 1, 1, 0])
    cube = jaxrel.sweep(unit(initial="failed"), ["mttf", "reliability"], times=[2])
    assert_close([cube.mttf.item(), cube.reliability.item()], [0, 0])


def test_rewards_on_events_and_elapsed_time():
    terms = [{"in": "up", "rate": 10}, {"per": "repair", "amount": "-price"}, {"rate": -1}]
    names = ["steady_net", "lifetime_net", "instant_net", "cumulative_net"]
    cube = jaxrel.sweep(unit(rewards={"net": terms}), names, times=[2], wrt="price")
    down, time_down = 0.2 * -np.expm1(-5), 0.2 * (2 + np.expm1(-5) / 2.5)
    assert_close(cube.steady_net, 8 - 3 * 0.4 - 1)
    assert_close(cube.lifetime_net, 18)
    assert_close(cube.instant_net, [9 - 16 * down])
    assert_close(cube.cumulative_net, [18 - 16 * time_down])
    assert_close([cube[f"d_{name}"].item() for name in names], [-0.4, 0, -2 * down, -2 * time_down])
