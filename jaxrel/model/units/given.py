"""Put plain numbers in place of the values with units that a caller gives."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxrel.errors import JaxrelError, notify
from jaxrel.model.expressions import Expression, names_in, parse_expression
from jaxrel.model.units.dimensions import Dimensions
from jaxrel.model.units.names import DURATION, SHARE, UNIT_WORD, kind_of
from jaxrel.model.units.quantities import quantity_in, unit_named, value_of

_FAR_APART = 100.0  # a unit of this size is told from the model's by the look of a number


def for_parameter(given: Any, dimensions: Dimensions, name: str) -> Any:
    def check(marked: Expression, text: str) -> None:
        dimensions.check_given(name, marked, text)

    return _converted(given, dimensions.stated_time_unit, check)


def for_quantity(given: Any, time_unit: str, what: str, power: int = DURATION) -> Any:
    def check(marked: Expression, text: str) -> None:
        if (found := Dimensions().power_of(marked) or 0) != power:
            raise JaxrelError(f"{what} must be {kind_of(power)}, but '{text}' is {kind_of(found)}")

    return _converted(given, time_unit, check)


def number_in_unit(text: str, unit: str | None, what: str) -> float:
    """A number, or a value such as "1 year", in the unit of a cube's variable. That is None for a
    user's expression, whose unit nobody has stated."""
    if (given := quantity_in(text, "h")) is None:
        if names_in(plain := parse_expression(text)):
            raise JaxrelError(f"{what} takes a number, not '{text}'")
        return value_of(plain)
    if unit is None and Dimensions().power_of(given):
        raise JaxrelError(f"the unit of {what} is not known, so give '{text}' as a plain number")
    if not unit:  # a model that names no time unit is in hours
        return value_of(given)
    one, power = unit_named(unit, "h"), Dimensions().power_of(given) or SHARE
    if power != (SHARE if one is None else Dimensions().power_of(one)):
        raise JaxrelError(f"'{text}' is {kind_of(power)}, and {what} is not")
    return value_of(given) / (1.0 if one is None else value_of(one))


def mentions_units(given: Any) -> bool:
    return any(re.search(r"\d", x) and UNIT_WORD.search(x) for x in _texts(given))


def notify_of_a_forgotten_unit(given: Any, dimensions: Dimensions, name: str) -> None:
    """Beside a default of 4000 FIT, a plain 5000 is that many an hour."""
    written = dimensions.written.get(name, "")
    if not (shown := re.match(r"[\d.]+(?:[eE][-+]?\d+)?", written)):
        return
    while isinstance(given, Mapping | list | tuple) and given:
        given = next(iter(given.values())) if isinstance(given, Mapping) else given[0]
    value, number = value_of(dimensions.marked[name]), float(shown[0])
    if not (isinstance(given, int | float) and min(given, value, number) > 0):
        return
    apart = abs(math.log(number / value))
    if apart >= math.log(_FAR_APART) and abs(math.log(given / number)) < apart / 4:
        notify(
            f"{name} = {given:g} has no unit, so it is read like the default's {value:g} "
            f"{dimensions.unit_of(name)}".rstrip()
            + f", not like its '{written}'"
        )


def _items(given: Any) -> list[Any] | None:
    """Of a sequence that may hold text."""
    if isinstance(given, list | tuple):
        return list(given)
    is_text = getattr(getattr(given, "dtype", None), "kind", "") in ("U", "O")
    return list(given) if is_text and getattr(given, "ndim", 0) == 1 else None


def _texts(given: Any) -> Iterator[str]:
    if isinstance(given, str):
        yield given
    for item in given.values() if isinstance(given, Mapping) else _items(given) or ():
        if not isinstance(item, float):
            yield from _texts(item)


def _converted(given: Any, time_unit: str, check: Callable[[Expression, str], None]) -> Any:
    """Anything without a unit is left as it is, for its reader to judge."""
    if isinstance(given, str):
        if (marked := quantity_in(given, time_unit)) is None:
            return given
        check(marked, given)
        return value_of(marked)
    if isinstance(given, Mapping):
        return {key: _converted(x, time_unit, check) for key, x in given.items()}
    if (items := _items(given)) is None:
        return given
    return [x if isinstance(x, float) else _converted(x, time_unit, check) for x in items]
