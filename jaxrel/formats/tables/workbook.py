"""An Excel workbook's sheets, as the text of CSV files."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from contextlib import ExitStack, closing
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.errors import JaxrelError, ranges_text
from jaxrel.limits import check_count
from jaxrel.model.units.names import UNIT_WORD

SUFFIXES = (".xlsx", ".xlsm")
_MOST_CELLS = 50_000_000


_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')
_HIDDEN_COLUMN = re.compile(rb'<(?:\w+:)?col (?=[^>]*\bhidden="(?:1|true)")[^>]*?\bmin="(\d+)"')
_PERCENT = re.compile(r"[^\d\s]\s*%|^%|\bper ?cent|\bpct\b", re.IGNORECASE)


class SheetText(NamedTuple):
    text: str
    remarks: list[str]  # on what a person does not see in it, or sees otherwise


def sheets_of(path: Path) -> dict[str, SheetText]:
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


def _text_of(values: Any, formulas: Any) -> SheetText:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    in_percent, filled, struck = set[int](), set[int](), []
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record a wrong size
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True))
    for number, (row, sources) in enumerate(rows, 1):
        cells += len(row) + 1
        check_count(cells, _MOST_CELLS, f"the cells of the sheet {values.title}")
        shown = [_shown(*pair, k in in_percent) for k, pair in enumerate(zip(row, sources))]
        writer.writerow(" ".join(cell.split("\n")) for cell in shown)
        in_percent |= {
            k for k, x in enumerate(sources) if isinstance(x, str) and _PERCENT.search(x)
        }
        filled |= {number} if any(shown) else set()
        struck += [number] * any(
            x and cell.font and cell.font.strike for x, cell in zip(shown, row)
        )
    with values._get_source() as source:  # a sheet that is streamed tells of no hidden row
        markup = source.read()
    odd = {
        "hidden row(s)": [x for x in map(int, _HIDDEN_ROW.findall(markup)) if x in filled],
        "hidden column(s)": list(map(int, _HIDDEN_COLUMN.findall(markup))),
        "struck-out row(s)": struck,
    }
    remarks = [f"the {kind} {ranges_text(x)} count like any other" for kind, x in odd.items() if x]
    return SheetText(text.getvalue(), remarks)


def _shown(cell: Any, formula: Any, is_under_percent: bool) -> str:
    """With every digit. A formula that was never worked out stands for itself."""
    value = formula if cell.value is None else cell.value
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        if is_under_percent and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return f"{Decimal(repr(value)).scaleb(2):f}%"  # or the heading would scale it again
        # A format such as 0 "FIT" shows a unit that the value lacks.
        written = re.findall(r'"([^"]*)"|\\(.)', (cell.number_format or "").split(";")[0])
        unit = "".join(map("".join, written)).strip()
        return f"{value!r}".removesuffix(".0") + f" {unit}" * bool(UNIT_WORD.search(unit))
    return "" if value is None else str(value)
