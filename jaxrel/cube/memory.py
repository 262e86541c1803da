"""A cube gathered in memory."""

from types import EllipsisType

import numpy as np
import xarray as xr

from jaxrel.cube.pages import empty
from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box, box_shape


class MemoryCube:
    """Workers write their boxes straight into its arrays."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Kept in the kernels' order, points last; the Dataset gets transposed views.
        self._arrays = {
            v.name: empty((*layout.inner_shape(v), *layout.tiling.shape), v.dtype)
            for v in layout.variables
        }
        # The columns of a plain list of points may be long, so the workers copy them.
        names = [
            c.name for c in layout.coordinates if (c.dim,) == layout.point_dims and c.is_column
        ]
        self._columns = dict(zip(names, empty((len(names), *layout.tiling.shape), np.float64)))

    def room_for(self, box: Box) -> Tile | None:
        """The box's own part of the arrays, if its points lie side by side there; and its part of
        any column."""
        shape = box_shape(box)
        first = next((axis for axis, length in enumerate(shape) if length > 1), len(shape))
        if shape[first + 1 :] != self._layout.tiling.shape[first + 1 :]:
            return None
        return self._views(box) | {name: values[box] for name, values in self._columns.items()}

    def write(self, box: Box, tile: Tile) -> None:
        for name, view in self._views(box).items():
            if not np.may_share_memory(view, tile[name]):
                view[...] = tile[name]

    def write_columns(self, box: Box) -> None:
        """For a box that was not solved in its `room_for`."""
        for coordinate in (c for c in self._layout.coordinates if c.name in self._columns):
            self._columns[coordinate.name][box] = coordinate.read(box[0])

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
                self._columns[c.name]
                if c.name in self._columns
                else np.array(c.read(slice(0, layout.sizes[c.dim]))),
                c.attrs,
            )
            for c in layout.coordinates
        }
        return xr.Dataset(variables, coordinates, layout.attrs)


def tile_dataset(layout: Layout, box: Box, tile: Tile) -> xr.Dataset:
    """One box, as a cube of its own."""
    spans = dict(zip(layout.point_dims, box))
    coordinates = {
        c.name: (c.dim, np.array(c.read(spans.get(c.dim, slice(None))))) for c in layout.coordinates
    }
    variables = {
        v.name: ((*v.inner_dims, *layout.point_dims), tile[v.name], v.attrs)
        for v in layout.variables
    }
    return xr.Dataset(variables, coordinates, layout.attrs)
