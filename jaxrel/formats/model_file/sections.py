"""Read a model file."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from jaxrel.errors import JaxrelError, NoExactMethodError, lacks_only_a_method, unknown
from jaxrel.formats.model_file import chain, names
from jaxrel.formats.model_file.blocks import Loader, read_blocks
from jaxrel.formats.model_file.components import read_components
from jaxrel.formats.model_file.durations import read_durations, read_given_durations
from jaxrel.formats.model_file.measures import with_measures
from jaxrel.formats.model_file.phases import read_phases, read_up_states
from jaxrel.formats.model_file.rewards import events_of_components, rewards_of_groups, with_rewards
from jaxrel.formats.strict_yaml import Entry
from jaxrel.measures.safety import DEMAND_MODES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import apply_durations
from jaxrel.model.components.groups import group_of
from jaxrel.model.components.parts import Components
from jaxrel.model.components.schedules import OVERHAUL, PARTIAL_TEST, PROOF_TEST, Schedule
from jaxrel.model.components.system import add_system
from jaxrel.model.model import Model, model_of
from jaxrel.model.source import Source
from jaxrel.model.structures.equipment import Equipment, Item
from jaxrel.model.structures.leaves import Unsolved
from jaxrel.model.structures.structure import Block, Payment, Structure
from jaxrel.model.structures.throughput import production_rewards
from jaxrel.solvers.logic.gates import replaced

_LABELS = ("name", "description", "citation", "safety")
_SECTIONS = (
    *_LABELS,
    "time_unit",
    "parameters",
    "let",
    "states",
    "initial",
    "transitions",
    "rewards",
    "measures",
    "hazards",
    "outflow",
    "durations",
    "constants",
    "components",
    "blocks",
    "gates",
    "structure",
    "fails_when",
    "throughput",
    "phases",
    "repeat_phases",
)
_LEFT_OUT = {
    "blocks": ("components", "states", "transitions", "initial", "outflow", "durations"),
    "components": ("states", "transitions"),
}


def read_document(document: Entry, source: Source, load: Loader) -> Model:
    """`load` gives the models of any blocks."""
    try:
        return _read(document, source, load)
    except JaxrelError as error:
        if not (lacks_only_a_method(error) and document.find(["components"])):
            raise
        return _read(document, source, load, why_not_exact=str(error))


def _read(document: Entry, source: Source, load: Loader, why_not_exact: str = "") -> Model:
    """With a reason `why_not_exact`, its groups are left as they are, for a simulation."""
    sections = document.fields(_SECTIONS)
    _check_kind(document, sections)
    # A block that is written in place has its file's time unit.
    time_unit = source.options.get("time_unit", "")
    builder = ModelBuilder(
        source.options, sections["time_unit"].text() if "time_unit" in sections else time_unit
    )
    given = source.options.get("constants", {})
    for name in given.keys() - set(declared := _keys_of(sections, "constants")):
        raise JaxrelError(unknown("constant", name, declared), ("constants", name))

    def read(**readers: Callable[[ModelBuilder, Entry], None]) -> None:
        for name in (name for name in readers if name in sections):
            readers[name](builder, sections[name])

    read(
        constants=partial(names.read_constants, given=given),
        parameters=names.read_parameters,
        let=names.read_definitions,
    )
    criteria = read_phases(builder, sections)
    components, equipment = None, Equipment()
    if "components" in sections:
        timed = [*_keys_of(sections, "durations"), *source.options.get("durations", {})]
        components, equipment = read_components(builder, sections["components"], timed, criteria)
    read(states=chain.read_states, transitions=chain.read_transitions, durations=read_durations)
    read_up_states(builder, criteria)
    with _placed(document, source):
        read_given_durations(builder)
    if components:
        with sections["components"].blamed():
            components = _with_laws(builder, components, equipment.items.values())
            if not why_not_exact and components.fits_one_chain:
                add_system(builder, components.system)
    structures: list[Structure] = []
    for_simulation = production_rewards(equipment.output, None) if equipment.output else {}
    if components and why_not_exact:
        structures = _unsolved(builder, sections, components, for_simulation, why_not_exact)
    elif components and not builder.is_up:
        structures = _in_parts(builder, sections, components, equipment)
    elif "blocks" in sections:
        structures, equipment = read_blocks(builder, sections, criteria, load)
    read(initial=chain.read_initial, hazards=chain.read_hazards, outflow=chain.read_outflow)
    if not structures:
        with _placed(document, source):
            apply_durations(builder, may_overlap=not components)
        # After the durations, which may add transitions that are paid.
        read(rewards=chain.read_rewards)
    if components:
        with suppress(JaxrelError):  # they have been read, so they can only name a chain's states
            paid = rewards_of_groups(builder, components, sections.get("rewards"), for_simulation)
            components = replace(components, rewards=paid)

    labels = {name: sections[name].text() for name in _LABELS if name in sections}
    labels["name"] = labels.get("name") or Path(document.origin).stem
    with _placed(document, source):
        name = labels.pop("name")
        model = model_of(
            builder, source, name, structures, components, equipment=equipment, **labels
        )
    return with_measures(model, sections["measures"]) if "measures" in sections else model


def _keys_of(sections: Mapping[str, Entry], name: str) -> list[str]:
    return [key.text() for key, _ in sections[name].pairs()] if name in sections else []


def _check_kind(document: Entry, sections: Mapping[str, Entry]) -> None:
    kind = next((name for name in _LEFT_OUT if name in sections), "")
    for name in _LEFT_OUT.get(kind, ()):
        if name in sections:
            raise sections[name].error(f"a model with {kind} cannot also list {name}")
    for name in ("gates", "structure", "fails_when", "throughput"):
        if name in sections and kind != "blocks":
            hint = " Indent it under components." * (kind == "components" and name != "fails_when")
            raise sections[name].error(f"{name} needs blocks here.{hint}")
    if "safety" in sections and (mode := sections["safety"].text()) not in DEMAND_MODES:
        raise sections["safety"].error(unknown("mode of operation", mode, DEMAND_MODES))
    for name in ("states", "transitions"):
        if not kind and name not in sections:
            raise document.error(f"the key '{name}' is missing")


def _with_laws(builder: ModelBuilder, components: Components, items: Iterable[Item]) -> Components:
    laws = dict(builder.durations)
    follows_keys = any(x.partial is not None for x in components.schedules.values()) or any(
        "test_duration" in item.inputs for item in items
    )
    for event in laws.keys() & {PROOF_TEST, PARTIAL_TEST} if follows_keys else ():
        if laws[event] not in (x.laws.get(event) for x in components.schedules.values()):
            raise JaxrelError(f"with partial_test or test_duration, {event} takes no law")
    laws.pop(PARTIAL_TEST, None)
    if laws.pop(OVERHAUL, None):
        if not laws.pop(PROOF_TEST).is_inner:
            raise JaxrelError("between overhauls, tests follow test_interval and take no law")
    elif (test := laws.get(PROOF_TEST)) and test.kind == "deterministic" and test.periodic:
        del laws[PROOF_TEST]
        periods = {clock.period for clock in components.schedules.values()}
        if periods and test.arguments[0] not in periods:  # a law under durations overrides them
            clock = Schedule(*test.arguments * 2)
            components = replace(components, schedules=dict.fromkeys(components.schedules, clock))
    return replace(components, laws=laws)


def _unsolved(
    builder: ModelBuilder,
    sections: Mapping[str, Entry],
    components: Components,
    given: Mapping[str, list[Payment]],
    why: str,
) -> list[Structure]:
    """With each group as a block."""
    _refuse_states(sections)
    builder.durations, system = {}, components.system
    blocks = {group.name: Block(Unsolved(why=why)) for group in system.groups}
    blocks |= {name: Block(leaf) for name, leaf in components.free.items()}
    rewards = rewards_of_groups(builder, components, sections.get("rewards"), given)
    return [Structure(blocks, replaced(x.fails, group_of), rewards) for x in system.in_each_phase]


def _refuse_states(sections: Mapping[str, Entry]) -> None:
    for name in ("initial", "outflow"):
        if name in sections:
            raise sections[name].error(f"{name} names states, and these groups make no one chain")


def _in_parts(
    builder: ModelBuilder,
    sections: Mapping[str, Entry],
    components: Components,
    equipment: Equipment,
) -> list[Structure]:
    builder.durations = {}
    _refuse_states(sections)
    with sections["components"].blamed():
        events, output = events_of_components(components), equipment.output
        if output and not components.system.fail_while_down:
            raise NoExactMethodError(
                "with fail_while_down: false, the throughput's groups depend on each other"
            )
        given = production_rewards(output, components.solvable) if output else {}
    return with_rewards(builder, components.split[0], sections.get("rewards"), events, given)


@contextmanager
def _placed(document: Entry, source: Source) -> Iterator[None]:
    """Give a line to a complaint about the model as a whole, unless an option caused it."""
    try:
        yield
    except JaxrelError as error:
        if error.key and error.key[0] in source.options:
            raise
        raise (document.find(error.key or ("transitions",)) or document).error(str(error)) from None
