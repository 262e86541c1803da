"""The points of a sweep: a product of axes, generated a box at a time."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.memory import memory_budget
from jaxrel.cube.tiling import Box, box_shape
from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.numbers import real_array
from jaxrel.limits import MOST_AXIS_VALUES, check_count
from jaxrel.model.chain import Reals

Column = Callable[[slice], Reals]

_SPACINGS = ("linspace", "geomspace")


@dataclass(frozen=True)
class Axis:
    """A dimension of the cube, and the parameters that vary along it."""

    dim: str
    size: int
    columns: Mapping[str, Column]
    labels: Mapping[str, NDArray[Any]]  # coordinates that are not parameters
    identity: Sequence[NDArray[Any]]  # data that settles the columns, for the fingerprint

    @staticmethod
    def of(
        dim: str, columns: Mapping[str, Reals], labels: Mapping[str, NDArray[Any]] | None = None
    ) -> "Axis":
        size = len(next(iter([*columns.values(), *(labels or {}).values()])))
        readers = {name: values.__getitem__ for name, values in columns.items()}
        return Axis(dim, size, readers, labels or {}, list(columns.values()))


def axis_values(given: Any, what: str, most: int = MOST_AXIS_VALUES) -> Reals:
    """A list, {linspace: [a, b, n]} or {geomspace: [a, b, n]} as an array."""
    if not isinstance(given, Mapping):
        check_count(
            0 if getattr(given, "ndim", 1) == 0 else operator.length_hint(given),
            most,
            f"the values of {what}",
        )
        return np.atleast_1d(real_array(given, what))
    for spacing in given:
        if spacing not in _SPACINGS:
            raise JaxrelError(f"{what}: {unknown('spacing', spacing, _SPACINGS)}")
    if len(given) != 1:
        raise JaxrelError(f"{what} must be a list, or have one of linspace and geomspace")
    [(spacing, arguments)] = given.items()
    numbers = real_array(arguments, f"{spacing} of {what}")
    if numbers.shape != (3,) or not np.isfinite(numbers).all() or numbers[2] < 1 or numbers[2] % 1:
        raise JaxrelError(f"{what}: {spacing} takes [start, stop, count], with a whole count >= 1")
    start, stop, count = numbers
    check_count(count, most, f"the values of {what}")
    if 8 * count > memory_budget() / 4:
        raise JaxrelError(f"{what}: one axis of {count:.3g} values does not fit in memory")
    if spacing == "linspace":
        return np.linspace(start, stop, int(count))
    if np.sign(start) * np.sign(stop) <= 0:
        raise JaxrelError(f"{what}: geomspace cannot include or cross 0")
    return np.geomspace(start, stop, int(count))


def columns_in(axes: Sequence[Axis], box: Box) -> dict[str, Reals]:
    """The varying parameters at the box's points, in C order."""
    shape, columns = box_shape(box), {}
    for position, (axis, span) in enumerate(zip(axes, box)):
        along = [-1 if k == position else 1 for k in range(len(axes))]
        for name, column in axis.columns.items():
            columns[name] = np.broadcast_to(column(span).reshape(along), shape).reshape(-1)
    return columns
