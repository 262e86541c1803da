"""The laws of durations, as a model file states them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from jaxrel.errors import JaxrelError, unknown
from jaxrel.limits import MOST_STAGED_STATES, check_count
from jaxrel.model.expressions import (
    Expression,
    call,
    formula,
    names_in,
)

ARGUMENTS = {
    "exponential": ("rate",),
    "deterministic": ("value",),
    "erlang": ("stages", "mean"),
    "gamma": ("shape", "scale"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "uniform": ("low", "high"),
    "hyperexponential": ("probabilities", "rates"),
}
PHASE_TYPE = ("exponential", "erlang", "hyperexponential")

_SHARE = "(1 + sqrt((cv^2 - 1) / (cv^2 + 1))) / 2"
_REST = "1 / (cv^2 + 1 + sqrt(cv^4 - 1))"  # 1 - _SHARE
# The usual arguments, from `mean` and `cv`. A hyperexponential gets two branches of equal weight.
_FROM_MOMENTS = {
    "exponential": ("1 / mean",),
    "deterministic": ("mean",),
    "erlang": ("1 / cv^2", "mean"),
    "gamma": ("1 / cv^2", "mean * cv^2"),
    "weibull": ("shape", "mean / gamma(1 + 1 / shape)"),
    "lognormal": ("log(mean) - log1p(cv^2) / 2", "sqrt(log1p(cv^2))"),
    "uniform": ("mean * (1 - sqrt(3) * cv)", "mean * (1 + sqrt(3) * cv)"),
    "hyperexponential": (_SHARE, _REST, f"2 * {_SHARE} / mean", f"2 * {_REST} / mean"),
}
# What the arguments a and b must satisfy: each expression is at least 0.
_ABOVE_ZERO = "{} - 1e-300"
_LIMITS = {
    "deterministic": {"value must be above 0": _ABOVE_ZERO.format("a")},
    "erlang": {"mean must be above 0": _ABOVE_ZERO.format("b")},
    "lognormal": {"sigma must be above 0": _ABOVE_ZERO.format("b"), "mu must be finite": "exp(a)"},
    "uniform": {
        "low cannot be negative": "a",
        "high must be above low": _ABOVE_ZERO.format("b - a"),
    },
    **{
        kind: {
            f"{x} must be above 0": _ABOVE_ZERO.format(a) for x, a in zip(("shape", "scale"), "ab")
        }
        for kind in ("gamma", "weibull")
    },
}


@dataclass(frozen=True)
class Law:
    kind: str
    # In the order of ARGUMENTS; a hyperexponential has its probabilities, then as many rates.
    arguments: tuple[Expression, ...]
    restart: bool = False  # the clock starts anew in every state
    periodic: bool = False  # the clock runs in every state
    # It starts anew with the other periodic clock. Its arguments are its period and first ring.
    is_inner: bool = False
    first: Expression | None = None  # a periodic clock's first ring, if not after one period

    def limits(self) -> dict[str, Expression]:
        if self.kind in ("exponential", "hyperexponential"):
            return {f"argument {k + 1} cannot be negative": x for k, x in enumerate(self.arguments)}
        named = dict(zip("ab", self.arguments))
        return {rule: formula(x, **named) for rule, x in _LIMITS[self.kind].items()}


def arguments_of(kind: str, given: Mapping[str, list[Expression]]) -> tuple[Expression, ...]:
    """From the law's own arguments, or from its mean and coefficient of variation."""
    if kind not in ARGUMENTS:
        raise JaxrelError(unknown("law", kind, ARGUMENTS))
    own = ARGUMENTS[kind]
    moments = ("mean",) if kind in ("exponential", "deterministic") else ("mean", "cv")
    if set(given) not in (set(own), set(moments)):
        raise JaxrelError(f"the {kind} law takes {' and '.join(own)}; or {' and '.join(moments)}")
    is_listed = kind == "hyperexponential" and set(given) == set(own)
    lengths = {len(values) for values in given.values()}
    if lengths != {1} and not (is_listed and len(lengths) == 1 and 0 not in lengths):
        raise JaxrelError("only probabilities and rates are lists, and of one length")
    if set(given) == set(own):
        return tuple(value for name in own for value in given[name])
    named = {name: values[0] for name, values in given.items()}
    named["shape"] = call("weibull_shape", named.get("cv", 1.0))
    return tuple(formula(text, **named) for text in _FROM_MOMENTS[kind])


def whole_stages(stages: float, expression: Expression, parameters: Mapping[str, object]) -> float:
    if names_in(expression) & set(parameters) or not (
        1 <= stages < math.inf and math.isclose(stages, round(stages))
    ):
        raise JaxrelError(
            "an Erlang law needs a fixed whole number of stages (1 / cv^2); otherwise use gamma"
        )
    check_count(
        stages, MOST_STAGED_STATES, "the stages of an Erlang law", advice="Use a gamma law."
    )
    return float(round(stages))
