import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel
from tests.support.models import assert_close, chain, unit


def test_float32_is_refused_with_the_remedy():
    for function in (jaxrel.measure("duplex", "mttf"), jaxrel.load_model("duplex").generator):
        with pytest.raises(jaxrel.JaxrelError, match="jax_enable_x64"):
            function({})


def test_mean_time_composes(x64):
    mttf = jaxrel.measure(unit(), "mttf")
    assert_close(mttf({}), 2)
    assert_close(jax.grad(mttf)({"lam": 0.1})["lam"], -100)
    assert_close(jax.grad(jax.grad(lambda x: mttf({"lam": x})))(0.1), 2000)
    rates = jnp.array([0.1, 0.0, -1.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(mttf)))({"lam": rates})
    assert_close(values, [10, np.inf, np.nan])
    assert_close(slopes["lam"], [-100, np.nan, np.nan])


@pytest.mark.slow
def test_transient_composes(x64):
    def exact(p, t=2.0):
        total = p["lam"] + p["mu"]
        return -p["lam"] / total * jnp.expm1(-total * t)

    down = jaxrel.measure(unit(), "unavailability", times=2.0)
    for point in ({"lam": 0.3, "mu": 0.9}, {"lam": 1e-9, "mu": 1e4}):
        found, wanted = jax.hessian(down)(point), jax.hessian(exact)(point)
        assert_close(jax.tree.leaves(found)[1:], jax.tree.leaves(wanted)[1:], rtol=1e-9)
    point, times = {"lam": 0.3, "mu": 0.9}, np.array([4.0, 0.5])
    assert_close(jax.jit(down)(point, times=times), exact(point, times))


def test_bad_arguments(x64):
    with pytest.raises(jaxrel.JaxrelError, match="Did you mean 'mttf'"):
        jaxrel.measure("duplex", "mtf")
    with pytest.raises(jaxrel.JaxrelError, match="give times"):
        jaxrel.measure("duplex", "reliability")({})
    with pytest.raises(jaxrel.JaxrelError, match="Did you mean 'lambda'"):
        jaxrel.measure("duplex", "mttf")({"lamda": 1.0})
    with pytest.raises(jaxrel.JaxrelError, match="above its maximum"):
        jaxrel.measure("duplex", "mttf")({"coverage": 2.0})


def down_at(time, lam=0.5, mu=2.0):
    return lam / (lam + mu) * -np.expm1(-(lam + mu) * np.asarray(time))


def gamma_life():
    return chain(
        {},
        [0],
        [1],
        [(0, 1, 1, "end")],
        durations={"end": {"law": "gamma", "shape": 2.5, "scale": 1}},
    )


def weibull_block():
    return jaxrel.build_model(blocks={"a": {"life": {"law": "weibull", "shape": 1.5, "scale": 2}}})


def plain_block():
    return jaxrel.build_model(blocks={"a": {"failure": 0.5, "repair": 2}})


def proof_tested():
    group = {"hidden_failure": 0.5, "restored_by_test": True, "test_interval": 2}
    return jaxrel.build_model(components={"groups": {"g": group}})


@pytest.mark.parametrize(
    ("model", "name", "exact", "tolerance"),
    [
        (unit, "unavailability", lambda t: 0.5 * np.exp(-2.5 * t), 1e-10),
        (
            lambda: jaxrel.load_model(unit(), params={"mu": 1e7}),
            "expected_failures",
            lambda t: 0.5e7 / (1e7 + 0.5) + 0 * t,
            1e-10,
        ),
        (
            lambda: unit(hazards={"wear": "t^2"}),
            "reliability",
            lambda t: -(0.5 + 2 * t) * np.exp(-t / 2 - t * t),
            1e-10,
        ),
        (gamma_life, "unreliability", stats.gamma(2.5).pdf, 1e-6),
        (proof_tested, "unavailability", lambda t: 0.5 * np.exp(-0.5 * (t % 2)), 1e-10),
        (weibull_block, "unreliability", stats.weibull_min(1.5, scale=2).pdf, 1e-10),
        (plain_block, "expected_failures", lambda t: 0.5 * (1 - down_at(t)), 1e-8),
    ],
)
@pytest.mark.slow
def test_the_jax_function_is_differentiated_by_the_times(x64, model, name, exact, tolerance):
    function, times = jaxrel.measure(model(), name), np.array([0.3, 1.0, 2.5])
    assert_close(
        jax.jvp(lambda t: function({}, t), (times,), (np.ones(3),))[1], exact(times), tolerance
    )


@pytest.mark.slow
def test_second_derivatives_by_the_time_and_a_parameter(x64):
    function = jaxrel.measure(unit(), "reliability")
    found = jax.hessian(lambda x: function({"lam": x[0]}, x[1]))(jnp.array([0.5, 3.0]))
    assert_close(found, np.exp(-1.5) * np.array([[9, 0.5], [0.5, 0.25]]), 1e-10)
    assert np.isnan(jax.grad(lambda t: function({}, t))(0.0))


@pytest.mark.slow
def test_the_jax_function_takes_several_measures_and_a_start(x64):
    function = jaxrel.measure(unit(), ["mttf", "probability"], [0, 1], initial="failed")
    found = function()
    assert found["mttf"] == 0
    assert_close(found["probability"][:, 0], [0, 0.8 * -np.expm1(-2.5)])

    def up(p):
        return function(initial=jnp.stack([p, 1 - p]))["probability"][1, 0]

    assert_close(jax.jit(jax.grad(up))(1.0), np.exp(-2.5), 1e-10)
    assert_close(
        function({"price": 0.25}, initial={"ok": "price", "failed": "1 - price"})["mttf"], 0.5
    )
    assert np.isnan(jax.jit(lambda p: function(initial=p)["mttf"])(jnp.array([0.5, 0.6])))
    for start, message in (
        ([0.5, 0.6], "sum to 1"),
        ("okay", "unknown state"),
        ([1], "each of the 2"),
    ):
        with pytest.raises(jaxrel.JaxrelError, match=message):
            function(initial=start)


def test_the_density_of_a_life_from_a_given_start(x64):
    function = jaxrel.measure(unit(), ["unreliability"], initial={"ok": 0.5, "failed": 0.5})
    assert_close(jax.grad(lambda t: function({}, t)["unreliability"])(2.0), 0.25 / np.e, 1e-10)
