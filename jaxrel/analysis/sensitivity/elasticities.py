"""A measure's relative change for a relative change of each parameter."""

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.slicing import variable_of
from jaxrel.cube.reading import CubeLike, as_cube, parameter_values
from jaxrel.errors import JaxrelError


def elasticities(cube: CubeLike, measure: str) -> xr.DataArray:
    """Parameter / value x derivative: the measure's % change per % change of each parameter.

    Args:
        cube: a Dataset or a path, of a study with `wrt`.
        measure: a measure or an expression.

    Example:
        >>> cube = jaxrel.sweep("duplex", "mdt", wrt="mu")
        >>> round(jaxrel.elasticities(cube, "mdt").item(), 6)
        -1.0
    """
    data = with_expressions(as_cube(cube), [measure])
    value = variable_of(data, measure)
    if f"d_{measure}" not in data:
        raise JaxrelError(f"the cube has no derivatives of {measure}; run the study with wrt")
    slopes = data[f"d_{measure}"]
    names = np.atleast_1d(data["wrt"].values).tolist()
    sizes = xr.concat(xr.broadcast(*(parameter_values(data, name) for name in names)), "wrt")
    result = (slopes / value * (sizes if "wrt" in slopes.dims else sizes.squeeze("wrt"))).transpose(
        *slopes.dims
    )
    long_name = f"elasticity of {value.attrs.get('long_name', measure)}"
    return (
        result.drop_attrs(deep=False)
        .assign_attrs(long_name=long_name, units="1")
        .rename(f"elasticity_{measure}")
    )
