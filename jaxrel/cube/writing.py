"""Write a cube to a netCDF-4 file, a box at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from jaxrel.cube.schema import Coordinate, Layout, Tile, Variable
from jaxrel.cube.tiling import Box, Tiling

_COORDINATE_SPAN = 1 << 20
_SMALLEST_CHUNK = 1 << 12  # values; below this, HDF5's bookkeeping outweighs the data


class CubeWriter:
    def __init__(self, file: h5py.File, layout: Layout) -> None:
        self._layout = layout
        self._datasets = {variable.name: file[variable.name] for variable in layout.variables}

    def room_for(self, box: Box) -> None:
        return None

    def write(self, box: Box, tile: Tile) -> None:
        outer = len(box)
        for variable in self._layout.variables:
            inner, array = self._layout.inner_shape(variable), tile[variable.name]
            points_first = np.moveaxis(array, range(len(inner)), range(outer, array.ndim))
            pieces = Tiling(inner, _inner_chunk(self._layout, variable))
            for piece in map(pieces.box, range(len(pieces))):
                self._datasets[variable.name][(*box, *piece)] = points_first[
                    (slice(None),) * outer + piece
                ]


def _inner_chunk(layout: Layout, variable: Variable) -> tuple[int, ...]:
    wanted = max(_SMALLEST_CHUNK // math.prod(layout.tiling.tile), 1)
    return Tiling.balanced(layout.inner_shape(variable), wanted).tile


@contextmanager
def cube_writer(path: Path, layout: Layout, attrs: Mapping[str, Any]) -> Iterator[CubeWriter]:
    # No lock: the name is private to this process, and some cluster file systems have none.
    with h5py.File(path, "x", locking=False, track_order=True, rdcc_nbytes=0) as file:
        with h5netcdf.File(file, "w") as cube:
            _describe(cube, layout)
            cube.attrs.update(attrs)
        yield CubeWriter(file, layout)


def _describe(cube: h5netcdf.File, layout: Layout) -> None:
    cube.dimensions = dict(layout.sizes)
    cube.attrs.update(layout.attrs)
    for coordinate in layout.coordinates:
        _write_coordinate(cube, coordinate, layout.sizes[coordinate.dim])
    auxiliary = " ".join(c.name for c in layout.coordinates if c.name != c.dim)
    for variable in layout.variables:
        chunks = (*layout.tiling.tile, *_inner_chunk(layout, variable))
        storage: dict[str, Any] = {"chunks": chunks, "fill_time": "never"} if chunks else {}
        dims = (*layout.point_dims, *variable.inner_dims)
        created = cube.create_variable(variable.name, dims, variable.dtype, **storage)
        created.attrs.update(
            {**variable.attrs, **({"coordinates": auxiliary} if auxiliary else {})}
        )


def _write_coordinate(cube: h5netcdf.File, coordinate: Coordinate, size: int) -> None:
    dtype = coordinate.read(slice(0, 1)).dtype
    is_text = dtype.kind in "UO"
    stored = h5py.string_dtype() if is_text else dtype
    created = cube.create_variable(coordinate.name, (coordinate.dim,), stored)
    created.attrs.update(coordinate.attrs)
    for start in range(0, size, _COORDINATE_SPAN):
        span = slice(start, min(start + _COORDINATE_SPAN, size))
        values = coordinate.read(span)
        created[span] = values.astype(object) if is_text else values
