"""Compare two cubes where their coordinates meet."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.pieces import pieces_of, read_piece
from jaxrel.analysis.cubes.summary import Tally
from jaxrel.cube.reading import CubeLike, as_cube, measure_names, parameter_values
from jaxrel.cube.schema import LABELS
from jaxrel.errors import JaxrelError, listing
from jaxrel.model.chain import Indices


def _keys(values: np.ndarray) -> np.ndarray:
    """Numbers meet if they agree to 12 digits, as 0.1 + 0.2 and 0.3 should."""
    if values.dtype.kind in "UO":
        return values.astype(str)
    mantissa, exponent = np.frexp(values.astype(float))
    return np.asarray(np.ldexp(np.round(mantissa * 2**40), exponent - 40))


def _meeting(first: np.ndarray, second: np.ndarray, dim: str) -> tuple[Indices, Indices]:
    _, here, there = np.intersect1d(_keys(first), _keys(second), return_indices=True)
    if not len(here):
        raise JaxrelError(f"the two cubes share no value of {dim}")
    order = np.argsort(here)
    return here[order], there[order]


def _cut_to(cube: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """A dimension that only `cube` has is cut where `other` fixes that parameter."""
    for dim in [str(name) for name in cube.dims if name not in other.dims]:
        try:
            fixed = parameter_values(other, dim).values
        except KeyError:
            raise JaxrelError(f"only one of the cubes has the dimension {dim}") from None
        cube = cube.isel(
            {dim: int(_meeting(cube[dim].values, np.ravel(fixed), dim)[0][0])}, drop=True
        )
    return cube


def aligned(
    first: CubeLike, second: CubeLike, measures: Sequence[str] | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both cubes, cut to their shared measures and coordinates, and still unread."""
    a, b = (with_expressions(as_cube(x), measures or ()) for x in (first, second))
    shared = [name for name in measures or measure_names(a) if name in a and name in b]
    if not shared or len(shared) < len(measures or ()):
        raise JaxrelError(
            f"the two cubes do not share {'all these measures' if measures else 'a measure'}"
        )
    a, b = a[shared], b[shared]
    a, b = _cut_to(a, b), _cut_to(b, a)
    for dim in map(str, a.dims):
        if dim != "point":
            here, there = _meeting(a[dim].values, b[dim].values, dim)
            a, b = a.isel({dim: here}), b.isel({dim: there})
            b = b.assign_coords({dim: a[dim].variable})
            continue
        columns = [
            {x: c for x, c in cube.coords.items() if c.dims == ("point",)} for cube in (a, b)
        ]
        if columns[0].keys() != columns[1].keys() or not all(
            c.variable.equals(columns[1][x].variable) for x, c in columns[0].items()
        ):
            raise JaxrelError("cubes of points can be compared only if their points are the same")
    return a, b


def compare(first: CubeLike, second: CubeLike, measures: Sequence[str] | None = None) -> xr.Dataset:
    """Compare two cubes on the coordinates that they share.

    For each measure M the result has `first_M`, `second_M`, `difference_M` (the second less the
    first) and `ratio_M` (the second over the first).

    Args:
        first, second: Datasets or paths.
        measures: names or expressions; by default all the measures that the two share.

    Example:
        >>> slow, fast = (jaxrel.sweep("duplex", "mdt", params={"mu": mu}) for mu in (0.1, 0.2))
        >>> round(jaxrel.compare(slow, fast).ratio_mdt.item(), 6)
        0.5
    """
    a, b = aligned(first, second, [measures] if isinstance(measures, str) else measures)
    result: dict[str, xr.DataArray] = {}
    for name in map(str, a.data_vars):
        x, y = a[name], b[name].transpose(*a[name].dims)
        kinds = {
            "first": x,
            "second": y,
            "difference": y - x,
            "ratio": (y / x).drop_attrs(deep=False),
        }
        result |= {f"{kind}_{name}": array for kind, array in kinds.items()}
    return xr.Dataset(result)


def difference_ranges(first: xr.Dataset, second: xr.Dataset) -> dict[str, tuple[Tally, Tally]]:
    """The ranges of the differences and ratios of aligned cubes, read in pieces."""
    found = {str(name): (Tally(), Tally()) for name in first.data_vars}
    for name, (difference, ratio) in found.items():
        for piece in pieces_of(first[name]):
            x, y = read_piece(first[name], piece), read_piece(second[name], piece)
            with np.errstate(all="ignore"):
                difference.add(np.asarray(y - x))
                ratio.add(np.asarray(y / x))
    return found


def design_names(first: xr.Dataset, second: xr.Dataset) -> list[str]:
    """Their names; and if those are the same, the settings in which they differ."""
    cubes = (first, second)
    names = [x.attrs.get(LABELS["name"], x.attrs["model_name"]) for x in cubes]
    settings = [
        json.loads(x.attrs["model_options"]).get("constants", {})
        | json.loads(x.attrs["fixed_parameters"])
        for x in cubes
    ]
    differing = [x for x, value in settings[0].items() if settings[1].get(x, value) != value]
    if names[0] != names[1] or not differing:
        return names
    told = (
        listing(f"{x} = {own[x]}" for x in differing if not isinstance(own[x], dict))
        for own in settings
    )
    return [f"{name} with {text}" for name, text in zip(names, told)]
