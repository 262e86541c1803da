"""Read a PRISM CTMC into a Model."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.model_file.durations import finish_durations
from jaxrel.formats.prism.columns import Column
from jaxrel.formats.prism.dynamics import Dynamics
from jaxrel.formats.prism.expansion import composition, expanded, flat_module
from jaxrel.formats.prism.kinds import Kind
from jaxrel.formats.prism.linear import applied
from jaxrel.formats.prism.rewards import add_reward
from jaxrel.formats.prism.symbols import Symbols, at_line, deciding_names
from jaxrel.formats.prism.syntax import (
    Module,
    Program,
    RewardItem,
    Term,
    Variable,
    names_of,
    parse_program,
    parse_term,
    rewritten,
)
from jaxrel.formats.prism.terms import compiled
from jaxrel.formats.prism.variables import Variables
from jaxrel.model.builder import RESERVED_REWARDS, ModelBuilder
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import calls_behind
from jaxrel.model.markov_chain import Leniency
from jaxrel.model.model import Model, model_of
from jaxrel.model.names import StateNames
from jaxrel.model.source import Options, Source
from jaxrel.model.state_space import Rules, StateSpace, state_space

ALL_UP = "every state is up, so the system never fails"


def read_prism(source: Source) -> Model:
    program = parse_program(source.text, source.origin)
    modules = {name: flat_module(program, name) for name in program.modules}
    if not modules:
        raise program.error(0, "there is no module")
    program.globals = [_expanded_variable(program, variable) for variable in program.globals]
    variables = [*program.globals, *(v for module in modules.values() for v in module.variables)]
    rewards = _rewards(program)
    up = expanded(program, _up_term(program, source.options.get("up")))
    start = (
        None
        if program.init is None or program.init.value is None
        else expanded(program, program.init.value)
    )

    builder = ModelBuilder(source.options)
    builder.leniency = Leniency(idle_loops=True)  # PRISM pays rewards on them
    structural = [*_structural_names(variables, modules, rewards), *names_of(up), *names_of(start)]
    symbols = Symbols(program, builder, variables, source.options.get("constants", {}), structural)
    symbols.declare_defined()
    try:
        is_up = Column(up, symbols, "bool", "it")
    except JaxrelError as error:
        raise JaxrelError(f"up: {error}", ("up",)) from None
    declared = Variables(program, symbols, variables)
    dynamics = Dynamics(program, symbols, declared, modules, composition(program, modules))
    space = state_space(
        Rules(declared.start(start), declared.bounds, dynamics.moves_from, dynamics.objection)
    )
    states = space.states.astype(float)

    with at_line(program, 0), np.errstate(all="ignore"):
        builder.set_states(
            StateNames(space.states, declared.name_of), is_up.everywhere(states) != 0
        )
        builder.counters |= {x.name: values for x, values in zip(variables, space.states)}
        builder.start_in(0)
        _add_moves(builder, space, dynamics.kinds)
    # The states are those that some values of the parameters reach. A difference may cut some off.
    builder.leniency = builder.leniency._replace(unreached_rates=_has_difference(builder))
    finish_durations(builder)
    builder.remarks.notices += _notices(program, modules, rewards, source)
    with np.errstate(all="ignore"):
        for name, items in rewards.items():
            add_reward(program, builder, symbols, states, name, items)
        _add_labels(program, builder, symbols, states)
    return model_of(builder, source, Path(source.origin).stem)


def _add_moves(builder: ModelBuilder, space: StateSpace, kinds: Sequence[Kind]) -> None:
    """A move whose rate is a sum becomes a transition for each term."""
    # A barred move gets minus the size of its rate, which is a valid rate only if it is 0.
    wholes = ((applied("min", x.rate, -x.rate) if x.is_barred else x.rate, x.action) for x in kinds)
    terms = [[(*term, action) for term in rate.positive_terms()] for rate, action in wholes]
    counts = np.array([len(own) for own in terms], dtype=np.int64)
    repeats = counts[space.kind]
    move = np.repeat(np.arange(len(repeats)), repeats)
    term = (np.cumsum(counts)[space.kind] - np.cumsum(repeats))[move] + np.arange(len(move))
    listed = [term for own in terms for term in own]
    # A plain number is the rate itself, so that the builder refuses a negative one.
    weights = np.array([1.0 if rate == 1.0 else weight for weight, rate, _ in listed])
    rates = [(weight if rate == 1.0 else rate, action) for weight, rate, action in listed]
    factor = space.factor[move] * weights[term]
    builder.add_transitions(space.source[move], space.target[move], factor, term, rates)


def _has_difference(builder: ModelBuilder) -> bool:
    for call_ in calls_behind(builder.atoms, builder.definitions):
        is_signed = any(isinstance(x, float) and x < 0 for x in call_.arguments)
        if is_signed or call_.function not in ("+", "*", "/", "pow"):
            return True
    return False


def _notices(
    program: Program,
    modules: dict[str, Module],
    rewards: dict[str, list[RewardItem]],
    source: Source,
) -> Iterator[str]:
    if "up" not in source.options:
        yield (
            f"{program.origin}: {ALL_UP}. Add a label "
            '"up" or pass up=EXPRESSION; up=true says that this is meant.'
        )
    actions = composition(program, modules)
    for item in (item for items in rewards.values() for item in items):
        if item.action and item.action not in actions:
            problem = unknown("action", item.action, filter(None, actions))
            yield f"{program.origin}:{item.line}: this reward is never paid: {problem}"


def default_options(text: str) -> Options:
    """They are stored with the model, so a cube made without them repeats as it was made."""
    code = re.sub(r"//[^\n]*|/\*.*?\*/", "", text, flags=re.DOTALL)
    return {"up": '"up"'} if re.search(r'\blabel\s*"up"', code) else {}


def _expanded_variable(program: Program, variable: Variable) -> Variable:
    terms = {field: getattr(variable, field) for field in ("low", "high", "start")}
    changed: dict[str, Any] = {f: expanded(program, x) for f, x in terms.items() if x is not None}
    return variable._replace(**changed)


def _up_term(program: Program, given: Any) -> Term:
    if given is None or isinstance(given, bool):
        return given is not False
    if not isinstance(given, str):
        raise JaxrelError(
            f"up must be a PRISM expression or a quoted label, not {given!r}", ("up",)
        )
    try:
        term = parse_term(given)
    except JaxrelError as error:
        raise JaxrelError(f"up: {error}", ("up",)) from None

    # Shells and YAML eat quotes, so a bare name that can only mean a label does.
    modules = [m for m in program.modules.values() if isinstance(m, Module)]
    taken = {
        *program.declarations,
        *(v.name for m in modules for v in (*m.variables, *program.globals)),
    }
    taken |= {new for m in program.modules.values() for new in getattr(m, "names", {}).values()}
    return rewritten(term, lambda x: f'"{x}"' if x not in taken and f'"{x}"' in taken else x)


def _rewards(program: Program) -> dict[str, list[RewardItem]]:
    rewards: dict[str, list[RewardItem]] = {}
    for number, (given, items) in enumerate(program.rewards, 1):
        name = re.sub(r"\W", "_", given) or f"reward{number}"
        if name[0].isdigit() or name in RESERVED_REWARDS:
            name = f"reward_{name}"
        if name in rewards:
            raise program.error(items[0].line if items else 0, f'two rewards are called "{name}"')
        rewards[name] = [
            item._replace(guard=expanded(program, item.guard), value=expanded(program, item.value))
            for item in items
        ]
    return rewards


def _structural_names(
    variables: Sequence[Variable], modules: dict[str, Module], rewards: dict[str, list[RewardItem]]
) -> Iterator[str]:
    """The names that decide which states and moves exist, rather than how fast they are."""
    for variable in variables:
        for term in (variable.low, variable.high, variable.start):
            yield from names_of(term)
    for command in (command for module in modules.values() for command in module.commands):
        yield from names_of(command.guard)
        for branch in command.branches:
            yield from deciding_names(branch.rate)
            yield from (name for _, value in branch.assignments for name in names_of(value))
    for item in (item for items in rewards.values() for item in items):
        yield from (*names_of(item.guard), *deciding_names(item.value))


def _add_labels(program: Program, builder: ModelBuilder, symbols: Symbols, states: Reals) -> None:
    for label in (
        name for name, declared in program.declarations.items() if declared.kind == "label"
    ):
        term = expanded(program, label)
        # A label over parameters, or over constants with no value, is for property files alone.
        if not symbols.is_parametric(term) and all(name in symbols for name in names_of(term)):
            with suppress(ArithmeticError):
                holds = Column(term, symbols, compiled(term, symbols).kind, label)
                builder.labelled[label.strip('"')] = holds.everywhere(states) != 0
