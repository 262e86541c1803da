"""Evaluate expressions, with NumPy for checks or with JAX for results."""

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from jaxrel.model.expressions import Call, Expression

Functions = Mapping[str, Callable[..., Any]]

_SAME_NAME = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "floor", "ceil"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "pow"),
)


def _weibull_shape(cv: Any, numpy: Any, special: Any) -> Any:
    """Newton's method on log(1 + cv^2) = lgamma(1 + 2x) - 2 lgamma(1 + x), for x = 1 / shape."""
    wanted = numpy.log1p(cv * cv)
    x = numpy.sqrt(wanted / 1.645) + wanted / 2
    for _ in range(5):
        found = special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x)
        slope = 2 * x * (special.digamma(1 + 2 * x) - special.digamma(1 + x)) / found
        x = x * (wanted / found) ** (1 / slope)
    return 1 / x


def _normal_score(cv: Any, numpy: Any, special: Any) -> Any:
    """mu / sigma of the normal law that has this cv once it is cut at 0, by Newton's method."""
    x = 1 / cv - cv**4 / numpy.sqrt(1 - cv * cv)
    for _ in range(6):
        excess = numpy.exp(-x * x / 2) / ((numpy.pi / 2) ** 0.5 * special.erfc(-x / 2**0.5))
        mean = x + excess
        variance = 1 - excess * mean  # which is also the mean's derivative
        slope = excess * (mean * mean - variance) / (2 * variance) - variance / mean
        x = x - numpy.log(numpy.sqrt(variance) / (mean * cv)) / slope
    return x


def standard_functions(numpy: Any, special: Callable[[], Any]) -> dict[str, Callable[..., Any]]:
    """The function table over an array library and its lazily imported special functions."""
    return {
        **{name: getattr(numpy, name) for name in _SAME_NAME},
        "+": lambda *terms: reduce(operator.add, terms),
        "-": operator.sub,
        "*": operator.mul,
        "/": numpy.divide,
        "neg": operator.neg,
        "ln": numpy.log,
        # These two have no syntax in model files; they carry PRISM's conditions on parameters.
        "less": lambda a, b: numpy.where(a < b, 1.0, 0.0),
        "choose": lambda test, yes, no: numpy.where(test != 0, yes, no),
        # Between two forms of one smooth function, both of which have finite derivatives.
        "either": lambda a, b, if_less, otherwise: numpy.where(a < b, if_less, otherwise),
        "min": lambda *values: reduce(numpy.minimum, values),
        "max": lambda *values: reduce(numpy.maximum, values),
        "weibull_shape": lambda cv: _weibull_shape(cv, numpy, special()),
        "normal_score": lambda cv: _normal_score(cv, numpy, special()),
        "erf": lambda x: special().erf(x),
        "erfc": lambda x: special().erfc(x),
        "gamma": lambda x: special().gamma(x),
        "lgamma": lambda x: special().gammaln(x),
        "gamma_below": lambda shape, x: special().gammainc(shape, x),
        "gamma_above": lambda shape, x: special().gammaincc(shape, x),
        **{name: getattr(numpy, name) for name in ("asin", "acos")},
    }


@cache
def numpy_functions() -> Functions:
    def special() -> Any:
        import scipy.special

        return scipy.special

    # It has no form outside JAX, so a check of it is left to the solver.
    return standard_functions(np, special) | {"periodic_test": lambda *_: np.nan}


class Scope:
    """Values of names, with named expressions worked out on first use."""

    def __init__(
        self,
        values: Mapping[str, Any],
        definitions: Mapping[str, Expression],
        functions: Functions,
    ) -> None:
        self._known: dict[Expression, Any] = dict(values.items())
        self._definitions = definitions
        self._functions = functions

    def __call__(self, expression: Expression) -> Any:
        if not isinstance(expression, str | Call):
            return expression
        if expression not in self._known:
            if isinstance(expression, str):
                value = self(self._definitions[expression])
            else:
                with np.errstate(all="ignore"):
                    value = self._applied(expression)
            self._known[expression] = value
        return self._known[expression]

    def _applied(self, call: Call) -> Any:
        return self._functions[call.function](*map(self, call.arguments))
