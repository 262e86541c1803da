"""Arrays over all the states of a large chain, with one node for each whole vector.

An axis is long if a sparse primitive works on its length. An array with just one long axis may be
folded: that axis then has the size 1, and each node is a vector, or one number that stands for all
its entries. Most primitives work on folded arrays as they do on any. For the others an array is
unfolded into single numbers, which is always right, and slow only if it is large.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxrel.backends.native import routines
from jaxrel.backends.native.dataflow import ONE, ZERO, Dataflow, Nodes, Value, is_known
from jaxrel.backends.native.reductions import accumulated

Shape = tuple[int, ...]
_SHORTEST = 24  # on fewer entries, a routine's call costs more than it saves
_MOST_WRITTEN_TERMS = 2000  # of a contraction, so that a small chain's program has no vectors


def long_lengths(jaxpr: Any) -> set[int]:
    return {x for x in _sparse_lengths(jaxpr, set()) if x >= _SHORTEST}


def _sparse_lengths(item: Any, seen: set[int]) -> Iterator[int]:
    if isinstance(item, tuple):
        yield from (length for part in item for length in _sparse_lengths(part, seen))
    elif hasattr(item, "eqns") and id(item) not in seen:
        seen.add(id(item))
        for equation in item.eqns:
            name, given = equation.primitive.name, equation.params
            if name in RULES and (name != "contract" or len(given["gains"]) > _MOST_WRITTEN_TERMS):
                yield from (x.aval.shape[0] for x in (*equation.invars, *equation.outvars))
            yield from _sparse_lengths(tuple(given.values()), seen)


def long_axis(flow: Dataflow, shape: Shape) -> int | None:
    axes = [axis for axis, size in enumerate(shape) if size in flow.long_lengths]
    return axes[0] if len(axes) == 1 else None


def folded_shape(flow: Dataflow, shape: Shape) -> Shape:
    axis = long_axis(flow, shape)
    return shape if axis is None else (*shape[:axis], 1, *shape[axis + 1 :])


def _vector_of(flow: Dataflow, entries: Value) -> int:
    """One node for a row of known numbers or of nodes."""
    if not len(entries):
        return ZERO
    if not entries.strides[0] or (entries == entries[0]).all():
        return int(flow.nodes(entries[:1])[0])
    size = len(entries)
    if is_known(entries):
        bits = np.ascontiguousarray(entries).view(np.int32)
        return flow.routine("numbers", [], [size], (size, bits), hash(bits.tobytes()))[0]
    return flow.packed(entries)


def folded(flow: Dataflow, value: Value, shape: Shape) -> Value:
    axis = long_axis(flow, shape)
    if axis is None or value.shape != shape:
        return value
    rows = np.moveaxis(value, axis, -1)
    nodes = [_vector_of(flow, rows[index]) for index in np.ndindex(rows.shape[:-1])]
    return np.array(nodes, dtype=np.int32).reshape(folded_shape(flow, shape))


def unfolded(flow: Dataflow, value: Value, shape: Shape) -> Value:
    if value.shape == shape:
        return value
    axis = long_axis(flow, shape)
    assert axis is not None
    rows = [flow.unpacked(node, shape[axis]) for node in flow.nodes(value).ravel().tolist()]
    others = shape[:axis] + shape[axis + 1 :]
    return np.moveaxis(np.array(rows, dtype=np.int32).reshape(*others, shape[axis]), -1, axis)


def keeps_long_axis(flow: Dataflow, equation: Any) -> bool:
    """Whether a primitive that only moves entries leaves each vector whole."""
    name, given = equation.primitive.name, equation.params
    shapes = [x.aval.shape for x in (*equation.invars, *equation.outvars) if x.aval.shape]
    axes = [long_axis(flow, shape) for shape in shapes]
    if None in axes or len({shape[k] for shape, k in zip(shapes, axes)}) > 1:
        return False
    match name:
        case "reshape":
            is_plain = given.get("dimensions") is None
            return is_plain and len({math.prod(shape[:k]) for shape, k in zip(shapes, axes)}) == 1
        case "broadcast_in_dim":
            return len(axes) == 1 or given["broadcast_dimensions"][axes[0]] == axes[1]
        case "pad":
            return not any(given["padding_config"][axes[0]])
        case "rev":
            return axes[0] not in given["dimensions"]
        case "concatenate" | "slice" | "split":
            return len(set(axes)) == 1
    return name in ("squeeze", "transpose", "stack", "unstack")


def reduced_along(flow: Dataflow, operation: str, value: Nodes, size: int) -> Nodes:
    """Each vector of a folded array, as one number."""
    name = {"or": "max", "and": "min"}.get(operation, operation)

    def one(node: int) -> int:
        if flow.lengths[node]:
            return flow.routine(
                f"reduce {name}", flow.factors.get(node, (node, ONE)), [0], (size,)
            )[0]
        times = np.array([size if name == "add" else 1.0], dtype=float)
        return int(flow.apply("mul", np.array([node], dtype=np.int32), times)[0])

    return np.array(list(map(one, value.ravel().tolist())), dtype=np.int32).reshape(value.shape)


def _for_each(flow: Dataflow, equation: Any, values: Sequence[Value], run: Any) -> list[Value]:
    """`run` takes a node for each operand's vector, and gives one for each result's."""
    shapes = [x.aval.shape for x in equation.outvars]
    columns = []
    for value, variable in zip(values, equation.invars):
        shape = variable.aval.shape
        if value.shape[0] == shape[0]:
            value = unfolded(flow, value, shape)
            nodes = [_vector_of(flow, value[(slice(None), *k)]) for k in np.ndindex(shape[1:])]
            value = np.array(nodes, dtype=np.int32).reshape(1, *shape[1:])
        columns.append(np.broadcast_to(value[0], shapes[0][1:]).ravel().tolist())
    found = np.array([run(*nodes) for nodes in zip(*columns)], dtype=np.int32).reshape(
        -1, len(shapes)
    )

    def result(nodes: Nodes, shape: Shape) -> Value:
        if long_axis(flow, shape) == 0:
            return nodes.reshape(1, *shape[1:])
        rows = [flow.unpacked(node, shape[0]) for node in nodes.tolist()]
        return np.array(rows, dtype=np.int32).T.reshape(shape)

    return list(map(result, found.T, shapes))


def _contracted(flow: Dataflow, equation: Any, left: Value, right: Value) -> list[Value]:
    gains, losses = equation.params["gains"], equation.params["losses"]
    shapes = [x.aval.shape for x in (*equation.invars, *equation.outvars)]
    is_short = len(gains) <= _MOST_WRITTEN_TERMS and not flow.long_lengths.intersection(gains.sizes)
    if is_short and losses is None:
        row, first, second = gains.places
        left, right = map(unfolded, (flow, flow), (left, right), shapes)
        terms = np.broadcast_to(
            flow.nodes(flow.apply("mul", left[first], right[second])), (len(row), *shapes[2][1:])
        )
        width = math.prod(shapes[2][1:])
        places = (row[:, None].astype(np.int64) * width + np.arange(width)).ravel()
        zeros = np.full(math.prod(shapes[2]), ZERO, dtype=np.int32)
        return [accumulated(flow, "add", zeros, places, terms.ravel()).reshape(shapes[2])]

    size = gains.sizes[0]
    name, facts = (
        ("contract", gains.by_rows)
        if losses is None
        else ("net", (*gains.by_rows, *losses.by_rows))
    )

    def run(*factors: int) -> list[int]:
        if ZERO in factors or not len(gains):
            return [ZERO]
        whole = list(map(flow.spread, factors, gains.sizes[1:]))
        return flow.routine(name, whole, [size], (size, *facts), (gains, losses))

    return _for_each(flow, equation, [left, right], run)


def _swept(flow: Dataflow, equation: Any, *values: Value) -> list[Value]:
    rows, repeats = equation.params["rows"], equation.params["repeats"]
    name = "sweep max" if equation.params["is_largest"] else "sweep add"
    size, kinds, _ = rows.terms.sizes

    def run(weights: int, scales: int, given: int, start: int) -> list[int]:
        if given == start == ZERO:
            return [ZERO]
        operands, facts = (
            [flow.spread(weights, kinds), scales, given, start],
            routines.rows_facts(rows),
        )
        return flow.routine(name, operands, [size], (size, repeats, *facts), (rows, repeats))

    return _for_each(flow, equation, values, run)


def _eliminated(flow: Dataflow, equation: Any, *values: Value) -> list[Value]:
    plan = equation.params["plan"]
    size, kinds, _ = plan.outgoing.sizes

    def run(rates: int, leaks: int) -> list[int]:
        lengths = [len(plan.fill.rows), size, size, size]  # the last two are room to work in
        operands = [flow.spread(rates, kinds), leaks]
        return flow.routine("eliminate", operands, lengths, routines.pivoting_facts(plan), plan)[:2]

    return _for_each(flow, equation, values, run)


RULES: dict[str, Callable[..., Any]] = {
    "contract": _contracted,
    "sweep": _swept,
    "eliminate": _eliminated,
}
