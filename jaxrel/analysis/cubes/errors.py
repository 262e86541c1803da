"""The standard errors of a simulated cube."""

import json

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.pieces import pieces_of, read_piece
from jaxrel.analysis.sensitivity.ranking import divisor, lever
from jaxrel.cube.schema import ERROR
from jaxrel.methods.simulation.options import Options, options_from

INTERVAL = 1.96  # standard errors to either side hold 95%


def simulation_in(cube: xr.Dataset) -> Options | None:
    return options_from(json.loads(cube.attrs.get("study", "{}")).get("simulate"), "")


def errors_of(cube: xr.Dataset, variable: str) -> xr.DataArray | None:
    is_simulated = ERROR + variable in cube and simulation_in(cube)
    return cube[ERROR + variable] if is_simulated else None


def error_at(cube: xr.Dataset, variable: str, value: float) -> float | None:
    """That of the entry nearest to this value. None if the cube is exact."""
    if (errors := errors_of(cube, variable)) is None:
        return None
    nearest = (np.inf, np.nan)
    for piece in pieces_of(cube[variable]):
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(abs(read_piece(cube[variable], piece) - value), nan=np.inf)
        if gaps.min() < nearest[0]:
            nearest = gaps.min(), read_piece(errors, piece).flat[gaps.argmin()]
    return float(nearest[1])


def elasticity_error(cube: xr.Dataset, measure: str, parameter: str) -> float | None:
    """Its mean over the cube, from the error of the derivative. None if the cube is exact."""
    if (errors := errors_of(cube, f"d_{measure}")) is None:
        return None
    own = errors.sel(wrt=parameter) if "wrt" in errors.dims else errors
    with np.errstate(all="ignore"):
        found = abs(own * lever(cube, parameter) / divisor(measure, cube[measure]))  # type: ignore[arg-type]
    sizes = np.ravel(found)[np.isfinite(np.ravel(found))]
    return float(sizes.mean()) if len(sizes) else None
