"""The one reader of tables: any delimiter, title rows, decimal commas, and workbooks."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.tables.workbook import SUFFIXES, sheets_of
from jaxrel.formats.text import read_text

_DELIMITERS = (",", ";", "\t", "|")
_MOST_TITLE_ROWS = 30
_DECIMAL = {mark: re.compile(rf"\d{re.escape(mark)}\d") for mark in ".,"}
# 1,234 and 1.234 are a thousand in one country and about one in another.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ERROR_VALUE = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")  # as in #DIV/0!, which is no comment
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\u00ad]")


@dataclass(frozen=True)
class Table:
    origin: str
    delimiter: str
    header_line: int
    header: list[str]
    rows: list[tuple[int, list[str]]]  # each with its line
    asides: list[tuple[int, str]]  # titles and comments

    def error(self, line: int, message: str) -> JaxrelError:
        return JaxrelError(f"{self.origin}:{line}: {message}")

    @contextmanager
    def blamed(self, line: int) -> Iterator[None]:
        """Put this line in front of any complaint raised within."""
        try:
            yield
        except JaxrelError as error:
            raise self.error(line, str(error)) from None

    def decimal_points(self, columns: Sequence[int]) -> Callable[[str], str]:
        """A function that rewrites the numbers of these columns with a decimal point."""
        cells = [(line, row[k]) for line, row in self.rows for k in columns]
        # In max(1,2) the comma is no decimal mark.
        commas = [
            (n, x) for n, x in cells if "," in x and _DECIMAL[","].search(x) and not _has_call(x)
        ]
        if not commas and self.delimiter != ";":
            return lambda cell: cell
        points = [(line, x) for line, x in cells if _DECIMAL["."].search(x)]
        if commas and points:
            line, cell = max(commas[0], points[0])
            raise self.error(
                line,
                f"'{cell}': the file has both commas and points in its numbers. Use one decimal "
                "mark, and no thousands separators.",
            )
        doubtful = points if self.delimiter == ";" else commas
        if doubtful and all(_AMBIGUOUS.fullmatch(cell) for _, cell in doubtful):
            line, cell = doubtful[0]
            raise self.error(
                line,
                f"'{cell}' could be a decimal or a number in thousands. Write it with another "
                "number of decimals, or with no separator.",
            )
        if not commas:
            return lambda cell: cell
        return lambda cell: cell if _has_call(cell) else re.sub(r"(?<=\d),(?=\d)", ".", cell)


def _has_call(cell: str) -> bool:
    return bool(re.search(r"\w\s*\(", cell))


def _cleaned(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return _INVISIBLE.sub("", unicodedata.normalize("NFC", cell)).replace("\u2212", "-").strip()


HeaderScore = Callable[[list[str]], int]


def table_text(path: Path, header_score: HeaderScore) -> str:
    """A file's text; for a workbook, that of its sheet with such a header."""
    if path.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers"):
        raise JaxrelError(f"{path}: save it as .xlsx or as CSV, and load that")
    if path.suffix.lower() not in SUFFIXES:
        return read_text(path, is_table=True)
    sheets = sheets_of(path)
    fitting = [name for name, text in sheets.items() if _best_header(text, header_score)[0] > 0]
    if len(fitting) > 1:
        notify(f"{path}: the sheet '{fitting[0]}' is read, and not {listing(fitting[1:])}")
    return sheets[fitting[0]] if fitting else ""


def _best_header(text: str, header_score: HeaderScore) -> tuple[int, int, int]:
    """The score, and the negated places of the line and of the delimiter."""
    top = text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]
    return max(
        (header_score([_cleaned(x) for x in _split(line, delimiter)]), -number, -rank)
        for number, line in enumerate(top)
        for rank, delimiter in enumerate(_DELIMITERS)
    )


def read_table(text: str, origin: str, header_score: HeaderScore, wanted: str) -> Table:
    """The header is the early row with the best score above 0; `wanted` describes it."""
    score, number, rank = _best_header(text, header_score)
    if score <= 0:
        raise JaxrelError(f"{origin}: found no header row with {wanted}")
    skipped, delimiter = -number, _DELIMITERS[-rank]
    body = io.StringIO(text.split("\n", skipped)[-1])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        lines = [(skipped + reader.line_num, [_cleaned(x) for x in row]) for row in reader]
    except csv.Error as error:
        raise JaxrelError(f"{origin}:{skipped + reader.line_num}: bad quoting: {error}") from None

    header_line, header = lines[0]
    table = Table(
        origin,
        delimiter,
        header_line,
        header,
        [],
        list(enumerate(text.split("\n", skipped)[:-1], 1)),
    )
    for line, row in lines[1:]:
        if not any(row) or row == header:
            continue
        if row[0].startswith("#") and not any(row[1:]) and not _ERROR_VALUE.fullmatch(row[0]):
            table.asides.append((line, row[0]))
            continue
        if any(row[len(header) :]) or (not header[-1] and len(row) >= len(header) and row[-1]):
            raise table.error(
                line,
                f"this row has more cells than the header. Put quotes around a cell with a "
                f"'{delimiter}' in it.",
            )
        table.rows.append((line, row + [""] * (len(header) - len(row))))
    if not table.rows:
        raise table.error(header_line, "there are no rows below the header")
    return table


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
