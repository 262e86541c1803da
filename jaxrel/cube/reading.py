"""Open a cube, and read what it says about itself."""

import importlib.util
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.cube.schema import LEVEL, PHASE, SEQUENCE, check_version, job_coordinates
from jaxrel.errors import JaxrelError

PathLike = str | os.PathLike[str]
CubeLike = xr.Dataset | PathLike


def open_cube(path: PathLike, chunks: Any = None) -> xr.Dataset:
    """Open a cube file. Values are read when they are used, so it may be larger than memory.

    Args:
        path: the cube's file.
        chunks: as for `xarray.open_dataset`. The variables are then dask arrays.

    Example:
        >>> _ = jaxrel.sweep("duplex", "mttf", grid={"mu": [0.1, 0.2]}, out="cube.nc")
        >>> jaxrel.open_cube("cube.nc").mttf.dims
        ('mu',)
    """
    file = Path(path).expanduser()
    if not file.is_file():
        if Path(f"{file}.parts").is_dir():
            raise JaxrelError(f"{file} is not finished; `jaxrel show {file}` tells how far it is")
        raise JaxrelError(f"there is no cube file {file}")
    if chunks is not None and importlib.util.find_spec("dask") is None:
        raise JaxrelError("chunks needs dask; install jaxrel with its 'dask' extra")
    try:
        cube = _open(file, chunks)
    except (OSError, KeyError, RuntimeError) as error:
        raise JaxrelError(f"{file} is not a cube, or is damaged: {error}") from None
    try:
        # The version comes first: a later format may have other attributes.
        check_version(int(cube.attrs.get("format_version", 0)), file)
        if not {"format_version", "model_text"} <= cube.attrs.keys():
            raise JaxrelError(f"{file} is a netCDF or HDF5 file, but not a jaxrel cube")
    except ValueError:
        cube.close()
        raise
    alone = [dim for dim in job_coordinates(cube.attrs) if cube.sizes.get(dim) == 1]
    if not alone:
        return cube
    plain = cube.squeeze(alone, drop=True)
    plain.set_close(cube.close)
    return plain


def _open(file: Path, chunks: Any) -> xr.Dataset:
    options: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort", "chunks": chunks}
    options |= {"decode_times": False, "decode_timedelta": False}
    # xarray shares an open file by path and options, and would serve a replaced cube's values.
    # A harmless cache setting, unique to this very file, tells the two apart.
    found = file.stat()
    driver = {"rdcc_w0": 0.75 + hash((found.st_ino, found.st_mtime_ns)) % 2**40 / 2**50}
    try:
        return xr.open_dataset(file, driver_kwds=driver, **options)
    except OSError as error:
        if "lock" not in str(error):
            raise
    # Only as a fallback: within a process, HDF5 refuses to open a file both with and without.
    return xr.open_dataset(file, driver_kwds=driver | {"locking": False}, **options)


def as_cube(cube: CubeLike) -> xr.Dataset:
    return cube if isinstance(cube, xr.Dataset) else open_cube(cube)


@contextmanager
def opened(cube: CubeLike) -> Iterator[xr.Dataset]:
    """For a function that is done with the cube when it returns. A file that is left for Python's
    exit to close may print a traceback there."""
    with nullcontext(cube) if isinstance(cube, xr.Dataset) else open_cube(cube) as data:
        yield data


def measure_names(cube: xr.Dataset) -> list[str]:
    return [name for name in json.loads(cube.attrs["study"])["measures"] if name in cube]


def has_rows(array: xr.DataArray) -> bool:
    """Whether it has a value for each state, failure mode, phase, level of downtime or sequence."""
    names = {
        array[x].attrs.get("long_name") for x in ("phase", "level", "sequence") if x in array.dims
    }
    return bool(names & {PHASE, LEVEL, SEQUENCE}) or not {"state", "mode"}.isdisjoint(array.dims)


def parameter_values(cube: xr.Dataset, name: str) -> xr.DataArray:
    """A parameter's value at each point, whether it was swept or fixed."""
    fixed = json.loads(cube.attrs["fixed_parameters"])
    if name not in fixed:
        return cube[name].reset_coords(drop=True)
    if not isinstance(fixed[name], dict):
        return xr.DataArray(float(fixed[name]))
    # It differs between the models, and the cube may have been cut along them.
    dims, labels = fixed[name]["dims"], fixed[name]["labels"]
    table = xr.DataArray(np.array(fixed[name]["data"], dtype=float), dict(zip(dims, labels)), dims)
    return table.sel({dim: cube[dim].values for dim in dims}).reset_coords(drop=True)
