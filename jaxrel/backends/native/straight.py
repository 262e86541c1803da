"""A short program, written out as LLVM code, so that its numbers stay in registers."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

from jaxrel.backends.native.dataflow import Loop, Program, Steps, steps_of
from jaxrel.backends.native.library import constant_code
from jaxrel.backends.native.machine import (
    any_lane_code,
    byte_store_code,
    operation_code,
    row_code,
    splat_code,
)

_LANES_IN_CACHE_LINE = 8
_MOST_CACHED_BYTES = 2 << 20


def straight_code(program: Program, lanes: int) -> str:
    writer = _Writer(program)
    for row, node in enumerate(program.columns.tolist()):
        writer.lines += [
            row_code(f"%in{row}", "%columns", row),
            f"%n{node} = load VEC, ptr %in{row}, align 8",
        ]
    writer.lines += _copying(writer.names(program.columns), lanes)
    for row, node in enumerate(program.scalars.tolist()):
        address = f"%scalar{row}"
        writer.lines += [
            f"{address} = getelementptr double, ptr %scalars, i32 {row}",
            splat_code(f"%n{node}", address),
        ]
    writer.write(program.steps)
    *values, flag = writer.names(program.outputs)
    writer.lines += _storing(values, "outputs", lanes)
    writer.lines += [
        row_code("%flag", "%outputs", len(values), "i8"),
        byte_store_code(flag, "%flag"),
    ]
    return "\n".join(writer.lines)


def _copying(columns: list[str], lanes: int) -> Iterator[str]:
    """If there are `%tables`, they are the addresses for a copy of the columns. It is free here,
    where memory would stand idle during the arithmetic."""
    yield "%copies = icmp ne ptr %tables, null\nbr i1 %copies, label %copy, label %copied\ncopy:"
    yield from _storing(columns, "tables", lanes)
    yield "br label %copied\ncopied:"


def _storing(values: list[str], table: str, lanes: int) -> Iterator[str]:
    """Long rows bypass the cache if each store fills a line, which then need not be read first."""
    rows = [f"%{table}{row}" for row in range(len(values))]
    plain = [f"store VEC {value}, ptr {row}, align 8" for value, row in zip(values, rows)]
    yield from (row_code(address, f"%{table}", row) for row, address in enumerate(rows))
    if lanes != _LANES_IN_CACHE_LINE or not values:
        yield from plain
        return
    bits = "0"
    for row in rows:
        yield f"{row}.a = ptrtoint ptr {row} to i64\n{row}.bits = or i64 {bits}, {row}.a"
        bits = f"{row}.bits"
    yield f"""%{table}.skew = and i64 {bits}, 63
%{table}.aligned = icmp eq i64 %{table}.skew, 0
%{table}.long = icmp sgt i64 %count, {_MOST_CACHED_BYTES // (8 * len(rows))}
%{table}.streams = and i1 %{table}.aligned, %{table}.long
br i1 %{table}.streams, label %{table}.streamed, label %{table}.cached
{table}.streamed:"""
    for value, row in zip(values, rows):
        yield f"store VEC {value}, ptr {row}, align 64, !nontemporal !{{i32 1}}"
    yield from (f"br label %{table}.done\n{table}.cached:", *plain)
    yield f"br label %{table}.done\n{table}.done:"


def _frugal_order(arguments: dict[int, list[int]]) -> Iterator[int]:
    """The given order; but an operation goes as soon as it is the last to use some number, which
    frees that number's register."""
    users = defaultdict(set)
    for node, used in arguments.items():
        for argument in used:
            users[argument].add(node)
    waiting = set(arguments)

    def frees_one(node: int) -> bool:
        is_ready = waiting.isdisjoint(arguments[node])
        return is_ready and any(x in arguments and len(users[x]) == 1 for x in arguments[node])

    for first in arguments:
        stack = [first]
        while stack:
            if (node := stack.pop()) in waiting:
                waiting.remove(node)
                yield node
                for argument in arguments[node]:
                    users[argument].discard(node)
                last = (y for x in arguments[node] if len(users[x]) == 1 for y in users[x])
                stack += filter(frees_one, (*last, *users[node]))


class _Writer:
    def __init__(self, program: Program) -> None:
        self.lines: list[str] = []
        self._constants = {node: constant_code(x) for node, x in program.constants.items()}
        self._loops = itertools.count()

    def names(self, nodes: Iterable[int]) -> list[str]:
        return [self._constants.get(node) or f"%n{node}" for node in nodes]

    def write(self, steps: Steps) -> None:
        for is_loop, items in itertools.groupby(steps, lambda item: isinstance(item, Loop)):
            if is_loop:
                for loop in items:
                    assert isinstance(loop, Loop)
                    self._write_loop(loop)
                continue
            work = {
                result: (step.operation, arguments)
                for step in steps_of(list(items))
                for result, *arguments in zip(
                    *(x.tolist() for x in (step.results, *step.arguments))
                )
            }
            for node in _frugal_order({node: arguments for node, (_, arguments) in work.items()}):
                result, *names = self.names([node, *work[node][1]])
                self.lines.append(operation_code(work[node][0], result, names))

    def _write_loop(self, loop: Loop) -> None:
        name = f"loop{next(self._loops)}"
        self.lines.append(f"br label %{name}.in\n{name}.in:\nbr label %{name}\n{name}:")
        for carried, initial, following in zip(
            *map(self.names, (loop.carried, loop.initial, loop.following))
        ):
            self.lines.append(
                f"{carried} = phi VEC [{initial}, %{name}.in], [{following}, %{name}.again]"
            )
        self.write(loop.test)
        self.lines.append(any_lane_code(f"%{name}.any", self.names(loop.goes_on)[0]))
        self.lines.append(f"br i1 %{name}.any, label %{name}.body, label %{name}.end\n{name}.body:")
        self.write(loop.body)
        self.lines.append(f"br label %{name}.again\n{name}.again:\nbr label %{name}\n{name}.end:")
