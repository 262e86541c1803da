"""Write a procedure in JAX: arithmetic on scalars, with memory, branches and loops.

An event changes a few entries of long arrays. As pure functions, such changes cost a copy or a
`select` of each whole array once histories are batched. So here a load, a store and the bounds of a
block are primitives of their own, which JAX records in order. The back ends run that record: the
native one as a loop of machine code, and XLA with all histories in lockstep.

    total = Local(0.0)
    for k in span(0, count):
        with when(values[k] > 0):
            total.value += jnp.log(values[k])

Python runs each body once, to record it. A value that is made in a block is unknown outside it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import jax
import numpy as np
from jax.extend import core

Scalar = Any  # a traced scalar, or a plain number
# Who has it: all histories, and only to read; each history; or each history, as its result.
Holder = Literal["all", "each", "result"]


class Memory:
    """An array. Its length is no part of the procedure, so one program serves many models."""

    def __init__(self, kind: type, holder: Holder, length: str = "") -> None:
        """`length` names the count that it has, if each history has one of its own."""
        self.dtype, self.holder, self.length = np.dtype(kind), holder, length
        self.name = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = f"{owner.__name__}.{name}"

    def __getitem__(self, place: Scalar) -> Scalar:
        return _LOAD.bind(place, memory=self)

    def __setitem__(self, place: Scalar, value: Scalar) -> None:
        _STORE.bind(place, value, memory=self)


class Cell(Memory):
    """A single number."""

    @property
    def value(self) -> Scalar:
        return self[0]

    @value.setter
    def value(self, value: Scalar) -> None:
        self[0] = value


class Local(Cell):
    """A variable, of the type of its first value."""

    def __init__(self, first: Scalar) -> None:
        super().__init__(np.dtype(getattr(first, "dtype", type(first))).type, "each")
        self.value = first


def _marker(name: str) -> Any:
    primitive: Any = core.Primitive(name)
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *_, **__: [])
    return primitive


_STORE, _WHEN, _LOOP, _WHILE, _END = map(_marker, ("store", "when", "loop", "while_", "end"))
_LOAD: Any = core.Primitive("load")
_LOAD.def_abstract_eval(lambda _, memory: jax.core.ShapedArray((), memory.dtype))


@contextmanager
def when(condition: Scalar) -> Iterator[None]:
    _WHEN.bind(condition)
    yield
    _END.bind()


def as_long_as(condition: Callable[[], Scalar]) -> Iterator[None]:
    _LOOP.bind()
    _WHILE.bind(condition())
    yield
    _END.bind()


def span(start: Scalar, stop: Scalar) -> Iterator[Scalar]:
    counter = Local(start)
    for _ in as_long_as(lambda: counter.value < stop):
        place = counter.value
        counter.value = place + 1
        yield place


@dataclass(frozen=True, eq=False)
class Value:
    """The result of a step, or a constant."""

    dtype: np.dtype[Any]
    constant: Any = None


class Step(NamedTuple):
    """A load, a store or one of JAX's own primitives."""

    primitive: Any
    params: Mapping[str, Any]
    inputs: Sequence[Value]
    outputs: Sequence[Value]


class Block(NamedTuple):
    """The body runs if the condition holds. A loop works that out by its head, before each turn."""

    condition: Value
    body: list["Step | Block"]
    head: list["Step | Block"] | None = None


class Procedure(NamedTuple):
    """It takes the number of a history, and leaves its results in memory."""

    argument: Value
    body: list[Step | Block]
    memories: Sequence[Memory]


def recorded(function: Callable[[Scalar], None]) -> Procedure:
    argument = Value(np.dtype(np.int64))
    steps: list[Step] = []
    _flatten(jax.make_jaxpr(function)(np.int64(0)), [argument], steps)
    bodies: list[list[Step | Block]] = [[]]
    for step in steps:
        if step.primitive is _LOOP:
            bodies.append([])
        elif step.primitive in (_WHEN, _WHILE):
            head = bodies.pop() if step.primitive is _WHILE else None
            bodies[-1].append(block := Block(step.inputs[0], [], head))
            bodies.append(block.body)
        elif step.primitive is _END:
            bodies.pop()
        else:
            bodies[-1].append(step)
    memories = dict.fromkeys(x.params["memory"] for x in steps if "memory" in x.params)
    return Procedure(argument, bodies[0], list(memories))


def _flatten(traced: Any, inputs: Sequence[Value], steps: list[Step]) -> list[Value]:
    """Add its steps, with those of the functions that it calls in their place."""
    jaxpr = getattr(traced, "jaxpr", traced)
    known = dict(zip(jaxpr.invars, inputs))
    for variable, constant in zip(jaxpr.constvars, getattr(traced, "consts", ())):
        known[variable] = Value(variable.aval.dtype, np.asarray(constant).item())

    def value_of(atom: Any) -> Value:
        if isinstance(atom, core.Literal):
            return Value(cast(Any, atom.aval).dtype, np.asarray(atom.val).item())
        return known[atom]

    for equation in jaxpr.eqns:
        operands = [value_of(x) for x in equation.invars]
        if (inner := equation.params.get("jaxpr", equation.params.get("call_jaxpr"))) is not None:
            results = _flatten(inner, operands, steps)
        else:
            results = [Value(x.aval.dtype) for x in equation.outvars]
            steps.append(Step(equation.primitive, equation.params, operands, results))
        known.update(zip(equation.outvars, results))
    return [value_of(x) for x in jaxpr.outvars]
