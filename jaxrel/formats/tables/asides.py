"""What a table's titles and comments say about the unit of its numbers."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxrel.errors import JaxrelError
from jaxrel.formats.tables.contents import FOREIGN_UNITS

_PLURALS = "|".join(
    ("seconds", "minutes", "hours", "hrs", "days", "weeks", "months", "years", "yrs")
)
# As in "times in days" or "(h)"; but not "the last 30 days".
TIME_UNIT = re.compile(
    rf"(?<!\d)(?<!\d[ -])(?<!million )\b(?P<word>{_PLURALS}|{'|'.join(FOREIGN_UNITS)})\b"
    r"|(?:\bin |\bunits? ?[:=] ?|[(\[])(?P<short>s|min|h|hr|d|wk|y|yr|hour|day|week|month|year)"
    r"(?=\s*(?:[)\],;.]|$))",
    re.IGNORECASE,
)
FACTOR = re.compile(
    r"(?:(?<!\w)[x×*]|\b(?:times|by|in|of))\s*(?:10\s*(?:\^|\*\*|[-⁻⁰-⁹³])|1e[-+]?\d|10{3,}\b|1,000)"
    r"|\bin (?:thousands|millions|hundreds)\b",
    re.IGNORECASE,
)
_DECLARES = re.compile(r"\b(all|rates|values|units?|figures|numbers)\b", re.IGNORECASE)


class Mention(NamedTuple):
    place: str
    unit: str
    is_general: bool  # it speaks of the numbers as a whole

    def __str__(self) -> str:
        return f"{self.place}: this line speaks of '{self.unit}'"

    @property
    def refusal(self) -> JaxrelError:
        return JaxrelError(
            f"{self}, which could change the meaning of the numbers. Put the unit in the heading, "
            "as in 'time (days)' or 'rate (FIT)', or remove the line."
        )


def mentions_in(
    origin: str, asides: Iterable[tuple[int, str]], pattern: re.Pattern[str]
) -> list[Mention]:
    return [
        Mention(f"{origin}:{line}", found[found.lastgroup or 0], bool(_DECLARES.search(text)))
        for line, text in asides
        for found in pattern.finditer(text)
    ]
