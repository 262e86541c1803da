"""The gates and events of fault trees, as conditions on blocks."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from jaxrel.errors import JaxrelError, listing
from jaxrel.formats.open_psa.common_cause import common_causes
from jaxrel.formats.open_psa.elements import Element
from jaxrel.formats.open_psa.names import Definition, Names
from jaxrel.formats.open_psa.values import Owner, Values
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression, names_in
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.structures.structure import Block
from jaxrel.solvers.logic.gates import (
    Condition,
    all_of,
    any_of,
    at_least,
    bottom_up,
    differing,
    negated,
)

Houses = frozenset[tuple[str, bool]]  # the house events that have been set, with their values

_REFERENCES = ("gate", "basic-event", "house-event", "event")
# With the numbers of inputs, where not any will do.
_CONNECTIVES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("and", "or", "nand", "nor", "xor", "iff", "atleast", "cardinality"), ()),
    "not": (1,),
    "imply": (2,),
}


class FaultTrees:
    """Only what is asked for is read."""

    def __init__(self, builder: ModelBuilder, names: Names) -> None:
        self._builder, self._names = builder, names
        self.values = Values(builder, names)
        self.blocks: dict[str, Block] = {}
        self.events: list[Definition] = []
        self._known: dict[str, Condition] = {}
        self._of_gates: dict[Houses, dict[str, Condition]] = {}
        self._houses: Houses = frozenset()  # of the formula that is being read
        self.gates = {gate.name: gate for gate in names.of_kind("gate")}
        self._uses = {
            name: list(self._gates_in(gate.element.counted(1)[0], gate.path))
            for name, gate in self.gates.items()
        }
        in_order_of_use(self._uses, "gates", lambda x, text: self.gates[x].element.error(text))

    def _gates_in(self, formula: Element, path: tuple[str, ...]) -> Iterator[str]:
        waiting = [formula]
        while waiting:
            element = waiting.pop()
            waiting += element.children
            if element.tag in ("gate", "event"):
                found = self._names.find(element, path)
                yield from [found.name] * (found.kind == "gate")

    def only_top(self, origin: str) -> Definition:
        used = {name for names in self._uses.values() for name in names}
        tops = [name for name in self.gates if name not in used]
        if not tops:
            raise JaxrelError(f"{origin} defines no gate. Give it in a list with the tree's file.")
        if len(tops) > 1:
            raise JaxrelError(
                f"{origin} has several top gates: {listing(tops)}. Choose one with top."
            )
        return self.gates[tops[0]]

    def condition_of(
        self, formula: Element, houses: Houses, path: tuple[str, ...] = ()
    ) -> Condition:
        self._houses, known = houses, self._of_gates.setdefault(houses, {})
        for top in self._gates_in(formula, path):
            for name in map(
                str, bottom_up(top, lambda x: () if x in known else self._uses[str(x)])
            ):
                if name not in known:
                    gate = self.gates[name]
                    known[name] = self._formula(gate.element.children[0], gate.path)
        return self._formula(formula, path)

    def with_house(self, instruction: Element, houses: Houses) -> Houses:
        if instruction.tag != "set-house-event":
            raise instruction.unsupported()
        if instruction.attributes.get("direction", "forward") != "forward":
            raise instruction.error("a house event is set for what follows, and not backward")
        house = self._names.find(replace(instruction, tag="house-event"), ())
        return frozenset((dict(houses) | {house.name: instruction.counted(1)[0].truth()}).items())

    def number(self, value: Expression) -> float:
        return self._builder.at_defaults(value)

    def _formula(self, element: Element, path: tuple[str, ...]) -> Condition:
        if element.tag in _REFERENCES:
            element.counted(0)
            return self._event(self._names.find(element, path))
        if element.tag == "constant":
            return element.truth()
        if element.tag not in _CONNECTIVES:
            raise element.unsupported()
        inputs = [self._formula(x, path) for x in element.counted(*_CONNECTIVES[element.tag])]
        match element.tag:
            case "and" | "nand":
                return all_of(inputs) if element.tag == "and" else negated(all_of(inputs))
            case "or" | "nor" | "not":
                return any_of(inputs) if element.tag == "or" else negated(any_of(inputs))
            case "xor":
                return reduce(differing, inputs)
            case "iff":
                return reduce(lambda a, b: negated(differing(a, b)), inputs)
            case "imply":
                return any_of([negated(inputs[0]), inputs[1]])
        least = element.whole("min")
        most = element.whole("max") if element.tag == "cardinality" else len(inputs)
        if least > min(most, len(inputs)):
            raise element.error(
                f"min is {least}, which {min(most, len(inputs))} inputs cannot reach"
            )
        return all_of([at_least(least, inputs), negated(at_least(most + 1, inputs))])

    def _event(self, definition: Definition) -> Condition:
        name, element = definition.name, definition.element
        if definition.kind == "gate":
            return self._of_gates[self._houses][name]
        if definition.kind == "house-event" and name in (houses := dict(self._houses)):
            return houses[name]
        if name in self._known:
            return self._known[name]
        self.events.append(definition)
        if definition.kind == "house-event":
            is_on = any(x.truth() for x in element.counted(0, 1))
            self._known[name] = bool(self.values.constant(name, int(is_on)))
        elif element.tag == "define-CCF-group":
            self._expand(definition)
        else:
            owner = Owner(name, definition.path, element.label, most=1.0)
            given = [self.values.named(x, owner) for x in element.counted(0, 1)]
            value = given[0] if given else self.values.parameter(element, owner, math.nan)
            self.values.limit_to_probability(value)
            if TIME not in names_in(value.now):
                chance = self._builder.at_defaults(value.now)
                if chance < 0 or chance > 1:
                    raise element.error(f"the probability of {name} is {chance:g}")
            self.blocks[name], self._known[name] = Block(value.leaf), name
        return self._known[name]

    def _expand(self, member: Definition) -> None:
        members = [x.name for x in self._names.definitions if x.element is member.element]
        causes = common_causes(self._builder, self.values, member.element, member.path, members)
        self.blocks |= {"+".join(together): Block(leaf) for together, leaf in causes.items()}
        for name in members:
            self._known[name] = any_of("+".join(x) for x in causes if name in x)
