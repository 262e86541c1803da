"""What each name in a PRISM model stands for: a variable, a fixed constant or a parameter."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.prism.expansion import expanded
from jaxrel.formats.prism.linear import Linear
from jaxrel.formats.prism.syntax import Op, Program, Term, Variable, names_of
from jaxrel.formats.prism.terms import DECISIONS, Typed, compiled, expect
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.namespace import Parameter

_KINDS = ("int", "double", "bool")


class _PlacedError(JaxrelError):
    """It names its line already."""


@contextmanager
def at_line(program: Program, line: int) -> Iterator[None]:
    try:
        yield
    except _PlacedError:
        raise
    except (ValueError, ArithmeticError) as error:
        key = error.key if isinstance(error, JaxrelError) else ()
        is_placed = bool(key) or str(error).startswith(program.origin)
        message = str(error) if is_placed else str(program.error(line, str(error)))
        raise _PlacedError(message, key) from None


def deciding_names(term: Term | None) -> Iterator[str]:
    """The names in a rate that are tested for equality, and so must have a value."""
    if isinstance(term, Op) and term.operator in DECISIONS:
        yield from names_of(term)
    elif isinstance(term, Op):
        for operand in term.operands:
            yield from deciding_names(operand)


class Symbols(dict[str, Typed]):
    """Constants are worked out on first use, so those that nothing uses need no value."""

    def __init__(
        self,
        program: Program,
        builder: ModelBuilder,
        variables: Sequence[Variable],
        given: Mapping[str, Any],
        structural: Iterable[str],
    ) -> None:
        super().__init__()
        self._program, self.builder, self._given = program, builder, given
        self._constants = {name: d for name, d in program.declarations.items() if d.kind in _KINDS}
        self._open: list[str] = []
        self.position = {variable.name: k for k, variable in enumerate(variables)}
        for k, variable in enumerate(variables):
            if variable.name in self or variable.name in program.declarations:
                raise program.error(variable.line, f"{variable.name} is defined twice")
            self[variable.name] = Typed("bool" if variable.is_bool else "int", itemgetter(k))
        for name in given:
            if name not in self._constants:
                raise JaxrelError(unknown("constant", name, self._constants), ("constants", name))
        self._fixed = self._closure(structural)

    def _definition(self, name: str) -> Term | None:
        value = None if name in self._given else self._constants[name].value
        return None if value is None else expanded(self._program, value)

    def _closure(self, structural: Iterable[str]) -> set[str]:
        pending = set(structural)
        for name, declared in self._constants.items():
            is_real = declared.kind == "double"
            pending |= set(deciding_names(self._definition(name))) if is_real else {name}
        fixed: set[str] = set()
        while pending := (pending & self._constants.keys()) - fixed:
            fixed.add(name := pending.pop())
            pending |= set(names_of(self._definition(name)))
        return fixed

    def declare_defined(self) -> None:
        """In the file's order, every constant that has a value."""
        for name in self._constants:
            if self._has_value(name, ()):
                self[name]

    def _has_value(self, name: str, within: tuple[str, ...]) -> bool:
        if name in self._given or name not in self._constants or name in within:
            return True
        used = names_of(definition := self._definition(name))
        return definition is not None and all(self._has_value(x, (*within, name)) for x in used)

    def is_parametric(self, term: Term) -> bool:
        return any(name not in self._fixed and name in self._constants for name in names_of(term))

    def constant(self, term: Term, kind: str, what: str) -> Any:
        for name in self.position.keys() & set(names_of(term)):
            raise JaxrelError(f"{what} cannot depend on the variable {name}")
        return expect(compiled(term, self), kind, what).at(())

    def __missing__(self, name: str) -> Typed:
        if name not in self._constants:
            kind = "label" if name.startswith('"') else "name"
            known = [*self.position, *self._program.declarations]
            raise JaxrelError(unknown(kind, name, known))
        declared = self._constants[name]
        with at_line(self._program, declared.line):
            if name in self._open:
                raise JaxrelError(f"{name} is defined in terms of itself")
            self._open.append(name)
            value = self._bind(name, self._value(name, declared.kind))
            self._open.pop()
        self[name] = Typed(declared.kind, lambda _: value)
        return self[name]

    def _value(self, name: str, kind: str) -> Any:
        if name in self._given:
            return _given_value(name, kind, self._given[name])
        definition = self._definition(name)
        if definition is not None:
            value = self.constant(definition, kind, name)
            return float(value) if kind == "double" and not isinstance(value, Linear) else value
        if name in self._fixed:
            raise JaxrelError(
                f"the constant {name} has no value. Pass constants={{'{name}': ...}} in Python, "
                f"or constants.{name}=... on the command line."
            )
        return math.nan

    def _bind(self, name: str, value: Any) -> Any:
        if name in self._fixed:
            self.builder.constants[name] = value
            return value
        if isinstance(value, Linear):
            self.builder.define(name, value.expression())
        else:
            self.builder.add_parameter(Parameter(name, value))
        return Linear(((1.0, name),))


def _given_value(name: str, kind: str, value: Any) -> Any:
    is_number = (
        isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    )
    if kind == "bool" and isinstance(value, bool):
        return value
    if is_number and (kind == "double" or (kind == "int" and value == int(value))):
        return int(value) if kind == "int" else float(value)
    raise JaxrelError(
        f"the constant {name} is of type {kind}, and cannot be {value!r}", ("constants", name)
    )
