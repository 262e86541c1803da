"""Cut a cube into boxes. A box is a chunk of work, and a chunk of the HDF5 file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Tiling:
    """An array's shape, cut into boxes of one size."""

    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @staticmethod
    def balanced(shape: Sequence[int], most_points: int) -> "Tiling":
        """Boxes that are about as long on every axis, so a slice along any of them is cheap."""
        tile = list(shape)
        while math.prod(tile) > most_points:
            longest = int(np.argmax(tile))
            others = math.prod(tile) // tile[longest]
            is_alone = others == 1
            tile[longest] = most_points if is_alone else -(-tile[longest] // 2)
        return Tiling(tuple(shape), tuple(tile))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-length // step) for length, step in zip(self.shape, self.tile))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def box(self, index: int) -> Box:
        corner = np.unravel_index(index, self.counts)
        return tuple(
            slice(int(k) * step, min((int(k) + 1) * step, length))
            for k, step, length in zip(corner, self.tile, self.shape)
        )

    def points(self, index: int) -> int:
        return math.prod(box_shape(self.box(index)))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)
