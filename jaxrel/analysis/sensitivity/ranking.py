"""The elasticities that rank parameters.

A start probability of 0.99 cannot grow by 10%, and an availability of 0.99999 hardly moves with
anything. What can be halved is the 0.01 and the 0.00001, so each is ranked by its complement.
"""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.pieces import pieces_of, read_piece
from jaxrel.cube.reading import parameter_values
from jaxrel.cube.schema import NEAR_ONE
from jaxrel.measures.catalogue import COMPLEMENTS
from jaxrel.model.chain import Reals

LEAST_COMPLEMENT = 1e-13  # below it, 1 less a measure has too few digits


def near_one(cube: xr.Dataset) -> list[str]:
    return list(json.loads(cube.attrs.get(NEAR_ONE, "[]")))


def measure_label(measure: str) -> str:
    return f"1 - {measure}" if measure in COMPLEMENTS else measure


def parameter_label(cube: xr.Dataset, name: str) -> str:
    return f"1 - {name}" if name in near_one(cube) else name


def lever(cube: xr.Dataset, name: str) -> xr.DataArray:
    """What a derivative by the parameter is multiplied by."""
    values = parameter_values(cube, name)
    return values - 1 if name in near_one(cube) else values


def divisor(measure: str, value: Reals) -> Reals:
    return np.minimum(value - 1, -LEAST_COMPLEMENT) if measure in COMPLEMENTS else value


def ranked_elasticity(measure: str, value: Reals, divided: Reals) -> Reals:
    """`divided` is lever x derivative / divisor. A complement that is 0 has no elasticity."""
    if measure in COMPLEMENTS and (is_whole := value == 1).any():
        return np.where(is_whole & (divided == 0), np.nan, divided)
    return divided


def elasticities_in(cube: xr.Dataset, measure: str) -> Iterator[tuple[str, Reals]]:
    """With each parameter's label, a parameter and a piece at a time."""
    names = [str(name) for name in np.atleast_1d(cube["wrt"].values)]
    for piece in pieces_of(cube[measure]):
        value = read_piece(cube[measure], piece)
        for k, name in enumerate(names):
            slope = read_piece(cube[f"d_{measure}"].isel(wrt=k, missing_dims="ignore"), piece)
            with np.errstate(all="ignore"):
                found = slope / divisor(measure, value) * read_piece(lever(cube, name), piece)
            yield parameter_label(cube, name), ranked_elasticity(measure, value, found)
