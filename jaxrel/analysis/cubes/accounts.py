"""Which methods solved a cube's points, and why some are flagged."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.pieces import pieces_of, read_piece
from jaxrel.cube.reading import CubeLike, as_cube
from jaxrel.cube.schema import ROLE
from jaxrel.measures import status
from jaxrel.methods.names import BITS
from jaxrel.reasons import EXPLANATIONS, Explanation, Reason


def diagnose(cube: CubeLike) -> xr.Dataset:
    """In words, for each point: the `method` that solved it, the `reason` for a flag, and `advice`.

    A good point has no reason and no advice. A cube from a release that recorded no methods has
    none here either, and its reasons are those of its status.

    Args:
        cube: a Dataset or a path.

    Example:
        >>> cube = jaxrel.sweep("duplex", "hazard", times=[1e3, 1e12], method="uniformisation")
        >>> found = jaxrel.diagnose(cube)
        >>> found["method"].item()
        'uniformisation'
        >>> found["reason"].item()
        'the time holds too many jumps or periods, and rounding would show'
    """
    data = as_cube(cube)
    methods, (reasons, explained) = _variable(data, "method"), reasons_in(data)

    def worded(codes: xr.DataArray, words: Callable[[int], str]) -> xr.DataArray:
        distinct, places = np.unique(codes.values, return_inverse=True)
        texts = np.array([words(int(code)) for code in distinct], dtype=object)
        return xr.DataArray(texts[places.ravel()].reshape(codes.shape), dims=codes.dims)

    found = {
        "method": worded(0 * reasons if methods is None else methods, methods_text),
        "reason": worded(reasons, lambda code: explained(code).why if code else ""),
        "advice": worded(reasons, lambda code: explained(code).advice if code else ""),
    }
    kept = {name: x for name, x in reasons.coords.items() if name not in found}
    return xr.Dataset(found, kept)


def methods_text(bits: int) -> str:
    return ", ".join(name for name, bit in BITS.items() if bits & bit)


def reasons_in(cube: xr.Dataset) -> tuple[xr.DataArray, Callable[[int], Explanation]]:
    """A code for each point, which is 0 unless it is flagged; and what the codes mean."""
    if (reasons := _variable(cube, "reason")) is not None:
        return reasons, lambda code: EXPLANATIONS[Reason(code)]
    return cube["status"], lambda code: Explanation(status.EXPLANATIONS[status.Status(code)], "")


def flagged_counts(cube: xr.Dataset) -> Counter[Explanation]:
    reasons, explained = reasons_in(cube)
    return Counter({explained(code): n for code, n in sorted(_counts(reasons).items()) if code})


def method_counts(cube: xr.Dataset) -> Counter[str]:
    """The points that each method had a part in."""
    methods, found = _variable(cube, "method"), Counter[str]()
    for bits, count in () if methods is None else _counts(methods).items():
        found.update({name: count for name, bit in BITS.items() if bits & bit})
    return found


def _variable(cube: xr.Dataset, role: str) -> xr.DataArray | None:
    return next(
        (cube[name] for name in cube.data_vars if cube.variables[name].attrs.get(ROLE) == role),
        None,
    )


def _counts(codes: xr.DataArray) -> Counter[int]:
    found = Counter[int]()
    for piece in pieces_of(codes):
        values = read_piece(codes, piece).astype(int).ravel()
        if values.min() == values.max():  # as is usual
            found[int(values[0])] += len(values)
        else:
            found.update(dict(zip(*(x.tolist() for x in np.unique(values, return_counts=True)))))
    return found
