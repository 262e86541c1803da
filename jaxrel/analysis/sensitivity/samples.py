"""Read the samples of a cube, a few columns at a time."""

import json
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.cube.tiling import Tiling
from jaxrel.errors import JaxrelError
from jaxrel.formats.fits import Fit, fit_from
from jaxrel.model.chain import Reals

_MOST_VALUES_AT_ONCE = 1 << 24


def sample_of(cube: xr.Dataset) -> dict[str, Any]:
    """How the cube's points were drawn; empty if they were not."""
    is_drawn = "point" in cube.dims and "study" in cube.attrs
    return dict(json.loads(cube.attrs["study"]).get("sample") or {}) if is_drawn else {}


def fit_in(cube: xr.Dataset) -> Fit | None:
    record = sample_of(cube).get("fit")
    return fit_from(record, "the cube's fit") if record else None


def independent_points(cube: xr.Dataset) -> xr.Dataset:
    """Without the crossed points of a Saltelli design, which repeat the others' values."""
    sample = sample_of(cube)
    if sample.get("method") != "saltelli":
        return cube
    return cube.isel(point=slice(None, None, len(sample["distributions"]) + 2))


def normal_score(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise JaxrelError(f"confidence must be between 0 and 1, not {confidence}")
    return NormalDist().inv_cdf((1 + confidence) / 2)


def over_points(
    array: xr.DataArray, statistic: Callable[[Reals], Mapping[str, Any]], dim: str, labels: Any
) -> xr.Dataset:
    """Apply `statistic` to each column along `point`. Those of its results that are arrays lie
    along the new dimension `dim`."""
    others = [str(name) for name in array.dims if name != "point"]
    shape = tuple(array.sizes[name] for name in others)
    tiling = Tiling.balanced(shape, max(_MOST_VALUES_AT_ONCE // array.sizes["point"], 1))
    found: dict[str, Reals] = {}
    for box in map(tiling.box, range(len(tiling))):
        block = (
            array.variable.isel(dict(zip(others, box))).load().transpose(*others, "point").values
        )
        for place in np.ndindex(block.shape[:-1]):
            for name, value in statistic(np.asarray(block[place], dtype=float)).items():
                if name not in found:
                    found[name] = np.empty((*np.shape(value), *shape), np.asarray(value).dtype)
                found[name][(..., *(span.start + k for span, k in zip(box, place)))] = value
    coords = {name: c for name, c in array.coords.items() if "point" not in c.dims} | {dim: labels}
    return xr.Dataset(
        {k: ([dim] * (x.ndim - len(others)) + others, x) for k, x in found.items()}, coords
    )
