"""Write a cube to a netCDF-4 file, a box at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from jaxrel.cube.checksum import fletcher32
from jaxrel.cube.schema import Coordinate, Layout, Tile, Variable, job_coordinates, labelled
from jaxrel.cube.tiling import Box, Tiling
from jaxrel.errors import JaxrelError

_SMALLEST_CHUNK = 1 << 12  # values; below this, HDF5's bookkeeping outweighs the data
_SINGLE = np.finfo(np.float32)


@dataclass(frozen=True)
class Storage:
    """How a file holds its values."""

    dtype: str = "float64"
    compress: bool = False

    def check(self, layout: Layout, tile: Tile) -> None:
        """Float32 must not turn a small value into 0, or a large one into inf."""
        for variable in layout.variables if self.dtype == "float32" else ():
            size = np.abs(tile[variable.name])
            lost = ((size > 0) & (size < _SINGLE.tiny)) | ((size > _SINGLE.max) & (size < np.inf))
            if lost.any():
                raise JaxrelError(
                    f"{variable.name} has the value {tile[variable.name][lost][0]:.3g}, which "
                    "float32 cannot hold. Run again with dtype=float64; finished work is kept.",
                    ("dtype",),
                )


class CubeWriter:
    """Puts tiles into a file that has been laid out."""

    def __init__(self, file: h5py.File, layout: Layout, storage: Storage) -> None:
        self._file, self._layout, self._storage = file, layout, storage
        self._datasets = {variable.name: file[variable.name] for variable in layout.variables}
        self._job_dims = len(job_coordinates(layout.attrs))

    def write(self, box: Box, tile: Tile) -> None:
        self._storage.check(self._layout, tile)
        for variable in self._layout.variables:
            inner, array = self._layout.inner_shape(variable), tile[variable.name]
            points_first = np.moveaxis(array, range(len(inner)), range(len(box), array.ndim))
            pieces = Tiling(inner, _inner_chunk(self._layout, variable))
            for piece in map(pieces.box, range(len(pieces))):
                self._put(variable, (*box, *piece), points_first[(slice(None),) * len(box) + piece])
        for coordinate, span in self._layout.columns_of(box):
            self._file[coordinate.name][span] = tile[coordinate.name]

    def _put(self, variable: Variable, place: Box, values: NDArray[Any]) -> None:
        dataset = self._datasets[variable.name]
        place = (slice(0, 1),) * self._job_dims + place
        values = values[(None,) * self._job_dims]
        if (
            self._storage.compress
            or values.size < _SMALLEST_CHUNK
            or values.shape != dataset.chunks
        ):
            dataset[place] = values
            return
        # HDF5's own checksum is slow, and holds a lock that every worker needs.
        data = np.ascontiguousarray(values, dataset.dtype).reshape(-1).view(np.uint8)
        sealed = np.concatenate([data, fletcher32(data)])
        dataset.id.write_direct_chunk([span.start for span in place], sealed)

    def annotate(self, attrs: Mapping[str, Any]) -> None:
        self._file.attrs.update(attrs)


def _inner_chunk(layout: Layout, variable: Variable) -> tuple[int, ...]:
    wanted = max(_SMALLEST_CHUNK // math.prod(layout.tiling.tile), 1)
    return Tiling.balanced(layout.inner_shape(variable), wanted).tile


@contextmanager
def cube_writer(path: Path, layout: Layout, storage: Storage) -> Iterator[CubeWriter]:
    # No lock: the name is private to this process, and some cluster file systems have none.
    file = h5py.File(path, "x", locking=False, track_order=True, rdcc_nbytes=0)
    try:
        with h5netcdf.File(file, "w") as cube:
            _describe(cube, layout, storage)
        yield CubeWriter(file, layout, storage)
    except BaseException:
        with suppress(OSError, RuntimeError):  # on a full disk, closing fails as well
            file.close()
        raise
    file.close()


def _describe(cube: h5netcdf.File, layout: Layout, storage: Storage) -> None:
    job = job_coordinates(layout.attrs)
    cube.dimensions = dict.fromkeys(job, 1) | dict(layout.sizes)
    cube.attrs.update(layout.attrs)
    own = [Coordinate.listed(name, [value], labelled(name)) for name, value in job.items()]
    for coordinate in (*own, *layout.coordinates):
        values = None if coordinate.is_column else coordinate.read(slice(None))
        if values is not None and values.dtype.kind in "UOb":
            values = values.astype(str).astype(object)
        dtype = (
            "float64"
            if values is None
            else h5py.string_dtype()
            if values.dtype == object
            else values.dtype
        )
        created = cube.create_variable(coordinate.name, (coordinate.dim,), dtype, data=values)
        created.attrs.update(coordinate.attrs)
    auxiliary = " ".join(c.name for c in layout.coordinates if c.name != c.dim)
    packing = (
        {"compression": "gzip", "compression_opts": 1, "shuffle": True} if storage.compress else {}
    )
    for variable in layout.variables:
        chunks = (*[1] * len(job), *layout.tiling.tile, *_inner_chunk(layout, variable))
        # With a checksum on each chunk, later damage is an error rather than a wrong number.
        options: dict[str, Any] = (
            {"chunks": chunks, "fletcher32": True, **packing} if chunks else {}
        )
        dtype = storage.dtype if variable.dtype == "float64" else variable.dtype
        dims = (*job, *layout.point_dims, *variable.inner_dims)
        created = cube.create_variable(variable.name, dims, dtype, **options)
        created.attrs.update(
            {**variable.attrs, **({"coordinates": auxiliary} if auxiliary else {})}
        )
