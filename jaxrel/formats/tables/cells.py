"""What a cell holds: a number, arithmetic, or something that only looks like it."""

import re
import unicodedata

from jaxrel.errors import JaxrelError
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import Expression, names_in, parse_expression
from jaxrel.model.units.names import UNIT_WORD
from jaxrel.model.units.quantities import check_exponent, quantity_in

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "-", "?", "inf", "true", "false", "tbd")
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"(?:{_DAY}([-/.]){_DAY}\1(?:19|20)?\d\d|(?:19|20)\d\d([-/.]){_DAY}\2{_DAY})(?:[ T][\d:]+.*)?"
    rf"|{_DAY}[-. ]+{_MONTH}(?:[-. ]+\d+)?|{_MONTH}[-. ]+\d+"
    r"|0[1-9][-/](?:19|20)?\d\d|(?:19|20)\d\d[-/]0[1-9]",  # a month, told by its leading zero
    re.IGNORECASE,
)


_RANGE = re.compile(rf"({_NUMBER.pattern})\s*(\+?)-\s*({_NUMBER.pattern})\s*%?", re.ASCII)
_ERROR_VALUE = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+)|Err:\d+")
_DITTO_MARKS = ('"', "''", "〃", "”", "“", "„", "″", '-"-', "ditto", "do.", "dto.", "idem")


def is_error_value(cell: str) -> bool:
    """A spreadsheet's, such as #DIV/0!."""
    return bool(_ERROR_VALUE.fullmatch(cell))


def check_label(cell: str, what: str) -> None:
    """Any text may name a state or a unit, so these would pass for names."""
    if is_error_value(cell):
        raise JaxrelError(f"{what} is '{cell}', which is a spreadsheet's error")
    if cell.casefold() in _DITTO_MARKS or not cell.strip(",;|\t"):  # two of them enclose a comma
        raise JaxrelError(f"{what} is the ditto mark {cell}; write the name out")


def likeness(name: str) -> tuple[str | int, ...]:
    """The same for names that differ in case, spacing, punctuation or leading zeros alone."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[^\W\d_])[\W_]+(?=[^\W\d_])", "", plain))
    return tuple(int(x) if x.isdecimal() else x for x in parts) or (plain,)


def _refuse_a_range(cell: str, what: str) -> None:
    """1-0.99 is a difference, and so is 1 - 99%."""
    if match := _RANGE.fullmatch(cell):
        low, is_margin, high = float(match[1]), match[4], float(match[5])
        if is_margin or (low < high and not (low == 1 and cell.endswith("%"))):
            raise JaxrelError(f"{what} is '{cell}', which looks like a range. Give one value.")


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
    _refuse_a_range(cell, what)
    check_exponent(cell)
    text = cell.removeprefix("=")
    # A spreadsheet shows any number as a percentage, a rate too.
    return f"({text[:-1]}) / 100" if text.endswith("%") else text


def quantity_of(cell: str, time_unit: str) -> Expression | None:
    """Its marked value, if it has a unit other than the percent sign."""
    is_plain = cell.endswith("%") or _NUMBER.fullmatch(cell) or is_date(cell)
    return None if is_plain else quantity_in(cell.removeprefix("="), time_unit)


def number_in(cell: str, what: str) -> float:
    """A number, a percentage, or arithmetic such as 1/24."""
    if _NUMBER.fullmatch(cell):
        return float(cell)
    text = cell if cell.casefold() in _NO_VALUE else formula_in(cell, what)
    try:
        expression = parse_expression(text)
    except JaxrelError:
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
