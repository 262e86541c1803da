import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_lists():
    moves = [(0, 1, "2 * lam"), (1, 2, "lam"), {"from": 1, "to": 0, "rate": np.float64(4)}]
    model = jaxrel.build_model(parameters={"lam": 1}, up=range(2), down=[2], transitions=moves)
    assert_close(jaxrel.sweep(model, "mttf").mttf, 3.5)
    with pytest.raises(jaxrel.JaxrelError, match=r'"to": 7.*unknown state'):
        jaxrel.build_model(up=[0], transitions=[(0, 7, 1)])


def test_a_generator_function(x64):
    def generator(p):
        lam, mu = jnp.exp(p["log_lam"]), p["mu"]
        return jnp.array([[-mu, mu, 0], [lam, -lam - p["shock"], p["shock"]], [0, 1, -1]])

    parameters = {"log_lam": 0, "mu": 3, "shock": 0}
    rewards = {"pay": [{"in": "1", "rate": "mu"}]}
    model = jaxrel.model_from_generator(generator, parameters, up=[1], rewards=rewards)
    assert (model.states, model.up) == (("0", "1", "2"), ("1",))
    assert_close(model.generator({"shock": 2}), generator(parameters | {"shock": 2}))
    cube = jaxrel.sweep(model, ["mttf", "steady_pay"], grid={"shock": [0, 1]}, wrt="log_lam")
    assert_close(cube.steady_pay, [9 / 4, 9 / 7])
    assert_close(cube.d_mttf[:, 0], [-1, -1 / 4])


def test_a_transition_that_the_probes_missed_flags_its_point():
    def generator(p):
        hidden = jnp.where(p["x"] == 0.123, 1.0, 0.0)
        return jnp.array([[-1.0, 1.0], [hidden, -hidden]])

    model = jaxrel.model_from_generator(generator, {"x": 1}, up=[0])
    assert jaxrel.sweep(model, "mttf", grid={"x": [1, 0.123]}).status.values.tolist() == [0, 1]


def test_a_transposed_generator_is_refused():
    with pytest.raises(jaxrel.JaxrelError, match="transpose it"):
        jaxrel.model_from_generator(lambda p: jnp.array([[-1.0, 2], [1, -2]]), {}, up=[0])


def test_a_fixed_matrix():
    model = jaxrel.model_from_generator(
        np.array([[-2, 2], [5, -5]]), {}, states=["a", "b"], up=["a"]
    )
    assert_close(jaxrel.sweep(model, "mttf").mttf, 0.5)
    with pytest.raises(jaxrel.JaxrelError, match="negative rate in row 0"):
        jaxrel.model_from_generator([[2, -2], [5, -5]], up=[0])


THIRDS = np.array([[-2 / 3, 1 / 3, 1 / 3], [1 / 700, -2 / 700, 1 / 700], [0.1, 0.7, -0.8]])


@pytest.mark.parametrize(
    "matrix",
    [THIRDS.round(6), np.vectorize(lambda x: float(f"{x:.6g}"))(THIRDS), THIRDS.astype(np.float32)],
)
def test_a_rounded_matrix(matrix):
    with pytest.warns(UserWarning, match="rounding|7 digits"):
        model = jaxrel.model_from_generator(matrix, up=[0])
    assert_close(jaxrel.sweep(model, "mttf").mttf, 1.5, 2e-6)


def test_a_matrix_that_leaks_is_refused():
    with pytest.raises(jaxrel.JaxrelError, match=r"row 0 of the generator sums to -0\.01"):
        jaxrel.model_from_generator([[-2.01, 2], [5, -5]], up=[0])
