"""A cube gathered in memory."""

from types import EllipsisType

import numpy as np
import xarray as xr

from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape


class MemoryCube:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Kept in the kernels' order, points last; the Dataset gets transposed views.
        self._arrays = {
            v.name: np.empty((*layout.inner_shape(v), *layout.tiling.shape), dtype=v.dtype)
            for v in layout.variables
        }
        self._columns = {
            c.name: (c, np.empty(layout.sizes[c.dim], dtype=c.read(slice(0, 1)).dtype))
            for c in layout.coordinates
            if c.dim in layout.point_dims
        }

    def room_for(self, box: Box) -> Tile | None:
        """The box's own part of the arrays, if its points lie side by side there."""
        shape = box_shape(box)
        first = next((axis for axis, length in enumerate(shape) if length > 1), len(shape))
        is_contiguous = shape[first + 1 :] == self._layout.tiling.shape[first + 1 :]
        return self._views(box) if is_contiguous else None

    def write(self, box: Box, tile: Tile) -> None:
        if self.room_for(box) is None:
            for name, view in self._views(box).items():
                view[...] = tile[name]
        # Long columns are copied here, so that the workers share that too.
        for coordinate, values in self._columns.values():
            span = box[self._layout.point_dims.index(coordinate.dim)]
            values[span] = coordinate.read(span)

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
                else np.array(c.read(slice(None))),
                c.attrs,
            )
            for c in layout.coordinates
        }
        return xr.Dataset(variables, coordinates, layout.attrs)
