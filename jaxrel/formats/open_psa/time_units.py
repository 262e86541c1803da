"""Whether a fault tree's times are in hours or in years.

The format's `unit` is a label: it converts nothing, and its mission time is in hours. So a tree is
in years only if every event that depends on the time has labels in years, and does not convert them
itself. Any other label in years, such as an initiator's frequency, changes nothing.
"""

import math
from collections.abc import Iterator

from jaxrel.formats.open_psa.elements import Element
from jaxrel.formats.open_psa.names import Definition, Names

_TIME_UNITS = {"hours": "h", "hours-1": "h", "years": "year", "years-1": "year"}
_PLAIN_UNITS = ("", "bool", "int", "float", "demands")
_PER_YEAR = (8760, 8765.82, 8766, 8784, 365, 365.25)  # hours and days


def time_unit_of(events: list[Definition], names: Names) -> str:
    first: dict[str, Definition] = {}
    for event in {id(x.element): x for x in events}.values():
        parts = list(_parts(event, names))
        if any(part.tag == "system-mission-time" for part in parts):
            first.setdefault(_unit_of(event, parts), event)
    if len(first) > 1:
        raise first["year"].element.error(
            f"{first['year'].name} is in years, and {first['h'].name} in hours. The format "
            "converts no unit, so divide each yearly rate by 8760."
        )
    return next(iter(first), "h")


def _parts(event: Definition, names: Names) -> Iterator[Element]:
    """Of its expression, and of every parameter that this uses."""
    waiting, seen = [(event.element, event.path)], set()
    while waiting:
        element, path = waiting.pop()
        if (unit := element.attributes.get("unit", "")) not in (*_PLAIN_UNITS, *_TIME_UNITS):
            raise element.error(
                f"the unit '{unit}' is not converted. Give all times and rates in hours."
            )
        yield element
        waiting += ((child, path) for child in element.children)
        if element.tag == "parameter" and (found := names.find(element, path)).name not in seen:
            seen.add(found.name)
            waiting.append((found.element, found.path))


def _unit_of(event: Definition, parts: list[Element]) -> str:
    labels = {_TIME_UNITS.get(part.attributes.get("unit", "")) for part in parts}
    is_timed_in_years = any(
        x.tag == "system-mission-time" and x.attributes.get("unit") == "years" for x in parts
    )
    if "year" not in labels or (any(map(_converts, parts)) and not is_timed_in_years):
        return "h"
    if "h" in labels and not any(map(_converts, parts)):
        raise event.element.error(
            f"{event.name} mixes hours and years, and such a unit is not converted. Divide each "
            "yearly rate by 8760."
        )
    return "year"


def _converts(element: Element) -> bool:
    try:
        value = float(element.attributes.get("value", ""))
    except ValueError:
        return False
    return value in _PER_YEAR or math.isclose(value * 8760, 1, rel_tol=2e-3)
