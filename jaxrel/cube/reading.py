"""Open a cube, and read what it says about itself."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.cube.schema import FORMAT_VERSION, INNER_DIMS
from jaxrel.errors import JaxrelError

PathLike = str | os.PathLike[str]
CubeLike = xr.Dataset | PathLike


def open_cube(path: PathLike) -> xr.Dataset:
    """Open a cube file. Values are read when they are used."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise JaxrelError(f"there is no cube file {file}")
    try:
        cube = _open(file)
    except (OSError, ValueError, KeyError) as error:
        raise JaxrelError(f"{file} is not a cube, or is damaged: {error}") from None
    version = cube.attrs.get("format_version")
    if version is None or "model_text" not in cube.attrs:
        cube.close()
        raise JaxrelError(f"{file} is a netCDF or HDF5 file, but not a jaxrel cube")
    if int(version) > FORMAT_VERSION:
        cube.close()
        raise JaxrelError(
            f"{file} has format version {version}, and this jaxrel reads up to {FORMAT_VERSION}. "
            "Upgrade jaxrel to open it."
        )
    return cube


def _open(file: Path) -> xr.Dataset:
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    return xr.open_dataset(file, engine="h5netcdf", phony_dims="sort", **options)


def as_cube(cube: CubeLike) -> xr.Dataset:
    return cube if isinstance(cube, xr.Dataset) else open_cube(cube)


def measure_names(cube: xr.Dataset) -> list[str]:
    return [name for name in json.loads(cube.attrs["study"])["measures"] if name in cube]


def point_dims(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if dim not in INNER_DIMS]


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
