"""A table's headings, and the columns that no reader takes. None that matters is passed over."""

import re
import unicodedata
from collections.abc import Callable, Collection

from jaxrel.formats.tables.cells import is_quantity
from jaxrel.formats.tables.table import Table
from jaxrel.model.units.names import UNIT_PHRASE, canonical

# Whatever these hold, they only name or describe a row.
_REMARKS = re.compile(
    r"(id|no|nr|num|number|idx|index|row|line|item|run|sample|point|case|scenario|variant|"
    r"transition|unnamed|name|label|tag|note|comment|remark|description|ref|reference|date)s?"
    r"( (id|no|nr|number|name|\d+))?|.* (id|name)"
)
_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|\s(?:in|/)\s+(\S.*)|(\sper\s.*))")


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold())


def name_and_unit(heading: str) -> tuple[str, str]:
    """As in "lambda (1/h)", "lambda [1/h]" or "lambda per hour"."""
    match = _BRACKETED.fullmatch(heading.replace("（", "(").replace("）", ")"))
    return (match[1], "".join(filter(None, match.groups()[1:])).strip()) if match else (heading, "")


def check_other_columns(
    table: Table, taken: Collection[int], keys: Collection[str], complaint: Callable[[str], str]
) -> None:
    """Refuse a column that is named like one of `keys`, or holds values under an unknown name."""
    for k, heading in enumerate(table.header):
        words, cells = words_of(heading), (row[k] for _, row in table.rows)
        # pandas and R write the rows' numbers first, with no heading.
        is_numbering = heading == "#" or (k == 0 and not heading and _are_labels(table, k))
        if k in taken or is_numbering or _REMARKS.fullmatch(" ".join(words)):
            continue
        if words and words[0] in keys and any(row[k] for _, row in table.rows):
            problem = f"the column '{heading}' would change the meaning, and is not read here"
            raise table.error(table.header_line, f"{problem}. Remove it, or rename it 'note'.")
        if any(map(is_quantity, cells)):
            advice = "If this column of numbers is a remark, rename it 'note' or 'id'."
            raise table.error(table.header_line, f"{complaint(heading)} {advice}")


def _are_labels(table: Table, column: int) -> bool:
    return all(row[column].isdigit() or not is_quantity(row[column]) for _, row in table.rows)


def notices_on_units(table: Table, own: Collection[str]) -> list[str]:
    """A unit in a title or a comment is not applied, so the user is told."""
    return [
        f"{table.origin}:{line}: this line speaks of '{found[0]}', but no value is converted"
        for line, text in table.asides
        if (found := UNIT_PHRASE.search(text)) and canonical(found[0]) not in own
    ]
