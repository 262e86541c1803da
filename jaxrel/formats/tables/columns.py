"""A table's headings, and the columns that no reader takes. None that matters is passed over."""

import re
import unicodedata
from collections.abc import Callable, Collection

from jaxrel.formats.tables.cells import is_quantity
from jaxrel.formats.tables.contents import Content, content_of
from jaxrel.formats.tables.table import Table
from jaxrel.model.units.names import UNIT_PHRASE

# Whatever these hold, they only name or describe a row.
_REMARKS = re.compile(
    r"(id|no|nr|num|number|idx|index|row|line|item|run|sample|point|case|scenario|variant|"
    r"transition|unnamed|name|label|tag|note|comment|remark|description|ref|reference|date)s?"
    r"( (id|no|nr|number|name|\d+))?|.* (id|name)"
)
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|σ|∑|合計|合计|итого)\W*",
    re.IGNORECASE,
)
_MEAN = re.compile(r"(mean|average|avg|mittelwert|moyenne)\W*", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|\s(?:in|/)\s+(\S.*)|(\sper\s.*))")


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold())


def is_remark(heading: str) -> bool:
    return heading == "#" or bool(_REMARKS.fullmatch(" ".join(words_of(heading))))


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def is_mean(label: str) -> bool:
    return bool(_MEAN.fullmatch(label))


def name_and_unit(heading: str) -> tuple[str, str]:
    """As in "lambda (1/h)", "lambda [1/h]" or "lambda per hour"."""
    match = _BRACKETED.fullmatch(heading.replace("（", "(").replace("）", ")"))
    return (match[1], "".join(filter(None, match.groups()[1:])).strip()) if match else (heading, "")


def check_other_columns(
    table: Table, taken: Collection[int], keys: Collection[str], complaint: Callable[[str], str]
) -> list[str]:
    """Refuse a column that is named like one of `keys`, or holds values, units or laws under an
    unknown name. Gives notices on the others."""
    notices = []
    for k, heading in enumerate(table.header):
        words, cells = words_of(heading), [row[k] for _, row in table.rows]
        # pandas and R write the rows' numbers first, with no heading.
        if k in taken or (k == 0 and not heading and _are_labels(table, k)):
            continue
        content = content_of(cells)
        if content in (Content.FLAGS, Content.UNITS) or any(map(UNIT_PHRASE.search, cells)):
            what = (content if content is Content.FLAGS else Content.UNITS).value
            problem = (
                f"the column '{heading}' has {what}, but is not read; every row counts as it is"
            )
            notices.append(str(table.error(table.header_line, problem)))
        if is_remark(heading):
            continue
        if (words and words[0] in keys and any(cells)) or content in (Content.UNITS, Content.LAWS):
            problem = f"the column '{heading}' would change the meaning, and is not read here"
            raise table.error(table.header_line, f"{problem}. Remove it, or rename it 'note'.")
        if any(map(is_quantity, cells)):
            advice = "If this column of numbers is a remark, rename it 'note' or 'id'."
            raise table.error(table.header_line, f"{complaint(heading)} {advice}")
    return notices


def _are_labels(table: Table, column: int) -> bool:
    return all(row[column].isdigit() or not is_quantity(row[column]) for _, row in table.rows)
