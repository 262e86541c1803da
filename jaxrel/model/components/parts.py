"""Split groups into the parts that fail and are repaired independently of each other.

Groups that share a crew stay in one chain. That chain is a block only if the structure asks one
thing of it, so it takes in any other group that the structure entangles with it.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

from jaxrel.errors import JaxrelError, NoExactMethodError, listing
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.clocks import apply_durations
from jaxrel.model.components.groups import Chance, Group, group_of
from jaxrel.model.components.lumps import as_blocks, groups_in
from jaxrel.model.components.queues import Store
from jaxrel.model.components.schedules import OVERHAUL, PROOF_TEST, TESTS, Schedule
from jaxrel.model.components.system import Success, System, add_system
from jaxrel.model.components.units import ALONE, Replacement, Unit
from jaxrel.model.conditions import condition_text
from jaxrel.model.expressions import Call, Expression, names_behind, product, written_out
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source
from jaxrel.model.state_space import TooManyStatesError
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.lives import fixed_chance
from jaxrel.model.structures.structure import Block, Payment, Structure
from jaxrel.model.structures.throughput import Output
from jaxrel.solvers.logic import gates
from jaxrel.solvers.logic.gates import Condition

KINDS_OF_EVENT = ("failure", "repair", "recovery", "replacement")
_MOST_CASES = 6  # calendars within one chain; each doubles its solutions
_MOST_JOINED_STATES = 100_000  # of independent parts, which seldom need their one chain


class Part(NamedTuple):
    groups: list[str]
    fails: Condition


@dataclass(frozen=True, eq=False)
class Components:
    system: System
    laws: Mapping[str, Law]  # by event; for the proof test, only one that replaces the schedules
    schedules: Mapping[str, Schedule]  # of the groups that are tested
    definitions: Mapping[str, Expression]
    lives: Mapping[str, Replacement | None] = field(default_factory=dict)  # of groups that give one
    # For a simulation. None if they name states, and so need the chain.
    rewards: Mapping[str, tuple[Payment, ...]] | None = None
    free: Mapping[str, Formula] = field(default_factory=dict)  # events that no group bears on
    renewals: Mapping[str, Law] = field(default_factory=dict)  # by maintenance, for some groups
    has_throughput: bool = False

    @cached_property
    def _groups(self) -> dict[str, Group]:
        return {group.name: group for group in self.system.groups}

    @cached_property
    def clusters(self) -> list[list[str]]:
        def ties(name: str) -> list[Hashable]:
            shares_tests = name in self.schedules and PROOF_TEST in self.laws
            group = self._groups[name]
            return [
                group.crew,
                *[(PROOF_TEST,)] * shares_tests,
                *[(group.part,)] * bool(group.part),
            ]

        return gates.connected(self._groups, ties)

    def unit_of(self, name: str) -> Unit | None:
        """One of the group's units, if they are independent of each other and of all others."""
        group = self._groups[name]
        has_crews = group.repair == 0.0 or self.system.crews[group.crew] >= group.count
        if not (group.is_plain and has_crews and [name] in self.clusters):
            return None
        repair = self.laws.get(f"{name}_repair", None if group.repair == 0.0 else group.repair)
        return Unit(self.laws.get(f"{name}_failure", group.failure), repair, self.lives.get(name))

    @cached_property
    def _in_no_chain(self) -> set[str]:
        """The groups that are taken unit by unit, as no chain could keep their clocks."""
        found = set()
        for name, group in self._groups.items():
            has_laws = any(f"{name}_{kind}" in self.laws for kind in KINDS_OF_EVENT)
            is_apart = group.count > 1 or bool(self.system.phases and name in self.lives)
            if self.lives.get(name) and not (self.unit_of(name) and self.system.fail_while_down):
                raise NoExactMethodError(
                    f"the units of {name} are replaced by age, so each must be on its own: give it "
                    "hot spares, as many crews as units, and no other keys that tie its units"
                )
            if self.unit_of(name) and (self.lives.get(name) or (has_laws and is_apart)):
                found.add(name)
        return found if self.system.fail_while_down else set()

    def _block_of(self, name: str) -> Block | None:
        """Its units as copies, where that is needed or gives a closed form."""
        unit, group = self.unit_of(name), self._groups[name]
        is_lasting = unit and unit.repair is None and (name in self.lives or self.system.phases)
        if unit is None or not (name in self._in_no_chain or is_lasting):
            return None
        return Block(unit.leaf(self.definitions), group.count, group.needed)

    @property
    def fits_one_chain(self) -> bool:
        """It takes few enough states, one schedule of tests, and one general clock at a time."""
        self._check_clocks()
        if self._in_no_chain or self.free or self.has_throughput:
            return False
        clocks = set(self.schedules.values())
        if len(clocks) > 1 or any(clock.is_shifted for clock in clocks):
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
        rates = (rate for group in self.system.groups for rate in group.expressions)
        ages = TIME in names_behind(rates, self.definitions)
        is_periodic = self.system.is_tested and PROOF_TEST not in self.laws
        if len(timed) + is_periodic + (ages or bool(self.system.phases)) > 1:
            return False
        sizes = (self.part(names, names[0]).model.size for names in self.clusters)
        return math.prod(sizes) * max(len(self.system.phases), 1) <= _MOST_JOINED_STATES

    def _check_clocks(self) -> None:
        """Before a chain is built in vain."""
        for name in self.renewals:
            raise NoExactMethodError(
                f"maintenance renews {name}, which is exact for a block and not for a group"
            )
        for name, store in self.system.stores.items():
            orders = store.stock + sum(x.count for x in self.system.groups if x.part == name)
            if orders > 1 and f"{name}_delivery" in self.laws:
                raise NoExactMethodError(
                    f"several orders of {name} can be open at once, which is exact only if the "
                    "lead_time has an exponential law"
                )
        for crew, groups in self.system.served.items():
            if crew in self.system.crews_in_turn:
                continue
            ranks = Counter(group.priority for group in groups)
            for name in (x.name for x in groups if ranks[x.priority] > self.system.crews[crew]):
                if self.system.fail_while_down and f"{name}_repair" in self.laws:
                    raise NoExactMethodError(
                        f"'{name}_repair' may involve several units or crews at once, and a law is "
                        "one clock. A group's repair can have a law if it has one crew, and a "
                        "priority of its own."
                    )

    def events_of(self, names: Sequence[str]) -> dict[str, str]:
        """Each event of these groups, and what their part calls it."""
        local = names if len(names) > 1 else [ALONE]
        pairs = zip(names, local)
        events = {f"{x}_{kind}": f"{y}_{kind}" for x, y in pairs for kind in KINDS_OF_EVENT}
        timed = (x for name in names if name in self.schedules for x in self.schedules[name].laws)
        deliveries = (f"{part}_delivery" for x in names if (part := self._groups[x].part))
        return events | {x: x for x in (*timed, *deliveries)}

    def part(
        self,
        names: Sequence[str],
        fails: Condition,
        may_pause: bool = False,
        by_phase: Sequence[Condition] = (),
    ) -> Submodel:
        """The chain of these groups, with a parameter in place of each of their expressions.
        `by_phase` tells when it has failed in each phase."""
        for name in (x for x in names if self.lives.get(x)):
            raise NoExactMethodError(
                f"the units of {name} are replaced by age, so the structure must not entangle them "
                "with groups that share a crew"
            )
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
            rates = (x.name for x in fields(group) if x.name not in ("name", "crew", "part"))
            groups.append(replace(group, **{x: held(getattr(group, x)) for x in rates}))
        crews = {group.crew: self.system.crews[group.crew] for group in groups}
        if len(names) == 1:
            groups, crews = [replace(groups[0], name=ALONE, crew="")], {"": max(crews.values())}
            fails, *by_phase = (
                gates.replaced(x, lambda y: ALONE + y[len(names[0]) :]) for x in (fails, *by_phase)
            )

        laws, events = {}, self.events_of(names)
        hold = held_in_step if len(events.keys() & TESTS) > 1 else held
        for event, local in events.items():
            law = self.laws.get(event)
            if law is None and event in TESTS:
                schedule = self._schedule_of(names)
                law = schedule.laws[event]
                if schedule.is_shifted and not law.is_inner:
                    law = replace(law, first=hold(schedule.first))
            if law is not None:
                kept = law.arguments[: law.kind == "erlang"]  # its stages shape the chain
                laws[local] = replace(
                    law, arguments=(*kept, *map(hold, law.arguments[len(kept) :]))
                )
        pauses = may_pause and not self.system.fail_while_down
        system = System(groups, crews, fails, not pauses, PROOF_TEST in laws, OVERHAUL in laws)
        stores = {x.part: self.system.stores[x.part] for x in groups if x.part}
        stores = {name: Store(x.stock, held(x.delivery)) for name, x in stores.items()}
        system = replace(
            system, crews_in_turn=self.system.crews_in_turn.intersection(crews), stores=stores
        )
        phases = tuple(
            Success({x.name: own.needed[name] for x, name in zip(groups, names)}, condition)
            for own, condition in zip(self.system.phases, by_phase)
        )
        if len({(str(x.needed), condition_text(x.fails)) for x in phases}) == 1:
            system, phases = system.as_in(phases[0]), ()
        shape = _Shape(replace(system, phases=phases), laws)
        try:
            return Submodel.of(_model_of(shape, len(arguments)), arguments)
        except JaxrelError as error:
            message = str(error).replace(f"'{ALONE}_", f"'{names[0]}_")
            raise JaxrelError(f"in the chain of {listing(names)}: {message}") from None

    def _schedule_of(self, names: Sequence[str]) -> Schedule:
        clocks = {self.schedules[name] for name in names if name in self.schedules}
        if len(clocks) > 1:
            raise NoExactMethodError(
                f"{listing(names)} depend on each other, so they must be tested together. Give "
                "them the same times of all their tests and overhauls, or crews of their own."
            )
        return clocks.pop()

    @cached_property
    def split(self) -> tuple[list[Structure], dict[str, Part]]:
        """The structure in each phase, or the one that it always has; and what each block is made
        of at first."""
        names = list(self._groups)
        tops = [phase.fails for phase in self.system.phases] or [self.system.fails]
        if not self.system.fail_while_down and self.fits_one_chain:
            name = "+".join(names)
            whole = Block(self.part(names, tops[0], may_pause=True, by_phase=tops))
            return [Structure({name: whole}, name)] * len(tops), {name: Part(names, tops[0])}
        blocks, lumped, members = self._blocks_for(tops)

        def structure(number: int) -> Structure:
            needed = self.system.phases[number].needed if self.system.phases else {}
            own = {
                name: x._replace(needed=needed.get(name, x.needed)) if x.copies > 1 else x
                for name, x in blocks.items()
            }
            return Structure(own, lumped[number], pauses=not self.system.fail_while_down)

        return [structure(number) for number in range(len(tops))], members

    def _blocks_for(
        self, tops: Sequence[Condition]
    ) -> tuple[dict[str, Block], list[Condition], dict[str, Part]]:
        """With the conditions on them, and what each is made of."""
        clusters, lumped, lumps = as_blocks(tops, self.clusters, list(self._groups), self.free)
        blocks, members = {name: Block(leaf) for name, leaf in self.free.items()}, {}
        for names in clusters:
            name, unasked = "+".join(names), names[0] if len(names) == 1 or not tops[1:] else False
            asked = [
                next((x for x in y if groups_in(x, self.free)[0] in names), unasked) for y in lumps
            ]
            members[name] = Part(names, asked[0])
            blocks[name] = self._block_for(names, asked)
        return blocks, lumped, members

    def _block_for(self, names: Sequence[str], asked: Sequence[Condition]) -> Block:
        """Each case of any free events asks its own thing. As just one case holds at a time, they
        may each have the groups as if those were their own."""
        free = [x for own in asked for x in gates.events_in(own) if x in self.free]
        if not free:
            in_units = self._block_of(names[0]) if len(names) == 1 else None
            if in_units and isinstance(event := asked[0], str):
                return in_units._replace(needed=int(event.partition("<")[2] or in_units.needed))
            return Block(self.part(names, asked[0], by_phase=asked))
        if len({condition_text(x) for x in asked}) > 1 or len(self._planned(free)) > _MOST_CASES:
            raise NoExactMethodError(
                f"{listing(names)} depend on each other, and their maintenance has too many cases"
            )
        blocks, cases = {free[0]: Block(self.free[free[0]])}, []
        for holds in (True, False):
            own = gates.replaced(asked[0], partial(self._in_case, free[0], holds))
            if not isinstance(own, bool):
                blocks[f"({holds})"], own = self._block_for(names, [own] * len(asked)), f"({holds})"
            cases.append(gates.all_of([free[0] if holds else gates.negated(free[0]), own]))
        return Block(Structure(blocks, gates.any_of(cases)))

    def _planned(self, events: Sequence[str]) -> set[str]:
        return {name for name in events if not self.free[name].is_static}

    def _in_case(self, given: str, holds: bool, event: str) -> Condition:
        """Free events that are fixed serve to rank causes, and at most one of them is off."""
        are_fixed = event in self.free and not self._planned([given, event])
        return holds if event == given else True if are_fixed and not holds else event

    def solvable(self, output: Output) -> tuple[dict[str, Block], Output]:
        """With a block for each level, which asks other things of the groups."""
        blocks = {}
        for number, shortfall in enumerate(output.shortfalls):
            own, lumped, _ = self._blocks_for([shortfall] * max(len(self.system.phases), 1))
            blocks[f"(level {number})"] = Block(Structure(own, lumped[0]))
        return blocks, output._replace(shortfalls=list(blocks))

    def without(self, part: Part, name: str, has_failed: bool) -> Leaf:
        """The part with one group always up or always down, and making no call on any crew."""
        fails = gates.replaced(part.fails, lambda x: has_failed if group_of(x) == name else x)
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


class _Shape:
    """All that makes a part's chain, compared by its text."""

    def __init__(self, system: System, laws: dict[str, Law]) -> None:
        self.system, self.laws = system, laws
        facts = system.groups, system.crews, system.fail_while_down, laws
        queues = (sorted(system.crews_in_turn), system.stores)
        phases = "".join(f" {x.needed} {condition_text(x.fails)}" for x in system.phases)
        self.text = f"{facts} {queues} {condition_text(system.fails)}{phases}"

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
