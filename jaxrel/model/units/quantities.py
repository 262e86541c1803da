"""Read expressions that may have units in them.

Each number with a unit becomes a mark: a `Call` of MARK on its value in the model's time unit, and
on its power of time. The marks serve to check the expression, and are then dropped.
"""

import math
import re
from collections.abc import Container
from fractions import Fraction
from typing import Any

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import (
    Call,
    Expression,
    call,
    calls_behind,
    names_in,
    parse_expression,
    substituted,
)
from jaxrel.model.units.names import (
    DURATION,
    LISTED_UNITS,
    UNIT_WORD,
    Unit,
    canonical,
    hours_in,
    unit_of_word,
)

MARK = "(unit)"

_NUMBER = r"(?<![\w.])(?:10 ?\^ ?[-+]?\d{1,3}|(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))"
_WORD = r"[^\W\d]\w*+(?!\s*\()"
_SPELLINGS = (
    ("⁻¹", "^-1"),
    (r"(?<=[\d.])\s*(?:failures?|repairs?|events?)\s*(?=/|per\s)", " "),
    (r"(?<=[\w%)])\s+per\s+(?=\w)", " / "),
    (r"/\s*million\s+(?=\w)", "/ 1e6 "),
    (r"/\s*billion\s+(?=\w)", "/ 1e9 "),
)
_QUANTITY = re.compile(
    rf"(?P<number>{_NUMBER})(?P<under>\s+1\s*/)?\s*(?P<word>{_WORD}|%)(?P<inverse>\s*\^\s*-1\b(?!\.))?"
    rf"|/\s*(?P<divisor>{_WORD})"
)


_LOST_EXPONENT = re.compile(r"\d\s*\*\s*10-\d|^\s*10-\d+\s*(?:/|per\b)")
_RANGE = re.compile(
    rf"(?:^|[(,])\s*(?P<low>{_NUMBER})(?P<dash>\s*\+?-\s*)(?P<high>{_NUMBER})"
    rf"\s*(?:/|per\s)?\s*(?P<word>{_WORD}|%)"
)


def check_exponent(text: str) -> None:
    """Pasted from a data sheet, a raised exponent drops onto the line."""
    if _LOST_EXPONENT.search(text):
        raise JaxrelError(f"'{text}' seems to have lost an exponent. Write 1.2e-6 for 1.2 x 10^-6.")


def _refuse_ranges(text: str) -> None:
    """15-30 min would be 15 hours less 30 minutes. But 1 - 99 % and 8760 - 8 h are differences."""
    for match in (x for x in _RANGE.finditer(text) if unit_of_word(x["word"])):
        low, high = (value_of(parse_expression(match[x])) for x in ("low", "high"))
        is_complement = low == 1 and match["word"] in ("%", "percent", "ppm")
        if not is_complement and (low < high or match["dash"] != " - "):
            raise JaxrelError(
                f"'{text}' looks like a range. Give one value, and sweep or sample the range; for "
                "a difference, give each number its unit."
            )


def parse_with_units(text: str, time_unit: str, defined: Container[str] = ()) -> Expression:
    """After a slash, a name that is `defined` is that name, and no unit."""
    check_exponent(text)
    if not UNIT_WORD.search(text):
        return _parsed(text, text)
    _refuse_ranges(text)
    spelled, marks = text, dict[str, Expression]()
    for pattern, plain in _SPELLINGS:
        spelled = re.sub(pattern, plain, spelled)

    def marked(match: re.Match[str]) -> str:
        unit = unit_of_word(match["word"] or match["divisor"])
        if unit is None or (match["divisor"] and not _divides(match, unit, defined)):
            return match[0]
        before, after = spelled[: match.start()].rstrip(" -+"), spelled[match.end() :].lstrip()
        if (before.endswith(("^", "**")) and match["number"]) or after.startswith(("^", "**")):
            raise JaxrelError(
                f"'{text}' has a power beside a unit; use brackets, or 1e-6 for 10^-6"
            )
        if match["under"] or match["inverse"]:
            unit = Unit(1 / unit.size, -unit.power)
        marks[name := f"_unit_{len(marks)}_"] = _mark(match["number"] or "1", unit, time_unit)
        return "/" * bool(match["divisor"]) + f" {name} "

    plain = _QUANTITY.sub(marked, spelled)
    return substituted(_parsed(plain, text), marks)


def _divides(match: re.Match[str], unit: Unit, defined: Container[str]) -> bool:
    """In `lam / d`, the letter is more likely a name that was never defined."""
    word, before = match["divisor"], match.string[: match.start()]
    is_after_number = bool(re.search(rf"(?:{_NUMBER}|%|ppm|percent|/\s*\w+)\s*$", before))
    return unit.power == DURATION and word not in defined and (len(word) > 1 or is_after_number)


def _parsed(plain: str, text: str) -> Expression:
    try:
        return parse_expression(plain)
    except JaxrelError:
        for match in _QUANTITY.finditer(plain):
            if match["word"] and not match["word"].startswith("_unit_"):
                hint = unknown("unit", match["word"], LISTED_UNITS)
                raise JaxrelError(f"cannot read '{text}': {hint} A product needs a *.") from None
        if plain == text:
            raise
        raise JaxrelError(
            f"cannot read '{text}'. Write one number before each unit, with a decimal point and no "
            "separators, as in 4000 FIT, 0.2 / year or 1 h + 30 min."
        ) from None


def _mark(number: str, unit: Unit, time_unit: str) -> Call:
    hours = hours_in(time_unit) if unit.power else Fraction(1)
    if hours is None:
        raise JaxrelError(
            f"a unit cannot be converted to this model's time_unit, '{time_unit}'. It can be to "
            f"{listing(x for x in LISTED_UNITS if hours_in(x))}."
        )
    # In exact arithmetic, so that 4000 FIT is the very number 4e-6.
    plain = parse_expression(re.sub(r"10 ?\^ ?", "1e", number))
    exact = Fraction(repr(plain)) * unit.size / hours**unit.power
    return call(MARK, float(exact) if exact < 1e308 else math.inf, float(unit.power))


def has_units(expression: Expression) -> bool:
    return any(x.function == MARK for x in calls_behind([expression], {}))


def without_marks(expression: Expression) -> Expression:
    if not isinstance(expression, Call):
        return expression
    if expression.function == MARK:
        return expression.arguments[0]
    arguments = tuple(map(without_marks, expression.arguments))
    is_negated = expression.function == "neg" and isinstance(first := arguments[0], float)
    return -first if is_negated else Call(expression.function, arguments)  # type: ignore[operator]


def value_of(expression: Expression) -> float:
    return float(Scope({}, {}, numpy_functions())(without_marks(expression)))


def scaled(number: Any, size: float) -> Any:
    """99 / 100 is the very number 0.99, which 99 * 0.01 need not be."""
    parts = round(1 / size)
    return number / parts if size < 1 and 1 / parts == size else number * size


def quantity_in(text: str, time_unit: str) -> Expression | None:
    """The marked value, if the text is arithmetic on numbers, with a unit."""
    if not UNIT_WORD.search(text):
        return None
    expression = parse_with_units(text, time_unit)
    return expression if has_units(expression) and not names_in(expression) else None


def unit_named(label: str, time_unit: str) -> Expression | None:
    """One of this unit, as a marked value. A label is like FIT, 1/year or per 10^6 h."""
    text = label.strip().removeprefix("in ")
    for spelled in (text, f"1 {text}", f"1 {canonical(text)}") if text else ():
        try:
            if (found := quantity_in(spelled, time_unit)) is not None:
                return found
        except JaxrelError:
            continue
    return None
