"""Where nothing lists the parameters, as in a transition list, each name is one."""

import math
import re
from collections.abc import Sequence

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import names_in
from jaxrel.model.namespace import Parameter
from jaxrel.model.units.names import DURATION, UNITS, hours_in, unit_of_word
from jaxrel.model.units.quantities import parse_with_units

A_UNIT = "the unit of that name"


def declare_names(builder: ModelBuilder, texts: Sequence[str]) -> None:
    """They have no default. But `year` in `0.2 / year` may be a unit or a parameter, so it is a
    parameter whose default is a year."""
    words = {x for text in texts for x in re.findall(r"\w+", text)}
    stated = builder.dimensions.stated_time_unit
    used = set().union(*(names_in(parse_with_units(text, stated, words)) for text in texts))
    for name in used & builder.parameters.keys() - builder.options.get("params", {}).keys():
        is_unit = builder.parameters[name].description == A_UNIT
        if is_unit and not all(_only_divides(name, text) for text in texts):
            builder.parameters[name] = Parameter(name, math.nan)
    for name in sorted(used - {*builder.parameters, *builder.definitions}):
        unit, hours = unit_of_word(name), hours_in(stated)
        is_time = unit and unit.power == DURATION and (len(name) > 1 or unit == UNITS["h"])
        if unit and hours and is_time and all(_only_divides(name, text) for text in texts):
            builder.dimensions.are_used = True
            length = float(unit.size / hours)
            builder.add_parameter(Parameter(name, length, description=A_UNIT))
        else:
            builder.add_parameter(Parameter(name, math.nan))


def _only_divides(name: str, text: str) -> bool:
    """As a unit does: after a number, or after a word of its own."""
    before = r"(?:[\d.%]|failures?)\s*" if len(name) == 1 else ""
    rest = re.sub(rf"{before}(?:/|\bper\b)\s*{name}\b|\d\s*{name}\b", " ", text)
    return not re.search(rf"\b{name}\b", rest)
