"""Read what ties a group to its plant: its capacity, its maintenance, and the stores."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from jaxrel.formats.model_file.durations import read_law
from jaxrel.formats.model_file.fields import read_count, read_expression
from jaxrel.formats.model_file.layout import (
    Layout,
    Member,
    one_by_one,
    read_capacity,
    read_maintenance,
    read_name,
)
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_COPIES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import checked
from jaxrel.model.components.groups import Group, fewer_than
from jaxrel.model.components.parts import KINDS_OF_EVENT
from jaxrel.model.components.queues import Store
from jaxrel.model.laws import Law
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.structures.maintenance import BYPASSED, Maintenance
from jaxrel.model.units.names import DURATION
from jaxrel.solvers.logic.gates import Condition, all_of, any_of


def read_stores(builder: ModelBuilder, section: Entry | None) -> dict[str, Store]:
    """A lead time that is not exponential goes to the builder, as the law of NAME_delivery."""
    stores = {}
    for key, entry in section.pairs() if section else ():
        name, fields = (
            read_name(key, "store"),
            entry.fields(("stock", "lead_time"), ("stock", "lead_time")),
        )
        if (given := fields["lead_time"]).is_mapping:
            law = read_law(builder, given, flags=())
        else:
            law = Law("deterministic", (read_expression(builder, given, DURATION),))
        with given.blamed():
            builder.constraints += checked(builder, law).limits().values()
        stores[name] = Store(read_count(builder, fields["stock"], 0, MOST_COPIES), law.arguments[0])
        if law.kind != "exponential":
            stores[name] = stores[name]._replace(delivery=1.0)
            builder.durations[event := f"{name}_delivery"] = law
            builder.timing.with_own_law.add(event)
    return stores


def add_group(
    builder: ModelBuilder,
    layout: Layout,
    group: Group,
    fields: Mapping[str, Entry],
    crews: dict[str, int],
    in_turn: set[str],
    bypass: Formula | None,
) -> list[tuple[Group, Maintenance | None]]:
    """The group with its maintenance; or if that is staggered, a group for each unit."""
    name, stated = group.name, read_capacity(builder, fields)
    capacity = Fraction(1) if stated is None else stated
    plans = (
        read_maintenance(builder, fields["maintenance"], group.count)
        if "maintenance" in fields
        else []
    )
    if len(plans) < 2:
        plan = plans[0] if plans else None
        outage = layout.outage(name, plan)

        if bypass:
            layout.calendars[name + BYPASSED] = bypass

        def fails(needed: int) -> Condition:
            is_own = needed == group.needed or layout.is_by_phase
            has_no_spare = needed >= group.count or fewer_than(name, needed + 1)
            in_a_test = bypass is not None and all_of([name + BYPASSED, has_no_spare])
            return any_of([name if is_own else fewer_than(name, needed), outage, in_a_test])

        layout.add(name, Member(group.count, group.needed, fails, capacity), fields, [name])
        return [(group, plan)]
    if not replace(group, part="").is_plain:
        raise fields["maintenance"].error(
            "stagger needs hot spares, and no common cause, coverage, rebuild or hidden failure"
        )
    units = [replace(group, name=f"{name}[{k + 1}]", count=1, needed=1) for k in range(group.count)]
    if "crew" not in fields and crews[group.crew] >= group.count:
        units = [replace(x, crew=f"{x.name} alone") for x in units]
        crews |= {x.crew: 1 for x in units}
    elif "crew" not in fields:
        in_turn.add(group.crew)
    for kind in KINDS_OF_EVENT:
        builder.timing.aliases[f"{name}_{kind}"] = events = [f"{x.name}_{kind}" for x in units]
        if law := builder.durations.pop(f"{name}_{kind}", None):
            builder.durations |= dict.fromkeys(events, law)
    out = [any_of([x.name, layout.outage(x.name, plan)]) for x, plan in zip(units, plans)]
    layout.add(name, one_by_one(out, group.needed, capacity), fields, [x.name for x in units])
    return list(zip(units, plans))
