"""A whole model as rows of the simulator's tables: its blocks, its gates and what it pays."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.measures.readings import (
    DOWN,
    EACH_STATE,
    FAILURES,
    FAILURES_BY_MODE,
    UNDETECTED_FAILURES,
    Quantity,
)
from jaxrel.methods.simulation.chain_rows import ChainRows, Moves
from jaxrel.methods.simulation.frames import PRELUDE, Frame
from jaxrel.methods.simulation.group_rows import GroupRows, needs_its_chain
from jaxrel.methods.simulation.rows import GROWTH, UNLIMITED, Pay, Rows
from jaxrel.model.components.groups import Group, group_of
from jaxrel.model.components.parts import Components
from jaxrel.model.components.system import System
from jaxrel.model.components.units import Unit
from jaxrel.model.expressions import Expression, call, formula, product
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.model.namespace import Namespace
from jaxrel.model.structures.counting import COUNT
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel, Unsolved
from jaxrel.model.structures.lives import fixed_chance
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Payment, Structure
from jaxrel.model.structures.throughput import LOST, losses_of
from jaxrel.model.trees.switches import Circuit
from jaxrel.model.unfolding.stages import with_stages
from jaxrel.solvers.logic.gates import Condition, Gate, bottom_up, events_in, negated, replaced
from jaxrel.solvers.simulation.tables import ELAPSED, Node, State

PRELUDE_LENGTH = 1e-200  # no other clock rings so early
# Before a block's name, these name rewards of 1 while the system is down: together with the block,
# and only because of it. The last pays the output that is lost only because of it.
_BLAMES = DOWN_WITH, DOWN_BY, LOST_BY = "(down with)", "(down by)", "(lost by)"
_WATCHED = {DOWN: "down", FAILURES: "failures", UNDETECTED_FAILURES: "hidden_failures"}
_LIMITS = {"not": (0, 0), "differ": (1, 1)}  # of the number of failed inputs
_Place = tuple[str, ...]  # the names of a block and of those around it; its copies have the same


class _Whole(NamedTuple):
    """One copy of a model or of a block."""

    node: int
    pays: Callable[[str], Iterator[Pay]] = lambda _: iter(())  # for one of its rewards
    blocks: Mapping[str, int] = {}  # their nodes
    fails: Sequence[Condition] = ()  # on those, in each phase


class ModelRows:
    """Holds what it takes to count these quantities."""

    def __init__(self, model: Model, quantities: Collection[Quantity]) -> None:
        self.rows = rows = Rows(quantities)
        self._chains: dict[_Place, ChainRows] = {}
        self._copies: dict[_Place, list[_Whole]] = {}
        self._known_gates: dict[Hashable, int] = {}
        self._frame = frame = Frame([]).within(model, {})
        self.timelines = frame.timelines
        rows.add(State, first_exit=0, first_level=0, first_flag=0)
        self.is_one_chain = self._takes_chain(model)
        if model.plant and not self.is_one_chain:
            whole = self._plant(model.plant, frame, ())
        else:
            whole = self._chain_copy(model.require_chain("states"), frame, ())
        for quantity in quantities:
            rows.pays[quantity] = list(self._pays(model, whole, quantity))
        self.moves: list[Moves] = [chain.finish() for chain in self._chains.values()]
        rows.add_watches(whole.node)

    def _takes_chain(self, model: Model) -> bool:
        """Groups are taken unit by unit, unless something names the states of their chain."""
        components = model.plant.components if model.plant else None
        if not (model.chain and components):
            return model.chain is not None
        asked = self.rows.quantities
        if {EACH_STATE, FAILURES_BY_MODE} & set(asked) or not model.starts_new:
            return True
        paid = {x.reward for x in asked if x.reward and not x.reward.startswith(_BLAMES)}
        is_paid_by_states = not paid.issubset(components.rewards or ())
        return is_paid_by_states or needs_its_chain(components)

    def _pays(self, model: Model, whole: _Whole, quantity: Quantity) -> Iterator[Pay]:
        rows = self.rows
        if quantity in _WATCHED:
            yield Pay(rows.watched(whole.node, _WATCHED[quantity]), 1.0)
        elif quantity in (EACH_STATE, FAILURES_BY_MODE):
            is_up = model.require_chain("states").is_up
            yield from self._chains[()].in_each_of(
                np.flatnonzero(~is_up | (quantity == EACH_STATE))
            )
        elif quantity.reward.startswith(_BLAMES):
            yield from self._blame(model, whole, quantity.reward)
        else:
            yield from whole.pays(quantity.reward)

    def _blame(self, model: Model, whole: _Whole, reward: str) -> Iterator[Pay]:
        rows, name = self.rows, reward.partition(")")[2]
        if name not in whole.blocks:
            raise JaxrelError("its groups are simulated as one chain, which tells no causes")

        def only_because(node: int, fails: Sequence[Condition]) -> int:
            without = [replaced(x, lambda y: group_of(y) != name and y) for x in fails]
            is_up_without = self._gate((self._top(without, whole.blocks, self._frame),), 0, 0)
            return rows.watched(rows.at_least(2, [node, is_up_without]), "down")

        if reward.startswith(DOWN_WITH):
            yield Pay(rows.watched(rows.at_least(2, [whole.node, whole.blocks[name]]), "down"), 1.0)
        elif reward.startswith(DOWN_BY):
            yield Pay(only_because(whole.node, whole.fails), 1.0)
        elif model.equipment.output:
            for share, shortfall in losses_of(model.equipment.output):
                yield Pay(only_because(self._gates(shortfall, whole.blocks), [shortfall]), share)

    def _chain_copy(self, chain: MarkovChain, frame: Frame, place: _Place) -> _Whole:
        if place not in self._chains:
            staged = (x for x in chain.durations.values() if x.kind in PHASE_TYPE[1:])
            if any(frame.changes(frame(x)) for law in staged for x in law.arguments):
                chain = with_stages(chain)  # a new phase then changes the pace of the stages
            self._chains[place] = ChainRows(self.rows, chain, frame)
        own = self._chains[place]
        return _Whole(self._with_hazards(own.new_copy(), chain, frame, place), own.reward)

    def _life(self, law: Law, frame: Frame, place: _Place) -> _Whole:
        """A unit that is never repaired."""
        return self._leaf(Unit(law).chain({}), frame, place)

    def _with_hazards(self, node: int, model: Namespace, frame: Frame, place: _Place) -> int:
        nodes = [node]
        for name, cumulative in model.hazards.items():
            law = Law("exponential", (call(GROWTH, frame(cumulative)),))
            nodes.append(self._life(law, Frame(frame.timelines), (*place, "(hazard)", name)).node)
        return self.rows.at_least(1, nodes) if model.hazards else node

    def _leaf(self, leaf: Leaf | Structure, frame: Frame, place: _Place) -> _Whole:
        if isinstance(leaf, Structure):
            return self._structure([leaf], frame, place)
        if isinstance(leaf, Submodel):
            inner = frame.within(leaf.model, dict(zip(leaf.model.parameters, leaf.arguments)))
            return self._chain_copy(leaf.model, inner, place)
        if isinstance(leaf, Unsolved) and leaf.tree:
            return self._tree(Circuit(leaf.tree), frame, place)
        if isinstance(leaf, Unsolved):
            assert isinstance(leaf.plant, Plant)
            inner, apart = frame.within(leaf.plant, leaf.arguments), str(self.rows.size(Node))
            return self._plant(leaf.plant, inner, (*place, apart))
        if leaf.process:
            return self._leaf(leaf.process, frame, place)
        if leaf.life:
            return self._life(leaf.life, frame, place)
        return self._fixed_chance(leaf, frame, place)

    def _tree(self, circuit: Circuit, frame: Frame, place: _Place) -> _Whole:
        """Each switch is a unit that is never repaired, and pauses unless its condition holds."""
        units = [Group(name, x.rate, 0.0) for name, x in circuit.switches.items()]
        system = System(units, {"": 1}, False, True, False)
        groups = GroupRows(self.rows, Components(system, {}, {}, {}), frame)
        nodes = dict(groups.nodes)
        for name, chance in circuit.chances.items():
            nodes[name] = self._fixed_chance(fixed_chance(chance), frame, (*place, name)).node
        for name, switch in circuit.switches.items():
            if switch.runs is not True:
                groups.pause_with(self._gates(negated(switch.runs), nodes), name)
        return _Whole(self._gates(circuit.fails, nodes))

    def _fixed_chance(self, leaf: Formula, frame: Frame, place: _Place) -> _Whole:
        """It is a life that may end in the prelude, where trials can force it."""
        if not leaf.is_static or frame.changes(chance := frame(leaf.at_time.down)):
            raise JaxrelError(f"{'.'.join(place)} gives a probability at each time, but no history")
        self.rows.has_sure_start = False
        self.rows.require([chance, call("-", 1.0, chance)])
        rate = formula(f"min(-log1p(-p), 700) / {PRELUDE_LENGTH}", p=chance)
        law = Law("exponential", (product(PRELUDE, rate),))
        return self._life(law, Frame(frame.timelines), place)

    def _plant(self, plant: Plant, frame: Frame, place: _Place) -> _Whole:
        self.rows.require(map(frame, plant.constraints))
        if plant.components:
            whole = self._groups(plant.components, frame, place)
        else:
            whole = self._structure(plant.given, frame, place)
        return whole._replace(node=self._with_hazards(whole.node, plant, frame, place))

    def _groups(self, components: Components, frame: Frame, place: _Place) -> _Whole:
        groups, system = GroupRows(self.rows, components, frame), components.system
        fails, rewards = [own.fails for own in system.in_each_phase], components.rewards or {}
        free = {x: self._leaf(leaf, frame, (*place, x)).node for x, leaf in components.free.items()}
        nodes, shortfalls = (
            groups.nodes | free,
            (y for x in rewards.get(LOST, ()) for _, y in x.when),
        )
        for event in events_in(Gate("at least", (*fails, *shortfalls))):
            nodes[event] = nodes[event] if event in nodes else groups.counting(event)
        node = self._top(fails, nodes, frame)
        if not system.fail_while_down:
            groups.pause_with(node)

        def pays(reward: str) -> Iterator[Pay]:
            for amount, _, what, _, when in rewards[reward]:
                own = self._paid_when(when, nodes) if when else list(self._paid_by_node(node, what))
                yield from _scaled(own or [Pay(groups.counter_of(what), 1.0)], frame(amount))

        return _Whole(node, pays, nodes, fails)

    def _paid_when(
        self, shares: Sequence[tuple[float, Condition]], nodes: Mapping[str, int]
    ) -> list[Pay]:
        return [Pay(self.rows.watched(self._gates(x, nodes), "down"), share) for share, x in shares]

    def _structure(self, phases: Sequence[Structure], frame: Frame, place: _Place) -> _Whole:
        if phases[0].pauses:
            raise JaxrelError(f"{'.'.join(place)} has fail_while_down: false, and too many states")
        blocks = {}
        for name, (part, copies, _) in phases[0].blocks.items():
            own = [self._leaf(part, frame, (*place, name)) for _ in range(copies)]
            self._copies.setdefault((*place, name), []).extend(own)
            fatal = [copies - x.blocks[name].needed + 1 for x in phases]
            nodes, fewest = [x.node for x in own], frame.by_phase([float(x) for x in fatal])
            blocks[name] = nodes[0] if copies == 1 else self.rows.node(nodes, fewest, min(fatal))
        fails = [x.fails for x in phases]
        node = self._top(fails, blocks, frame)

        def pays(reward: str) -> Iterator[Pay]:
            for payment in phases[0].rewards[reward]:
                own = self._paid(payment, _Whole(node, blocks=blocks), place)
                yield from _scaled(own, frame(payment.amount))

        return _Whole(node, pays, blocks, fails)

    def _paid_by_node(self, node: int, what: str) -> Iterator[Pay]:
        if what in ("elapsed", "up"):
            yield Pay(ELAPSED, 1.0)
        if what in ("up", "down"):
            yield Pay(self.rows.watched(node, "down"), -1.0 if what == "up" else 1.0)
        if what == "failure":
            yield Pay(self.rows.watched(node, "failures"), 1.0)

    def _paid(self, payment: Payment, whole: _Whole, around: _Place) -> Iterable[Pay]:
        """For an amount of 1, which the payer's copies share."""
        _, payer, what, place, when = payment
        if not place and (when or payer is None):
            return self._paid_when(when, whole.blocks) or self._paid_by_node(whole.node, what)
        if not place:
            raise JaxrelError("a block within it pays amounts that change, which is not simulated")
        copies = self._copies[place := (*around, *place)]
        if when:
            pays = [x for copy in copies for x in self._paid_when(when, copy.blocks)]
        elif isinstance(payer, Structure):
            pays = [x for copy in copies for x in self._paid_by_node(copy.node, what)]
        elif payer is None:
            pays = [x for copy in copies for x in copy.pays(what)]
        elif what == COUNT:
            moves, [term] = payer.model.transitions, payer.model.reward_terms[COUNT]
            events = (payer.model.events[k] for k in set(moves.event[term.where].tolist()))
            pays = [self._chains[place].per_event(name) for name in events]
        else:
            pays = list(self._chains[place].reward(what))
        return _scaled(pays, 1 / len(copies))

    def _top(self, fails: Sequence[Condition], blocks: Mapping[str, int], frame: Frame) -> int:
        """A node that has failed while the condition of the present phase holds."""
        nodes = [self._gates(condition, blocks) for condition in fails]
        if len(set(nodes)) == 1:
            return nodes[0]
        in_phase = [
            self.rows.node([node], frame.by_phase([2.0 - (x == node) for x in nodes]), 1)
            for node in dict.fromkeys(nodes)
        ]
        return self.rows.at_least(1, in_phase)

    def _gates(self, top: Condition, blocks: Mapping[str, int]) -> int:
        nodes: dict[Condition, int] = {}
        for part in bottom_up(top):
            if isinstance(part, Gate):
                fewest, most = _LIMITS.get(part.kind, (part.count, UNLIMITED))
                nodes[part] = self._gate(tuple(nodes[x] for x in part.inputs), fewest, most)
            else:
                nodes[part] = blocks[part] if isinstance(part, str) else self._gate((), 1 - part)
        return nodes[top]

    def _gate(self, inputs: tuple[int, ...], fewest: int, most: int = UNLIMITED) -> int:
        if (key := (inputs, fewest, most)) not in self._known_gates:
            self._known_gates[key] = self.rows.node(inputs, float(fewest), fewest, most)
        return self._known_gates[key]


def _scaled(pays: Iterable[Pay], factor: Expression) -> list[Pay]:
    return [pay._replace(amount=product(factor, pay.amount)) for pay in pays]
