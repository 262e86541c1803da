import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, unit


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
