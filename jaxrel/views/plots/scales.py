"""Choose linear or logarithmic axes from the values on them."""

import numpy as np
import xarray as xr

from jaxrel.model.chain import Reals

_VALUE_DECADES = 2.5
_AXIS_DECADES = 1.5


def _decades(values: Reals) -> float:
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if not positive.size or finite.min() < 0:
        return 0.0
    return float(np.log10(positive.max()) - np.log10(positive.min()))


def value_scale(values: Reals, is_probability: bool = False) -> str:
    """ "logit" spreads out a probability's nines."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return "linear"
    if (
        is_probability
        and 0.9 < finite.min() <= finite.max() <= 1
        and _decades(1 - finite) > _VALUE_DECADES
    ):
        return "logit"
    # A curve that rises from 0 has small values, but its bulk does not span decades.
    bulk = np.quantile(finite[finite != 0], [0.1, 1.0]) if finite.any() else finite
    is_wide = finite.min() >= 0 and (
        _decades(bulk) > _VALUE_DECADES or _decades(finite) > 3 * _VALUE_DECADES
    )
    return "log" if is_wide else "linear"


def scale_of(array: xr.DataArray, values: Reals) -> str:
    """The bands of a graded measure are decades."""
    if "sil_measure" in array.attrs and (values > 0).any():
        return "log"
    return value_scale(values, array.attrs.get("units") == "1")


def axis_scale(values: Reals) -> str:
    """Logarithmic where the values are spread more evenly that way."""
    positive = np.unique(values[np.isfinite(values) & (values > 0)])
    if len(positive) < 3 or _decades(values) < _AXIS_DECADES:
        return "linear"
    even = np.linspace(0, 1, len(positive))
    linear, log = (
        np.abs((x - x[0]) / (x[-1] - x[0]) - even).mean() for x in (positive, np.log(positive))
    )
    return "log" if log < linear else "linear"
