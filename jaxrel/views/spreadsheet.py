"""Write a slice of a cube as CSV."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.analysis.pieces import read_piece
from jaxrel.analysis.slicing import select_slice, variable_of
from jaxrel.cube.files import user_file
from jaxrel.cube.reading import CubeLike, PathLike, as_cube, measure_names
from jaxrel.cube.tiling import Tiling, box_shape

_ROWS_AT_ONCE = 1 << 16


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def to_csv(
    cube: CubeLike,
    out: PathLike,
    measures: str | Sequence[str] | None = None,
    *,
    select: Mapping[str, Any] | None = None,
) -> int:
    """Write one row for each combination of coordinates, with every digit, and count the rows."""
    data = select_slice(as_cube(cube), select)
    names = [measures] if isinstance(measures, str) else list(measures or measure_names(data))
    arrays = {name: variable_of(data, name) for name in (*names, "status")}
    dims = list(dict.fromkeys(str(dim) for array in arrays.values() for dim in array.dims))
    coords = {str(name): c for array in arrays.values() for name, c in array.coords.items()}
    arrays = (
        dict(
            sorted(coords.items(), key=lambda x: dims.index(str(x[1].dims[0])) if x[1].dims else -1)
        )
        | arrays
    )

    shape = tuple(data.sizes[dim] for dim in dims)
    tile = [
        min(max(_ROWS_AT_ONCE // math.prod(shape[k + 1 :]), 1), size)
        for k, size in enumerate(shape)
    ]
    tiling = Tiling(shape, tuple(tile))
    # With a byte-order mark, or Excel misreads names such as λ.
    labels = (str(x) for c in coords.values() if c.dtype.kind in "UO" for x in c.values.ravel())
    encoding = "utf-8" if "".join([*arrays, *labels]).isascii() else "utf-8-sig"
    with (
        user_file(Path(out).expanduser()) as temporary,
        temporary.open("w", newline="", encoding=encoding) as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_as_text, arrays))
        for box in map(tiling.box, range(len(tiling))):
            columns = (
                np.broadcast_to(read_piece(x, dict(zip(dims, box))), box_shape(box)).ravel()
                for x in arrays.values()
            )
            writer.writerows(
                zip(
                    *(
                        map(_as_text, x.astype(str).tolist())
                        if x.dtype.kind in "UO"
                        else x.tolist()
                        for x in columns
                    )
                )
            )
    return math.prod(shape)
