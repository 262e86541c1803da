"""CSV files as spreadsheets save them: any delimiter, title rows, and decimal commas."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from jaxrel.errors import JaxrelError

_DELIMITERS = (",", ";", "\t", "|")
_MOST_TITLE_ROWS = 30
_DECIMAL = {mark: re.compile(rf"\d{re.escape(mark)}\d") for mark in ".,"}
# 1,234 and 1.234 are a thousand in one country and about one in another.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\u00ad]")


@dataclass(frozen=True)
class Table:
    origin: str
    delimiter: str
    header_line: int
    header: list[str]
    rows: list[tuple[int, list[str]]]  # each with its line

    def error(self, line: int, message: str) -> JaxrelError:
        return JaxrelError(f"{self.origin}:{line}: {message}")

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


def read_table(
    text: str, origin: str, header_score: Callable[[list[str]], int], wanted: str
) -> Table:
    """The header is the early row with the best score above 0; `wanted` describes it."""
    top = text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]
    candidates = [
        (header_score([_cleaned(x) for x in _split(line, delimiter)]), -number, -rank)
        for number, line in enumerate(top)
        for rank, delimiter in enumerate(_DELIMITERS)
    ]
    score, number, rank = max(candidates)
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
    table = Table(origin, delimiter, header_line, header, [])
    for line, row in lines[1:]:
        if not any(row) or row == header or (row[0].startswith("#") and not any(row[1:])):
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
