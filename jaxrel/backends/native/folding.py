"""Which equations work on whole vectors, and which need their operands as single numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxrel.backends.native import vectors
from jaxrel.backends.native.dataflow import Dataflow, Value, is_known
from jaxrel.backends.native.routines import ON_VECTORS
from jaxrel.backends.native.vectors import Shape, folded, folded_shape, long_axis, unfolded

Equation = Any
CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call")
_WITH_ANY_OPERANDS = {*CALLS, "cond", "while", "scan", "custom_linear_solve", *vectors.RULES}
_ON_VECTORS = {*ON_VECTORS, "copy_p", "stop_gradient", "real", "add_any", "square", "not", "sign"}
_ON_VECTORS |= {"is_finite", "integer_pow", "convert_element_type", "reduce_precision", "select_n"}


class Folded(NamedTuple):
    """An equation whose operands are folded, so that its results are too."""

    primitive: Any
    params: Any
    invars: Any
    outvars: Any
    shape: Shape


def prepared(flow: Dataflow, equation: Equation, values: list[Value]) -> tuple[Any, ...]:
    """The equation and its operands: all folded if its rule works on vectors, or else none."""
    name, shapes = equation.primitive.name, shapes_of(equation.invars)
    if not flow.long_lengths or name in _WITH_ANY_OPERANDS:
        return equation, *values
    has_folded = any(x.shape != shape for x, shape in zip(values, shapes))
    if not has_folded and (name != "broadcast_in_dim" or is_known(values[0])):
        return equation, *values
    result = result_shape(equation)
    if name.startswith("reduce_") and "axes" in equation.params:
        may_fold = name != "reduce_prod" and long_axis(flow, shapes[0]) is not None
    elif name in _ON_VECTORS:
        may_fold = long_axis(flow, result) is not None
        may_fold &= name != "convert_element_type" or equation.outvars[0].aval.dtype.kind in "fb"
    elif name == "broadcast_in_dim" and not has_folded:
        may_fold = long_axis(flow, result) is not None and long_axis(flow, shapes[0]) is None
    else:
        may_fold = vectors.keeps_long_axis(flow, equation)
    if not may_fold:
        return equation, *(unfolded(flow, x, shape) for x, shape in zip(values, shapes))
    parts = equation.primitive, equation.params, equation.invars, equation.outvars
    return Folded(*parts, folded_shape(flow, result)), *all_folded(flow, values, shapes)


def shapes_of(variables: Sequence[Any]) -> list[Shape]:
    return [tuple(x.aval.shape) for x in variables]


def all_folded(flow: Dataflow, values: Sequence[Value], shapes: Sequence[Shape]) -> list[Value]:
    return [folded(flow, x, shape) for x, shape in zip(values, shapes)]


def result_shape(equation: Equation) -> tuple[int, ...]:
    return equation.shape if isinstance(equation, Folded) else shapes_of(equation.outvars)[0]
