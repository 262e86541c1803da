"""The one loop that runs tables, still with a point in each lane.

An instruction is a code, a count, and that many rows of numbers. A slot is one vector of scratch.
"""

import itertools
import re
from typing import Any

from jaxrel.backends.native.machine import (
    any_lane_code,
    byte_store_code,
    operation_code,
    row_code,
    splat_code,
)
from jaxrel.backends.native.operations import MULTIPLY_ADD, OPERATIONS, TWO_PRODUCTS
from jaxrel.backends.native.routines import routines

STOP, JUMP, JUMP_IF_NONE, COLUMN, SCALAR, OUTPUT, FLAG, TILES = range(8)
CODES = {name: k for k, name in enumerate((MULTIPLY_ADD, TWO_PRODUCTS, *OPERATIONS), TILES + 1)}
FIRST_ROUTINE = max(CODES.values()) + 1
TILE_ROWS = 4


def tile_columns(lanes: int) -> int:
    """A tile of a matrix product fills half of the registers."""
    return 4 if lanes == 8 else 2


def _slot(name: str, number: str) -> str:
    return f"{name} = getelementptr VEC, ptr %scratch, i32 {number}"


def _case(code: int, width: int, work: str, leave: str = "") -> str:
    """`work` runs on each row, whose numbers are %X.0, %X.1 and so on."""
    fields = "\n".join(
        f"%X.f{k} = getelementptr i32, ptr %X.row, i32 {k}\n%X.{k} = load i32, ptr %X.f{k}"
        for k in range(width)
    )
    text = f"""X:
%X.row = phi ptr [%rows, %fetch], [%X.next, %X.end]
%X.left = phi i32 [%many, %fetch], [%X.fewer, %X.end]
{fields}
{work}
br label %X.end
X.end:
%X.next = getelementptr i32, ptr %X.row, i32 {width}
%X.fewer = sub i32 %X.left, 1
%X.more = icmp sgt i32 %X.fewer, 0
{leave or "%X.then = bitcast ptr %X.next to ptr"}
br i1 %X.more, label %X, label %fetch"""
    return re.sub(r"\bX\b", f"case{code}", text)


def _loads(count: int, first: int = 1) -> str:
    return "\n".join(
        f"{_slot(f'%X.s{k}', f'%X.{k}')}\n%X.v{k} = load VEC, ptr %X.s{k}"
        for k in range(first, first + count)
    )


def _into_slot(code: str) -> str:
    return f"{code}\n{_slot('%X.to', '%X.0')}\nstore VEC %X.y, ptr %X.to"


def _tile(lanes: int) -> str:
    """A row is: the result's slot, those of two packed strips of the factors, and their length."""
    rows, columns = range(TILE_ROWS), range(tile_columns(lanes))
    cells = list(enumerate(itertools.product(rows, columns)))
    lines = [_slot("%X.to", "%X.0"), _slot("%X.a0", "%X.1"), _slot("%X.b0", "%X.2")]
    lines += ["br label %X.sum\nX.sum:", "%X.k = phi i32 [%X.3, %X], [%X.rest, %X.sum]"]
    lines += [f"%X.{x} = phi ptr [%X.{x}0, %X], [%X.{x}.on, %X.sum]" for x in "ab"]
    lines += [f"%X.c{n} = phi VEC [zeroinitializer, %X], [%X.d{n}, %X.sum]" for n, _ in cells]
    for x, places in (("a", rows), ("b", columns)):
        lines.append(f"%X.{x}.on = getelementptr VEC, ptr %X.{x}, i32 {len(places)}")
        for k in places:
            lines.append(f"%X.{x}.p{k} = getelementptr VEC, ptr %X.{x}, i32 {k}")
            lines.append(f"%X.{x}.v{k} = load VEC, ptr %X.{x}.p{k}")
    for n, (i, j) in cells:
        lines.append(operation_code("mul", f"%X.m{n}", [f"%X.a.v{i}", f"%X.b.v{j}"]))
        lines.append(operation_code("add", f"%X.d{n}", [f"%X.c{n}", f"%X.m{n}"]))
    lines += ["%X.rest = sub i32 %X.k, 1", "%X.goes = icmp sgt i32 %X.rest, 0"]
    lines.append("br i1 %X.goes, label %X.sum, label %X.store\nX.store:")
    for n, _ in cells:
        lines.append(
            f"%X.t{n} = getelementptr VEC, ptr %X.to, i32 {n}\nstore VEC %X.d{n}, ptr %X.t{n}"
        )
    return "\n".join(lines)


def _cases(lanes: int) -> dict[int, str]:
    jump = "%X.far = getelementptr i32, ptr %tables, i32 %X.0"
    halting = """%X.flag = load volatile i8, ptr %halt
%X.halts = icmp ne i8 %X.flag, 0
%X.stop = getelementptr i32, ptr %tables, i32 %X.1"""
    multiply_add = [
        operation_code("mul", "%X.m", ["%X.v1", "%X.v2"]),
        operation_code("add", "%X.y", ["%X.m", "%X.v3"]),
    ]
    two_products = [
        operation_code("mul", "%X.m", ["%X.v1", "%X.v2"]),
        operation_code("mul", "%X.n", ["%X.v3", "%X.v4"]),
        operation_code("add", "%X.y", ["%X.m", "%X.n"]),
    ]
    column = f"{row_code('%X.in', '%columns', '%X.1')}\n%X.y = load VEC, ptr %X.in, align 8"
    scalar = f"%X.in = getelementptr double, ptr %scalars, i32 %X.1\n{splat_code('%X.y', '%X.in')}"
    output = f"{row_code('%X.out', '%outputs', '%X.0')}\nstore VEC %X.v1, ptr %X.out, align 8"
    flag = f"{row_code('%X.out', '%outputs', '%X.0', 'i8')}\n{byte_store_code('%X.v1', '%X.out')}"
    shapes: dict[int, tuple[Any, ...]] = {
        JUMP: (2, f"{jump}\n{halting}", "%X.then = select i1 %X.halts, ptr %X.stop, ptr %X.far"),
        JUMP_IF_NONE: (
            2,
            f"{jump}\n{_loads(1)}\n{any_lane_code('%X.any', '%X.v1')}",
            "%X.then = select i1 %X.any, ptr %X.next, ptr %X.far",
        ),
        COLUMN: (2, _into_slot(column)),
        SCALAR: (2, _into_slot(scalar)),
        OUTPUT: (2, f"{_loads(1)}\n{output}"),
        FLAG: (2, f"{_loads(1)}\n{flag}"),
        TILES: (4, _tile(lanes)),
        CODES[MULTIPLY_ADD]: (4, _into_slot("\n".join([_loads(3), *multiply_add]))),
        CODES[TWO_PRODUCTS]: (5, _into_slot("\n".join([_loads(4), *two_products]))),
    }
    for name, operation in OPERATIONS.items():
        code = operation_code(name, "%X.y", [f"%X.v{k + 1}" for k in range(operation.arity)])
        shapes[CODES[name]] = (
            1 + operation.arity,
            _into_slot(f"{_loads(operation.arity)}\n{code}"),
        )
    return {code: _case(code, *shape) for code, shape in shapes.items()}


def interpreter_code(lanes: int, has_vectors: bool) -> tuple[str, str]:
    """And that of the routines that it calls."""
    cases, called = _cases(lanes), routines() if has_vectors else []
    for k, routine in enumerate(called):
        call = f"call void @routine{k}(ptr %scratch, ptr %X.row, ptr %tables)"
        cases[FIRST_ROUTINE + k] = _case(FIRST_ROUTINE + k, routine.arguments, call)
    returns = "".join(f", [%case{code}.then, %case{code}.end]" for code in cases)
    choices = " ".join(f"i32 {code}, label %case{code}" for code in cases)
    bodies = "\n".join(cases.values())
    return (
        f"""br label %fetch
fetch:
%place = phi ptr [%tables, %vector]{returns}
%code = load i32, ptr %place
%many.at = getelementptr i32, ptr %place, i32 1
%many = load i32, ptr %many.at
%rows = getelementptr i32, ptr %place, i32 2
switch i32 %code, label %stop [{choices}]
{bodies}
stop:""",
        "\n".join(routine.code for routine in called),
    )
