"""The one reader of tables: any delimiter, title rows, decimal commas, and workbooks."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.tables.cells import is_error_value
from jaxrel.formats.tables.rows import cells_of, rows_in
from jaxrel.formats.tables.workbook import SUFFIXES, sheets_of
from jaxrel.formats.text import read_text

_DELIMITERS = (",", ";", "\t", "|")
_MOST_TITLE_ROWS = 30
_DECIMAL = {mark: re.compile(rf"\d{re.escape(mark)}\d") for mark in ".,"}
# 1,234 and 1.234 are a thousand in one country and about one in another.
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")
_MARKED_NUMBER = re.compile(r"\d+(?:[.,]\d+)+(?:[eE][-+]?\d+)?")
_COMMENT = ("#", "//")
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

    def account(self, what: str, used: Collection[int]) -> str:
        """What was read, for the user."""
        kept = [x for k, x in enumerate(self.header) if k in used]
        filled = (k for k in range(len(self.header)) if any(row[k] for _, row in self.rows))
        left = [self.header[k] or f"column {k + 1}" for k in filled if k not in used]
        return account_of(self.origin, what, map(repr, kept), left)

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
        # Semicolons speak for decimal commas; but not of 1,500, or of 1,234 beside 987.
        is_like_thousands = any(re.search(r",\d\d0\b", x) for _, x in commas) or any(
            re.match(r"\d{3}\b(?!,)", x) for _, x in cells
        )
        doubtful = commas if commas and (self.delimiter != ";" or is_like_thousands) else points
        if fractions := [(n, x) for n, x in commas if re.search(r"/\s*[1-9]\d{0,2},\d\d0\b", x)]:
            doubtful = fractions
        if doubtful and all(_is_ambiguous(cell) for _, cell in doubtful):
            line, cell = doubtful[0]
            raise self.error(
                line,
                f"'{cell}' could be a decimal or a number in thousands. Write it with another "
                "number of decimals, or with no separator.",
            )
        if not commas:
            return lambda cell: cell
        if all(_is_ambiguous(cell) for _, cell in commas):
            problem = f"'{commas[0][1]}' is read as a decimal, and not as a number in thousands"
            notify(str(self.error(commas[0][0], problem)))
        return lambda cell: cell if _has_call(cell) else re.sub(r"(?<=\d),(?=\d)", ".", cell)


def account_of(origin: str, what: str, used: Iterable[str], left: Sequence[str]) -> str:
    rest = f"; left out: {', '.join(map(repr, left))}" * bool(left)
    return f"Read {origin}: {what}. Columns used: {', '.join(used)}{rest}."


def _is_ambiguous(cell: str) -> bool:
    """Its numbers may stand beside a unit, or in a fraction."""
    return all(map(_AMBIGUOUS.fullmatch, _MARKED_NUMBER.findall(cell)))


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
    fitting = [name for name, x in sheets.items() if _best_header(x.text, header_score)[0] > 0]
    if len(fitting) > 1:
        notify(f"{path}: the sheet '{fitting[0]}' is read, and not {listing(fitting[1:])}")
    if not fitting:
        return ""
    for remark in sheets[fitting[0]].remarks:
        notify(f"{path}: {remark}")
    return sheets[fitting[0]].text


def _best_header(text: str, header_score: HeaderScore) -> tuple[int, int, int]:
    """The score, and the negated places of the line and of the delimiter."""
    top = text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]
    return max(
        (header_score([_cleaned(x) for x in cells_of(line, delimiter) or ()]), -number, -rank)
        for number, line in enumerate(top)
        for rank, delimiter in enumerate(_DELIMITERS)
    )


def read_table(text: str, origin: str, header_score: HeaderScore, wanted: str) -> Table:
    """The header is the early row with the best score above 0; `wanted` describes it."""
    score, number, rank = _best_header(text, header_score)
    if score <= 0:
        raise JaxrelError(f"{origin}: found no header row with {wanted}")
    skipped, delimiter = -number, _DELIMITERS[-rank]
    lines = [
        (line, [_cleaned(cell) for cell in row])
        for line, row in rows_in(text.split("\n", skipped)[-1], delimiter, origin, skipped)
    ]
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
        if _is_comment(row[0]) and not any(row[1:]):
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
    # Where every row begins so, the sign belongs to names such as #1.
    marked = [(line, row[0]) for line, row in table.rows if _is_comment(row[0])]
    for line, cell in marked if len(marked) < len(table.rows) else ():
        raise table.error(
            line, f"the row '{cell}' seems to be commented out. Delete the row, or its mark."
        )
    return table


def _is_comment(cell: str) -> bool:
    return cell.startswith(_COMMENT) and not is_error_value(cell)
