"""From a jaxpr to a dataflow. A primitive that is not listed here leaves the kernel to XLA."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jaxrel.backends.native import vectors
from jaxrel.backends.native.dataflow import (
    ZERO,
    Dataflow,
    Loop,
    Nodes,
    Program,
    Value,
    is_known,
    pruned,
)
from jaxrel.backends.native.folding import (
    CALLS,
    Equation,
    Folded,
    all_folded,
    prepared,
    result_shape,
    shapes_of,
)
from jaxrel.backends.native.hoisting import hoisted
from jaxrel.backends.native.indexing import places_of, window_at
from jaxrel.backends.native.operations import OPERATIONS, UnsupportedError
from jaxrel.backends.native.reductions import accumulated, dot_general, reduced
from jaxrel.backends.native.vectors import Shape, folded, folded_shape, long_axis, unfolded

Rule = Callable[..., Any]  # (dataflow, equation, *values) -> a value, or a list of them

_REDUCTIONS = {
    "reduce_sum": ("add", 0.0),
    "reduce_prod": ("mul", 1.0),
    "reduce_max": ("max", -np.inf),
    "reduce_min": ("min", np.inf),
    "reduce_and": ("and", 1.0),
    "reduce_or": ("or", 0.0),
}
_SCATTERS = {"scatter": "", "scatter-add": "add", "scatter-max": "max", "scatter-min": "min"}
_LARGEST = np.finfo(float).max  # LLVM compares with it in fewer steps than with infinity


def lowered(closed: Any, columns: int) -> Program:
    """Its first `columns` arguments differ between points. Its last result is one small integer."""
    flow = Dataflow(vectors.long_lengths(closed))
    arguments = [flow.fresh(*x.aval.shape) for x in closed.jaxpr.invars]
    found = zip(_evaluated(flow, closed, arguments), closed.out_avals)
    outputs = _joined(flow, [unfolded(flow, x, aval.shape) for x, aval in found])
    is_needed = np.zeros(flow.size, dtype=bool)
    is_needed[outputs] = True
    steps = pruned(flow.steps, is_needed)
    if not flow.long_lengths:  # a long vector that waits through a loop costs too much memory
        steps = hoisted(steps, flow.size)
    constants = {node: x for node, x in flow.constants.items() if is_needed[node] or node == ZERO}
    inputs = _joined(flow, arguments[:columns]), _joined(flow, arguments[columns:])
    return Program(*inputs, constants, steps, outputs, flow.lengths[: flow.size])


def _floats(value: Any) -> Value:
    array = np.asarray(value)
    # The derivative of a truth value has a type that holds nothing.
    return np.zeros(array.shape) if array.dtype == jax.dtypes.float0 else array.astype(np.float64)


def _evaluated(flow: Dataflow, closed: Any, arguments: Sequence[Value]) -> list[Value]:
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = map(_floats, getattr(closed, "consts", ()))
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *arguments)))

    def read(variable: Any) -> Value:
        return _floats(variable.val) if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name not in _RULES or any(x.aval.dtype.kind == "c" for x in equation.outvars):
            raise UnsupportedError(f"it uses {name}")
        operands = [read(variable) for variable in equation.invars]
        try:
            found = _RULES[name](flow, *prepared(flow, equation, operands))
        except KeyError as error:  # a later JAX may describe a primitive in another way
            raise UnsupportedError(f"{name} has no {error}") from error
        results = found if equation.primitive.multiple_results else [found]
        values.update(zip(equation.outvars, map(np.asarray, results)))
    return [read(variable) for variable in jaxpr.outvars]


def _joined(flow: Dataflow, values: Sequence[Value]) -> Nodes:
    return np.concatenate([np.zeros(0, np.int32), *(flow.nodes(x).ravel() for x in values)])


def _alike(flow: Dataflow, *values: Value) -> list[Value]:
    return list(values) if all(map(is_known, values)) else [flow.nodes(x) for x in values]


def _kind(variable: Any) -> str:
    dtype = np.dtype(variable.aval.dtype)
    if dtype.kind == "f" and dtype.itemsize < 8:
        raise UnsupportedError(f"it computes in {dtype}")
    return str(dtype.kind)


def _elementwise(flow: Dataflow, equation: Equation, *values: Value) -> Value:
    name, kind = equation.primitive.name, _kind(equation.outvars[0])
    if name in ("and", "or") and kind != "b":
        raise UnsupportedError("it works on bits")
    result = flow.apply(name, *values)
    return flow.apply("trunc", result) if name == "div" and kind != "f" else result


def _converted(flow: Dataflow, equation: Equation, x: Value) -> Value:
    before, after = _kind(equation.invars[0]), _kind(equation.outvars[0])
    if after == "b" and before != "b":
        return flow.apply("ne", x, _floats(0))
    return flow.apply("trunc", x) if before == "f" and after != "f" else x


def _integer_power(flow: Dataflow, equation: Equation, x: Value) -> Value:
    exponent, result = equation.params["y"], np.ones(x.shape)
    for digit in f"{abs(exponent):b}":
        result = flow.apply("mul", result, result)
        result = flow.apply("mul", result, x) if digit == "1" else result
    return flow.apply("div", _floats(1), result) if exponent < 0 else result


def _sign(flow: Dataflow, _: Equation, x: Value) -> Value:
    return flow.apply(
        "select",
        flow.apply("gt", x, _floats(0)),
        flow.apply("select", flow.apply("lt", x, _floats(0)), x, _floats(-1)),
        _floats(1),
    )


def _reduced_precision(flow: Dataflow, equation: Equation, x: Value) -> Value:
    if (equation.params["exponent_bits"], equation.params["mantissa_bits"]) != (11, 0):
        raise UnsupportedError("it reduces the precision")
    return flow.apply("power_of_two", x)


def _selected(flow: Dataflow, _: Equation, which: Value, *cases: Value) -> Value:
    if len(cases) == 2:
        return flow.apply("select", which, *cases)
    result = cases[0]
    for k, case in enumerate(cases[1:], 1):
        result = flow.apply("select", flow.apply("ge", which, _floats(k)), result, case)
    return result


def _broadcast(_: Dataflow, equation: Equation, x: Value) -> Value:
    shape, sizes = (
        result_shape(equation),
        dict(zip(equation.params["broadcast_dimensions"], x.shape)),
    )
    spread = x.reshape([sizes.get(axis, 1) for axis in range(len(shape))])
    return spread if spread.shape == shape else np.broadcast_to(spread, shape)


def _reshaped(_: Dataflow, equation: Equation, x: Value) -> Value:
    order = equation.params.get("dimensions") if equation.primitive.name == "reshape" else None
    return (x if order is None else x.transpose(order)).reshape(result_shape(equation))


def _sliced(_: Dataflow, equation: Equation, x: Value) -> Value:
    given = equation.params
    strides = given["strides"] or [1] * x.ndim
    return x[tuple(map(slice, given["start_indices"], given["limit_indices"], strides))]


def _padded(flow: Dataflow, equation: Equation, x: Value, fill: Value) -> Value:
    x, fill = _alike(flow, x, fill)
    result, padding = np.full(result_shape(equation), fill), equation.params["padding_config"]
    places = [low + np.arange(size) * (gap + 1) for size, (low, _, gap) in zip(x.shape, padding)]
    inside = [(at >= 0) & (at < size) for at, size in zip(places, result.shape)]
    result[np.ix_(*(at[kept] for at, kept in zip(places, inside)))] = x[np.ix_(*inside)]
    return result


def _iota(_: Dataflow, equation: Equation) -> Value:
    return _floats(np.indices(result_shape(equation))[equation.params["dimension"]])


def _window(flow: Dataflow, equation: Equation, x: Value, *starts: Value) -> Value:
    return x[window_at(x.shape, [flow.known(k) for k in starts], result_shape(equation))]


def _updated(flow: Dataflow, _: Equation, x: Value, new: Value, *starts: Value) -> Value:
    x, new = _alike(flow, x, new)
    result = x.copy()
    result[window_at(x.shape, [flow.known(k) for k in starts], new.shape)] = new
    return result


def _gathered(flow: Dataflow, equation: Equation, x: Value, indices: Value) -> Value:
    given = equation.params
    places, is_inside = places_of(
        x.shape, flow.known(indices), result_shape(equation), given["dimension_numbers"]
    )
    result = x.ravel()[places]
    if given["mode"] == jax.lax.GatherScatterMode.FILL_OR_DROP and not is_inside.all():
        return np.where(is_inside, *_alike(flow, result, _floats(given["fill_value"])))
    return result


def _scattered(flow: Dataflow, equation: Equation, x: Value, indices: Value, new: Value) -> Value:
    given, operation = equation.params, _SCATTERS[equation.primitive.name]
    places, is_inside = places_of(
        x.shape, flow.known(indices), new.shape, given["dimension_numbers"]
    )
    is_inside |= given["mode"] == jax.lax.GatherScatterMode.CLIP
    flat, terms = flow.nodes(x).flatten(), flow.nodes(new)[is_inside]
    if operation:
        return accumulated(flow, operation, flat, places[is_inside], terms).reshape(x.shape)
    flat[places[is_inside]] = terms
    return flat.reshape(x.shape)


def _reduction(flow: Dataflow, equation: Equation, x: Value) -> Value:
    operation, empty = _REDUCTIONS[equation.primitive.name]
    axes, shape = equation.params["axes"], shapes_of(equation.invars)[0]
    if isinstance(equation, Folded) and (axis := long_axis(flow, shape)) in axes:
        x = vectors.reduced_along(flow, operation, x, shape[axis or 0])
    return reduced(flow, operation, x, axes, empty)


def _called(flow: Dataflow, equation: Equation, *values: Value) -> list[Value]:
    return _evaluated(flow, equation.params.get("jaxpr") or equation.params["call_jaxpr"], values)


def _branched(flow: Dataflow, equation: Equation, which: Value, *values: Value) -> list[Value]:
    """Lanes may differ, so every branch runs."""
    branches = [_evaluated(flow, branch, values) for branch in equation.params["branches"]]
    alike = (all_folded(flow, found, shapes_of(equation.outvars)) for found in branches)
    return [_selected(flow, equation, which, *cases) for cases in zip(*alike)]


def _solved(flow: Dataflow, equation: Equation, *values: Value) -> list[Value]:
    """A linear system, which brings its own solver."""
    counts = equation.params["const_lengths"]
    first = counts.matvec + counts.vecmat
    arguments = [*values[first : first + counts.solve], *values[sum(counts) :]]
    return _evaluated(flow, equation.params["jaxprs"].solve, arguments)


def _looped(
    flow: Dataflow,
    initial: Sequence[Value],
    shapes: Sequence[Shape],
    test: Callable[[list[Value]], Value],
    body: Callable[[list[Value]], list[Value]],
) -> list[Value]:
    initial = all_folded(flow, initial, shapes)
    carried: list[Value] = [flow.fresh(*x.shape) for x in initial]
    for nodes, shape in zip(carried, shapes):
        if (axis := long_axis(flow, shape)) is not None:
            flow.lengths[nodes] = shape[axis]
    with flow.inner_steps() as test_steps:
        goes_on = flow.nodes(test(carried))
        with flow.inner_steps() as body_steps:
            following = _joined(flow, all_folded(flow, body(carried), shapes))
    ends = _joined(flow, carried), _joined(flow, initial)
    flow.steps.append(Loop(*ends, test_steps, goes_on.reshape(1), body_steps, following))
    return carried


def _while(flow: Dataflow, equation: Equation, *values: Value) -> list[Value]:
    given = equation.params
    first, second = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]

    by_row: list[Value] = []  # under vmap, each row of the carried arrays has its own test

    def test(carried: list[Value]) -> Value:
        [found] = _evaluated(flow, given["cond_jaxpr"], [*values[:first], *carried])
        if flow.long_lengths.intersection(given["cond_jaxpr"].out_avals[0].shape):
            raise UnsupportedError("its loop has a test for each entry of a vector")
        by_row[:] = [found]
        return reduced(flow, "or", by_row[0], range(by_row[0].ndim), 0.0)

    def body(carried: list[Value]) -> list[Value]:
        """A lane that has finished keeps its values, so no point depends on its neighbours."""
        after = _evaluated(flow, given["body_jaxpr"], [*values[first:second], *carried])
        after = all_folded(flow, after, shapes_of(equation.outvars))
        goes_on = (
            by_row[0].reshape(by_row[0].shape + (1,) * (x.ndim - by_row[0].ndim)) for x in after
        )
        return [
            new
            if flow.lengths[old].any() and test.size == 1
            else flow.apply("select", test, old, new)
            for test, old, new in zip(goes_on, carried, after)
        ]

    return _looped(flow, values[second:], shapes_of(equation.outvars), test, body)


def _scan(flow: Dataflow, equation: Equation, *values: Value) -> list[Value]:
    """A plain repetition stays a loop. One that walks along arrays is written out."""
    given = equation.params
    if "ft_in" in given:  # since JAX 0.12
        first, count, _ = map(len, given["ft_in"].unpack())
    else:
        first, count = given["num_consts"], given["num_carry"]
    fixed, carried, walked = (
        values[:first],
        list(values[first : first + count]),
        values[first + count :],
    )
    if not walked and len(equation.outvars) == count:

        def body(carried: list[Value]) -> list[Value]:
            after = _evaluated(flow, given["jaxpr"], [*fixed, *carried[1:]])
            return [flow.apply("sub", carried[0], _floats(1)), *after]

        with suppress(UnsupportedError):  # its counter may be an index
            start, shapes = [_floats(given["length"]), *carried], [(), *shapes_of(equation.outvars)]
            return _looped(flow, start, shapes, lambda x: x[0], body)[1:]
    walked = tuple(
        x if len(x) == shape[0] and long_axis(flow, shape) else unfolded(flow, x, shape)
        for x, shape in zip(walked, shapes_of(equation.invars[first + count :]))
    )

    turns, rows = range(given["length"]), {}
    for k in reversed(turns) if given["reverse"] else turns:
        found = _evaluated(flow, given["jaxpr"], [*fixed, *carried, *(x[k, ...] for x in walked)])
        carried, rows[k] = found[:count], found[count:]

    def stack(j: int, shape: Shape) -> Value:
        is_folded = bool(long_axis(flow, shape))  # along another axis than the first
        alike = ((folded if is_folded else unfolded)(flow, rows[k][j], shape[1:]) for k in turns)
        nodes = np.array([flow.nodes(x) for x in alike], np.int32)
        return nodes.reshape(folded_shape(flow, shape) if is_folded else shape)

    stacked = (stack(j, shape) for j, shape in enumerate(shapes_of(equation.outvars[count:])))
    return [*carried, *stacked]


_RULES: dict[str, Rule] = {
    **dict.fromkeys(OPERATIONS, _elementwise),
    **dict.fromkeys(("copy", "copy_p", "stop_gradient", "real"), lambda flow, _, x: x),
    "add_any": lambda flow, _, a, b: flow.apply("add", a, b),
    "square": lambda flow, _, x: flow.apply("mul", x, x),
    "not": lambda flow, _, x: flow.apply("eq", x, _floats(0)),
    "is_finite": lambda flow, _, x: flow.apply("le", flow.apply("abs", x), _floats(_LARGEST)),
    "sign": _sign,
    "integer_pow": _integer_power,
    "convert_element_type": _converted,
    "reduce_precision": _reduced_precision,
    "select_n": _selected,
    "iota": _iota,
    "broadcast_in_dim": _broadcast,
    **dict.fromkeys(("reshape", "squeeze"), _reshaped),
    "transpose": lambda _, e, x: x.transpose(e.params["permutation"]),
    "rev": lambda _, e, x: np.flip(x, e.params["dimensions"]),
    "slice": _sliced,
    "pad": _padded,
    "concatenate": lambda flow, e, *x: np.concatenate(_alike(flow, *x), e.params["dimension"]),
    "stack": lambda flow, e, *x: np.stack(_alike(flow, *x), e.params["axis"]),
    "unstack": lambda _, e, x: list(np.moveaxis(x, e.params["axis"], 0)),
    "split": lambda _, e, x: np.split(x, np.cumsum(e.params["sizes"])[:-1], e.params["axis"]),
    "dynamic_slice": _window,
    "dynamic_update_slice": _updated,
    "gather": _gathered,
    **dict.fromkeys(_SCATTERS, _scattered),
    **dict.fromkeys(_REDUCTIONS, _reduction),
    "dot_general": lambda flow, e, a, b: dot_general(
        flow, flow.nodes(a), flow.nodes(b), e.params["dimension_numbers"], result_shape(e)
    ),
    **dict.fromkeys(CALLS, _called),
    "cond": _branched,
    "while": _while,
    "scan": _scan,
    "custom_linear_solve": _solved,
    **vectors.RULES,
}
