"""What a cell holds: a number, arithmetic, or something that only looks like it."""

import re

from jaxrel.errors import JaxrelError
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import Expression, names_in, parse_expression
from jaxrel.model.units.names import UNIT_WORD
from jaxrel.model.units.quantities import quantity_in

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "-", "?", "inf", "true", "false", "tbd")
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"(?:{_DAY}([-/.]){_DAY}\1(?:19|20)?\d\d|(?:19|20)\d\d([-/.]){_DAY}\2{_DAY})(?:[ T][\d:]+.*)?"
    rf"|{_DAY}[-. ]+{_MONTH}(?:[-. ]+\d+)?|{_MONTH}[-. ]+\d+",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_date_and_time(cell: str) -> bool:
    """With a clock, or a year after the month's name, as well."""
    return is_date(cell) or bool(
        re.match(rf"(?:{_DAY}\W*{_MONTH}|{_MONTH})\W+\d", cell, re.IGNORECASE)
    )


def formula_in(cell: str, what: str) -> str:
    """The cell as the text of an expression."""
    if cell.casefold() in _NO_VALUE:
        raise JaxrelError(f"{what} is missing ('{cell}')")
    if is_date(cell):
        raise JaxrelError(
            f"{what} is '{cell}', which looks like a date; spreadsheets turn fractions such as 1/8 "
            "into dates. Write a decimal, or a fraction with brackets, such as 1/(8*24)."
        )
    text = cell.removeprefix("=")
    # A spreadsheet shows any number as a percentage, a rate too.
    return f"({text[:-1]}) / 100" if text.endswith("%") else text


def expression_in(cell: str, what: str) -> Expression:
    return parse_expression(formula_in(cell, what))


def quantity_of(cell: str, time_unit: str) -> Expression | None:
    """Its marked value, if it has a unit other than the percent sign."""
    is_plain = cell.endswith("%") or _NUMBER.fullmatch(cell) or is_date(cell)
    return None if is_plain else quantity_in(cell.removeprefix("="), time_unit)


def number_in(cell: str, what: str) -> float:
    """A number, a percentage, or arithmetic such as 1/24."""
    if _NUMBER.fullmatch(cell):
        return float(cell)
    try:
        expression = expression_in(cell, what)
    except JaxrelError:
        if is_date(cell):
            raise
        expression = cell
    if names_in(expression):
        raise JaxrelError(f"{what} must be a number, not '{cell}'")
    return float(Scope({}, {}, numpy_functions())(expression))


def is_quantity(cell: str) -> bool:
    """Whether it could be meant as a value: 0,5 or 1/24 or 8 h or 1-c, but not "2nd pump"."""
    if not re.match(r"[-+=(.,]*\d", cell) or is_date(cell):
        return False
    try:
        parse_expression(UNIT_WORD.sub("", cell).replace(",", "").strip("=/ "))
    except JaxrelError:
        return not re.search(r"[^-+.,'\d ]", cell)
    return True
