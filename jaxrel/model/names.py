"""The names of a large chain's states, each made when it is asked for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

from numpy.typing import NDArray

_MADE_AT_ONCE = 1 << 16


class StateNames(Sequence[str]):
    def __init__(self, states: NDArray[Any], name_of: Callable[[list[int]], str]) -> None:
        """`states` is (variables, states)."""
        self._states, self._name_of = states, name_of

    def __len__(self) -> int:
        return int(self._states.shape[1])

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        values = self._states[:, index].T.tolist()
        return (
            list(map(self._name_of, values)) if isinstance(index, slice) else self._name_of(values)
        )

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _MADE_AT_ONCE):
            yield from self[start : start + _MADE_AT_ONCE]
