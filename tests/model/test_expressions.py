import math

import jax
import numpy as np
import pytest

from jaxrel import JaxrelError
from jaxrel.model.corners import JaxScope
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import parse_expression, to_text
from jaxrel.model.jax_functions import jax_functions

NAMES = {"lambda": 2.0, "λ": 3.0, "E": 5.0, "beta": 7.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("lambda * λ + E / beta", 6 + 5 / 7),
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2 - 1 - (1 - 3)", 2),
        ("1e-5 + .5 + 010", 10.50001),
        ("max(1, λ, 2) + min(E, 4) + sqrt(16) + gamma(4)", 17),
        ("1 - exp(-1e-30)", 1e-30),
        ("1 / 0", math.inf),
    ],
)
def test_values(x64, text, value):
    expression = parse_expression(text)
    for functions in (numpy_functions(), jax_functions()):
        for form in (expression, parse_expression(to_text(expression))):
            assert float(Scope(NAMES, {}, functions)(form)) == pytest.approx(
                value, rel=1e-14, abs=0
            )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "cannot read"),
        ("2 lambda", "unexpected 'lambda'"),
        ("(1 + ", "ends too early"),
        ("0,5", "decimals with a point"),
        ("expp(1)", "Did you mean 'exp'"),
        ("exp(1, 2)", "takes 1"),
        ("1e999", "range"),
        ("exp(" * 300 + "x" + ")" * 300, "nested"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(JaxrelError, match=message):
        parse_expression(text)


@pytest.mark.parametrize(
    ("text", "at", "slope"),
    [
        ("expm1(x)", -40.0, math.exp(-40)),
        ("max(x, 1)", 1.0, math.nan),
        ("abs(x)", -2.0, -1),
        ("floor(x)", 3.0, math.nan),
        ("x + sqrt(max(x, 0) / 3)", -1.0, 1),
        ("x + max(1, log(x))", 0.0, 1),
        ("x * min(3, 7, 1 / x)", 0.0, 3),
        ("x + max(floor(x) - 2, 0)", 2.5, 1),
        ("x + (x * max(x - 5, 0))^(x / 4)", 2.0, 1),
        ("sqrt(x^2)", 0.0, math.nan),
    ],
)
def test_derivatives_are_exact_or_nan(x64, text, at, slope):
    found = [
        mode(lambda x: JaxScope({"x": x}, {}, jax_functions())(parse_expression(text)))(
            jax.numpy.array(at)
        )
        for mode in (jax.jacfwd, jax.jacrev)
    ]
    np.testing.assert_allclose(found, slope, rtol=1e-14)
