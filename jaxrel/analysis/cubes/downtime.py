"""The distribution of the downtime behind a cube's `downtime_exceedance`."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import simulation_in
from jaxrel.analysis.importance.causes import first_setting
from jaxrel.model.model import Model

EXCEEDANCE = "downtime_exceedance"
_LEVELS, _DEVIATIONS, _BEYOND_THE_LAST = 20, 4, 1.3


class Distribution(NamedTuple):
    """At one point, and at the cube's last time."""

    cube: xr.Dataset  # the exceedance along `level`, which includes the first cube's own levels
    mean: float
    deviation: float
    where: str  # which of the cube's points that is, if it has several


def distribution_in(cube: xr.Dataset, model: Model | None) -> Distribution | None:
    """Solved anew, as the cube may have just the level of an agreement."""
    if model is None or EXCEEDANCE not in cube or not (time := float(cube["time"].max())):
        return None
    from jaxrel.engine.sweep import sweep  # it brings in JAX

    params, where = first_setting(cube, model)
    options = simulation_in(cube)
    simulate = replace(options, quantiles=(), precision=None).record if options else None

    def solved(*measures: str, levels: list[float] | None = None) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore"):  # a level that fails is a gap in the curve
            found = sweep(
                model, measures, params=params, times=[time], levels=levels, simulate=simulate
            )
        return found.isel(time=0)

    moments = solved("interval_unavailability", "interval_availability_std")
    mean = time * moments["interval_unavailability"].item()
    deviation = time * moments["interval_availability_std"].item()
    own = np.atleast_1d(cube["level"].values)
    last = min(np.fmax(mean + _DEVIATIONS * deviation, _BEYOND_THE_LAST * own.max()), time)
    levels = np.union1d(
        np.linspace(0, last, _LEVELS, endpoint=False), own[:: -(-len(own) // _LEVELS)]
    )
    return Distribution(solved(EXCEEDANCE, levels=levels.tolist()), mean, deviation, where)
