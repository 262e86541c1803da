"""From a Galileo file to a tree, and from that to a structure."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.formats.galileo.syntax import Statement, statements_in
from jaxrel.limits import MOST_ERLANG_PHASES, MOST_STATES_OF_A_MODULE
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, call, names_in, parse_expression
from jaxrel.model.model import Model, model_of
from jaxrel.model.namespace import Parameter
from jaxrel.model.ordering import in_order_of_use
from jaxrel.model.source import Source
from jaxrel.model.state_space import TooManyStatesError
from jaxrel.model.structures.leaves import Leaf, Unsolved
from jaxrel.model.structures.lives import exponential_life, fixed_chance
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.trees.chains import module_of
from jaxrel.model.trees.elements import Event, Gate, Restriction, Tree
from jaxrel.model.trees.modules import dynamic_modules, grouped, static_condition
from jaxrel.solvers.logic.gates import events_in

_VOTE = re.compile(r"vot(\d+)|(\d+)of(\d+)")
_PRIORITY = re.compile(r"(pand|por)(?:-incl?|<=|(-excl?|<))?")
_SPARES = ("csp", "wsp", "hsp", "spare")
_KEYS = ("lambda", "prob", "dorm", "phases", "interval")  # only an inspection reads an interval
_IDLE = {"repair": 0.0, "res": 0.0, "repl": 1.0, "cov": 1.0}  # these values change nothing


def read_galileo(source: Source) -> Model:
    builder = ModelBuilder(source.options)
    reader = _Reader(builder, list(statements_in(source.text, source.origin)))
    tree = grouped(reader.tree(source))
    modules = dynamic_modules(tree)
    fails = static_condition(tree, set(modules))
    blocks = {name: Block(_leaf(builder, tree, name, name in modules)) for name in events_in(fails)}
    return model_of(builder, source, Path(source.origin).stem, [Structure(blocks, fails)])


def _leaf(builder: ModelBuilder, tree: Tree, name: str, is_module: bool) -> Leaf:
    if isinstance(event := tree.elements[name], Event) and not is_module:
        return (
            fixed_chance(event.chance or 0.0)
            if event.rate is None
            else exponential_life(event.rate)
        )
    try:
        leaf, depends_on_order = module_of(tree, name)
    except TooManyStatesError as error:
        why = (
            f"it has over {MOST_STATES_OF_A_MODULE:,} states"
            if "states" in str(error)
            else str(error)
        )
        return Unsolved(
            why=f"the dynamic module {name} is too large, as {why}", tree=replace(tree, top=name)
        )
    if depends_on_order:
        builder.remarks.notices.append(
            f"the failure of {name} depends on the order of failures that happen at one instant. "
            "They are taken in the order of the file; Storm leaves that order open."
        )
    return leaf


class _Reader:
    def __init__(self, builder: ModelBuilder, statements: list[Statement]) -> None:
        self._builder, self._tops = builder, list[Statement]()
        self._stated: dict[str, Statement] = {}
        self._elements: dict[str, Event | Gate] = {}
        self._dependencies: list[tuple[str, str]] = []
        self._restrictions: list[Restriction] = []
        for statement in statements:
            self._declare(statement)
        self._free = set(builder.parameters)
        for name, statement in self._stated.items():
            if statement.words[1:] or "pdep" in statement.keys:
                self._add_gate(name, statement)
            else:
                self._elements[name] = self._event(name, statement)

    def _declare(self, statement: Statement) -> None:
        if not statement.words or not statement.words[0]:
            raise statement.error("a statement begins with a name")
        name, *rest = statement.words
        if statement.is_keyword and name.lower() in ("toplevel", "param"):
            if len(rest) != 1 or statement.keys:
                raise statement.error(f"{name} takes one name. Is a semicolon missing?")
            if name.lower() == "param":
                self._parameter(statement, Parameter(rest[0], math.nan))
            else:
                self._tops.append(statement)
        elif (first := self._stated.setdefault(name, statement)) is not statement:
            raise statement.error(f"'{name}' is defined twice; first at {first.place}")

    def _parameter(self, statement: Statement, parameter: Parameter) -> str:
        try:
            self._builder.add_parameter(parameter, any_name=True)
        except JaxrelError as error:
            raise statement.error(str(error)) from None
        return parameter.name

    def _value(
        self, statement: Statement, key: str, most: float | None, name: str = ""
    ) -> Expression:
        """A plain number becomes a parameter, if it gets a `name`."""
        try:
            value = parse_expression(statement.keys[key])
        except JaxrelError as error:
            raise statement.error(f"{key}: {error}") from None
        for other in names_in(value) - self._free:
            raise statement.error(
                unknown("parameter", other, self._free) + " Declare it with param."
            )
        if names_in(value):
            self._builder.constraints += [value, *[call("-", 1.0, value)] * (most == 1)]
            return value
        if not 0 <= (number := self._builder.at_defaults(value)) <= (
            most or math.inf
        ) or math.isinf(number):
            raise statement.error(f"{key} is {number:g}, which is outside its range")
        return self._parameter(statement, Parameter(name, number, 0.0, most)) if name else number

    def _event(self, name: str, statement: Statement) -> Event:
        keys = statement.keys
        for key in (x for x in keys if x not in _KEYS):
            if key not in _IDLE or self._value(statement, key, None) != _IDLE[key]:
                raise statement.error(f"{key} is not supported; an event has {listing(_KEYS[:4])}")
        if ("lambda" in keys) == ("prob" in keys):
            raise statement.error(f"give {name} either lambda or prob")
        phases = keys.get("phases", "1")
        if not phases.isdecimal() or not 1 <= int(phases) <= (
            MOST_ERLANG_PHASES if "lambda" in keys else 1
        ):
            raise statement.error(
                f"phases is a whole number from 1 to {MOST_ERLANG_PHASES}, for a lambda"
            )
        dormancy = self._value(statement, "dorm", None) if "dorm" in keys else 1.0
        if "prob" in keys:
            return Event(chance=self._value(statement, "prob", 1.0, name))
        return Event(self._value(statement, "lambda", None, name), None, dormancy, int(phases))

    def _add_gate(self, name: str, statement: Statement) -> None:
        words = ["pdep"] * ("pdep" in statement.keys) + statement.words[1:]
        kind, inputs = words[0].lower(), tuple(words[1:])
        vote, priority = _VOTE.fullmatch(kind), _PRIORITY.fullmatch(kind)
        if not (
            vote or priority or kind in ("and", "or", "fdep", "pdep", "seq", "mutex", *_SPARES)
        ):
            raise statement.error(f"the gate '{words[0]}' of {name} is not supported")
        if statement.keys.keys() - {"pdep"} or (kind == "pdep" and not statement.keys):
            raise statement.error(
                "only pdep takes a value, as in pdep=0.2. Is a semicolon missing?"
            )
        own = inputs[1:] if kind in ("fdep", "pdep") else inputs
        if not own or len(set(own)) < len(own):
            raise statement.error(f"{name} lacks inputs, or has one twice")
        for other in (x for x in inputs if x not in self._stated):
            raise statement.error(unknown("element", other, self._stated))
        if kind in ("fdep", "pdep"):
            self._add_dependency(name, statement, *inputs)
        elif kind == "seq" or kind == "mutex":
            self._restrictions.append(Restriction("seq" if kind == "seq" else "mutex", inputs))
        elif priority:
            self._elements[name] = Gate(
                "pand" if priority[1] == "pand" else "por", inputs, 0, bool(priority[2])
            )
        elif kind in _SPARES:
            self._elements[name] = Gate("spare", inputs)
        else:
            count = int(vote[1] or vote[2]) if vote else 1 if kind == "or" else len(inputs)
            if not 1 <= count <= len(inputs) or (vote and vote[3] and int(vote[3]) != len(inputs)):
                raise statement.error(f"{kind} does not suit the {len(inputs)} inputs of {name}")
            self._elements[name] = Gate("vote", inputs, count)

    def _add_dependency(self, name: str, statement: Statement, trigger: str, *struck: str) -> None:
        for other in (x for x in struck if self._stated[x].words[1:]):
            raise statement.error(f"a dependency fails basic events, and {other} is none")
        if "pdep" in statement.keys:  # one chance decides for all of them
            self._elements[name] = Event(chance=self._value(statement, "pdep", 1.0, name))
            self._elements[f"{name} (strikes)"] = Gate("vote", (trigger, name), 2)
            trigger = f"{name} (strikes)"
        self._dependencies += [(trigger, x) for x in struck]

    def _is_side_condition(self, name: str) -> bool:
        statement = self._stated.get(name)
        return statement is not None and (name not in self._elements or "pdep" in statement.keys)

    def _without_side_conditions(self, name: str, gate: Gate) -> Gate:
        """A dependency or a restriction never fails, and stands under a gate only to be drawn."""
        if name not in self._stated or not any(map(self._is_side_condition, gate.inputs)):
            return gate
        inputs = tuple(x for x in gate.inputs if not self._is_side_condition(x))
        kind = self._stated[name].words[1].lower()
        if not inputs or kind not in ("and", "or"):
            raise self._stated[name].error(
                "a dependency or a restriction can stand only under and or or, beside other inputs"
            )
        return Gate("vote", inputs, 1 if kind == "or" else len(inputs))

    def tree(self, source: Source) -> Tree:
        if len(self._tops) != 1:
            raise JaxrelError(
                f"{source.origin} needs one toplevel statement, not {len(self._tops)}"
            )
        top = str(source.options.get("top", self._tops[0].words[1]))
        if top not in self._stated or self._is_side_condition(top):
            raise self._tops[0].error(unknown("gate", top, self._elements))
        elements = {
            name: self._without_side_conditions(name, x) if isinstance(x, Gate) else x
            for name, x in self._elements.items()
        }
        for name, statement in self._stated.items():
            inputs = statement.words[1 + ("pdep" not in statement.keys) :]
            if self._is_side_condition(name) and any(map(self._is_side_condition, inputs)):
                raise statement.error(
                    "a dependency or a restriction never fails, so it is no input here"
                )
        tree = Tree(top, elements, tuple(self._dependencies), tuple(self._restrictions))
        uses = {name: [x for x in tree.inputs_of(name) if x in self._stated] for name in elements}
        in_order_of_use(uses, "gates", lambda x, text: self._stated[x].error(text))
        self._check_spares(tree)
        always = set(tree.below(top, past_spares=False))
        awake = [x for x, own in tree.members.items() if not always.isdisjoint(own)]
        if awake:
            self._builder.remarks.notices.append(
                f"{listing(awake)}: used outside their spare gates too, and so never dormant"
            )
        return replace(tree, awake=frozenset(awake))

    def _check_spares(self, tree: Tree) -> None:
        for name, inputs in tree.spare_gates.items():
            if tree.users[inputs[0]] != [name]:
                raise self._stated[name].error(
                    f"its primary {inputs[0]} serves another spare gate too"
                )
            if (kind := self._stated[name].words[1].lower()) in ("csp", "hsp"):
                self._point_out_dormancy(tree, name, kind)
        counts = Counter(x for own in tree.members.values() for x in own)
        for name in (x for x, count in counts.items() if count > 1):
            spares = listing(x for x, own in tree.members.items() if name in own)
            raise self._stated[name].error(f"{name} is part of several spares: {spares}")

    def _point_out_dormancy(self, tree: Tree, name: str, kind: str) -> None:
        spares = {x: tree.elements[x] for x in tree.spare_gates[name][1:]}
        timed = {x: y for x, y in spares.items() if isinstance(y, Event) and y.rate is not None}
        odd = [x for x, event in timed.items() if event.dormancy != float(kind == "hsp")]
        if odd:
            problem = f"the dorm of {listing(odd)} counts, though this gate is a {kind}"
            self._builder.remarks.notices.append(str(self._stated[name].error(problem)))
