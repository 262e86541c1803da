"""The papers' own solutions, as checks that share nothing with the engine."""

import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, from_text

pytestmark = pytest.mark.usefixtures("quick_compile")


def test_munday_closed_forms():
    rng = np.random.default_rng(0)
    p = {
        name: rng.uniform(0.05, 0.95, 6)
        for name in ("a", "lambda1", "lambda2", "alpha0", "alpha", "theta", "beta")
    }
    hw, sw = p["a"] * p["lambda1"], (1 - p["a"]) * p["lambda2"]
    limit, repair, replace = p["alpha0"], p["alpha"], p["beta"]
    mu0, mu1, mu3 = 1 / (hw + sw), 1 / (hw + sw + limit + repair), 1 / (hw + sw + replace)
    p01, p02, p10, p13 = hw * mu0, sw * mu0, repair * mu1, limit * mu1
    p11, p12, p30, p31, p32 = hw * mu1, sw * mu1, replace * mu3, hw * mu3, sw * mu3
    long_mu1 = (
        ((limit + replace) * (hw + sw) + replace * (repair + limit))
        * mu1
        / (replace * (repair + limit))
    )
    first = mu0 * (1 - p11 - p13 * p31)
    cycle = (
        first
        + p01 * (long_mu1 + p13 / replace)
        + (p12 + p13 * p32 + p02 * (p10 + p13 * p30)) / p["theta"]
    )

    cube = jaxrel.sweep("max_repair_time", ["mttf", "steady_availability"], points=p)
    assert_close(cube.mttf, (mu0 + p01 * (mu1 + p13 * mu3)) / (1 - p01 * (p10 + p13 * p30)))
    assert_close(cube.steady_availability, (first + p01 * (mu1 + mu3 * p13)) / cycle)


def test_zhu_and_pham_cubic_root_solution():
    text = jaxrel.load_model("hardware_software_interaction").source.text
    times = np.array([0, 1, 10, 100.0])
    cube = jaxrel.sweep(from_text(text[: text.index("hazards:")]), "probability", times=times)
    s = np.polynomial.Polynomial([0, 1])
    a1, a2 = s + 0.05 + 0.02, s + 0.06 + 0.01
    cubic = (s + 0.07) * a1 * a2 - 0.05 * 0.07 * 0.3 * 0.8 * a2 - 0.06 * 0.07 * 0.3 * 0.2 * a1
    exact = sum(a1(c) * a2(c) / cubic.deriv()(c) * np.exp(c * times) for c in cubic.roots())
    assert_close(cube.probability.sel(state="sound"), exact.real)
