"""The format's operators, as expressions. A truth value is 0 or 1."""

import math
from collections.abc import Callable
from functools import partial, reduce

from jaxrel.model.expressions import Call, Expression, call, formula

Make = Callable[..., Expression]


def _folded(function: str) -> Make:
    return lambda *values: reduce(partial(call, function), values)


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
    **{name: (None, _folded(x)) for name, x in (("add", "+"), ("mul", "*"), ("div", "/"))},
    **{name: (None, _folded(name)) for name in ("min", "max")},
    "sub": (None, _subtracted),
    "pi": (0, lambda: math.pi),
    "pow": (2, partial(call, "pow")),
    "mod": (2, lambda a, b: formula("a - b * floor(a / b)", a=a, b=b)),
    "mean": (None, lambda *values: call("/", call("+", *values), float(len(values)))),
    "not": (1, _denied),
    "and": (None, lambda *values: _folded("*")(*map(_truth, values))),
    "or": (None, lambda *values: _denied(_folded("*")(*map(_denied, values)))),
    "eq": (2, lambda a, b: _denied(_differs(a, b))),
    "df": (2, _differs),
    "lt": (2, partial(call, "less")),
    "gt": (2, lambda a, b: call("less", b, a)),
    "leq": (2, lambda a, b: _denied(call("less", b, a))),
    "geq": (2, lambda a, b: _denied(call("less", a, b))),
    "ite": (3, partial(call, "choose")),
}
