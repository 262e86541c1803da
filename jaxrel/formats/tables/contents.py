"""What a column holds, judged by its cells and not by its heading."""

import itertools
import re
from collections.abc import Callable, Iterable
from enum import Enum

from jaxrel.formats.tables.cells import is_date_and_time, is_quantity
from jaxrel.model.laws import ARGUMENTS
from jaxrel.model.units.names import canonical, unit_of_word

# Units that jaxrel cannot convert, or does not know by these names.
FOREIGN_UNITS = (
    *("tage", "tagen", "wochen", "monate", "monaten", "jahre", "jahren", "minuten", "sekunden"),
    *("jours", "semaines", "mois", "ans", "années", "días", "dias", "meses", "años", "anos"),
    *("giorni", "mesi", "anni", "dagen", "weken", "maanden", "jaren", "dni", "дней", "лет"),
    *("km", "kilometres", "kilometers", "miles", "cycles", "kh", "khrs", "thousand", "thousands"),
)
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]\.?m\.?)?", re.IGNORECASE)
_FLAGS = (
    *("yes", "no", "y", "n", "true", "false", "x", "✓", "✔", "✗", "ja", "nein", "oui", "non"),
    *("censored", "suspended", "excluded", "exclude", "void", "cancelled", "invalid", "ignore"),
)
_MOST_INSPECTED = 500  # distinct cells


class Content(Enum):
    NOTHING = "nothing"
    DATES = "dates"
    CLOCKS = "times of day, or durations"
    NUMBERS = "numbers"
    UNITS = "units"
    FLAGS = "marks such as yes and no"
    LAWS = "names of laws"
    TEXT = "text"


def is_unit(cell: str) -> bool:
    word = canonical(cell).removeprefix("1/")
    return unit_of_word(cell if len(cell) == 1 else word) is not None or word in FOREIGN_UNITS


_TESTS: dict[Content, Callable[[str], object]] = {
    Content.DATES: is_date_and_time,
    Content.CLOCKS: _TIME_OF_DAY.fullmatch,
    Content.NUMBERS: is_quantity,
    Content.FLAGS: lambda cell: cell.casefold() in _FLAGS,
    Content.UNITS: is_unit,
    Content.LAWS: lambda cell: cell.casefold() in (*ARGUMENTS, "fixed", "normal distribution"),
}


def content_of(cells: Iterable[str]) -> Content:
    """That of most of its distinct cells. A few numbers among notes do not make numbers of it."""
    distinct = (cell for cell in dict.fromkeys(cells) if cell not in ("", "-", "n/a", "N/A", "NA"))
    if not (seen := list(itertools.islice(distinct, _MOST_INSPECTED))):
        return Content.NOTHING
    for content, test in _TESTS.items():
        count = sum(bool(test(cell)) for cell in seen)
        is_measured = content in (Content.DATES, Content.CLOCKS, Content.NUMBERS)
        if 2 * count + is_measured > len(seen):
            return content
    return Content.TEXT
