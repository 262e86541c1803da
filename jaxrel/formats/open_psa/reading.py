"""From the files of a fault tree to a structure."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.open_psa.common_cause import common_causes
from jaxrel.formats.open_psa.elements import Element, parse_xml
from jaxrel.formats.open_psa.names import Definition, Names
from jaxrel.formats.open_psa.time_units import time_unit_of
from jaxrel.formats.open_psa.values import Owner, Values
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import names_in
from jaxrel.model.model import Model, model_of
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.source import Source
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.solvers.logic.gates import (
    Condition,
    all_of,
    any_of,
    at_least,
    bottom_up,
    differing,
    negated,
)

_REFERENCES = ("gate", "basic-event", "house-event", "event")
# With the numbers of inputs, where not any will do.
_CONNECTIVES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(("and", "or", "nand", "nor", "xor", "iff", "atleast", "cardinality"), ()),
    "not": (1,),
    "imply": (2,),
}


def read_open_psa(source: Source) -> Model:
    texts = [(source.origin, source.text), *source.options.get("further", ())]
    roots = [parse_xml(text, origin) for origin, text in texts]
    names, builder = Names(roots), ModelBuilder(source.options)
    tree = _Tree(builder, names)
    top = tree.top(source)
    fails = tree.condition_of(top)
    for name in source.options.get("constants", {}).keys() - builder.constants.keys():
        raise JaxrelError(unknown("constant", name, builder.constants), ("constants", name))

    name = roots[0].attributes.get("name") or next(iter(top.path), Path(source.origin).stem)
    description = top.element.label or roots[0].label
    builder.remarks.notices += names.notices
    if time_unit := time_unit_of(tree.events, names):
        builder.set_time_unit(time_unit)
    model = model_of(
        builder, source, name, [Structure(tree.blocks, fails)], description=description
    )
    return replace(model, distributions=tree.values.distributions)


class _Tree:
    """It reads only what the top event depends on."""

    def __init__(self, builder: ModelBuilder, names: Names) -> None:
        self._builder, self._names = builder, names
        self.values = Values(builder, names)
        self.blocks: dict[str, Block] = {}
        self.events: list[Definition] = []
        self._known: dict[str, Condition] = {}
        self._gates = {gate.name: gate for gate in names.of_kind("gate")}
        self._uses = {name: list(self._gates_in(gate)) for name, gate in self._gates.items()}

    def _gates_in(self, gate: Definition) -> Iterator[str]:
        waiting = list(gate.element.counted(1))
        while waiting:
            element = waiting.pop()
            waiting += element.children
            if element.tag in ("gate", "event"):
                found = self._names.find(element, gate.path)
                yield from [found.name] * (found.kind == "gate")

    def top(self, source: Source) -> Definition:
        in_order_of_use(self._uses, "gates", lambda x, text: self._gates[x].element.error(text))
        if "top" in source.options:
            if (name := str(source.options["top"])) not in self._gates:
                raise JaxrelError(unknown("gate", name, self._gates), ("top",))
            return self._gates[name]
        used = {name for names in self._uses.values() for name in names}
        tops = [name for name in self._gates if name not in used]
        if not tops:
            raise JaxrelError(
                f"{source.origin} defines no gate. Give it in a list with the tree's file."
            )
        if len(tops) > 1:
            raise JaxrelError(
                f"{source.origin} has several top gates: {listing(tops)}. Choose one with top."
            )
        return self._gates[tops[0]]

    def condition_of(self, top: Definition) -> Condition:
        for name in bottom_up(top.name, lambda name: self._uses[str(name)]):
            gate = self._gates[str(name)]
            self._known[gate.name] = self._formula(gate.element.children[0], gate.path)
        return self._known[top.name]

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
