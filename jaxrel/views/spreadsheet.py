"""Write a slice of a cube as CSV, or as a workbook."""

import csv
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import errors_of
from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.pieces import read_piece
from jaxrel.analysis.cubes.slicing import select_slice, variable_of
from jaxrel.cube.outputs import Output
from jaxrel.cube.reading import CubeLike, PathLike, measure_names, opened
from jaxrel.cube.schema import ERROR
from jaxrel.cube.tiling import Tiling, box_shape
from jaxrel.errors import JaxrelError
from jaxrel.limits import check_count

_ROWS_AT_ONCE = 1 << 16
_MOST_SHEET_ROWS = (1 << 20) - 1  # below the headings
_OTHER_FORMATS = (".xls", ".xlsm", ".xlsb", ".ods", ".json", ".parquet", ".html", ".pdf", ".png")

Columns = Mapping[str, xr.DataArray]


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
    overwrite: bool = False,
) -> int:
    """Write one row for each combination of coordinates, with every digit, and count the rows.

    Args:
        cube: a Dataset or a path.
        out: the file to write. A name that ends in .xlsx gives a workbook, and one in .tsv has tabs
            between its cells.
        measures: variables or expressions; by default all the cube's measures.
        select: dimension -> value or values; the nearest are taken.
        overwrite: replace a file there even if jaxrel did not write it.

    Example:
        >>> jaxrel.to_csv(jaxrel.sweep("duplex", grid={"mu": [0.1, 0.2]}), "duplex.csv")
        2
    """
    output = Output.of(out, overwrite)
    if output.suffix in _OTHER_FORMATS:
        raise JaxrelError(f"{output}: a table's name must end in .csv, .tsv or .xlsx")
    with opened(cube) as data:
        return _write(select_slice(data, select), measures, output)


def _write(data: xr.Dataset, measures: str | Sequence[str] | None, output: Output) -> int:
    names = [measures] if isinstance(measures, str) else list(measures or measure_names(data))
    data = with_expressions(data, names)
    names = [
        x for name in names for x in (name, *[ERROR + name] * (errors_of(data, name) is not None))
    ]
    arrays = {name: variable_of(data, name) for name in (*names, "status")}
    dims = list(dict.fromkeys(str(dim) for array in arrays.values() for dim in array.dims))
    coords = {str(name): c for array in arrays.values() for name, c in array.coords.items()}
    order = sorted(
        coords, key=lambda x: dims.index(str(coords[x].dims[0])) if coords[x].dims else -1
    )
    columns = {name: coords[name] for name in order} | arrays
    sizes = {dim: data.sizes[dim] for dim in dims}
    count = math.prod(sizes.values())
    if output.suffix == ".xlsx":
        check_count(count, _MOST_SHEET_ROWS, "the rows of a workbook", advice="Write CSV instead.")
    with output.writing() as temporary:
        if output.suffix == ".xlsx":
            _write_workbook(temporary, columns, sizes)
        else:
            _write_text(temporary, columns, sizes, "\t" if output.suffix == ".tsv" else ",")
    return count


def _rows(
    columns: Columns, sizes: Mapping[str, int], as_text: Callable[[str], Any]
) -> Iterator[Sequence[Any]]:
    """The headings first. Only a piece of the cube is in memory at a time."""
    yield [as_text(name) for name in columns]
    shape = tuple(sizes.values())
    tile = [
        min(max(_ROWS_AT_ONCE // math.prod(shape[k + 1 :]), 1), size)
        for k, size in enumerate(shape)
    ]
    tiling = Tiling(shape, tuple(tile))
    for box in map(tiling.box, range(len(tiling))):
        pieces = (read_piece(x, dict(zip(sizes, box))) for x in columns.values())
        flat = (np.broadcast_to(x, box_shape(box)).ravel() for x in pieces)
        yield from zip(
            *(map(as_text, x.astype(str).tolist()) if _is_text(x) else x.tolist() for x in flat)
        )


def _is_text(array: Any) -> bool:
    return array.dtype.kind in "UO"


def _write_text(path: Path, columns: Columns, sizes: Mapping[str, int], delimiter: str) -> None:
    # With a byte-order mark, or Excel misreads names such as λ.
    labels = (str(x) for column in filter(_is_text, columns.values()) for x in column.values.flat)
    encoding = "utf-8" if "".join([*columns, *labels]).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter).writerows(_rows(columns, sizes, _as_text))


def _write_workbook(path: Path, columns: Columns, sizes: Mapping[str, int]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def typed(text: str, kind: str) -> Any:
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", text))
        made.data_type = kind
        return made

    def cell(value: Any) -> Any:
        """Text is never a formula. A workbook has no NaN or infinity, and openpyxl would round a
        number to 16 digits."""
        is_number = not isinstance(value, str | bool) and math.isfinite(value)
        return typed(str(value), "n" if is_number else "s")

    for row in _rows(columns, sizes, str):
        sheet.append([cell(value) for value in row])
    book.save(path)
