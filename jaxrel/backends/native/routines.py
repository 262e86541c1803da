"""The native loops over whole vectors: plain operations, sums, and the sparse primitives.

A routine takes its results first, then its operands, and then what its step's `facts` hold.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jaxrel.backends.native.loops import Routine
from jaxrel.backends.native.operations import MULTIPLY_ADD, OPERATIONS, TWO_PRODUCTS
from jaxrel.solvers.primitives.eliminating import Pivoting
from jaxrel.solvers.primitives.sweeps import Rows
from jaxrel.solvers.primitives.terms import Table, Terms

Facts = tuple[int | Table, ...]
_ZERO = "zeroinitializer"
ON_VECTORS = (
    *("add", "sub", "mul", "div", "neg", "abs", "max", "min", "power_of_two", "copy"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "select"),
)
_made: WeakKeyDictionary[Any, Facts] = WeakKeyDictionary()


def _elementwise(operation: str, code: Routine) -> None:
    arity = {MULTIPLY_ADD: 3, TWO_PRODUCTS: 4}.get(operation) or OPERATIONS[operation].arity
    result, operands = code.next_vector(), [code.next_operand() for _ in range(arity)]
    with code.each(0, code.next_number()) as k:
        values = [code.read(x, k) for x in operands]
        if operation in (MULTIPLY_ADD, TWO_PRODUCTS):
            rest = values[2] if arity == 3 else code.apply("mul", *values[2:])
            code.write(result, code.apply("add", code.apply("mul", *values[:2]), rest), k)
        else:
            code.write(result, code.apply(operation, *values), k)


def _reduction(operation: str, code: Routine) -> None:
    """Of the products of two vectors. It keeps four running results, so that a step need not wait
    for the one before."""
    result, left, right = code.next_vector(), code.next_operand(), code.next_operand()
    size = code.next_number()

    def term(place: str | int) -> str:
        return code.apply("mul", code.read(left, place), code.read(right, place))

    runs = [code.variable(_ZERO if operation == "add" else term(0)) for _ in range(4)]
    with code.each(0, code.step(f"lshr i64 {size}, 2")) as k:
        first = code.step(f"shl i64 {k}, 2")
        for offset, run in enumerate(runs):
            code.update(run, operation, term(code.step(f"add i64 {first}, {offset}")))
    with code.each(code.step(f"and i64 {size}, -4"), size) as k:
        code.update(runs[0], operation, term(k))
    for run in runs[1:]:
        code.update(runs[0], operation, code.read(run))
    code.write(result, code.read(runs[0]))


def _numbers(code: Routine) -> None:
    """A vector of known numbers, whose table holds their bits."""
    result, size, table = code.next_vector(), code.next_number(), code.next_table()
    with code.each(0, size) as k:
        address = code.step(f"getelementptr double, ptr {table}, i64 {k}")
        number = code.step(f"load double, ptr {address}, align 4")
        first = code.step(f"insertelement VEC poison, double {number}, i32 0")
        code.write(
            result, code.step(f"shufflevector VEC {first}, VEC poison, <LANES x i32> {_ZERO}"), k
        )


def _contract(code: Routine) -> None:
    result, (left, _), (right, _) = code.next_vector(), code.next_operand(), code.next_operand()
    size, starts, pairs = code.next_number(), code.next_table(), code.next_table()
    with code.each(0, size) as row:
        total = code.variable(_ZERO)
        with code.each(*code.span(starts, row)) as k:
            a, b = code.pair(pairs, k)
            code.update(total, "add", code.apply("mul", code.read(left, a), code.read(right, b)))
        code.write(result, code.read(total), row)


def _net(code: Routine) -> None:
    """What each product and each sum rounds away is gathered in `lost`. Nothing here is fused."""
    result, (left, _), (right, _) = code.next_vector(), code.next_operand(), code.next_operand()
    size = code.next_number()
    sides = [(code.next_table(), code.next_table(), is_loss) for is_loss in (False, True)]

    def exactly(operation: str, a: str, b: str) -> str:
        return code.step(f"{operation} VEC {a}, {b}")

    with code.each(0, size) as row:
        total, lost = code.variable(_ZERO), code.variable(_ZERO)
        for starts, pairs, is_loss in sides:
            with code.each(*code.span(starts, row)) as k:
                a, b = map(code.read, (left, right), code.pair(pairs, k))
                a, before = code.apply("neg", a) if is_loss else a, code.read(total)
                after = exactly("fadd", before, exactly("fmul", a, b))
                share = exactly("fsub", after, before)
                of_total = exactly("fsub", before, exactly("fsub", after, share))
                less = code.apply("neg", share)
                of_product = code.step(f"call VEC @llvm.fma.SUFFIX(VEC {a}, VEC {b}, VEC {less})")
                code.write(
                    lost, exactly("fadd", code.read(lost), exactly("fadd", of_total, of_product))
                )
                code.write(total, after)
        code.write(result, exactly("fadd", code.read(total), code.read(lost)), row)


def rows_facts(rows: Rows) -> Facts:
    """The terms stand in the order in which they are taken."""
    if rows not in _made:
        (row, *others), sizes = rows.terms.places, rows.terms.sizes
        by_turn = Terms.of(*zip((np.argsort(rows.order)[row], *others), sizes))
        _made[rows] = (rows.order.astype(np.int32), *by_turn.by_rows)
    return _made[rows]


def _sweep(operation: str, code: Routine) -> None:
    result, (weights, _) = code.next_vector(), code.next_operand()
    scales, given, start = (code.next_operand() for _ in range(3))
    size, repeats = code.next_number(), code.next_number()
    order, starts, pairs = (code.next_table() for _ in range(3))
    with code.each(0, size) as row:
        code.write(result, code.read(start, row), row)
    with code.each(0, repeats), code.each(0, size) as turn:
        row = code.number(order, turn)
        total = code.variable(code.read(given, row))
        with code.each(*code.span(starts, turn)) as k:
            a, b = code.pair(pairs, k)
            code.update(
                total, operation, code.apply("mul", code.read(weights, a), code.read(result, b))
            )
        code.write(result, code.apply("mul", code.read(total), code.read(scales, row)), row)


def pivoting_facts(plan: Pivoting) -> Facts:
    """Each state's entries left and right of the diagonal, and the state of each entry's column."""
    if plan not in _made:
        fill, size = plan.fill, len(plan.fill.order)
        keys, place = fill.rows * size + fill.columns, np.argsort(fill.order)
        first, middle, end = (np.searchsorted(keys, place * size + x) for x in (0, place, size))
        halves = np.column_stack([first, middle]), np.column_stack([middle, end])
        tables = (x.astype(np.int32) for x in (fill.order, *halves, fill.order[fill.columns]))
        _made[plan] = (size, *tables, *plan.outgoing.by_rows)
    return _made[plan]


def _eliminate(code: Routine) -> None:
    """Row by row. A row is spread over a whole vector, and takes in the earlier rows that it
    meets."""
    entries, stays, spread, passed = (code.next_vector() for _ in range(4))
    (rates, _), leaks, size = code.next_operand(), code.next_operand(), code.next_number()
    order, lower, upper, columns, starts, pairs = (code.next_table() for _ in range(6))
    with code.each(0, size) as turn:
        state = code.number(order, turn)
        (first, middle), (_, end) = code.pair(lower, state), code.pair(upper, state)
        code.write(spread, _ZERO, state)  # what returns here is never used
        with code.each(first, end) as k:
            code.write(spread, _ZERO, code.number(columns, k))
        with code.each(*code.span(starts, state)) as k:
            rate, target = code.pair(pairs, k)
            code.update(spread, "add", code.read(rates, rate), target)
        pivot = code.variable(code.read(leaks, state))
        with code.each(first, middle) as k:
            earlier = code.number(columns, k)
            share = code.apply("mul", code.read(spread, earlier), code.read(stays, earlier))
            code.write(entries, share, k)
            code.update(pivot, "add", code.apply("mul", share, code.read(passed, earlier)))
            with code.each(*code.pair(upper, earlier)) as other:
                flow = code.apply("mul", share, code.read(entries, other))
                code.update(spread, "add", flow, code.number(columns, other))
        code.write(passed, code.read(pivot), state)
        with code.each(middle, end) as k:
            code.write(entries, rate := code.read(spread, code.number(columns, k)), k)
            code.update(pivot, "add", rate)
        code.write(stays, code.apply("div", "ONES", code.read(pivot)), state)


_WRITERS: dict[str, Callable[[Routine], None]] = {
    **{f"each {x}": partial(_elementwise, x) for x in (*ON_VECTORS, MULTIPLY_ADD, TWO_PRODUCTS)},
    **{f"reduce {x}": partial(_reduction, x) for x in ("add", "max", "min")},
    **{f"sweep {x}": partial(_sweep, x) for x in ("add", "max")},
    "numbers": _numbers,
    "contract": _contract,
    "net": _net,
    "eliminate": _eliminate,
}
NUMBERS = {name: k for k, name in enumerate(_WRITERS)}


def routines() -> list[Routine]:
    """In the order of their `NUMBERS`. Routine k is called @routine<k>."""
    written = [Routine(f"routine{k}") for k in NUMBERS.values()]
    for write, code in zip(_WRITERS.values(), written):
        write(code)
    return written
