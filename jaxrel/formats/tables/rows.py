"""Cut text into rows of cells.

A quote at the start of a cell opens a text that may span lines. People also type one as a ditto
mark, and then everything up to the next would become one cell. So a quote is taken as it stands
where its own line and the next are each a whole row.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from jaxrel.errors import JaxrelError

Row = tuple[int, list[str]]  # with its line


def cells_of(text: str, delimiter: str, is_strict: bool = False) -> list[str] | None:
    """None if its quotes do not close."""
    with suppress(csv.Error):
        return next(
            csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=is_strict)
        )
    return None


def rows_in(text: str, delimiter: str, origin: str, skipped: int) -> list[Row]:
    """The first is the header, which follows so many `skipped` lines."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):  # the usual case, and far faster
        rows = [(skipped + reader.line_num, row) for row in reader]
        if len(rows) == reader.line_num:
            return rows
    return list(_line_by_line(text.split("\n"), delimiter, origin, skipped))


def _line_by_line(lines: list[str], delimiter: str, origin: str, skipped: int) -> Iterator[Row]:
    width, start = 0, 0
    while start < len(lines):
        end, row = start + 1, cells_of(lines[start], delimiter, is_strict=True)
        if row is None and width:
            following = next(filter(str.strip, (lines[k] for k in range(end, len(lines)))), None)
            literal = _literally(lines[start], delimiter)
            is_followed = following is None or len(_literally(following, delimiter)) >= width - 1
            row = literal if len(literal) == width and is_followed and _is_row(following) else None
        while row is None:
            if end == len(lines):
                raise JaxrelError(
                    f"{origin}:{skipped + start + 1}: bad quoting: a quote in this row does not "
                    "close, or text follows it. Remove it, or write it twice inside quotes."
                )
            end += 1
            if '"' in lines[end - 1]:
                row = cells_of("\n".join(lines[start:end]), delimiter, is_strict=True)
        yield skipped + end, row
        width, start = width or len(row), end


def _literally(line: str, delimiter: str) -> list[str]:
    """With each quoted text that closes on this line as one cell, and any other quote as a
    letter."""
    pattern = rf'\s*"((?:[^"]|"")+)"(?={re.escape(delimiter)}|$)|([^{re.escape(delimiter)}]*)'
    cells, place = [], 0
    while place <= len(line):
        match = re.compile(pattern).match(line, place)
        assert match is not None
        cells.append(match[1].replace('""', '"') if match[1] else match[2])
        place = match.end() + 1
    return cells


def _is_row(line: str | None) -> bool:
    """The last line of a text that spans lines has a closing quote after a letter."""
    return line is None or not re.match(r'[^"]*[^"\s,;|\d]"\s*(?:[,;|\t]|$)', line)
