"""Every function of the expression language, as users' compilers make it, against mpmath.

A compiler picks other instructions for other lengths of a loop, so each runs at several.
"""

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxrel
from jaxrel.backends import xla
from jaxrel.model.corners import JaxScope
from jaxrel.model.expressions import _SHORTHANDS, ARITY, call, parse_expression
from jaxrel.model.jax_functions import jax_functions
from tests.support.models import assert_close, chain

SAME_NAME = (
    *("exp", "expm1", "log", "ln", "log1p", "log10", "sqrt", "floor", "ceil", "sin", "cos", "tan"),
    *("sinh", "cosh", "tanh", "atan", "erf", "erfc", "gamma"),
)
WRITTEN = {
    **{f"{name}(x)": getattr(mp, name) for name in SAME_NAME},
    "log2(x)": lambda x: mp.log(x, 2),
    "lgamma(x)": mp.loggamma,
    "abs(1 - x)": lambda x: abs(1 - x),
    "pow(x, 2.5)": lambda x: x**2.5,
    "x^x": lambda x: x**x,
    "x^-3": lambda x: x**-3,
    "min(x, 1.5, x * x)": lambda x: min(x, 1.5, x * x),
    "max(x, 1 / x)": lambda x: max(x, 1 / x),
    "weibull(x, 1.5, 2)": lambda x: (x / 2) ** 1.5,
    "goel_okumoto(x, 2, 0.5, 3)": lambda x: 2 * mp.exp(-1.5) * -mp.expm1(-x / 2),
    "gumbel_hougaard(x, 2, 1.5)": lambda x: mp.exp((x**1.5 + mp.log(2) ** 1.5) ** (mp.mpf(2) / 3)),
}
# Those that only readers and laws make.
BUILT = {
    call("asin", parse_expression("x / 8")): lambda x: mp.asin(x / 8),
    call("acos", parse_expression("x / 8")): lambda x: mp.acos(x / 8),
    call("gamma_below", 2.5, "x"): lambda x: mp.gammainc(2.5, 0, x, regularized=True),
    call("gamma_above", "x", 2.5): lambda x: mp.gammainc(x, 2.5, regularized=True),
    call("choose", call("less", "x", 1.0), "x", 3.0): lambda x: x if x < 1 else mp.mpf(3),
}
VALUES = np.array([0.3, 2.75, 1e-3, 1.1, 7.4, 0.85, 4.3])


def exact(function, count):
    with mp.workdps(50):
        jets = [(function(x), mp.diff(function, x, h=1e-20)) for x in map(mp.mpf, VALUES)]
    return np.resize(np.array(jets, dtype=float), (count, 2)).T


def assert_jet(found, expected, text):
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-13, err_msg=str(text))
    # As an elasticity, where the slope is small beside the value.
    scale = np.maximum(np.abs(expected[1]), np.abs(expected[0]) / np.resize(VALUES, len(found[0])))
    assert (np.abs(found[1] - expected[1]) <= 1e-12 * scale).all(), text


def test_no_function_is_left_out():
    assert {text.partition("(")[0] for text in WRITTEN} >= {*ARITY, *_SHORTHANDS}


@pytest.mark.parametrize(
    ("backend", "count"),
    [
        *(("native", count) for count in (1, 37, 20_000)),
        ("xla", 37),
        *(pytest.param("xla", count, marks=pytest.mark.slow) for count in (1, 2, 20_000)),
    ],
)
def test_in_a_sweep(backend, count):
    rewards = {f"f{k}": [{"rate": text}] for k, text in enumerate(WRITTEN)}
    model = chain({"x": 1}, ["ok"], [], [], rewards=rewards)
    names = [f"steady_{name}" for name in rewards]
    cube = jaxrel.sweep(
        model, names, points={"x": np.resize(VALUES, count)}, wrt="x", backend=backend
    )
    for name, (text, function) in zip(names, WRITTEN.items()):
        assert_jet(
            [cube[name].values, cube[f"d_{name}"].values[:, 0]], exact(function, count), text
        )


@pytest.mark.parametrize(
    "count", [64, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 3, 8, 16, 33, 1000))]
)
def test_each_on_its_own_in_xla(x64, count):
    every = {parse_expression(text): function for text, function in WRITTEN.items()} | BUILT
    for expression, function in every.items():

        def jet(x, expression=expression):
            def value(x):
                return JaxScope({"x": x}, {}, jax_functions())(expression)

            return jax.jvp(value, (x,), (np.ones(count),))

        found = jax.jit(jet, compiler_options=xla.CPU_OPTIONS)(np.resize(VALUES, count))
        assert_jet(np.array(found), exact(function, count), expression)


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_an_arctangent_in_a_hazard(backend):
    model = chain({"x": 1}, ["ok"], ["down"], [("ok", "down", 0.1)], hazards={"h": "atan(x * t)"})
    exact = [
        mp.quad(lambda t, x=x: mp.exp(-t / 10 - mp.atan(x * t)), [0, 9, mp.inf]) for x in (1, 2)
    ]
    assert_close(jaxrel.sweep(model, "mttf", grid={"x": [1, 2]}, backend=backend).mttf, exact, 1e-8)
