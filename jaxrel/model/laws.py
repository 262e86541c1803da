"""The laws of durations, as a model file states them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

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
    "normal": ("mu", "sigma"),
    "uniform": ("low", "high"),
    "hyperexponential": ("probabilities", "rates"),
}
PHASE_TYPE = ("exponential", "erlang", "hyperexponential")
SHIFTED_WEIBULL = "shifted weibull"  # a Weibull law with a location, as its third argument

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
    "normal": ("mean * score / (score + excess)", "mean / (score + excess)"),
    "uniform": ("mean * (1 - sqrt(3) * cv)", "mean * (1 + sqrt(3) * cv)"),
    "hyperexponential": (_SHARE, _REST, f"2 * {_SHARE} / mean", f"2 * {_REST} / mean"),
}
# What the arguments a and b must satisfy: each expression is at least 0.
_ABOVE_ZERO = "{} - 1e-300"
_LIMITS = {
    "deterministic": {"value must be above 0": _ABOVE_ZERO.format("a")},
    "erlang": {"mean must be above 0": _ABOVE_ZERO.format("b")},
    "lognormal": {"sigma must be above 0": _ABOVE_ZERO.format("b"), "mu must be finite": "exp(a)"},
    "normal": {
        "sigma must be above 0": _ABOVE_ZERO.format("b"),
        "mu cannot lie over 5 sigma below 0, nor its cv above 0.97": "a + 5 * b",
    },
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
_LIMITS[SHIFTED_WEIBULL] = _LIMITS["weibull"] | {"location cannot be negative": "c"}
# The mean of a standard normal variable, given that it is above -score.
_EXCESS = f"exp(-score^2 / 2) / (sqrt({math.pi / 2}) * erfc(-score / sqrt(2)))"


@dataclass(frozen=True)
class Law:
    kind: str
    # In the order of ARGUMENTS; a hyperexponential has its probabilities, then as many rates.
    arguments: tuple[Expression, ...]
    restart: bool = False  # the clock starts anew in every state
    periodic: bool = False  # the clock runs in every state
    renews: bool = False  # its ring restarts the clocks that do so, though the state stays
    # Above 0, it starts anew with each periodic clock of a lower depth, and its arguments are its
    # period and its first ring.
    depth: int = 0
    first: Expression | None = None  # a periodic clock's first ring, if not after one period
    # The kinds of the clocks that start with it and are known to ring later. Their arguments follow
    # its own.
    beats: tuple[str, ...] = ()

    @property
    def kinds(self) -> tuple[str, ...]:
        return (self.kind, *self.beats)

    @property
    def is_general(self) -> bool:
        return self.kind not in PHASE_TYPE

    @property
    def is_bounded(self) -> bool:
        return not {"deterministic", "uniform"}.isdisjoint(self.kinds)

    @property
    def is_inner(self) -> bool:
        return self.depth > 0

    def changed(self, change: Callable[[Expression], Expression]) -> "Law":
        return replace(self, arguments=tuple(map(change, self.arguments)))

    def limits(self) -> dict[str, Expression]:
        if self.kind in ("exponential", "hyperexponential"):
            return {f"argument {k + 1} cannot be negative": x for k, x in enumerate(self.arguments)}
        named = dict(zip("abc", self.arguments))
        return {rule: formula(x, **named) for rule, x in _LIMITS[self.kind].items()}


def fixed_or_instant(duration: Expression) -> Law:
    """A clock needs some duration. The corner of `abs` tells that it has no derivative at 0."""
    return Law("deterministic", (call("+", call("abs", duration), 1e-100),))


def law_of(kind: str, given: Mapping[str, list[Expression]]) -> Law:
    """A Weibull law's mean and cv are those of the whole duration, with its location."""
    if "location" not in given:
        return Law(kind, _arguments_of(kind, given))
    if kind != "weibull" or len(given["location"]) != 1:
        raise JaxrelError("only the weibull law takes a location, which is one number")
    [location], rest = given["location"], {x: y for x, y in given.items() if x != "location"}
    if location == 0.0:
        return law_of(kind, rest)
    if rest.keys() == {"mean", "cv"} and len(rest["mean"]) == len(rest["cv"]) == 1:
        named = {"mean": rest["mean"][0], "cv": rest["cv"][0], "location": location}
        rest["mean"] = [formula("mean - location", **named)]
        rest["cv"] = [formula("cv * mean / (mean - location)", **named)]
    return Law(SHIFTED_WEIBULL, (*_arguments_of(kind, rest), location))


def _arguments_of(kind: str, given: Mapping[str, list[Expression]]) -> tuple[Expression, ...]:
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
    named["score"] = call("normal_score", named.get("cv", 1.0))
    named["excess"] = formula(_EXCESS, score=named["score"])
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
