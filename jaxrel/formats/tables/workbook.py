"""An Excel workbook's sheets, as the text of CSV files."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.limits import check_count
from jaxrel.model.units.names import UNIT_WORD

SUFFIXES = (".xlsx", ".xlsm")
_MOST_CELLS = 50_000_000


def sheets_of(path: Path) -> dict[str, str]:
    """The visible sheets by name, the active one first."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            values, formulas = (
                stack.enter_context(
                    closing(openpyxl.load_workbook(path, read_only=True, data_only=x))
                )
                for x in (True, False)
            )
            shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            shown.sort(key=lambda sheet: sheet is not values.active)
            return {sheet.title: _text_of(sheet, formulas[sheet.title]) for sheet in shown}
    except JaxrelError:
        raise
    except (OSError, zipfile.BadZipFile, KeyError, ValueError, SyntaxError, TypeError) as error:
        raise JaxrelError(f"cannot read the workbook {path}: {error}") from None


def _text_of(values: Any, formulas: Any) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record a wrong size
    for row, sources in zip(values.iter_rows(), formulas.iter_rows(values_only=True)):
        cells += len(row) + 1
        check_count(cells, _MOST_CELLS, f"the cells of the sheet {values.title}")
        writer.writerow(" ".join(_shown(*pair).split("\n")) for pair in zip(row, sources))
    return text.getvalue()


def _shown(cell: Any, formula: Any) -> str:
    """With every digit. A formula that was never worked out stands for itself."""
    value = formula if cell.value is None else cell.value
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A format such as 0 "FIT" shows a unit that the value lacks.
        written = re.findall(r'"([^"]*)"|\\(.)', (cell.number_format or "").split(";")[0])
        unit = "".join(map("".join, written)).strip()
        return f"{value!r}".removesuffix(".0") + f" {unit}" * bool(UNIT_WORD.search(unit))
    return "" if value is None else str(value)
