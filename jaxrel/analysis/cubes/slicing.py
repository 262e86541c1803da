"""Pick a slice of a cube, and put names and units into words."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.units.given import number_in_unit


def is_categorical(cube: xr.Dataset, dim: str) -> bool:
    return dim in cube.coords and cube[dim].dtype.kind in "UO"


def _position(cube: xr.Dataset, dim: str, wanted: Any) -> int:
    if is_categorical(cube, dim):
        labels = [str(label) for label in cube[dim].values]
        if str(wanted) not in labels:
            raise JaxrelError(unknown(dim, wanted, labels))
        return labels.index(str(wanted))
    if isinstance(wanted, str):
        wanted = number_in_unit(wanted, cube[dim].attrs.get("units", ""), dim)
    values = cube[dim].values if dim in cube.coords else None
    low, high = (
        (0, cube.sizes[dim] - 1) if values is None else (np.nanmin(values), np.nanmax(values))
    )
    if not low - 1e-6 * abs(low) <= wanted <= high + 1e-6 * abs(high):
        raise JaxrelError(f"{dim} = {wanted:g} is outside the cube's range, {low:g} to {high:g}")
    return int(wanted) if values is None else int(np.nanargmin(np.abs(values - wanted)))


def select_slice(cube: xr.Dataset, select: Mapping[str, Any] | None) -> xr.Dataset:
    """The nearest value along each named dimension. A list of values keeps the dimension."""
    positions: dict[str, Any] = {}
    for dim, wanted in (select or {}).items():
        if dim not in cube.dims:
            raise JaxrelError(unknown("dimension", dim, map(str, cube.dims)))
        many = np.ndim(wanted) > 0
        positions[dim] = (
            [_position(cube, dim, x) for x in wanted] if many else _position(cube, dim, wanted)
        )
    return cube.isel(positions)


def typical_slice(cube: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """The last time, the first label, and the middle of any other dimension."""

    def typical(dim: str) -> int:
        if dim == "time":
            return int(np.argmax(cube[dim].values))
        return 0 if is_categorical(cube, dim) else cube.sizes[dim] // 2

    return cube.isel({dim: typical(dim) for dim in dims})


def thinned(cube: xr.Dataset, most: Mapping[str, int]) -> xr.Dataset:
    """Evenly spaced entries, so that drawing never reads more than it can show."""
    steps = {dim: -(-cube.sizes[dim] // limit) for dim, limit in most.items()}
    return cube.isel({dim: slice(None, None, step) for dim, step in steps.items() if step > 1})


def variable_of(cube: xr.Dataset, name: str) -> xr.DataArray:
    if name not in cube.data_vars:
        raise JaxrelError(unknown("measure", name, (str(x) for x in cube.data_vars)))
    return cube[name]


def label_of(array: xr.DataArray) -> str:
    name, text = str(array.name), str(array.attrs.get("long_name", array.name))
    if name in array.coords and name != text:
        text = f"{text}, {name}"
    if "sil_measure" in array.attrs:
        text = f"{text} ({array.attrs['sil_measure']})"
    units = array.attrs.get("units", "1")
    return text if units == "1" else f"{text} [{units}]"


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def slice_caption(array: xr.DataArray) -> str:
    """Where the array was cut."""
    cuts = {name: value.item() for name, value in array.coords.items() if value.ndim == 0}
    return ", ".join(f"{name}={value_text(value)}" for name, value in cuts.items())
