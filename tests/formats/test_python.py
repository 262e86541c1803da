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
