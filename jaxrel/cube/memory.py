"""A cube gathered in memory."""

import math
from types import EllipsisType
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape

_HUGE_PAGE = 1 << 21


def _empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Large arrays start on a huge page: far fewer page faults, and XLA reads them in place."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 4 * _HUGE_PAGE:
        return np.empty(shape, dtype)
    raw = np.empty(size + 2 * _HUGE_PAGE, dtype=np.uint8)
    start = -raw.ctypes.data % _HUGE_PAGE
    return raw[start : start + size].view(dtype).reshape(shape)


class MemoryCube:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Kept in the kernels' order, points last; the Dataset gets transposed views.
        self._arrays = {
            v.name: _empty((*layout.inner_shape(v), *layout.tiling.shape), v.dtype)
            for v in layout.variables
        }
        # The columns of a plain list of points may be long, so the workers copy them.
        self._columns = {
            c.name: (c, _empty(layout.tiling.shape, np.float64))
            for c in layout.coordinates
            if (c.dim,) == layout.point_dims and c.is_column
        }

    def room_for(self, box: Box) -> Tile | None:
        """The box's own part of the arrays, if its points lie side by side there; and its part of
        any column, filled in."""
        shape = box_shape(box)
        first = next((axis for axis, length in enumerate(shape) if length > 1), len(shape))
        if shape[first + 1 :] != self._layout.tiling.shape[first + 1 :]:
            return None
        for coordinate, values in self._columns.values():
            values[box] = coordinate.read(box[0])
        return self._views(box) | {name: values[box] for name, (_, values) in self._columns.items()}

    def write(self, box: Box, tile: Tile) -> None:
        for name, view in self._views(box).items():
            if not np.may_share_memory(view, tile[name]):
                view[...] = tile[name]

    def _views(self, box: Box) -> Tile:
        index: tuple[EllipsisType | slice, ...] = (..., *box)
        return {name: array[index] for name, array in self._arrays.items()}

    def dataset(self) -> xr.Dataset:
        layout = self._layout
        variables = {
            v.name: xr.Variable(
                (*v.inner_dims, *layout.point_dims), self._arrays[v.name], v.attrs
            ).transpose(*layout.point_dims, *v.inner_dims)
            for v in layout.variables
        }
        coordinates = {
            c.name: (
                c.dim,
                self._columns[c.name][1]
                if c.name in self._columns
                else np.array(c.read(slice(0, layout.sizes[c.dim]))),
                c.attrs,
            )
            for c in layout.coordinates
        }
        return xr.Dataset(variables, coordinates, layout.attrs)
