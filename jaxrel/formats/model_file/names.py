"""Read the sections that define names: `constants`, `parameters` and `let`."""

from collections.abc import Mapping
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.formats.model_file.fields import read_count, read_marked, read_number, read_quantity
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import names_in
from jaxrel.model.namespace import Parameter
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.units.names import kind_of
from jaxrel.model.units.quantities import has_units, unit_named, without_marks


def read_constants(builder: ModelBuilder, section: Entry, given: Mapping[str, Any]) -> None:
    for key, entry in section.pairs():
        name = key.text()
        value = given[name] if name in given else read_count(builder, entry, 0)
        if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0:
            raise JaxrelError(
                f"the constant {name} must be a whole number, not {value!r}", ("constants", name)
            )
        with key.blamed():
            builder.define(name, float(value))
        builder.constants[name], builder.dimensions.marked[name] = int(value), float(value)


def read_parameters(builder: ModelBuilder, section: Entry) -> None:
    for key, entry in section.pairs():
        fields = {"default": entry}
        if entry.is_mapping:
            fields = entry.fields(("default", "min", "max", "unit", "description"), ("default",))
        unit, description = (
            fields[x].text() if x in fields else "" for x in ("unit", "description")
        )
        default, power = _read_default(builder, key.text(), fields["default"], unit)
        low, high = (
            read_number(builder, fields[side], power)
            if side in fields and not fields[side].is_null
            else None
            for side in ("min", "max")
        )
        with key.blamed():
            builder.add_parameter(Parameter(key.text(), default, low, high, unit, description))


def _read_default(
    builder: ModelBuilder, name: str, entry: Entry, label: str
) -> tuple[float, int | None]:
    """With its power of time, if it has a unit."""
    (value, marked), dimensions = read_quantity(builder, entry), builder.dimensions
    if not has_units(marked):
        return value, None
    dimensions.set_default(name, marked, entry.text())
    power, one = dimensions.power_of(marked), unit_named(label, "h")
    if one is not None and power is not None and dimensions.power_of(one) != power:
        raise entry.error(f"'{entry.text()}' is {kind_of(power)}, but {name} is in '{label}'")
    return value, power


def read_definitions(builder: ModelBuilder, section: Entry) -> None:
    keys = {key.text(): key for key, _ in section.pairs()}
    for key, entry in section.pairs():
        marked = read_marked(builder, entry, tuple(keys))
        with key.blamed():
            builder.define(key.text(), without_marks(marked))
        builder.dimensions.marked[key.text()] = marked
    for name in keys:
        builder.definitions[name] = builder.timed(builder.definitions[name])
    uses = {name: names_in(builder.definitions[name]) for name in keys}
    in_order_of_use(uses, "definition", lambda name, message: keys[name].error(message))
