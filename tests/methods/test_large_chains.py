"""Independent groups make a large chain whose answers follow from the small ones."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel
from jaxrel.measures.finding import find_measure
from jaxrel.methods.selection import kernels_for
from tests.support.models import assert_close, chain_alone


def in_series(groups, count):
    group = {"count": count, "needed": count - 10, "failure": "lam", "repair": "mu"}
    components = {"groups": {f"g{k}": group for k in range(groups)}}
    model = jaxrel.build_model(parameters={"lam": 1e-3, "mu": 1}, components=components)
    return chain_alone(model)  # or it would be solved in parts


@pytest.mark.slow
def test_twenty_thousand_states():
    names = ["steady_unavailability", "unavailability"]
    options = {"params": {"lam": 1e-5}, "times": [0.01, 3], "wrt": "lam"}
    model = in_series(2, 140)
    whole, part = (
        jaxrel.sweep(model, names, **options),
        jaxrel.sweep(in_series(1, 140), names, **options),
    )
    assert len(model.states) == 141**2
    assert whole.steady_unavailability < 1e-30
    for name in (*names, *(f"d_{name}" for name in names)):
        assert_close(whole[name], 2 * part[name], 1e-8)


@pytest.mark.slow
def test_a_long_horizon_is_solved_however_stiff():
    group = {"count": 11, "failure": "lam", "repair": "mu", "crews": 11}

    def run(groups):
        components = {"groups": {f"g{k}": group for k in range(groups)}}
        model = jaxrel.build_model(parameters={"lam": 0.2, "mu": 1}, components=components)
        names = ["reliability", "interval_availability"]
        return jaxrel.sweep(model, names, grid={"mu": [1, 1e6]}, times=[2, 2e6], wrt="lam")

    whole, part = run(3), run(1).isel(mu=0)
    assert whole.status.values.tolist() == [0, 0]
    assert_close(whole.reliability[0], part.reliability**3, 1e-8)
    assert_close(whole.d_reliability[0], 3 * part.reliability**2 * part.d_reliability, 1e-8)
    assert_close(
        1 - whole.interval_availability[0, 1], 3 * (1 - part.interval_availability[1]), 1e-7
    )


@pytest.mark.parametrize("name", ["steady_availability", "availability"])
def test_the_program_does_not_grow_and_holds_no_dense_matrix(x64, name):
    def program(count):
        model = in_series(2, count)
        kernel = kernels_for(model, [find_measure(model, name)], [], 1)[0][0]
        return str(jax.make_jaxpr(lambda p: kernel.evaluate(p, np.ones(1), 1))(model.defaults))

    small, large = program(40), program(99)
    assert large.count(" = ") < 1.2 * small.count(" = ")
    assert "10000,10000" not in large


def test_a_memory_budget_that_is_too_small_is_refused():
    with pytest.raises(jaxrel.JaxrelError, match="Raise memory_gb"):
        jaxrel.sweep(in_series(2, 99), "steady_availability", memory_gb=0.001)


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_the_last_steps_of_a_long_horizon_are_walked_exactly(backend):
    """Each of 70 units has its own crew, so the number that are down is binomial."""
    lam, mu, times = 0.002, 3.0, np.array([0.3, 977.7])
    cube = jaxrel.sweep(
        "k_out_of_n",
        ["unavailability", "cumulative_repairs"],
        constants={"n": 70, "k": 60, "crews": 70},
        params={"lambda": lam, "mu": mu, "beta": 0},
        times=times,
        backend=backend,
    )
    q = lam / (lam + mu) * -np.expm1(-(lam + mu) * times)
    np.testing.assert_allclose(cube.unavailability, stats.binom.sf(10, 70, q), rtol=1e-12)
    np.testing.assert_allclose(
        cube.cumulative_repairs, 70 * mu * (lam * times - q) / (lam + mu), rtol=1e-12
    )
