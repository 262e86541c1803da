"""Numbers for things that cannot go into an array themselves."""

from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item", bound=Hashable)


class Numbering(Generic[Item]):
    """Gives each new item the next number, from 0."""

    def __init__(self, first: Sequence[Item] = ()) -> None:
        self.items = list(first)
        self._number_of = {item: k for k, item in reversed(list(enumerate(first)))}

    def __call__(self, item: Item) -> int:
        if item not in self._number_of:
            self._number_of[item] = len(self.items)
            self.items.append(item)
        return self._number_of[item]
