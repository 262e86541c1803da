"""The transitions of a model that is being built. They come one by one, or by the million."""

from array import array
from typing import Any

import numpy as np

from jaxrel.model.chain import Transitions

Row = tuple[int, int, int, float, int]  # as the columns of Transitions


class TransitionTable:
    def __init__(self) -> None:
        self._columns: list[array[Any]] = [array(code) for code in "qqqdq"]

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, index: int) -> Row:
        source, target, atom, factor, event = (column[index] for column in self._columns)
        return source, target, atom, factor, event

    def __setitem__(self, index: int, row: Row) -> None:
        for column, value in zip(self._columns, row):
            column[index] = value

    def append(self, row: Row) -> None:
        for column, value in zip(self._columns, row):
            column.append(value)

    def extend(self, rows: Transitions) -> None:
        for column, values in zip(self._columns, rows):
            column.frombytes(np.ascontiguousarray(values, column.typecode).view(np.uint8).data)

    def arrays(self) -> Transitions:
        """They share the table's memory, so it cannot grow while they are held."""
        columns: list[Any] = [np.frombuffer(x, x.typecode) for x in self._columns]
        return Transitions(*columns)
