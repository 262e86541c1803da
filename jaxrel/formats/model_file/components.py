"""Read the `components` section of a model file."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from jaxrel.errors import unknown
from jaxrel.formats.model_file.equipment_list import listed_groups
from jaxrel.formats.model_file.fields import read_count, read_expression, read_rate, read_switch
from jaxrel.formats.model_file.group_members import add_group, read_stores
from jaxrel.formats.model_file.layout import MEMBER_KEYS, Layout, as_written, read_name
from jaxrel.formats.model_file.lives import LIFE_KEYS, check_renewal, read_unit
from jaxrel.formats.model_file.phases import Criteria
from jaxrel.formats.model_file.safe_failures import read_safe_failures, read_trip_rate
from jaxrel.formats.model_file.schedules import (
    read_bypass,
    read_partial_coverage,
    read_period,
    read_schedule,
)
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_STATES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.components.groups import Chance, Group, complement
from jaxrel.model.components.parts import KINDS_OF_EVENT, Components
from jaxrel.model.components.schedules import OVERHAUL, PARTIAL_TEST, PROOF_TEST, Schedule
from jaxrel.model.components.system import Success, System
from jaxrel.model.components.trips import SafeFailures
from jaxrel.model.components.units import Replacement, Timing, Unit
from jaxrel.model.expressions import Expression
from jaxrel.model.laws import Law
from jaxrel.model.structures.equipment import Equipment
from jaxrel.model.units.names import SHARE

_SPARES = ("hot", "warm", "cold")
_FIRST_COME = "first_come"
_ORDERS = ("shared", _FIRST_COME)
_GROUP_KEYS = (
    *("mttf", "mttr", *LIFE_KEYS, *MEMBER_KEYS, "part"),
    *("count", "needed", "failure", "repair", "spares", "standby_failure", "switch", "coverage"),
    *("recovery", "common_cause", "rebuild_success", "crews", "crew", "priority"),
    *("safe_failure", "safe_common_cause"),
    *("hidden_failure", "hidden_common_cause", "test_coverage", "restored_by_test"),
    *("test_interval", "first_test", "proof_test_coverage", "overhaul_interval"),
    *("partial_test", "test_duration"),
)
_SHARED_KEYS = ("test_interval", "overhaul_interval")
_SYSTEM_KEYS = (
    "groups",
    "crews",
    "structure",
    "fail_while_down",
    *_SHARED_KEYS,
    "gates",
    "throughput",
    "stores",
    "table",
    "columns",
)


def read_components(
    builder: ModelBuilder, section: Entry, timed: Collection[str], criteria: Sequence[Criteria]
) -> tuple[Components, Equipment]:
    """`timed` are the events that have a law under `durations`. The groups' own laws go to the
    builder too, and the result has none yet."""
    fields = section.fields(_SYSTEM_KEYS, () if section.find(["table"]) else ("groups",))
    shared = fields["crews"].pairs() if "crews" in fields else []
    stated = {key.text(): _read_crew(builder, entry) for key, entry in shared}
    crews = {name: count for name, (count, _) in stated.items()}
    in_turn = {name for name, (_, order) in stated.items() if order == _FIRST_COME}
    stores = read_stores(builder, fields.get("stores"))
    layout, groups = Layout(builder, "group"), list[Group]()
    schedules, lives, renewals = {}, dict[str, Replacement | None](), {}
    safe: dict[str, SafeFailures] = {}
    common = read_period(builder, fields["test_interval"]) if "test_interval" in fields else None
    for key, entry in listed_groups(builder, fields, _GROUP_KEYS):
        own = entry.fields(_GROUP_KEYS)
        unit = read_unit(builder, own)
        group = _read_group(builder, key, entry, unit, crews, timed)
        if group.part and group.part not in stores:
            raise own["part"].error(unknown("store", group.part, stores))
        bypass = None
        if group.hidden_failure != 0.0:
            if "partial_test" in own:
                group = replace(group, partial_coverage=read_partial_coverage(builder, group, own))
            given = {x: fields[x] for x in _SHARED_KEYS if x in fields} | own
            schedules[group.name] = schedule = read_schedule(builder, group, given, section)
            if schedule.overhaul is None:
                group = replace(group, proof_test_coverage=Chance(1.0, 0.0))
            if "test_duration" in own:
                if any("needed" in phase.fields for phase in criteria):
                    raise own["test_duration"].error(
                        "with it, a phase cannot change what is needed"
                    )
                bypass = read_bypass(builder, group, schedule, own["test_duration"])
        if "safe_failure" in own:
            safe[group.name] = read_safe_failures(builder, group, own, crews[group.crew])
        for each, plan in add_group(builder, layout, group, own, crews, in_turn, bypass):
            groups.append(each)
            lives |= {each.name: unit.replacement} if isinstance(unit.failure, Law) else {}
            if plan and plan.renews:
                check_renewal(builder, own["maintenance"], unit)
                renewals[each.name] = plan.renewal
    if not groups:
        raise fields["groups"].error("there must be at least one group")
    for name in stores.keys() - {group.part for group in groups}:
        raise fields["stores"].error(f"no group has the part {name}")
    layout.read(fields, criteria)
    if safe:
        layout.equipment.trip_rate = read_trip_rate(builder, layout, safe, section)
    for kind in ("crews", "stores"):
        layout.equipment.logistics |= as_written(
            {x.text(): y for x, y in (fields[kind].pairs() if kind in fields else ())}
        )

    def success_in(phase: Criteria) -> Success:
        asked = phase.needed(builder, {x: y.units for x, y in layout.members.items()}, "group")
        needed = {x.name: asked.get(x.name, x.needed) for x in groups}
        return Success(needed, layout.condition(phase, asked, section))

    keep_failing = fields["fail_while_down"].boolean() if "fail_while_down" in fields else True
    builder.coverages.per_test = [x.test_coverage.yes for x in groups if x.test_coverage.yes != 1.0]
    if "overhaul_interval" in fields and not schedules:
        raise fields["overhaul_interval"].error("overhaul_interval needs a hidden_failure")
    clocks = [*schedules.values(), *([] if common is None else [Schedule(common, common)])]
    # They are those of the one chain, if all agree. Otherwise they only name the events.
    laws = max((x.laws for x in clocks), key=lambda x: (OVERHAUL in x, len(x)), default={})
    is_partly_tested = any(x.partial is not None for x in clocks)
    builder.timing.foreseen += [PARTIAL_TEST] * is_partly_tested
    builder.timing.foreseen += [PROOF_TEST] * bool(laws) + [f"{x}_delivery" for x in stores]
    builder.durations |= laws
    system = System(
        groups,
        crews,
        success_in(Criteria({})).fails,
        keep_failing,
        bool(laws),
        OVERHAUL in laws,
        tuple(map(success_in, criteria)),
        frozenset(in_turn),
        stores,
    )
    for group in groups:
        kinds = KINDS_OF_EVENT[: 2 + (group.recovery is not None)]
        builder.timing.foreseen += (f"{group.name}_{kind}" for kind in kinds)
    components = Components(
        system, {}, schedules, builder.definitions, lives, None, layout.calendars, renewals
    )
    return replace(components, has_throughput="throughput" in fields), layout.equipment


def _read_crew(builder: ModelBuilder, entry: Entry) -> tuple[int, str]:
    """Its count, and the order in which it works."""
    fields = entry.fields(("count", "order")) if entry.is_mapping else {"count": entry}
    order = fields["order"].text() if "order" in fields else _ORDERS[0]
    if order not in _ORDERS:
        raise fields["order"].error(unknown("order", order, _ORDERS))
    return read_count(builder, fields["count"], 1) if "count" in fields else 1, order


def _read_group(
    builder: ModelBuilder,
    key: Entry,
    entry: Entry,
    unit: Unit,
    crews: dict[str, int],
    timed: Collection[str],
) -> Group:
    name, fields = read_name(key, "group"), entry.fields(_GROUP_KEYS)
    is_rateless = not {"failure", "mttf", "life", "hidden_failure", "safe_failure"} & fields.keys()
    if is_rateless and f"{name}_failure" not in timed:
        raise entry.error("the key 'failure' is missing; or give 'mttf' or 'life'")
    spares = fields["spares"].text() if "spares" in fields else "hot"
    _check_combination(entry, fields, spares)
    if "life" in fields and not isinstance(unit.failure, Law) and spares != "hot":
        raise fields["renews"].error(
            "with renews: false all units age alike, so spares must be hot"
        )

    def whole(field: str, least: int, most: float = float("inf")) -> int:
        return read_count(builder, fields[field], least, most) if field in fields else 1

    def rate(field: str) -> Expression:
        value = read_rate(builder, fields, field)
        if isinstance(value, float) and value < 0:
            raise fields[field].error(f"{field} cannot be negative")
        return 0.0 if value is None else value

    def rate_for(kind: str, timing: Timing, default: float = 0.0) -> Expression:
        if isinstance(timing, float) and timing < 0:
            raise fields[kind].error(f"{kind} cannot be negative")
        if not isinstance(timing, Law):
            return default if timing is None else timing
        builder.durations[event := f"{name}_{kind}"] = timing
        builder.timing.with_own_law.add(event)
        return 1.0  # a law takes the place of any rate

    def chance(field: str, default: float) -> Chance:
        value: Expression = default
        if field in fields:
            value = read_expression(builder, fields[field], SHARE, may_change=True)
        if isinstance(value, float) and not 0 <= value <= 1:
            raise fields[field].error(
                f"{field} is a probability, and cannot exceed 1 or be negative"
            )
        return Chance(value, complement(value, builder.definitions))

    count = whole("count", 1, MOST_STATES)
    if "crew" in fields:
        crew = fields["crew"].text()
        if crew not in crews:
            raise fields["crew"].error(unknown("crew", crew, (x for x in crews if " " not in x)))
    else:
        crew = f"{name} alone"
        crews[crew] = whole("crews", 1)
    return Group(
        name=name,
        count=count,
        needed=whole("needed", 1, count),
        hot=spares == "hot",
        failure=rate_for("failure", unit.failure, float(is_rateless)),
        standby_failure=rate("standby_failure"),
        repair=rate_for("repair", unit.repair),
        recovery=rate("recovery") if "recovery" in fields else None,
        coverage=chance("coverage", 1.0),
        switch=chance("switch", 1.0),
        common_cause=chance("common_cause", 0.0),
        rebuild=chance("rebuild_success", 1.0),
        crew=crew,
        part=fields["part"].text() if "part" in fields else "",
        priority=whole("priority", 0),
        hidden_failure=rate("hidden_failure"),
        hidden_common_cause=chance("hidden_common_cause", 0.0),
        test_coverage=chance("test_coverage", 1.0),
        proof_test_coverage=chance("proof_test_coverage", 1.0),
        restored_by_test="restored_by_test" in fields
        and read_switch(builder, fields["restored_by_test"]),
    )


def _check_combination(entry: Entry, fields: dict[str, Entry], spares: str) -> None:
    """A key that would have no effect is a mistake."""
    if spares not in _SPARES:
        raise fields["spares"].error(unknown("kind of spares", spares, _SPARES))
    if spares == "warm" and "standby_failure" not in fields:
        raise entry.error("warm spares need a standby_failure rate")
    for field, allowed, needs in (
        ("standby_failure", spares == "warm", "spares: warm"),
        ("switch", spares != "hot", "warm or cold spares; use coverage for hot ones"),
        ("recovery", "coverage" in fields or "switch" in fields, "coverage or switch"),
        ("safe_common_cause", "safe_failure" in fields, "safe_failure"),
        ("hidden_failure", spares == "hot", "hot spares"),
        *(
            (x, "hidden_failure" in fields, "hidden_failure")
            for x in _GROUP_KEYS[_GROUP_KEYS.index("hidden_failure") + 1 :]
        ),
        ("priority", "crew" in fields, "a shared crew"),
        ("crews", "crew" not in fields, "a group with no shared crew"),
        *(
            (x, "repair" in fields or "mttr" in fields, "a repair rate or mttr")
            for x in ("crew", "crews", "rebuild_success", "part")
        ),
    ):
        if field in fields and not allowed:
            raise fields[field].error(f"{field} needs {needs}")
