"""A cube gathered in memory."""

import numpy as np
import xarray as xr

from jaxrel.cube.schema import Layout, Tile
from jaxrel.cube.tiling import Box


class MemoryCube:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Kept in the kernels' order, points last; the Dataset gets transposed views.
        self._arrays = {
            v.name: np.empty((*layout.inner_shape(v), *layout.tiling.shape), dtype=v.dtype)
            for v in layout.variables
        }

    def write(self, box: Box, tile: Tile) -> None:
        for name, array in self._arrays.items():
            array[(slice(None),) * (array.ndim - len(box)) + box] = tile[name]

    def dataset(self) -> xr.Dataset:
        layout = self._layout
        variables = {
            v.name: xr.Variable(
                (*v.inner_dims, *layout.point_dims), self._arrays[v.name], v.attrs
            ).transpose(*layout.point_dims, *v.inner_dims)
            for v in layout.variables
        }
        coordinates = {
            c.name: (c.dim, np.array(c.read(slice(0, layout.sizes[c.dim]))), c.attrs)
            for c in layout.coordinates
        }
        return xr.Dataset(variables, coordinates, layout.attrs)
