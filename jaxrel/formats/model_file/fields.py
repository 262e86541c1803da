"""Read the values in a model file: numbers, expressions and constants."""

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.formats.strict_yaml import Entry
from jaxrel.formats.tables.cells import is_date
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, call, names_behind, names_in
from jaxrel.model.units.names import DURATION, RATE, SHARE
from jaxrel.model.units.quantities import has_units

MEAN_TIMES = {"failure": "mttf", "repair": "mttr"}


def read_expression(
    builder: ModelBuilder, entry: Entry, power: int | None = None, extra: tuple[str, ...] = ()
) -> Expression:
    """`power` is that of time, where a rate, a time or a plain number belongs."""
    marked = read_marked(builder, entry, extra)
    with entry.blamed():
        return builder.dimensions.used_as(marked, power, entry.text())


def read_marked(builder: ModelBuilder, entry: Entry, extra: tuple[str, ...] = ()) -> Expression:
    """With its units still marked."""
    text = entry.text()
    with entry.blamed():
        defined = ChainMap[str, Any](builder.parameters, builder.definitions, dict.fromkeys(extra))
        expression = builder.dimensions.parse(text, defined)
        builder.check_names(expression, extra)
        if is_date(text) and not names_in(expression):
            builder.remarks.notices.append(
                str(entry.error(f"'{text}' is read as arithmetic, not as a date"))
            )
        if not extra:
            builder.check_timeless(expression)
    return expression


def read_rate(builder: ModelBuilder, fields: Mapping[str, Entry], key: str) -> Expression | None:
    """From its own key, or as 1 over its mean time."""
    mean = MEAN_TIMES.get(key, "")
    if mean not in fields:
        return read_expression(builder, fields[key], RATE) if key in fields else None
    if key in fields:
        raise fields[mean].error(f"give either {key} or {mean}, not both")
    time = read_expression(builder, fields[mean], DURATION)
    if builder.at_defaults(time) <= 0:
        raise fields[mean].error(f"{mean} must be above 0")
    return call("/", 1.0, time)


def read_quantity(builder: ModelBuilder, entry: Entry) -> tuple[float, Expression]:
    """A number, or arithmetic on numbers and constants, such as 1/24, n - 1 or 8 h. It also gives
    the marked expression."""
    text = entry.text()
    if text.lstrip("+-").lower() in ("inf", ".inf"):
        return (value := float(text.replace(".", ""))), value
    with entry.blamed():
        marked = builder.dimensions.parse(text, builder.definitions)
        if names_behind([marked], builder.definitions) - set(builder.definitions):
            raise JaxrelError(
                f"expected a number, not '{text}'. Only numbers and constants can stand here."
            )
        value = builder.at_defaults(builder.dimensions.used_as(marked, None, text))
        if math.isnan(value):
            raise JaxrelError(f"'{text}' is not a number")
    return value, marked


def read_number(builder: ModelBuilder, entry: Entry, power: int | None = SHARE) -> float:
    value, marked = read_quantity(builder, entry)
    with entry.blamed():
        if has_units(marked):
            builder.dimensions.used_as(marked, power, entry.text())
    return value


def read_count(builder: ModelBuilder, entry: Entry, least: int, most: float = math.inf) -> int:
    value = read_number(builder, entry)
    if not (value.is_integer() and least <= value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        shown = entry.text() if entry.text() == f"{value:g}" else f"{entry.text()} = {value:g}"
        raise entry.error(f"expected a whole number {span}, not {shown}")
    return int(value)
