"""Write a looped LLVM function in plain steps. Variables become registers when it is compiled."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from jaxrel.backends.native.machine import operation_code


class Routine:
    """One function of (scratch, row, tables). The `row` holds its arguments, as whole numbers.

    Its methods add a step, and give the name of the result. A place is a whole number.
    """

    def __init__(self, name: str) -> None:
        self._head = (
            f"define internal void @{name}(ptr %scratch, ptr %row, ptr %tables) noinline #0"
        )
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._numbers, self.arguments = itertools.count(), 0

    @property
    def code(self) -> str:
        return "\n".join([f"{self._head} {{", *self._variables, *self._lines, "ret void\n}"])

    def step(self, text: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {text}")
        return name

    def number(self, table: str, place: str | int) -> str:
        number = self.step(
            f"load i32, ptr {self.step(f'getelementptr i32, ptr {table}, i64 {place}')}"
        )
        return self.step(f"zext i32 {number} to i64")

    def pair(self, table: str, place: str) -> tuple[str, str]:
        row = self.step(f"getelementptr [2 x i32], ptr {table}, i64 {place}")
        return self.number(row, 0), self.number(row, 1)

    def span(self, starts: str, place: str) -> tuple[str, str]:
        row = self.step(f"getelementptr i32, ptr {starts}, i64 {place}")
        return self.number(row, 0), self.number(row, 1)

    def next_number(self) -> str:
        self.arguments += 1
        return self.number("%row", self.arguments - 1)

    def next_table(self) -> str:
        return self.step(f"getelementptr i32, ptr %tables, i64 {self.next_number()}")

    def next_vector(self) -> str:
        return self.step(f"getelementptr VEC, ptr %scratch, i64 {self.next_number()}")

    def next_operand(self) -> tuple[str, str]:
        """A vector and its stride, which is 0 if one number stands for all its entries."""
        return self.next_vector(), self.next_number()

    def _address(self, vector: str | tuple[str, str], place: str | int) -> str:
        if isinstance(vector, tuple):
            vector, place = vector[0], self.step(f"mul i64 {place}, {vector[1]}")
        return self.step(f"getelementptr VEC, ptr {vector}, i64 {place}")

    def read(self, vector: str | tuple[str, str], place: str | int = 0) -> str:
        return self.step(f"load VEC, ptr {self._address(vector, place)}")

    def write(self, vector: str, value: str, place: str | int = 0) -> None:
        self._lines.append(f"store VEC {value}, ptr {self._address(vector, place)}")

    def variable(self, value: str) -> str:
        """A vector of one entry."""
        name = f"%v{next(self._numbers)}"
        self._variables.append(f"{name} = alloca VEC")
        self.write(name, value)
        return name

    def apply(self, operation: str, *values: str) -> str:
        name = f"%v{next(self._numbers)}"
        self._lines.append(operation_code(operation, name, values))
        return name

    def update(self, vector: str, operation: str, value: str, place: str | int = 0) -> None:
        self.write(vector, self.apply(operation, self.read(vector, place), value), place)

    @contextmanager
    def each(self, first: str | int, end: str) -> Iterator[str]:
        """Gives the place, from `first` up to before the `end`."""
        loop = f"loop{next(self._numbers)}"
        self._lines += [
            f"br label %{loop}.in\n{loop}.in:\n%{loop}.any = icmp ult i64 {first}, {end}",
            f"br i1 %{loop}.any, label %{loop}.top, label %{loop}.end\n{loop}.top:",
            f"%{loop} = phi i64 [{first}, %{loop}.in], [%{loop}.next, %{loop}.again]",
        ]
        yield f"%{loop}"
        self._lines += [
            f"br label %{loop}.again\n{loop}.again:\n%{loop}.next = add i64 %{loop}, 1",
            f"%{loop}.more = icmp ult i64 %{loop}.next, {end}",
            f"br i1 %{loop}.more, label %{loop}.top, label %{loop}.end\n{loop}.end:",
        ]
