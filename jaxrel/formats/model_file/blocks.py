"""Read `blocks`, `gates`, and `structure` or `fails_when`."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial

from jaxrel.errors import listing
from jaxrel.formats.model_file.fields import (
    MEAN_TIMES,
    bound,
    read_count,
    read_expression,
    read_marked,
    read_number,
)
from jaxrel.formats.model_file.layout import (
    MEMBER_KEYS,
    Layout,
    Member,
    one_by_one,
    read_capacity,
    read_maintenance,
    read_name,
)
from jaxrel.formats.model_file.lives import check_renewal, read_unit
from jaxrel.formats.model_file.phases import Criteria
from jaxrel.formats.model_file.rewards import Events, with_rewards
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_COPIES, MOST_SPARE_COPIES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.components.units import ALONE, Unit
from jaxrel.model.expressions import Expression, substituted, written_out
from jaxrel.model.laws import Law
from jaxrel.model.model import Model
from jaxrel.model.source import Options
from jaxrel.model.structures.changing import with_values
from jaxrel.model.structures.equipment import Equipment
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel, Unsolved
from jaxrel.model.structures.lives import (
    chance_at_each_time,
    fixed_chance,
)
from jaxrel.model.structures.maintenance import Maintenance
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.structures.throughput import production_rewards
from jaxrel.model.units.names import SHARE, hours_in
from jaxrel.solvers.logic.gates import any_of

# From a block's `model` and the options of `load_model`.
Loader = Callable[[Entry, Options], Model]

_KEYS_BY_KIND = {
    "model": ("constants", "params", "up", "initial", "durations", "top"),
    "failure": ("repair", "mttr"),
    "mttf": ("repair", "mttr"),
    "life": ("repair", "mttr", "renews", "replace"),
    "probability": (),
}
_COMMON_KEYS = ("copies", "needed", *MEMBER_KEYS)
_KEYS = dict.fromkeys(itertools.chain(_KEYS_BY_KIND, *_KEYS_BY_KIND.values(), _COMMON_KEYS))


def read_blocks(
    builder: ModelBuilder, sections: Mapping[str, Entry], criteria: Sequence[Criteria], load: Loader
) -> tuple[list[Structure], Equipment]:
    """The structure in each phase, or the one that it always has."""
    layout, blocks, events = Layout(builder, "block"), dict[str, Block](), Events()
    for key, entry in sections["blocks"].pairs():
        name = read_name(key, "block")
        prefix = "" if entry.find(["model"]) else f"{ALONE}_"
        for own, (block, counted) in _read_member(builder, layout, name, entry, load).items():
            blocks[own] = block
            for event in counted.model.events if counted else ():
                assert counted is not None
                paid = events.setdefault(f"{name}_{event.removeprefix(prefix)}", [])
                paid.append((own, counted, event, block.copies))
    if not blocks:
        raise sections["blocks"].error("there must be at least one block")
    layout.read(sections, criteria)
    blocks |= {name: Block(leaf) for name, leaf in layout.calendars.items()}

    def structure(phase: Criteria) -> Structure:
        needed = phase.needed(builder, {x: y.units for x, y in layout.members.items()}, "block")
        own = {x: y._replace(needed=needed.get(x, y.needed)) for x, y in blocks.items()}
        return Structure(own, layout.condition(phase, needed, sections["blocks"]))

    structures, output = [structure(x) for x in criteria or [Criteria({})]], layout.equipment.output
    views = [
        *structures,
        *(Structure(blocks, x) for x in (output.shortfalls[-1:] if output else ())),
    ]
    if idle := [name for name in blocks if not any(name in x.used for x in views)]:
        message = f"the structure does not use {listing(idle)}, whose failures so change nothing"
        builder.remarks.notices.append(str(sections["blocks"].error(message)))
    given = production_rewards(output, lambda x: (blocks, x)) if output else {}
    return with_rewards(
        builder, structures, sections.get("rewards"), events, given
    ), layout.equipment


def _read_member(
    builder: ModelBuilder, layout: Layout, name: str, entry: Entry, load: Loader
) -> dict[str, tuple[Block, Submodel | None]]:
    """One block; or one for each copy, if it matters how many work, or which are maintained."""
    fields, (block, counted) = entry.fields(_KEYS), _read_block(builder, entry, load)
    capacity = read_capacity(builder, fields)
    plans = (
        read_maintenance(builder, fields["maintenance"], block.copies)
        if "maintenance" in fields
        else []
    )

    def renewed(block: Block, plan: Maintenance | None) -> tuple[Block, Submodel | None]:
        if not (plan and plan.renews):
            return block, counted
        leaf, chain = _renewed(builder, fields, plan)
        return block._replace(part=leaf), chain

    outage = layout.outage(name, plans[0]) if len(plans) == 1 else False
    if block.copies == 1 or (capacity is None and len(plans) < 2):
        layout.add(
            name,
            Member(block.copies, block.needed, lambda _: any_of([name, outage]), capacity),
            fields,
            [name],
        )
        return {name: renewed(block, plans[0] if plans else None)}
    names = [f"{name}[{k + 1}]" for k in range(block.copies)]
    own: list[Maintenance | None] = (
        [*plans] if plans[1:] else [plans[0] if plans else None] * block.copies
    )
    units = [any_of([x, outage or layout.outage(x, plan)]) for x, plan in zip(names, own)]
    needed = block.needed if capacity is None or "needed" in fields else 1
    layout.add(name, one_by_one(units, needed, capacity), fields, names)
    return {x: renewed(Block(block.part), plan) for x, plan in zip(names, own)}


def _renewed(
    builder: ModelBuilder, fields: Mapping[str, Entry], plan: Maintenance
) -> tuple[Leaf, Submodel]:
    is_unit = fields.keys().isdisjoint(("model", "probability"))
    unit = read_unit(builder, fields) if is_unit else Unit(None)
    check_renewal(builder, fields["maintenance"], unit)
    chain = unit._replace(renewal=plan.renewal).chain(builder.definitions)
    life = unit.leaf(builder.definitions)
    return plan.renewing(life, chain) if isinstance(life, Formula) else chain, chain


def _read_block(builder: ModelBuilder, entry: Entry, load: Loader) -> tuple[Block, Submodel | None]:
    """With the chain whose events a reward may count, if it has one."""
    fields = entry.fields(_KEYS)
    kinds = [kind for kind in _KEYS_BY_KIND if kind in fields]
    if len(kinds) != 1:
        raise entry.error(f"a block has exactly one of {listing(_KEYS_BY_KIND)}")
    for key in fields.keys() - {*kinds, *_KEYS_BY_KIND[kinds[0]], *_COMMON_KEYS}:
        raise fields[key].error(f"{key} has no meaning beside {kinds[0]}")
    copies = read_count(builder, fields["copies"], 1, MOST_COPIES) if "copies" in fields else 1
    needed = read_count(builder, fields["needed"], 1, copies) if "needed" in fields else copies
    if min(needed, copies - needed) > MOST_SPARE_COPIES:
        raise fields["needed"].error(f"at most {MOST_SPARE_COPIES} copies can be spare, or needed")
    if "model" in fields:
        part = _read_model(builder, fields, load)
        return Block(part, copies, needed), part if isinstance(part, Submodel) else None
    if "probability" in fields:
        return Block(_read_chance(builder, fields["probability"]), copies, needed), None
    unit = read_unit(builder, fields)
    for key, rate in (("failure", unit.failure), ("repair", unit.repair)):
        if rate is not None and not isinstance(rate, Law):
            with (fields.get(key) or fields.get(MEAN_TIMES[key]) or entry).blamed():
                bound(builder, key, written_out(rate, builder.definitions), 0.0, None)
    leaf, chain = unit.leaf(builder.definitions), unit.chain(builder.definitions)
    return Block(leaf, copies, needed), chain


def _read_chance(builder: ModelBuilder, entry: Entry) -> Leaf:
    chance = read_expression(builder, entry, SHARE, may_change=True)
    chance = written_out(chance, builder.definitions)
    with entry.blamed():
        bound(builder, "probability", chance, 0.0, 1.0)
    return (chance_at_each_time if builder.depends_on_time(chance) else fixed_chance)(chance)


def _read_model(
    builder: ModelBuilder, fields: Mapping[str, Entry], load: Loader
) -> Leaf | Structure:
    options = Options()
    for plain in ("durations", "top"):
        if plain in fields:
            options[plain] = fields[plain].plain()
    for of_states in ("up", "initial"):
        if of_states in fields:
            options[of_states] = fields[of_states].states()
    if "constants" in fields:
        pairs = fields["constants"].pairs()
        options["constants"] = {key.text(): _read_constant(builder, x) for key, x in pairs}
    if fields["model"].is_mapping and builder.dimensions.stated_time_unit:
        options["time_unit"] = builder.dimensions.stated_time_unit
    model = load(fields["model"], options)
    pairs = fields["params"].pairs() if "params" in fields else []
    if further := overhaul_options(model, (key.text() for key, x in pairs if x.text() != "0")):
        model = load(fields["model"], options | further)
        options |= further
    if further := time_options(model, (key.text() for key, _ in pairs)):
        model = load(fields["model"], options | further)
    if not model.conserves_probability:
        raise fields["model"].error("a model with stated outflows cannot be a block")

    arguments: dict[str, Expression] = dict(model.defaults.items())
    given = {key.text(): _read_argument(builder, model, key, entry) for key, entry in pairs}
    arguments |= given
    with fields["model"].blamed():
        _check_time_unit(builder, model, given)
    for name, value in arguments.items():
        if isinstance(value, float) and math.isnan(value):
            # A law given here may use this file's own names.
            if "durations" not in fields or name not in (*builder.parameters, *builder.definitions):
                raise fields["model"].error(
                    f"{model.name} has no value for {name}; give one under params"
                )
            arguments[name] = written_out(name, builder.definitions)

    def outside(expression: Expression) -> Expression:
        return substituted(written_out(expression, model.definitions), arguments)

    builder.remarks.notices += model.remarks.notices
    builder.remarks.accounts += model.remarks.accounts
    builder.coverages.without_overhaul += map(outside, model.coverages.without_overhaul)
    builder.coverages.per_test += map(outside, model.coverages.per_test)
    for name in (x for x, own in model.accounts.items() if own.initial != 0.0 or own.is_discounted):
        raise fields["model"].error(
            f"give {name} its initial and discount here, and not in the block"
        )
    if model.why_not_exact and not model.chain:
        why = f"in {model.name}, {model.why_not_exact}"
        return Unsolved(why=why, plant=model.plant, arguments=arguments, rewards=model.rewards)
    if model.plant and model.plant_is_quicker and not (model.chain and model.rewards):
        builder.constraints += map(outside, model.plant.limits)
        with fields["model"].blamed():
            return model.plant.structure.changed(outside, partial(with_values, change=outside))
    return Submodel.of(model.require_chain("states"), arguments)


def overhaul_options(model: Model, in_use: Iterable[str]) -> Options:
    """To load it again, if any of these parameters is an overhaul interval that is 0 now."""
    intervals = sorted(model.coverages.zero_intervals.intersection(in_use))
    return {"awake": [*model.source.options.get("awake", ()), *intervals]} if intervals else {}


def time_options(model: Model, given: Iterable[str]) -> Options:
    """To load it again, if it is a table whose `t` has no value, and so is the time."""
    is_unset = math.isnan(model.defaults.get(WRITTEN_TIME, 0.0)) and WRITTEN_TIME not in given
    return {"has_time": True} if is_unset and model.source.format == "csv" else {}


def _read_argument(builder: ModelBuilder, model: Model, key: Entry, entry: Entry) -> Expression:
    marked, own = read_marked(builder, entry), builder.dimensions
    with key.blamed():
        parameter = model.parameter(key.text())
        powers = model.dimensions.powers_of(parameter.name)
        if own.are_used and own.power_of(marked):
            model.dimensions.check_label(parameter.name, entry.text())
        plain = own.used_as(marked, powers.pop() if len(powers) == 1 else None, entry.text())
        expression = written_out(builder.timed(plain), builder.definitions)
        bound(builder, parameter.name, expression, parameter.min, parameter.max)
    return expression


def _check_time_unit(builder: ModelBuilder, model: Model, given: Collection[str]) -> None:
    """A block's own numbers are not converted, so in another time unit it may keep none."""
    own, theirs = builder.dimensions, model.dimensions
    if model.time_unit and hours_in(model.time_unit) != hours_in(own.time_unit):
        kept = [x for x in model.parameters if x not in given and theirs.powers_of(x) - {SHARE}]
        has_numbers = any(
            power and x != 0.0 and not model.parameters_in([x]) for x, power in theirs.uses
        )
        if kept or has_numbers:
            advice = (
                f"Give {listing(kept)} under params" if not has_numbers else "Use that here too"
            )
            own.refuse_once_used(f"{model.name} has the time_unit {model.time_unit}. {advice}.")
    own.are_used |= theirs.are_used
    own.refuse_once_used(theirs.objection)


def _read_constant(builder: ModelBuilder, entry: Entry) -> float | bool:
    if entry.text().lower() in ("true", "false"):
        return entry.boolean()
    value = read_number(builder, entry)
    return int(value) if value.is_integer() else value
