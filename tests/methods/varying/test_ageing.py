"""Rates and rewards in the time, against closed forms and SciPy's integrators."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad

import jaxrel
from jaxrel.reasons import Reason
from tests.support.models import assert_close, chain, from_text, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

AGEING = Path(__file__).parents[3] / "scripts/benchmarks/ageing.yaml"


def life(rate, **parameters):
    return chain(parameters, ["ok"], ["failed"], [("ok", "failed", rate)])


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_the_pair_that_ages(backend):
    cube = jaxrel.sweep(AGEING, "unreliability", times=[40_000], wrt="shape", backend=backend)
    assert_close(cube.unreliability, [0.048005499024], 1e-10)
    assert_close(cube.d_unreliability, [[0.078217]], 1e-5)


def test_a_rate_that_is_infinite_at_first():
    shapes = np.array([0.1, 0.5, 1, 4])
    cube = jaxrel.sweep(life("k * t^(k - 1)", k=1), "mttf", grid={"k": shapes}, wrt="k")
    mean = special.gamma(1 + 1 / shapes)
    assert_close(cube.mttf, mean, 1e-9)
    assert_close(cube.d_mttf[:, 0], -mean * special.digamma(1 + 1 / shapes) / shapes**2, 1e-8)


@pytest.mark.slow
def test_a_deep_tail_and_a_life_that_has_decayed():
    group = {"count": 20, "failure": "3 * t^2"}
    model = jaxrel.build_model(components={"groups": {"disk": group}})
    times = np.array([0.03, 1, 5, 7.4])
    cube = jaxrel.sweep(model, ["unreliability", "reliability", "hazard"], times=times)
    assert_close(cube.unreliability, (-np.expm1(-(times**3))) ** 20, 1e-8)
    assert_close(cube.reliability[2:], 20 * np.exp(-(times[2:] ** 3)), 1e-8)
    assert_close(cube.hazard[2:], 3 * times[2:] ** 2, 1e-8)


@pytest.mark.slow
def test_a_swing_that_the_values_do_not_show_has_a_derivative():
    model = life("0.01 * (1 + a * sin(t))", a=0)
    cube = jaxrel.sweep(model, "reliability", times=[300], wrt="a", hessian=True)
    slope = -0.01 * (1 - np.cos(300))
    assert_close(
        [cube.d_reliability.item(), cube.d2_reliability.item()],
        np.exp(-3) * slope ** np.r_[1, 2],
        1e-8,
    )


@pytest.mark.slow
def test_a_life_that_may_never_end():
    names = ["mttf", "failure_mode_probability"]
    cube = jaxrel.sweep(life("exp(-t)"), names)
    assert cube.mttf.item() == np.inf
    assert_close(cube.failure_mode_probability, [1 - np.exp(-1)], 1e-9)
    cube = jaxrel.sweep(life("a / (1 + t)", a=1), "mttf", grid={"a": [3, 0.5]})
    assert_close(cube.mttf[0], 0.5, 1e-9)
    assert cube.reason.values.tolist() == [0, Reason.UNRESOLVED_RATE]


@pytest.mark.slow
def test_rewards_in_the_time_on_a_constant_chain():
    discount = "price * exp(-t / 10)"
    terms = [{"in": "down", "rate": discount}, {"per": "repair", "amount": "-t"}, {"rate": "t"}]
    model = unit(rewards={"cost": terms})

    def rate(t):
        return 0.2 * -np.expm1(-2.5 * t) * (3 * np.exp(-t / 10) - 2 * t) + t

    names = ["instant_cost", "cumulative_cost", "lifetime_cost", "ttf_std", "steady_availability"]
    cube = jaxrel.sweep(model, names, times=[7])
    found = [cube[name].item() for name in names]
    assert_close(found, [rate(7), quad(rate, 0, 7)[0], 4, 2, 0.8], 1e-9)
    assert_close(jaxrel.sweep(model, "ttf_std").ttf_std, 2, 1e-9)
    with pytest.raises(jaxrel.JaxrelError, match="its reward goes on changing"):
        jaxrel.sweep(model, "steady_cost")


def stepped_up(lam, at, time):
    rate = jnp.where(time < at, lam, 5 * lam)
    return jnp.array([[-rate, rate], [0, 0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "generator",
    [
        lambda p: stepped_up(p["lam"], p["at"], p["t"]),
        lambda p, t: stepped_up(p["lam"], p["at"], t),
    ],
)
def test_a_jump_that_moves_in_a_python_function(generator, x64):
    model = jaxrel.model_from_generator(generator, {"lam": 0.1, "at": 3}, up=[0])
    cube = jaxrel.sweep(model, "reliability", times=[2, 7], wrt="at")
    assert_close(cube.reliability, np.exp([-0.2, -2.3]), 1e-9)
    assert_close(cube.d_reliability[:, 0], [0, 0.4 * np.exp(-2.3)], 1e-8)
    assert_close(model.generator(time=4)[0, 1], 0.5)


@pytest.mark.slow
def test_a_jump_that_is_hidden_in_a_python_function_has_no_derivative():
    def generator(p, t):
        place = jnp.searchsorted(jnp.array([p["at"], 100.0]), t)
        rate = jnp.array([0.1, 0.5, 0.5])[place]
        return jnp.array([[-rate, rate], [0, 0]])

    model = jaxrel.model_from_generator(generator, {"at": 3.1}, up=[0])
    cube = jaxrel.sweep(model, "reliability", times=[7], wrt="at")
    assert_close(cube.reliability, np.exp([-0.31 - 0.5 * 3.9]), 1e-9)
    assert np.isnan(cube.d_reliability.item())


def test_in_a_table_t_is_the_time_unless_it_is_given_a_value():
    model = from_text("from,to,rate\nok,failed,2 * t\n", ".csv", up=["ok"])
    assert_close(jaxrel.sweep(model).mttf, np.sqrt(np.pi) / 2, 1e-9)
    assert_close(jaxrel.sweep(model, "mttf", params={"t": 2}).mttf, 0.25)
    assert_close(jaxrel.sweep(model, "mttf", grid={"t": [1, 2]}).mttf, [0.5, 0.25])


@pytest.mark.slow
def test_blocks_whose_values_have_the_time_in_them():
    inner = {
        "parameters": {"lam": 1},
        "blocks": {"x": {"failure": "lam", "copies": 2, "needed": 1}},
    }
    blocks = {
        "pair": {"model": inner, "params": {"lam": "a * t"}},
        "duplex": {"model": unit(), "params": {"lam": "a * min(t, 1)"}},
    }
    model = jaxrel.build_model(parameters={"a": 0.2}, blocks=blocks)

    def alive(t):
        worn = 0.2 * (t * t / 2 if t < 1 else t - 0.5)
        return (1 - np.expm1(-0.1 * t * t) ** 2) * np.exp(-worn)

    cube = jaxrel.sweep(model, ["reliability", "mttf"], times=[0.5, 3])
    assert_close(cube.reliability, [alive(0.5), alive(3)], 1e-9)
    assert_close(cube.mttf, quad(alive, 0, 1)[0] + quad(alive, 1, 40)[0], 1e-8)


@pytest.mark.slow
def test_as_a_jax_function(x64):
    alive = jaxrel.measure(life("2 * a * t", a=0.1), "reliability")
    slopes = jax.grad(lambda a, time: alive({"a": a}, time), (0, 1))(0.1, 3.0)
    assert_close(slopes, np.exp(-0.9) * np.array([-9, -0.6]), 1e-8)


def test_a_rate_that_turns_negative():
    model = life("a - t / 10", a=1)
    with pytest.raises(jaxrel.JaxrelError, match="from 'ok' to 'failed' is negative at t = 10"):
        jaxrel.sweep(model, "reliability", times=[20])
    cube = jaxrel.sweep(model, "reliability", times=[20], grid={"a": [1, 2.5]})
    assert cube.reason.values.tolist() == [Reason.INVALID_RATE, 0]
    assert_close(cube.reliability[1], [np.exp(-30)], 1e-8)


def test_what_assumes_constant_rates_is_refused():
    with pytest.raises(jaxrel.JaxrelError, match=r"no steady_availability: .* no long run"):
        jaxrel.sweep(AGEING, "steady_availability")
    for analysis in (jaxrel.to_prism, lambda x: jaxrel.transition_importance(x, "mttf")):
        with pytest.raises(jaxrel.JaxrelError, match="the time"):
            analysis(AGEING)


@pytest.mark.slow
def test_a_jump_that_moves_through_time_0_has_no_derivative_there():
    model = life("1 + floor((t - x) / 1000 + 1)", x=0)
    cube = jaxrel.sweep(model, "reliability", times=[2], wrt="x", grid={"x": [0, 0.5]})
    assert np.isnan(cube.d_reliability[0]).all()
    assert_close(cube.d_reliability[1], [[np.exp(-3.5)]], 1e-8)


@pytest.mark.slow
def test_a_jump_that_only_follows_an_inner_one_moves_with_it():
    """The rate is 1 for the first hour of each period, and then 2."""
    model = life("1 + min(floor(t - floor(t / period) * period), 1)", period=1.5)
    cube = jaxrel.sweep(model, "reliability", times=[3.5], wrt="period")
    assert_close(cube.d_reliability, [[-2 * np.exp(-4.5)]], 1e-8)


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_structure_pays_amounts_in_the_time(backend):
    """The price is discounted, and doubles at the time `rise`."""
    price = "exp(-r * t) * min(1 + floor(t / rise), 2)"
    model = jaxrel.build_model(
        parameters={"r": 0.1, "rise": 2},
        blocks={"a": {"failure": 1e-9, "repair": 1, "copies": 2, "needed": 1}},
        rewards={
            "lost": [{"in": "down", "rate": price}, {"per": "failure", "amount": f"3 * {price}"}],
            "rent": [{"rate": price}],
        },
    )

    def loss_rate(t):
        down = 1e-9 / (1 + 1e-9) * -np.expm1(-(1 + 1e-9) * t)
        return down**2 + 3 * 2e-9 * down * (1 - down)

    def total(curve):
        parts = (quad(lambda t: curve(t) * np.exp(-0.1 * t), x, 5, epsabs=0)[0] for x in (0, 2))
        return sum(parts)

    names = ["cumulative_lost", "instant_lost", "cumulative_rent"]
    cube = jaxrel.sweep(model, names, times=[5], wrt=["r", "rise"], backend=backend)
    assert_close(cube.instant_lost, [2 * np.exp(-0.5) * loss_rate(5)])
    for name, curve in (("cumulative_lost", loss_rate), ("cumulative_rent", np.ones_like)):
        assert_close(cube[name], [total(curve)], 1e-8)
        slopes = [-total(lambda t, f=curve: t * f(t)), -np.exp(-0.2) * curve(2.0)]
        assert_close(cube[f"d_{name}"], [slopes], 1e-8)
    with pytest.raises(jaxrel.JaxrelError, match="no amount in the time"):
        jaxrel.sweep(model, "steady_lost")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "hazard", "slope"),
    [
        ("floor(t / c)", 5, 3),
        ("ceil(t / c) - 1", 5, 3),
        ("min(floor(t / c), 1)", 4, 1),
        ("min(floor((t / c)^2), 1)", 4, 1),
        ("min(floor(sqrt(t / c)), 1)", 4, 1),
    ],
)
def test_a_staircase_that_starts_at_time_0_has_its_derivative(steps, hazard, slope):
    cube = jaxrel.sweep(life(f"1 + {steps}", c=3), "reliability", times=[7], wrt="c")
    assert_close(cube.d_reliability, [[slope * np.exp(-7 - hazard)]], 1e-8)
