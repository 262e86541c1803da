import numpy as np
import pytest
from scipy.linalg import expm

import jaxrel
from tests.support.models import assert_close, chain

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_equations_that_leak_or_grow(x64):
    moves = [("a", "b", 2), ("b", "a", 1), ("b", "c", 1)]
    model = chain({"out": 3}, "ab", "c", moves, outflow={"a": "out"})
    assert_close(model.generator({"out": 5}), [[-5, 2, 0], [1, -2, 1], [0, 0, 0]])
    names = ["mttf", "availability", "unreliability"]
    cube = jaxrel.sweep(model, names, grid={"out": [3, 1.5, 0.5]}, times=[40], wrt="out")
    assert cube.attrs["conserves_probability"] == 0
    assert_close(cube.mttf, [1, 4, np.inf])
    assert_close(cube.d_mttf[:, 0], [-0.5, -8, np.nan])
    alive = np.array([expm(40 * np.array([[-x, 2], [1, -2]]))[0].sum() for x in cube.out.values])
    assert_close(cube.availability[:, 0], alive, 1e-11)
    assert_close(cube.unreliability[:, 0], 1 - alive, 1e-11)
    with pytest.raises(jaxrel.JaxrelError, match="no long-run"):
        jaxrel.sweep(model, "mtbf")
