"""What a cube holds, apart from its numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.cube.tiling import Tiling
from jaxrel.measures.catalogue import Measure
from jaxrel.measures.status import FLAG_MEANINGS
from jaxrel.model.model import Model

FORMAT_VERSION = 1
INNER_DIMS = ("time", "state", "mode", "wrt")

# The results of one box. Each array has its inner dimensions first, then the box's.
Tile = dict[str, NDArray[Any]]

# xarray would turn numbers with these units into timedeltas.
_SHORT_UNITS = {"days": "d", "hours": "h", "minutes": "min", "seconds": "s"}


@dataclass(frozen=True)
class Coordinate:
    name: str
    dim: str
    read: Callable[[slice], NDArray[Any]]  # by span, as it may not fit in memory
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def listed(name: str, values: Any, attrs: Mapping[str, Any]) -> "Coordinate":
        return Coordinate(name, name, np.asarray(values).__getitem__, attrs)


@dataclass(frozen=True)
class Variable:
    name: str
    inner_dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    dtype: str = "float64"


@dataclass(frozen=True)
class Layout:
    point_dims: tuple[str, ...]
    sizes: Mapping[str, int]
    coordinates: Sequence[Coordinate]
    variables: Sequence[Variable]
    attrs: Mapping[str, Any]
    tiling: Tiling

    @property
    def points(self) -> int:
        return math.prod(self.tiling.shape)

    @property
    def total_bytes(self) -> int:
        coordinates = sum(8 * self.sizes[coordinate.dim] for coordinate in self.coordinates)
        return self.points * bytes_per_point(self.variables, self.sizes) + coordinates

    @property
    def tile_bytes(self) -> int:
        return math.prod(self.tiling.tile) * bytes_per_point(self.variables, self.sizes)

    def inner_shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in variable.inner_dims)


def bytes_per_point(variables: Sequence[Variable], sizes: Mapping[str, int]) -> int:
    return sum(
        np.dtype(v.dtype).itemsize * math.prod(sizes[dim] for dim in v.inner_dims)
        for v in variables
    )


def labelled(long_name: str, units: str = "") -> dict[str, str]:
    return {"long_name": long_name} | ({"units": _SHORT_UNITS.get(units, units)} if units else {})


def variables_for(
    model: Model, measures: Sequence[Measure], differentiated: bool
) -> list[Variable]:
    time = _SHORT_UNITS.get(model.time_unit, model.time_unit)
    units = {"1": "1", "time": time, "rate": time and f"1/{time}", "": ""}
    variables = [Variable(m.name, m.dims, labelled(m.long_name, units[m.unit])) for m in measures]
    if differentiated:
        variables += [
            Variable(f"d_{m.name}", (*m.dims, "wrt"), labelled(f"derivative of {m.long_name}"))
            for m in measures
        ]
    flags = {
        "flag_values": np.array(list(FLAG_MEANINGS), dtype=np.int8),
        "flag_meanings": " ".join(FLAG_MEANINGS.values()),
    }
    return [*variables, Variable("status", (), labelled("status of the point") | flags, "int8")]
