"""The expression grammar and its syntax tree. Nothing here is ever passed to `eval`."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial, reduce

import lark

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.chain import TIME, WRITTEN_TIME

NAME_PATTERN = r"[^\W\d]\w*"

_GRAMMAR = rf"""
?start: sum
?sum: product | sum "+" product -> add | sum "-" product -> subtract
?product: signed | product "*" signed -> multiply | product "/" signed -> divide
?signed: power | "-" signed -> negate | "+" signed
?power: atom | atom ("^" | "**") signed -> power
?atom: NUMBER -> number | NAME -> name | NAME "(" sum ("," sum)* ")" -> call | "(" sum ")"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /{NAME_PATTERN}/
%ignore /\s+/
"""

_UNARY = (
    *("exp", "expm1", "log", "ln", "log1p", "log2", "log10", "sqrt", "abs", "floor", "ceil"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "erf", "erfc", "gamma", "lgamma"),
)
# None stands for two or more arguments.
ARITY: dict[str, int | None] = {**dict.fromkeys(_UNARY, 1), "pow": 2, "min": None, "max": None}
# Functions that are shorthand for an expression: their arguments, and that expression.
_SHORTHANDS = {
    "weibull": (("t", "shape", "scale"), "(t / scale)^shape"),
    "goel_okumoto": (("t", "a", "b", "tested"), "a * exp(-b * tested) * (1 - exp(-b * t))"),
    "gumbel_hougaard": (("x", "phi", "theta"), "exp((x^theta + log(phi)^theta)^(1 / theta))"),
}
DEEPEST = 200


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[Expression, ...]

    # Formulas share their parts many times over, so each part keeps what it takes a walk to learn.
    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*map(names_in, self.arguments))

    @cached_property
    def _hash(self) -> int:
        return hash((self.function, self.arguments))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Another process hashes text in another way."""
        return Call, (self.function, self.arguments)


# A number, a name, or an operator or function applied to expressions.
Expression = float | str | Call


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def if_less(a: Expression, b: Expression, yes: Expression, no: Expression) -> Expression:
    return call("choose", call("less", a, b), yes, no)


def product(*factors: Expression) -> Expression:
    """With the plain numbers multiplied out."""
    number = math.prod(x for x in factors if isinstance(x, float))
    rest = [x for x in factors if not isinstance(x, float)]
    if not rest or number == 0:
        return float(number)
    return reduce(partial(call, "*"), rest if number == 1 else [float(number), *rest])


@lark.v_args(inline=True)
class _ToExpression(lark.Transformer[lark.Token, Expression]):
    def number(self, token: lark.Token) -> Expression:
        value = float(token)
        if math.isinf(value) or (value == 0 and float(token.lower().split("e")[0]) != 0):
            raise JaxrelError(f"the number {token} is outside the range of float64")
        return value

    def name(self, token: lark.Token) -> Expression:
        return str(token)

    def add(self, left: Expression, right: Expression) -> Expression:
        # Flat, so that a long sum is not a deep tree.
        if isinstance(left, Call) and left.function == "+":
            return call("+", *left.arguments, right)
        return call("+", left, right)

    def subtract(self, left: Expression, right: Expression) -> Expression:
        # 1 - exp(-x) is how people write a small probability; keep its digits.
        if left == 1.0 and isinstance(right, Call) and right.function == "exp":
            return call("neg", call("expm1", *right.arguments))
        return call("-", left, right)

    def multiply(self, left: Expression, right: Expression) -> Expression:
        return call("*", left, right)

    def divide(self, left: Expression, right: Expression) -> Expression:
        return call("/", left, right)

    def negate(self, operand: Expression) -> Expression:
        return -operand if isinstance(operand, float) else call("neg", operand)

    def power(self, base: Expression, exponent: Expression) -> Expression:
        return call("pow", base, exponent)

    def call(self, token: lark.Token, *arguments: Expression) -> Expression:
        function = str(token)
        if function in _SHORTHANDS:
            names, body = _SHORTHANDS[function]
            if len(arguments) != len(names):
                raise JaxrelError(f"{function} takes the arguments ({', '.join(names)})")
            return substituted(parse_expression(body), dict(zip(names, arguments)))
        if function not in ARITY:
            raise JaxrelError(unknown("function", function, [*ARITY, *_SHORTHANDS]))
        arity = ARITY[function]
        if len(arguments) != (arity or max(len(arguments), 2)):
            raise JaxrelError(
                f"{function} takes {arity or 'two or more'} argument(s), not {len(arguments)}"
            )
        return Call(function, arguments)


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", transformer=_ToExpression())


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    cleaned = unicodedata.normalize("NFC", text).replace("\u2212", "-")
    if not cleaned.strip():
        raise JaxrelError("expected a number or an expression, but found nothing")
    try:
        expression: Expression = _parser().parse(cleaned)  # type: ignore[assignment]
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        found = str(token) if token is not None else getattr(error, "char", "")
        problem = f"unexpected '{found}' at column {error.column}" if found else "it ends too early"
        hint = ". Write decimals with a point and no separators" if found == "," else ""
        raise JaxrelError(f"cannot read the expression {text!r}: {problem}{hint}") from None
    if is_too_deep(expression):
        raise JaxrelError(f"an expression is nested more than {DEEPEST} deep; split it with 'let'")
    return expression


def is_too_deep(expression: Expression, most: int = DEEPEST) -> bool:
    layer = [expression]
    for _ in range(most):
        parts = (part for node in layer if isinstance(node, Call) for part in node.arguments)
        if not (layer := list({id(part): part for part in parts}.values())):
            return False
    return True


def substituted(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Call):
        return call(expression.function, *(substituted(x, values) for x in expression.arguments))
    return values.get(expression, expression) if isinstance(expression, str) else expression


def written_out(expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
    """With no named expression left in it."""
    if isinstance(expression, Call):
        return call(
            expression.function, *(written_out(x, definitions) for x in expression.arguments)
        )
    if isinstance(expression, str) and expression in definitions:
        return written_out(definitions[expression], definitions)
    return expression


def formula(text: str, **values: Expression) -> Expression:
    return substituted(parse_expression(text), values)


def names_in(expression: Expression) -> set[str]:
    if isinstance(expression, Call):
        return set(expression.names)
    return {expression} if isinstance(expression, str) else set()


def names_behind(
    expressions: Iterable[Expression], definitions: Mapping[str, Expression]
) -> set[str]:
    """The names used, directly or through named expressions."""
    pending = set().union(*map(names_in, expressions))
    seen: set[str] = set()
    while pending:
        seen.add(name := pending.pop())
        pending |= names_in(definitions.get(name, 0.0)) - seen
    return seen


def calls_behind(
    expressions: Iterable[Expression], definitions: Mapping[str, Expression]
) -> list[Call]:
    """Each call once, directly or through named expressions; the inner ones first."""
    seen: dict[Expression, None] = {}

    def visit(expression: Expression) -> None:
        if expression in seen:
            return
        if isinstance(expression, Call):
            for argument in expression.arguments:
                visit(argument)
        elif isinstance(expression, str):
            visit(definitions.get(expression, 0.0))
        seen[expression] = None

    for expression in expressions:
        visit(expression)
    return [x for x in seen if isinstance(x, Call)]


_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "pow": 4}


def to_text(expression: Expression, binding: int = 0) -> str:
    """Text that parses back to the same value."""
    if isinstance(expression, str):
        return WRITTEN_TIME if expression == TIME else expression
    if not isinstance(expression, Call):
        text = repr(float(expression)).removesuffix(".0")
        return f"({text})" if expression < 0 and binding > 1 else text
    function, (first, *rest) = expression.function, expression.arguments
    level = _PRECEDENCE.get(function)
    if level is None:
        return f"{function}({', '.join(map(to_text, expression.arguments))})"
    if function == "neg":
        text = "-" + to_text(first, level)
    elif function == "pow":
        text = f"{to_text(first, level + 1)}^{to_text(rest[0], level)}"
    else:
        text = f" {function} ".join([to_text(first, level), *(to_text(x, level + 1) for x in rest)])
    return f"({text})" if level < binding else text
