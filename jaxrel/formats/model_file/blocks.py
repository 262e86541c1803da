"""Read `blocks`, `gates`, and `structure` or `fails_when`."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.model_file.fields import (
    MEAN_TIMES,
    bound,
    read_count,
    read_expression,
    read_marked,
    read_number,
)
from jaxrel.formats.model_file.lives import read_unit
from jaxrel.formats.model_file.phases import Criteria
from jaxrel.formats.model_file.rewards import Events, with_rewards
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_COPIES, MOST_SPARE_COPIES
from jaxrel.model.builder import ModelBuilder, check_name
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.components.units import ALONE
from jaxrel.model.conditions import KEYWORDS, names_used, parse_condition
from jaxrel.model.expressions import Expression, substituted, written_out
from jaxrel.model.laws import Law
from jaxrel.model.model import Model
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.source import Options
from jaxrel.model.structures.changing import with_values
from jaxrel.model.structures.leaves import Leaf, Submodel, Unsolved
from jaxrel.model.structures.lives import (
    chance_at_each_time,
    fixed_chance,
)
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.units.names import SHARE, hours_in
from jaxrel.solvers.logic.gates import Condition

# From a block's `model` and the options of `load_model`.
Loader = Callable[[Entry, Options], Model]

_KEYS_BY_KIND = {
    "model": ("constants", "params", "up", "initial", "durations", "top"),
    "failure": ("repair", "mttr"),
    "mttf": ("repair", "mttr"),
    "life": ("repair", "mttr", "renews", "replace"),
    "probability": (),
}
_COMMON_KEYS = ("copies", "needed", "description")
_KEYS = dict.fromkeys(itertools.chain(_KEYS_BY_KIND, *_KEYS_BY_KIND.values(), _COMMON_KEYS))


def read_blocks(
    builder: ModelBuilder, sections: Mapping[str, Entry], criteria: Sequence[Criteria], load: Loader
) -> list[Structure]:
    """The structure in each phase, or the one that it always has."""
    blocks, events = {}, Events()
    for key, entry in sections["blocks"].pairs():
        name = _read_name(key, "block")
        blocks[name], counted = _read_block(builder, entry, load)
        if counted is not None:
            prefix = "" if entry.find(["model"]) else f"{ALONE}_"
            for event in counted.model.events:
                events[f"{name}_{event.removeprefix(prefix)}"] = [
                    (name, counted, event, blocks[name].copies)
                ]
    if not blocks:
        raise sections["blocks"].error("there must be at least one block")
    condition_of = _conditions(builder, sections, criteria, list(blocks))

    def structure(phase: Criteria) -> Structure:
        needed = phase.needed(builder, {name: x.copies for name, x in blocks.items()}, "block")
        own = {x: y._replace(needed=needed.get(x, y.needed)) for x, y in blocks.items()}
        return Structure(own, condition_of(phase))

    structures = [structure(phase) for phase in criteria or [Criteria({})]]
    if idle := [name for name in blocks if not any(name in x.used for x in structures)]:
        message = f"the structure does not use {listing(idle)}, whose failures so change nothing"
        builder.remarks.notices.append(str(sections["blocks"].error(message)))
    return with_rewards(builder, structures, sections.get("rewards"), events)


def _read_name(key: Entry, kind: str) -> str:
    name = key.text()
    with key.blamed():
        check_name(kind, name)
        if name in KEYWORDS:
            raise JaxrelError(f"'{name}' is a word of the structure, so it cannot name a {kind}")
    return name


def _conditions(
    builder: ModelBuilder,
    sections: Mapping[str, Entry],
    criteria: Sequence[Criteria],
    blocks: list[str],
) -> Callable[[Criteria], Condition]:
    """For each phase: its own, or else the model's. Gates are read as the first top is."""
    if "fails_when" in sections and "structure" in sections:
        raise sections["fails_when"].error("give either structure or fails_when, not both")
    usual = Criteria(sections).condition
    top, says_failed = next(filter(None, [usual, *(x.condition for x in criteria)]), (None, False))
    pairs = sections["gates"].pairs() if "gates" in sections else []
    gates = {_read_name(key, "gate"): entry for key, entry in pairs}
    if gates and top is None:
        raise sections["gates"].error(
            "with gates, say which is the top: give structure or fails_when"
        )
    known: dict[str, Condition] = {name: name for name in blocks}

    def member(name: str) -> Condition:
        if name not in known:
            raise JaxrelError(unknown("block or gate", name, [*blocks, *gates]))
        return known[name]

    parse = partial(parse_condition, member=member, everyone=blocks, constants=builder.constants)
    uses = {}
    for name, entry in gates.items():
        text = entry.text()
        with entry.blamed():
            if name in known:
                raise JaxrelError(f"'{name}' names both a block and a gate")
            uses[name] = [x for x in names_used(text) if x in gates]
    for name in in_order_of_use(uses, "gates", lambda name, message: gates[name].error(message)):
        with gates[name].blamed():
            known[name] = parse(gates[name].text(), says_failed=says_failed)

    def condition_of(phase: Criteria) -> Condition:
        entry, is_failure = phase.condition or usual or (None, False)
        text = entry.text() if entry else "series"
        with (entry or sections["blocks"]).blamed():
            if is_failure != says_failed and not gates.keys().isdisjoint(names_used(text)):
                raise JaxrelError("with gates, use structure throughout, or fails_when throughout")
            return parse(text, says_failed=is_failure)

    return condition_of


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
