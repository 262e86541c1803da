"""Read the safe failures of a `components` section, which cause spurious trips."""

from collections.abc import Mapping

from jaxrel.formats.model_file.fields import read_expression, read_rate
from jaxrel.formats.model_file.layout import Layout
from jaxrel.formats.strict_yaml import Entry
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.components.groups import Chance, Group, complement
from jaxrel.model.components.trips import SafeFailures, trip_rate
from jaxrel.model.expressions import Expression, names_in, written_out
from jaxrel.model.units.names import SHARE, hours_in


def read_safe_failures(
    builder: ModelBuilder, group: Group, fields: Mapping[str, Entry], crews: int
) -> SafeFailures:
    rate: Expression = read_rate(builder, fields, "safe_failure") or 0.0
    share: Expression = 0.0
    if "safe_common_cause" in fields:
        share = read_expression(builder, fields["safe_common_cause"], SHARE)
    common = Chance(share, complement(share, builder.definitions))
    for key, value in (("safe_failure", rate), *(("safe_common_cause", x) for x in common)):
        if builder.at_defaults(value) < 0:
            raise fields[key].error(f"{key} is outside its range")
        builder.constraints += [value] * (not isinstance(value, float))
    if not group.hot:
        raise fields["safe_failure"].error("safe_failure needs hot spares")
    has_rate = group.repair != 0.0 and f"{group.name}_repair" not in builder.durations
    repair = group.repair if has_rate else None
    return SafeFailures(rate, common, group.count, group.needed, repair, crews)


def read_trip_rate(
    builder: ModelBuilder, layout: Layout, groups: Mapping[str, SafeFailures], place: Entry
) -> Expression:
    trips = layout.trips(place)
    with place.blamed():
        found = written_out(trip_rate(trips, groups), builder.definitions)
    if builder.timeline or TIME in names_in(found):
        raise place.error("safe_failure needs a model without phases, and constant rates")
    if hours_in(unit := builder.dimensions.time_unit) is None:
        raise place.error(f"trips are counted per hour, and '{unit}' is no such unit")
    return found
