"""Read the values in a model file: numbers, expressions and constants."""

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.formats.strict_yaml import Entry
from jaxrel.formats.tables.cells import is_date
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.expressions import Expression, call, names_behind, names_in
from jaxrel.model.namespace import Parameter
from jaxrel.model.units.names import DURATION, RATE, SHARE
from jaxrel.model.units.quantities import has_units

MEAN_TIMES = {"failure": "mttf", "repair": "mttr"}


def read_expression(
    builder: ModelBuilder, entry: Entry, power: int | None = None, may_change: bool = False
) -> Expression:
    """`power` is that of time, where a rate, a time or a plain number belongs. One that
    `may_change` can have the time in it."""
    marked = read_marked(builder, entry)
    with entry.blamed():
        expression = builder.timed(builder.dimensions.used_as(marked, power, entry.text()))
        if not may_change and builder.depends_on_time(expression):
            raise JaxrelError(
                f"the time {WRITTEN_TIME} can stand in a rate, a probability, a reward or a "
                "hazard, but not here"
            )
    return expression


def read_marked(builder: ModelBuilder, entry: Entry, extra: tuple[str, ...] = ()) -> Expression:
    """With its units still marked, and the time as it is written."""
    text, extra = entry.text(), (*extra, WRITTEN_TIME)
    with entry.blamed():
        defined = ChainMap[str, Any](builder.parameters, builder.definitions, dict.fromkeys(extra))
        expression = builder.dimensions.parse(text, defined)
        builder.check_names(expression, extra)
        if is_date(text) and not names_in(expression):
            builder.remarks.notices.append(
                str(entry.error(f"'{text}' is read as arithmetic, not as a date"))
            )
    return expression


def read_rate(builder: ModelBuilder, fields: Mapping[str, Entry], key: str) -> Expression | None:
    """From its own key, or as 1 over its mean time."""
    mean = MEAN_TIMES.get(key, "")
    if mean not in fields:
        return (
            read_expression(builder, fields[key], RATE, may_change=True) if key in fields else None
        )
    if key in fields:
        raise fields[mean].error(f"give either {key} or {mean}, not both")
    time = read_expression(builder, fields[mean], DURATION, may_change=True)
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


def read_switch(builder: ModelBuilder, entry: Entry) -> bool:
    """True or false; or a constant that is 1 or 0, so that a study can set it."""
    is_word = entry.text().lower() in ("true", "false")
    return entry.boolean() if is_word else bool(read_count(builder, entry, 0, 1))


def bound(
    builder: ModelBuilder, name: str, value: Expression, least: float | None, most: float | None
) -> None:
    """Refuse it at the defaults, and flag any other point that breaks the bounds."""
    Parameter(name, 0.0, least, most).check(builder.at_defaults(value))
    for high, low in ((value, least), (most, value)):
        if high is not None and low is not None and not {high, low} & {math.inf, -math.inf}:
            builder.constraints.append(call("-", high, low))
