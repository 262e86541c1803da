"""Where nothing lists the parameters, as in a transition list, each name is one."""

import math
import re
from collections.abc import Sequence

from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.expressions import names_in
from jaxrel.model.namespace import Parameter
from jaxrel.model.units.names import DURATION, UNIT_WORD, hours_in, unit_of_word
from jaxrel.model.units.quantities import parse_with_units

A_UNIT = "the unit of that name"


def declare_names(builder: ModelBuilder, texts: Sequence[str], has_time: bool = False) -> None:
    """They have no default. But `year` in `0.2 / year` may be a unit or a parameter, so it is a
    parameter whose default is a year."""
    stated = builder.dimensions.stated_time_unit
    words = [x[0] for text in texts for x in UNIT_WORD.finditer(text)]
    for name in sorted(set().union(*(names_in(parse_with_units(x, stated, words)) for x in texts))):
        length = _length_as_unit(name, texts, stated) if name in words else None
        if name in builder.parameters:
            was_unit = builder.parameters[name].description == A_UNIT
            if was_unit and length is None and name not in builder.options.get("params", {}):
                builder.parameters[name] = Parameter(name, math.nan)
        elif name not in builder.definitions and not (has_time and name == WRITTEN_TIME):
            builder.dimensions.are_used |= length is not None
            builder.add_parameter(
                Parameter(name, length or math.nan, description=A_UNIT * bool(length))
            )


def _length_as_unit(name: str, texts: Sequence[str], time_unit: str) -> float | None:
    unit, hours = unit_of_word(name), hours_in(time_unit)
    if not (unit and hours and unit.power == DURATION) or name in ("s", "d", "y"):
        return None
    return float(unit.size / hours) if all(_only_divides(name, text) for text in texts) else None


def _only_divides(name: str, text: str) -> bool:
    """As a unit does: after a number, or after a word of its own."""
    before = r"(?:[\d.%]|ppm|failures?)\s*" if len(name) == 1 else ""
    rest = re.sub(rf"{before}(?:/|\bper\b)\s*{name}\b|\d\s*{name}\b", " ", text)
    return not re.search(rf"\b{name}\b", rest)
