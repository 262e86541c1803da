"""Walk through a cube in pieces that fit in memory and match the file's chunks."""

import math
from collections.abc import Iterator

import xarray as xr

from jaxrel.cube.tiling import Tiling
from jaxrel.model.chain import Reals

_PIECE_VALUES = 1 << 17

Piece = dict[str, slice]


def pieces_of(array: xr.DataArray) -> Iterator[Piece]:
    stored = array.encoding.get("chunksizes")
    if stored is None and array.size <= 8 * _PIECE_VALUES:
        tile = list(array.shape)
    elif stored is None or len(stored) != array.ndim:
        tile = list(Tiling.balanced(array.shape, _PIECE_VALUES).tile)
    else:
        tile = [min(chunk, size) for chunk, size in zip(stored, array.shape)]
        for axis in reversed(range(array.ndim)):
            while tile[axis] < array.shape[axis] and 2 * math.prod(tile) <= _PIECE_VALUES:
                tile[axis] = min(2 * tile[axis], array.shape[axis])
    tiling = Tiling(array.shape, tuple(tile))
    for index in range(len(tiling)):
        yield dict(zip(map(str, array.dims), tiling.box(index)))


def read_piece(array: xr.DataArray, piece: Piece) -> Reals:
    """The values, shaped to broadcast over the piece's dimensions."""
    part = array.variable.isel({dim: span for dim, span in piece.items() if dim in array.dims})
    values = part.values.transpose([part.dims.index(dim) for dim in piece if dim in part.dims])
    return values.reshape([part.sizes.get(dim, 1) for dim in piece])
