"""Where one model's results go in a tile."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.methods.kernels import Kernel, Results, derivative_places
from jaxrel.model.chain import Indices, Reals

Places = slice | Indices  # of points
_FEWEST_SCATTERED_BY_ROW = 64


class Slots(NamedTuple):
    """A study of several models has rows for the states and parameters of them all."""

    arrays: Mapping[str, Sequence[Reals]]  # by measure: its values, and each order of derivatives
    rows: Mapping[str, Indices]  # this model's states or modes, for the measures where they differ
    slope_rows: Sequence[int]  # this model's parameters, among those of `wrt`

    def array(self, measure: str, by: tuple[int, ...]) -> Reals:
        """A view of one derivative, or with no places in `by` of the values."""
        index: tuple[Any, ...] = (..., *(self.slope_rows[k] for k in by), slice(None))
        return np.asarray(self.arrays[measure][len(by)][index])

    def store(self, results: Results, places: Places) -> None:
        for measure, by, values in results.rows():
            array = self.array(measure, by)
            if measure in self.rows:
                points = np.arange(array.shape[-1])[places]
                array[..., self.rows[measure][:, None], points] = values
            elif (
                isinstance(places, slice)
                or array.ndim != 2
                or len(places) < _FEWEST_SCATTERED_BY_ROW
            ):
                array[..., places] = values
            else:
                for row, own in zip(array, values):  # NumPy scatters far faster along one axis
                    row[places] = own

    def load(self, kernel: Kernel, places: Places, reason: NDArray[np.int8]) -> Results:
        """What is stored for the kernel's measures, with these reasons."""

        def own(measure: str, by: tuple[int, ...]) -> Reals:
            array = self.array(measure, by)[..., places]
            return array[..., self.rows[measure], :] if measure in self.rows else array

        places_in_wrt = derivative_places(len(kernel.wrt), kernel.hessian)
        arrays = [{x: own(x, by) for x in kernel.shapes(0)} for by in places_in_wrt]
        return Results.of(arrays, len(kernel.wrt), reason)
