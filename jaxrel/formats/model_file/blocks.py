"""Read `blocks`, `gates`, and `structure` or `fails_when`."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.model_file.durations import read_law
from jaxrel.formats.model_file.fields import (
    MEAN_TIMES,
    read_count,
    read_expression,
    read_marked,
    read_number,
    read_rate,
)
from jaxrel.formats.model_file.rewards import with_rewards
from jaxrel.formats.strict_yaml import Entry
from jaxrel.limits import MOST_COPIES, MOST_SPARE_COPIES
from jaxrel.model.builder import ModelBuilder, check_name
from jaxrel.model.components.parts import plain_unit
from jaxrel.model.conditions import KEYWORDS, names_used, parse_condition
from jaxrel.model.expressions import Expression, call, substituted, written_out
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.source import Options
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.lives import exponential_life, fixed_chance, life_of
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.units.names import SHARE, hours_in
from jaxrel.solvers.logic.gates import Condition

# From a block's `model` and the options of `load_model`.
Loader = Callable[[Entry, Options], Model]

_KEYS_BY_KIND = {
    "model": ("constants", "params", "up", "initial", "durations", "top"),
    "failure": ("repair", "mttr"),
    "mttf": ("repair", "mttr"),
    "life": (),
    "probability": (),
}
_COMMON_KEYS = ("copies", "needed", "description")
_KEYS = dict.fromkeys(itertools.chain(_KEYS_BY_KIND, *_KEYS_BY_KIND.values(), _COMMON_KEYS))


def read_blocks(builder: ModelBuilder, sections: Mapping[str, Entry], load: Loader) -> Structure:
    blocks, events = {}, dict[str, list[tuple[Submodel, str, int]]]()
    for key, entry in sections["blocks"].pairs():
        name = _read_name(key, "block")
        block = blocks[name] = _read_block(builder, entry, load)
        events |= _events_of(name, block, is_model=entry.find(["model"]) is not None)
    if not blocks:
        raise sections["blocks"].error("there must be at least one block")
    structure = Structure(blocks, _read_condition(builder, sections, list(blocks)))
    if idle := [name for name in blocks if name not in structure.used]:
        message = f"the structure does not use {listing(idle)}, whose failures so change nothing"
        builder.remarks.notices.append(str(sections["blocks"].error(message)))
    return with_rewards(builder, structure, sections.get("rewards"), events)


def _events_of(
    name: str, block: Block, is_model: bool
) -> dict[str, list[tuple[Submodel, str, int]]]:
    part = block.part
    if isinstance(part, Formula) and part.rate is not None and not part.is_static:
        part = plain_unit(part.rate)
    if not isinstance(part, Submodel):
        return {}
    return {
        f"{name}_{event if is_model else event.removeprefix('unit_')}": [
            (part, event, block.copies)
        ]
        for event in part.model.events
    }


def _read_name(key: Entry, kind: str) -> str:
    name = key.text()
    with key.blamed():
        check_name(kind, name)
        if name in KEYWORDS:
            raise JaxrelError(f"'{name}' is a word of the structure, so it cannot name a {kind}")
    return name


def _read_condition(
    builder: ModelBuilder, sections: Mapping[str, Entry], blocks: list[str]
) -> Condition:
    says_failed = "fails_when" in sections
    if says_failed and "structure" in sections:
        raise sections["fails_when"].error("give either structure or fails_when, not both")
    top = sections.get("fails_when") or sections.get("structure")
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
    text = top.text() if top else "series"
    with (top or sections["blocks"]).blamed():
        return parse(text, says_failed=says_failed)


def _read_block(builder: ModelBuilder, entry: Entry, load: Loader) -> Block:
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
    part = _read_model(builder, fields, load) if "model" in fields else _read_unit(builder, fields)
    return Block(part, copies, needed)


def _read_unit(builder: ModelBuilder, fields: Mapping[str, Entry]) -> Leaf:
    def bounded(key: str, value: Expression | None, most: float | None = None) -> Expression:
        expression = written_out(0.0 if value is None else value, builder.definitions)
        with (fields.get(key) or fields[MEAN_TIMES[key]]).blamed():
            _bound(builder, key, expression, 0.0, most)
        return expression

    if "probability" in fields:
        chance = read_expression(builder, fields["probability"], SHARE)
        return fixed_chance(bounded("probability", chance, 1.0))
    failure, repair = (read_rate(builder, fields, key) for key in ("failure", "repair"))
    if repair is not None:
        return plain_unit(bounded("failure", failure), bounded("repair", repair))
    if failure is not None:
        return exponential_life(bounded("failure", failure))
    law = read_law(builder, fields["life"], flags=())
    law = replace(law, arguments=tuple(written_out(x, builder.definitions) for x in law.arguments))
    builder.constraints += law.limits().values()
    if law.kind == "hyperexponential":
        with fields["life"].blamed():
            builder.distribution(law.kind, law.arguments[: len(law.arguments) // 2])
    return life_of(law) or plain_unit(1.0, life=law)


def _bound(
    builder: ModelBuilder, name: str, value: Expression, least: float | None, most: float | None
) -> None:
    """Refuse it at the defaults, and flag any other point that breaks the bounds."""
    Parameter(name, 0.0, least, most).check(builder.at_defaults(value))
    for high, low in ((value, least), (most, value)):
        if high is not None and low is not None and not {high, low} & {math.inf, -math.inf}:
            builder.constraints.append(call("-", high, low))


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
    if model.plant and model.plant_is_quicker and not (model.chain and model.rewards):
        builder.constraints += map(outside, model.constraints)
        return model.plant.structure.changed(outside)
    return Submodel.of(model.require_chain("states"), arguments)


def overhaul_options(model: Model, in_use: Iterable[str]) -> Options:
    """To load it again, if any of these parameters is an overhaul interval that is 0 now."""
    intervals = sorted(model.coverages.zero_intervals.intersection(in_use))
    return {"awake": [*model.source.options.get("awake", ()), *intervals]} if intervals else {}


def _read_argument(builder: ModelBuilder, model: Model, key: Entry, entry: Entry) -> Expression:
    marked, own = read_marked(builder, entry), builder.dimensions
    with key.blamed():
        parameter = model.parameter(key.text())
        powers = model.dimensions.powers_of(parameter.name)
        if own.are_used and own.power_of(marked):
            model.dimensions.check_label(parameter.name, entry.text())
        plain = own.used_as(marked, powers.pop() if len(powers) == 1 else None, entry.text())
        expression = written_out(plain, builder.definitions)
        _bound(builder, parameter.name, expression, parameter.min, parameter.max)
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
