"""Split groups into the parts that fail and are repaired independently of each other.

Groups that share a crew stay in one chain. That chain is a block only if the structure asks one
thing of it, so it takes in any other group that the structure entangles with it.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from jaxrel.errors import JaxrelError, listing
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.clocks import apply_durations
from jaxrel.model.components.groups import OVERHAUL, PROOF_TEST, Chance, Group
from jaxrel.model.components.system import System, add_system
from jaxrel.model.conditions import condition_text
from jaxrel.model.expressions import Call, Expression, product, written_out
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source
from jaxrel.model.state_space import TooManyStatesError
from jaxrel.model.structures.leaves import Clock, Leaf, Submodel
from jaxrel.model.structures.lives import fixed_chance
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.solvers.logic import gates
from jaxrel.solvers.logic.gates import Condition, Gate

KINDS_OF_EVENT = ("failure", "repair", "recovery")
_MOST_JOINED_STATES = 100_000  # of independent parts, which seldom need their one chain
_ALONE = "unit"  # a part's only group, so that all such parts of one shape are one model


class Part(NamedTuple):
    groups: list[str]
    fails: Condition


@dataclass(frozen=True, eq=False)
class Components:
    system: System
    laws: Mapping[str, Law]  # by event; for the proof test, only one that replaces the schedules
    schedules: Mapping[str, Clock]  # of the groups that are tested
    definitions: Mapping[str, Expression]

    @cached_property
    def _groups(self) -> dict[str, Group]:
        return {group.name: group for group in self.system.groups}

    @cached_property
    def clusters(self) -> list[list[str]]:
        def ties(name: str) -> list[Hashable]:
            shares_tests = name in self.schedules and PROOF_TEST in self.laws
            return [self._groups[name].crew, *[(PROOF_TEST,)] * shares_tests]

        return gates.connected(self._groups, ties)

    @property
    def fits_one_chain(self) -> bool:
        """It takes few enough states, one schedule of tests, and one general clock at a time."""
        clocks = set(self.schedules.values())
        if len(clocks) > 1 or any(clock.first != clock.period for clock in clocks):
            return False
        if len(self.clusters) == 1:
            return True
        if not self.system.fail_while_down:
            try:
                return bool(self.system.explored)
            except TooManyStatesError:
                return False
        general = {x for x, law in self.laws.items() if law.kind not in PHASE_TYPE} - {PROOF_TEST}
        timed = [x for x in self.clusters if not general.isdisjoint(self.events_of(x))]
        if len(timed) + (self.system.is_tested and PROOF_TEST not in self.laws) > 1:
            return False
        sizes = (self.part(names, names[0]).model.size for names in self.clusters)
        return math.prod(sizes) <= _MOST_JOINED_STATES

    def events_of(self, names: Sequence[str]) -> dict[str, str]:
        """Each event of these groups, and what their part calls it."""
        local = names if len(names) > 1 else [_ALONE]
        pairs = zip(names, local)
        events = {f"{x}_{kind}": f"{y}_{kind}" for x, y in pairs for kind in KINDS_OF_EVENT}
        timed = (
            x for name in names if name in self.schedules for x in laws_of(self.schedules[name])
        )
        return events | {x: x for x in timed}

    def part(self, names: Sequence[str], fails: Condition, may_pause: bool = False) -> Submodel:
        """The chain of these groups, with a parameter in place of each of their expressions."""
        arguments: dict[str, Expression] = {}

        def held(value: Any) -> Any:
            if isinstance(value, Chance):
                return Chance(*map(held, value))
            if not isinstance(value, float | str | Call) or value in (0.0, 1.0):
                return value
            arguments[name := f"x{len(arguments)}"] = written_out(value, self.definitions)
            return name

        bases: dict[Expression, Expression] = {}

        def held_in_step(value: Expression) -> Expression:
            """Multiples of one parameter stay so, as a test on an overhaul cannot move alone."""
            multiple, base = _as_multiple(written_out(value, self.definitions))
            if base not in bases:
                bases[base] = held(base)
            return product(multiple, bases[base])

        groups = []
        for group in map(self._groups.__getitem__, names):
            rates = (x.name for x in fields(group) if x.name not in ("name", "crew"))
            groups.append(replace(group, **{x: held(getattr(group, x)) for x in rates}))
        crews = {group.crew: self.system.crews[group.crew] for group in groups}
        if len(names) == 1:
            groups, crews = [replace(groups[0], name=_ALONE, crew="")], {"": max(crews.values())}
            fails = gates.replaced(fails, lambda _: _ALONE)

        laws = {}
        for event, local in self.events_of(names).items():
            law = self.laws.get(event)
            if law is None and event in (PROOF_TEST, OVERHAUL):
                clock = self._schedule_of(names)
                law = laws_of(clock)[event]
                if clock.first != clock.period and not law.is_inner:
                    law = replace(law, first=held(clock.first))
            if law is not None:
                kept = law.arguments[: law.kind == "erlang"]  # its stages shape the chain
                hold = held_in_step if OVERHAUL in self.events_of(names) else held
                laws[local] = replace(
                    law, arguments=(*kept, *map(hold, law.arguments[len(kept) :]))
                )
        pauses = may_pause and not self.system.fail_while_down
        system = System(groups, crews, fails, not pauses, PROOF_TEST in laws, OVERHAUL in laws)
        shape = _Shape(system, laws)
        try:
            return Submodel.of(_model_of(shape, len(arguments)), arguments)
        except JaxrelError as error:
            message = str(error).replace(f"'{_ALONE}_", f"'{names[0]}_")
            raise JaxrelError(f"in the chain of {listing(names)}: {message}") from None

    def _schedule_of(self, names: Sequence[str]) -> Clock:
        clocks = {self.schedules[name] for name in names if name in self.schedules}
        if len(clocks) > 1:
            raise JaxrelError(
                f"{listing(names)} depend on each other, so they must be tested together. Give "
                "them one test_interval, first_test and overhaul_interval, or crews of their own."
            )
        return clocks.pop()

    @cached_property
    def split(self) -> tuple[Structure, dict[str, Part]]:
        """With what each block is made of."""
        clusters, names = self.clusters, list(self._groups)
        if not self.system.fail_while_down and self.fits_one_chain:
            name = "+".join(names)
            whole = Block(self.part(names, self.system.fails, may_pause=True))
            return Structure({name: whole}, name), {name: Part(names, self.system.fails)}
        while True:
            lumps: list[Condition] = []
            top = _lumped(gates.flattened(self.system.fails), clusters, lumps)
            merged = gates.connected([*clusters, *map(gates.events_in, lumps)], lambda x: x)
            if len(merged) == len(clusters):
                break
            clusters = [sorted(set().union(*x), key=names.index) for x in merged]
        blocks, members = {}, {}
        for names in clusters:
            asked = (x for x in lumps if gates.events_in(x)[0] in names)
            name = "+".join(names)
            members[name] = Part(names, next(asked, names[0]))
            blocks[name] = Block(self.part(*members[name]))
        return Structure(blocks, top, pauses=not self.system.fail_while_down), members

    def without(self, part: Part, name: str, has_failed: bool) -> Leaf:
        """The part with one group always up or always down, and making no call on any crew."""
        fails = gates.replaced(part.fails, lambda x: has_failed if x == name else x)
        if isinstance(fails, bool):
            return fixed_chance(float(fails))
        return self.part([x for x in part.groups if x != name], fails, may_pause=True)


def _as_multiple(value: Expression) -> tuple[float, Expression]:
    match value:
        case Call("*", (float(multiple), base)) | Call("*", (base, float(multiple))):
            return multiple, base
        case Call("/", (base, float(parts))) if parts:
            return 1 / parts, base
    return 1.0, value


def laws_of(schedule: Clock) -> dict[str, Law]:
    fixed = Law("deterministic", (schedule.period,), periodic=True)
    if not schedule.has_inner:
        return {PROOF_TEST: fixed}
    inner = (schedule.inner_period, schedule.inner_first)
    return {OVERHAUL: fixed, PROOF_TEST: replace(fixed, arguments=inner, is_inner=True)}


def plain_unit(failure: Expression, repair: Expression = 0.0, life: Law | None = None) -> Submodel:
    group = Group(_ALONE, failure, repair)
    laws = {} if life is None else {f"{_ALONE}_failure": life}
    return Components(System([group], {"": 1}, _ALONE, True, False), laws, {}, {}).part(
        [_ALONE], _ALONE
    )


def _lumped(node: Condition, clusters: list[list[str]], lumps: list[Condition]) -> Condition:
    """With a name in place of the least condition that holds all mentions of a cluster."""
    shared = {x: "+".join(names) for names in clusters if len(names) > 1 for x in names}

    def ties(condition: Condition) -> list[str]:
        return [shared[x] for x in gates.events_in(condition) if x in shared]

    def lump(condition: Condition) -> Condition:
        lumps.append(condition)
        return ties(condition)[0]

    def pieces(gate: Gate) -> Iterator[Condition]:
        join = gates.any_of if gate.junction == "or" else gates.all_of
        for inputs in gates.connected(gate.inputs, ties):
            yield _lumped(inputs[0], clusters, lumps) if len(inputs) == 1 else lump(join(inputs))

    if not isinstance(node, Gate):
        return lump(node) if ties(node) else node
    if node.junction:
        return (gates.any_of if node.junction == "or" else gates.all_of)(pieces(node))
    if len(gates.connected(node.inputs, ties)) < len(node.inputs):
        return lump(node)
    return gates.remade(node, [_lumped(x, clusters, lumps) for x in node.inputs])


class _Shape:
    """All that makes a part's chain, compared by its text."""

    def __init__(self, system: System, laws: dict[str, Law]) -> None:
        self.system, self.laws = system, laws
        facts = system.groups, system.crews, system.fail_while_down, laws
        self.text = f"{facts} {condition_text(system.fails)}"

    def __hash__(self) -> int:
        return hash(self.text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Shape) and self.text == other.text


@lru_cache(maxsize=256)
def _model_of(shape: _Shape, parameters: int) -> MarkovChain:
    """Each group is a label, of the states where it is down."""
    builder = ModelBuilder({})
    for k in range(parameters):
        builder.add_parameter(Parameter(f"x{k}", math.nan))
    builder.labelled = shape.system.failed_groups(add_system(builder, shape.system))
    builder.durations |= shape.laws
    apply_durations(builder)
    for first in (law.first for law in shape.laws.values() if law.first is not None):
        builder.atom(first)
        builder.constraints.append(first)
    return builder.chain(Source("part", shape.text), "part")
