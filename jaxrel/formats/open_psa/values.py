"""The format's parameters and expressions.

A plain number or a deviate that has a name becomes a parameter. One that a deviate takes as an
argument becomes a constant instead, as a study's laws are fixed numbers.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.formats.open_psa import built_ins, deviates
from jaxrel.formats.open_psa.elements import Element
from jaxrel.formats.open_psa.names import Definition, Names
from jaxrel.formats.open_psa.operators import OPERATORS
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression, calls_behind, is_too_deep, names_in
from jaxrel.model.namespace import Parameter
from jaxrel.model.structures.leaves import Clock, Formula, Leaf
from jaxrel.model.structures.lives import fixed_chance, sides_of

_NUMBERS = ("float", "int", "bool")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_SMOOTH = ("min", "max", "abs", "floor", "ceil", "less", "choose")
_DEEPEST = 100  # with the parameters written out; tracing a level takes several frames of Python


class Value(NamedTuple):
    now: Expression
    settled: Expression | None  # in the long run, if that is known
    clocks: tuple[Clock, ...] = ()
    corners: tuple[Expression, ...] = ()
    law: Leaf | None = None  # if it is just one built-in, at the mission time

    @property
    def leaf(self) -> Leaf:
        if self.law or TIME not in names_in(self.now):
            return self.law or fixed_chance(self.now)
        settled = None if self.settled is None else sides_of(self.settled)
        return Formula(sides_of(self.now), settled, clocks=self.clocks, corners=self.corners)


class Owner(NamedTuple):
    """Whose expression it is."""

    name: str
    path: tuple[str, ...]
    description: str = ""
    unit: str = ""
    most: float | None = None  # 1 for a probability


class Values:
    def __init__(self, builder: ModelBuilder, names: Names) -> None:
        self._builder, self._names = builder, names
        self._known: dict[str, Value | None] = {}  # None while it is being read
        self.distributions: dict[str, dict[str, Any]] = {}
        self._shaping = {x.name for x in self._shaping_parameters()}

    def _shaping_parameters(self) -> Iterator[Definition]:
        waiting = [(x.element, x.path, False) for x in self._names.definitions if x.kind != "gate"]
        seen = set()
        while waiting:
            element, path, is_inside = waiting.pop()
            if is_inside and element.tag == "parameter":
                found = self._names.find(element, path)
                if found.name not in seen:
                    seen.add(found.name)
                    waiting.append((found.element, found.path, True))
                    yield found
            is_inside |= element.tag in deviates.ARITIES
            waiting += ((child, path, is_inside) for child in element.children)

    def named(self, element: Element, owner: Owner) -> Value:
        """An expression that is the whole value of something with a name."""
        if element.tag in _NUMBERS:
            return self.parameter(element, owner, _number(element))
        return self.read(element, owner, is_whole=True)

    def parameter(self, element: Element, owner: Owner, default: float) -> Value:
        builder, name, count = self._builder, owner.name, 1
        while name in builder.parameters:
            name, count = f"{owner.name}.{count + 1}", count + 1
        least = None if owner.most is None else 0.0
        try:
            made = Parameter(name, default, least, owner.most, owner.unit, owner.description)
            builder.add_parameter(made, any_name=True)
        except JaxrelError as error:
            raise element.error(str(error)) from None
        return Value(name, name)

    def read(self, element: Element, owner: Owner, is_whole: bool = False) -> Value:
        tag = element.tag
        if tag in _NUMBERS:
            return Value(_number(element), _number(element))
        if tag in ("parameter", "system-mission-time"):
            is_time = tag != "parameter"
            return (
                Value(TIME, None)
                if is_time
                else self.defined(self._names.find(element, owner.path))
            )
        if tag in deviates.ARITIES:
            return self._deviate(
                element, owner if is_whole else Owner(f"{owner.name}.deviate", owner.path)
            )
        if tag in built_ins.ARITIES:
            return self._built_in(element, owner)
        if tag == "switch":
            *cases, last = element.counted()
            found = self.read(last, owner)
            for case in reversed(cases):
                if case.tag != "case":
                    raise case.unsupported()
                found = combined(
                    OPERATORS["ite"][1], *(self.read(x, owner) for x in case.counted(2)), found
                )
            return found
        if tag not in OPERATORS:
            raise element.unsupported()
        arity, make = OPERATORS[tag]
        children = element.counted() if arity is None else element.counted(arity)
        parts = [self.read(child, owner) for child in children]
        if is_too_deep(make(*(part.now for part in parts)), _DEEPEST):
            raise element.error(f"this expression is nested more than {_DEEPEST} deep")
        return combined(make, *parts)

    def defined(self, definition: Definition) -> Value:
        name, element = definition.name, definition.element
        if name not in self._known:
            self._known[name] = None
            [inner] = element.counted(1)
            if name in self._shaping and inner.tag in _NUMBERS:
                number = self.constant(name, _number(inner))
                self._known[name] = Value(number, number)
            else:
                unit = element.attributes.get("unit", "")
                self._known[name] = self.named(
                    inner, Owner(name, definition.path, element.label, unit)
                )
        if (found := self._known[name]) is None:
            raise element.error(f"the parameter '{name}' is defined by itself")
        return found

    def constant(self, name: str, default: float) -> float:
        value = self._builder.options.get("constants", {}).get(name, default)
        if not isinstance(value, int | float):
            raise JaxrelError(
                f"the constant {name} must be a number, not {value!r}", ("constants", name)
            )
        self._builder.constants[name] = value
        return float(value)

    def _deviate(self, element: Element, owner: Owner) -> Value:
        arguments = [
            self.read(x, owner).now for x in element.counted(*deviates.ARITIES[element.tag])
        ]
        if any(map(names_in, arguments)):
            raise element.error("a deviate's arguments cannot hold another deviate, or the time")
        mean, law = deviates.deviate(element, *map(self._builder.at_defaults, arguments))
        found = self.parameter(element, owner, mean)
        self.distributions[str(found.now)] = law
        return found

    def limit_to_probability(self, value: Value) -> None:
        """If it is just a parameter, that and its law are cut to [0, 1]."""
        if isinstance(value.now, str) and value.now != TIME:
            self._limit(value.now, 1.0)

    def _limit(self, name: str, most: float | None) -> None:
        parameters = self._builder.parameters
        most = parameters[name].max if most is None else most
        parameters[name] = replace(parameters[name], min=0.0, max=most)
        law = self.distributions.get(name, {})
        if most is not None and law.get("law") in ("lognormal", "gamma"):
            law["high"] = most

    def _built_in(self, element: Element, owner: Owner) -> Value:
        inner = owner._replace(most=None)
        given = [self.read(x, inner) for x in element.counted(*built_ins.ARITIES[element.tag])]
        arguments = [x.now for x in given]
        law, limits = built_ins.built_in(element, arguments)
        for limit in limits:
            if TIME not in names_in(limit):
                if self._builder.at_defaults(limit) < 0:
                    raise element.error(f"<{element.tag}> has an argument outside its range")
                self._builder.constraints.append(limit)
        for name in (x for x in arguments if isinstance(x, str) and x != TIME):
            self._limit(name, None)

        down, timed = law.at_time.down, [TIME in names_in(x) for x in arguments]
        if not any(timed):
            fixed = replace(fixed_chance(down), at_time=law.at_time, settled=law.at_time)
            return Value(down, down, law=fixed)
        if any(timed[:-1]) or arguments[-1] != TIME:
            if element.tag == "periodic-test":
                raise element.error(
                    "a periodic test takes the mission time itself, and only as its time"
                )
            return Value(down, None, sum((x.clocks for x in given), ()), (down,))
        leaf = built_ins.glm_chain(*arguments[:3]) if element.tag == "GLM" else law
        return Value(down, law.settled and law.settled.down, law.clocks, (), leaf)


def combined(make: Callable[..., Expression], *values: Value) -> Value:
    now, limits = make(*(x.now for x in values)), [x.settled for x in values]
    clocks = tuple(dict.fromkeys(clock for x in values for clock in x.clocks))
    corners = tuple(corner for x in values for corner in x.corners)
    # The operator's own corners, if any, show on names that stand for its arguments.
    own = calls_behind([make(*(f"#{k}" for k in range(len(values))))], {})
    if TIME in names_in(now) and any(x.function in _NOT_SMOOTH for x in own):
        return Value(now, None if None in limits or clocks else make(*limits), clocks, (now,))
    return Value(now, None if None in limits else make(*limits), clocks, corners)


def _number(element: Element) -> float:
    if element.tag == "bool":
        return float(element.truth())
    text = element["value"]
    if not _NUMBER.fullmatch(text) or math.isinf(float(text)):
        raise element.error(f"'{text}' is not a finite number. Write decimals with a point.")
    return float(text)
