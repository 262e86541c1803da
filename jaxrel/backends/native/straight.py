"""A short program, written out as LLVM code, so that its numbers stay in registers."""

import itertools
import struct

import numpy as np

from jaxrel.backends.native.dataflow import Block, Loop, Nodes, Program
from jaxrel.backends.native.machine import (
    any_lane_code,
    byte_store_code,
    operation_code,
    row_code,
    splat_code,
)


def straight_code(program: Program) -> str:
    writer = _Writer(program)
    for row, node in enumerate(program.columns.tolist()):
        writer.lines += [
            row_code(f"%in{row}", "%columns", row),
            f"%n{node} = load VEC, ptr %in{row}, align 8",
        ]
    for row, node in enumerate(program.scalars.tolist()):
        address = f"%scalar{row}"
        writer.lines += [
            f"{address} = getelementptr double, ptr %scalars, i32 {row}",
            splat_code(f"%n{node}", address),
        ]
    writer.write(program.block, program.outputs)
    *values, flag = writer.names(program.outputs)
    for row, value in enumerate(values):
        writer.lines += [
            row_code(f"%out{row}", "%outputs", row),
            f"store VEC {value}, ptr %out{row}, align 8",
        ]
    writer.lines += [
        row_code("%flag", "%outputs", len(values), "i8"),
        byte_store_code(flag, "%flag"),
    ]
    return "\n".join(writer.lines)


class _Writer:
    def __init__(self, program: Program) -> None:
        self.lines: list[str] = []
        self._constants = {
            node: f"splat (double 0x{struct.pack('>d', x).hex()})"
            for node, x in program.constants.items()
        }
        self._loops = itertools.count()

    def names(self, nodes: Nodes) -> list[str]:
        return [self._constants.get(node) or f"%n{node}" for node in nodes.tolist()]

    def write(self, block: Block, wanted: Nodes) -> None:
        """Each number comes just before its first use, which leaves few of them in registers."""
        waiting: dict[int, tuple[str, list[int]]] = {}
        for item in block:
            if isinstance(item, Loop):
                self._compute(list(waiting)[::-1], waiting)
                self._write_loop(item)
            else:
                for result, *arguments in zip(
                    *(x.tolist() for x in (item.results, *item.arguments))
                ):
                    waiting[result] = item.operation, arguments
        self._compute([*wanted.tolist(), *waiting], waiting)

    def _compute(self, nodes: list[int], waiting: dict[int, tuple[str, list[int]]]) -> None:
        stack = nodes[::-1]
        while stack:
            if stack[-1] not in waiting:
                stack.pop()
            elif missing := [x for x in waiting[stack[-1]][1] if x in waiting]:
                stack += missing[::-1]
            else:
                operation, arguments = waiting.pop(node := stack.pop())
                result, *names = self.names(np.array([node, *arguments]))
                self.lines.append(operation_code(operation, result, names))

    def _write_loop(self, loop: Loop) -> None:
        name = f"loop{next(self._loops)}"
        self.lines.append(f"br label %{name}.in\n{name}.in:\nbr label %{name}\n{name}:")
        for carried, initial, following in zip(
            *map(self.names, (loop.carried, loop.initial, loop.following))
        ):
            self.lines.append(
                f"{carried} = phi VEC [{initial}, %{name}.in], [{following}, %{name}.again]"
            )
        self.write(loop.test, loop.goes_on)
        self.lines.append(any_lane_code(f"%{name}.any", self.names(loop.goes_on)[0]))
        self.lines.append(f"br i1 %{name}.any, label %{name}.body, label %{name}.end\n{name}.body:")
        self.write(loop.body, loop.following)
        self.lines.append(f"br label %{name}.again\n{name}.again:\nbr label %{name}\n{name}.end:")
