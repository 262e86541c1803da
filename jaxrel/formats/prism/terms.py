"""Type-check PRISM expressions, and turn them into functions of a state."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.prism.linear import Linear, applied
from jaxrel.formats.prism.syntax import Op, Term

State = tuple[Any, ...]


class Typed(NamedTuple):
    kind: str  # bool, int or double
    at: Callable[[State], Any]


def _divide(a: Any, b: Any) -> Any:
    if not Linear.of(b).terms:
        if isinstance(a, Linear) and a.terms:
            return applied("/", a, 0.0)
        return math.copysign(math.inf, a) if isinstance(a, int | float) and a else math.nan
    return a / b


def _power(a: Any, b: Any) -> Any:
    if isinstance(a, int) and isinstance(b, int):
        if b < 0:
            raise ValueError("a whole number has no negative whole power; write it as a decimal")
        if b < 1024:
            return a**b
    try:
        return math.pow(a, b)
    except (ValueError, OverflowError):
        return _in_floats(np.power, a, b)


def _in_floats(function: Callable[..., Any], *values: Any) -> float:
    """As in PRISM, what has no finite value is infinite or NaN, and may yet be passed over."""
    with np.errstate(all="ignore"):
        return float(function(*map(float, values)))


def _logarithm(x: float, base: float) -> float:
    if x > 0 and base > 0 and base != 1:
        return math.log(x) / math.log(base)
    return _in_floats(lambda a, b: np.log(a) / np.log(b), x, base)


def _extreme(name: str, pick: Callable[..., Any]) -> Callable[..., Any]:
    def plain(*values: Any) -> Any:
        return math.nan if any(x != x for x in values) else pick(values)

    either = _either(name, plain)
    return lambda *values: values[0] if len(values) == 1 else either(*values)


def _of_kind(kind: str, at: Callable[[State], Any]) -> Typed:
    """A whole number that is chosen beside a real one is real too."""

    def real(state: State) -> Any:
        value = at(state)
        return float(value) if isinstance(value, int) else value

    return Typed(kind, real if kind == "double" else at)


def _either(name: str, plain: Callable[..., Any]) -> Callable[..., Any]:
    """`plain` on numbers; an expression where a parameter is involved."""

    def apply(*values: Any) -> Any:
        if not any(isinstance(value, Linear) for value in values):
            return plain(*values)
        if name == "log":
            return applied("log", values[0]) / applied("log", values[1])
        if name == "round":
            return applied("floor", values[0] + 0.5)
        return 1.0 if name == "pow" and values[1] == 0 else applied(name, *values)

    return apply


_less = _either("less", operator.lt)


def _not(value: Any) -> Any:
    """A condition on parameters is an expression that is 0 or 1."""
    return 1 - value if isinstance(value, Linear) else not value


def _choice(
    test: Callable[[State], Any], yes: Callable[[State], Any], no: Callable[[State], Any]
) -> Callable[[State], Any]:
    def choose(state: State) -> Any:
        holds = test(state)
        if isinstance(holds, Linear):
            return applied("choose", holds, yes(state), no(state))
        return yes(state) if holds else no(state)

    return choose


# name: (function, number of operands or None for any, result; "" follows the operands)
_NUMERIC: dict[str, tuple[Callable[..., Any], int | None, str]] = {
    "+": (operator.add, 2, ""),
    "-": (operator.sub, 2, ""),
    "*": (operator.mul, 2, ""),
    "/": (_divide, 2, "double"),
    "neg": (operator.neg, 1, ""),
    "^": (_either("pow", _power), 2, ""),
    "pow": (_either("pow", _power), 2, ""),
    "min": (_extreme("min", min), None, ""),
    "max": (_extreme("max", max), None, ""),
    "floor": (_either("floor", math.floor), 1, "int"),
    "ceil": (_either("ceil", math.ceil), 1, "int"),
    "round": (_either("round", lambda x: math.floor(x + 0.5)), 1, "int"),
    "log": (_either("log", _logarithm), 2, "double"),
    "mod": (operator.mod, 2, "int"),
    "<": (_less, 2, "bool"),
    "<=": (lambda a, b: _not(_less(b, a)), 2, "bool"),
    ">": (lambda a, b: _less(b, a), 2, "bool"),
    ">=": (lambda a, b: _not(_less(a, b)), 2, "bool"),
}
DECISIONS = ("=", "!=", "<=>", "mod")  # these need numbers, not parameters


def expect(typed: Typed, kind: str, what: str) -> Typed:
    if typed.kind != kind and (typed.kind, kind) != ("int", "double"):
        raise JaxrelError(f"{what} must be of type {kind}, not {typed.kind}")
    return typed


def _common_kind(parts: list[Typed], what: str) -> str:
    kinds = {part.kind for part in parts}
    if len(kinds) > 1 and "bool" in kinds:
        raise JaxrelError(f"'{what}' mixes a boolean with a number")
    return kinds.pop() if len(kinds) == 1 else "double"


def _logical(name: str, parts: list[Typed]) -> Typed:
    a, b = (expect(part, "bool", f"an operand of '{name}'").at for part in (parts[0], parts[-1]))
    functions: dict[str, Callable[[State], Any]] = {
        "!": lambda s: _not(a(s)),
        "&": _choice(a, b, lambda _: False),
        "|": _choice(a, lambda _: True, b),
        "=>": _choice(a, b, lambda _: True),
        "<=>": lambda s: a(s) == b(s),
    }
    return Typed("bool", functions[name])


def _numeric(name: str, parts: list[Typed]) -> Typed:
    if name not in _NUMERIC:
        raise JaxrelError(
            unknown("function", name, (x for x in _NUMERIC if x.isalpha() and x != "neg"))
        )
    function, count, result = _NUMERIC[name]
    if count not in (None, len(parts)):
        raise JaxrelError(f"{name} takes {count} argument(s)")
    wanted = "int" if name == "mod" else "double"
    operands = [expect(part, wanted, f"an operand of '{name}'").at for part in parts]
    kind = result or _common_kind(parts, name)
    if count == 2:
        a, b = operands
        return Typed(kind, lambda s: function(a(s), b(s)))
    return _of_kind(kind, lambda s: function(*[operand(s) for operand in operands]))


def compiled(term: Term, names: Mapping[str, Typed]) -> Typed:
    if isinstance(term, str):
        return names[term]
    if not isinstance(term, Op):
        return Typed({bool: "bool", int: "int", float: "double"}[type(term)], lambda _: term)
    name, parts = term.operator, [compiled(operand, names) for operand in term.operands]
    if name == "?":
        test, yes, no = (
            expect(parts[0], "bool", "the condition of '?'").at,
            parts[1].at,
            parts[2].at,
        )
        return _of_kind(_common_kind(parts[1:], "? :"), _choice(test, yes, no))
    if name in ("=", "!="):
        _common_kind(parts, name)
        a, b, wanted = parts[0].at, parts[1].at, name == "="
        return Typed("bool", lambda s: (a(s) == b(s)) is wanted)
    return _logical(name, parts) if name in ("!", "&", "|", "=>", "<=>") else _numeric(name, parts)
