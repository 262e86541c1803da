"""The format's operators, as expressions. A truth value is 0 or 1."""

import math
from collections.abc import Callable
from functools import partial, reduce

from jaxrel.model.expressions import Call, Expression, call, formula

Make = Callable[..., Expression]


def _folded(function: str) -> Make:
    return lambda *values: reduce(partial(call, function), values)


def _paired(function: str) -> Make:
    """As a balanced tree, so that a long list is not a deep expression."""

    def make(*values: Expression) -> Expression:
        half = (len(values) + 1) // 2
        return (
            call(function, make(*values[:half]), make(*values[half:])) if values[1:] else values[0]
        )

    return make


def _whole(x: Expression) -> Expression:
    return call("choose", call("less", x, 0.0), call("ceil", x), call("floor", x))


def _remainder(a: Expression, b: Expression) -> Expression:
    """As in C and in SCRAM: of whole numbers, with the sign of the first."""
    a, b = _whole(a), _whole(b)
    return formula("a - b * quotient", a=a, b=b, quotient=_whole(call("/", a, b)))


def _subtracted(*values: Expression) -> Expression:
    match values:
        case (1.0, Call("exp", (exponent,))):  # keep the digits of a small probability
            return call("neg", call("expm1", exponent))
    return _folded("-")(*values)


def _truth(x: Expression) -> Expression:
    return call("choose", x, 1.0, 0.0)


def _denied(x: Expression) -> Expression:
    return call("choose", x, 0.0, 1.0)


def _differs(a: Expression, b: Expression) -> Expression:
    return call("+", call("less", a, b), call("less", b, a))


_SAME_NAME = (
    *("neg", "abs", "acos", "asin", "atan", "cos", "cosh", "exp", "log", "log10"),
    *("sin", "sinh", "tan", "tanh", "sqrt", "ceil", "floor"),
)

# With the number of arguments, or None for one or more.
OPERATORS: dict[str, tuple[int | None, Make]] = {
    **{name: (1, partial(call, name)) for name in _SAME_NAME},
    **{name: (None, _paired(x)) for name, x in (("add", "+"), ("mul", "*"))},
    **{name: (None, _paired(name)) for name in ("min", "max")},
    "div": (None, _folded("/")),
    "sub": (None, _subtracted),
    "pi": (0, lambda: math.pi),
    "pow": (2, partial(call, "pow")),
    "mod": (2, _remainder),
    "mean": (None, lambda *values: call("/", call("+", *values), float(len(values)))),
    "not": (1, _denied),
    "and": (None, lambda *values: _paired("*")(*map(_truth, values))),
    "or": (None, lambda *values: _denied(_paired("*")(*map(_denied, values)))),
    "eq": (2, lambda a, b: _denied(_differs(a, b))),
    "df": (2, _differs),
    "lt": (2, partial(call, "less")),
    "gt": (2, lambda a, b: call("less", b, a)),
    "leq": (2, lambda a, b: _denied(call("less", b, a))),
    "geq": (2, lambda a, b: _denied(call("less", a, b))),
    "ite": (3, partial(call, "choose")),
}
