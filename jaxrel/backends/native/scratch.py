"""The slots of an interpreted program. A number takes one, and a vector a run of them."""

from collections import defaultdict

import numpy as np

from jaxrel.backends.native.dataflow import Nodes
from jaxrel.backends.native.operations import UnsupportedError

_MOST_SINGLE_SLOTS = 4_000_000  # 256 MB for each worker
_MOST_SLOTS = 2**31 - 1


class Scratch:
    """Hands out slots, and takes them back to be used again."""

    def __init__(self, reserved: int) -> None:
        self.size = self._singles = reserved
        self._free = np.zeros(0, dtype=np.int32)
        self._free_runs: dict[int, list[int]] = defaultdict(list)

    def _new(self, count: int) -> int:
        self.size += count
        if self._singles > _MOST_SINGLE_SLOTS or self.size > _MOST_SLOTS:
            raise UnsupportedError("it needs too much memory")
        return self.size - count

    def taken(self, lengths: Nodes) -> Nodes:
        """The first slot of each. A single number has the length 0."""
        slots, is_single = np.empty(len(lengths), dtype=np.int32), lengths == 0
        count = int(is_single.sum())
        reused = min(count, len(self._free))
        self._singles += count - reused
        left, new = len(self._free) - reused, self._new(count - reused) + np.arange(count - reused)
        slots[is_single] = np.concatenate([self._free[left:], new])
        self._free = self._free[:left]
        for k in np.flatnonzero(lengths):
            runs = self._free_runs[int(lengths[k])]
            slots[k] = runs.pop() if runs else self._new(int(lengths[k]))
        return slots

    def give_back(self, slots: Nodes, lengths: Nodes) -> None:
        self._free = np.concatenate([self._free, slots[lengths == 0]])
        for k in np.flatnonzero(lengths):
            self._free_runs[int(lengths[k])].append(int(slots[k]))
