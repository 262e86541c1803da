"""Read the values in a model file: numbers, expressions and constants."""

import math

from jaxrel.errors import JaxrelError
from jaxrel.formats.strict_yaml import Entry
from jaxrel.formats.tables.cells import is_date
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.evaluation import Scope, numpy_functions
from jaxrel.model.expressions import Expression, names_behind, names_in, parse_expression


def read_expression(builder: ModelBuilder, entry: Entry, extra: tuple[str, ...] = ()) -> Expression:
    text = entry.text()
    with entry.blamed():
        expression = parse_expression(text)
        builder.check_names(expression, extra)
        if is_date(text) and not names_in(expression):
            builder.notices.append(
                str(entry.error(f"'{text}' is read as arithmetic, not as a date"))
            )
        if not extra:
            builder.check_timeless(expression)
    return expression


def read_number(builder: ModelBuilder, entry: Entry) -> float:
    """A number, or arithmetic on numbers and constants, such as 1/24 or n - 1."""
    text = entry.text()
    if text.lstrip("+-").lower() in ("inf", ".inf"):
        return float(text.replace(".", ""))
    with entry.blamed():
        expression = parse_expression(text)
        if names_behind([expression], builder.definitions) - set(builder.definitions):
            raise JaxrelError(
                f"expected a number, not '{text}'. Only numbers and constants can stand here."
            )
        value = float(Scope({}, builder.definitions, numpy_functions())(expression))
        if math.isnan(value):
            raise JaxrelError(f"'{text}' is not a number")
    return value


def read_count(builder: ModelBuilder, entry: Entry, least: int, most: float = math.inf) -> int:
    value = read_number(builder, entry)
    if not (value.is_integer() and least <= value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        shown = entry.text() if entry.text() == f"{value:g}" else f"{entry.text()} = {value:g}"
        raise entry.error(f"expected a whole number {span}, not {shown}")
    return int(value)
