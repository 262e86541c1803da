"""The columns and rows that a fit does not read. Each is refused if it could change the meaning.

That is judged by what a column holds, as its heading may be in any language. Text is a remark. A
user who names columns has looked at the rest, so for those a warning will do.
"""

import numpy as np

from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.field_data.headings import ORDER_ROLES, ROLES, is_time_unit, name_of
from jaxrel.formats.field_data.sheet import INDEX, Column, Sheet, text_of
from jaxrel.formats.tables.columns import is_mean, is_remark, is_total, words_of
from jaxrel.formats.tables.contents import Content

# Such a column says how many rows there are, or what they mean.
_MEANINGFUL = ("n", "counts", "weight", "frequency", "censored", "suspended", "exact")
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_MONEY = ("cost", "costs", "price", "eur", "usd", "gbp")
_OF_TIME = (Content.DATES, Content.CLOCKS)
_MOST_KINDS = 12  # of orders
_FEWEST_SERIALS = 4  # fewer numbers may well differ by chance


def refusal_of(sheet: Sheet, column: Column, problem: str) -> JaxrelError:
    return JaxrelError(
        f"{sheet.origin}: the column '{column.heading}' {problem}. Give its role under columns, or "
        f"if it changes nothing, columns={{'ignore': '{column.heading}'}}; in the command, "
        f"--columns 'ignore={column.heading}'."
    )


def check_leftovers(sheet: Sheet) -> None:
    _refuse_totals(sheet)
    for column in sheet.others:
        if column.content is Content.NOTHING or only_describes(column):
            continue
        name, content = name_of(column.heading), column.content
        is_named = name in (*ROLES, *_MEANINGFUL) and (sheet.kind, name) != ("lives", "state")
        is_named &= name not in ORDER_ROLES
        if content is Content.TEXT and not is_named:
            continue
        # In a log, each row is one unit's state at one time, whatever else was noted then.
        is_timed = any(is_time_unit(word) for word in words_of(column.heading))
        is_noted = sheet.kind == "histories" and content is Content.NUMBERS and not is_timed
        is_settled = "time" in sheet.chosen if content in _OF_TIME else bool(sheet.chosen)
        if content is Content.UNITS or not (is_settled or (is_noted and not is_named)):
            held = f"has {content.value} that " * (not is_named)
            raise refusal_of(sheet, column, f"{held}would change the meaning, and is not read here")
        notify(f"{sheet.origin}: the column '{column.heading}' is not used")


def check_beside_orders(sheet: Sheet, is_filtered: bool) -> None:
    """A unit and two times say all about an order. Other columns may tell which orders to keep."""
    _refuse_totals(sheet)
    for column in (x for x in sheet.others if not only_describes(x)):
        if column.content is Content.UNITS:
            raise refusal_of(sheet, column, "has units that would change the meaning")
        has_clocks = any(
            ":" in x.removesuffix(" 00:00:00")
            for x in map(text_of, sheet.columns["down"].cells[:100])
        )
        if column.content is Content.CLOCKS and not has_clocks:
            problem = "may have the orders' times of day; a role takes the day's column and then it"
            raise refusal_of(sheet, column, problem)
        if is_filtered or column.content not in (Content.TEXT, Content.FLAGS):
            continue
        kinds = [x for x in column.distinct[1] if x]
        if 1 < len(kinds) <= min(_MOST_KINDS, len(sheet) / 2):
            notify(
                f"{sheet.origin}: every order counts as a failure, though '{column.heading}' has "
                f"{listing(kinds)}. Give `where` to keep only some."
            )


def is_note(column: Column) -> bool:
    return " ".join(words_of(column.heading)) in _NOTES


def only_describes(column: Column) -> bool:
    words = words_of(column.heading)
    if column.heading == INDEX or is_note(column) or set(words) & set(_MONEY):
        return True
    if column.content is not Content.NUMBERS:
        return False
    if words[-1:] in (["id"], ["name"]):
        return True
    texts = column.distinct[1]
    if len(texts) < len(column.cells) or not all(text.isdecimal() for text in texts):
        return False
    is_consecutive = len(texts) >= _FEWEST_SERIALS and (np.diff(texts.astype(float)) == 1).all()
    return bool(is_consecutive) or is_remark(column.heading) or not column.heading


def _refuse_totals(sheet: Sheet) -> None:
    for column in (*sheet.others, *filter(None, [sheet.columns.get("unit")])):
        if column.cells.dtype.kind in "fiubMm" or is_note(column):
            continue
        codes, texts = column.distinct
        sums = np.array([is_total(text) or is_mean(text) for text in texts])
        for row in np.flatnonzero(sums[codes])[:1].tolist():
            raise sheet.error(row, f"the row '{texts[codes[row]]}' sums up the others; remove it")
