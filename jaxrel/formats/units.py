"""Tell units in users' text, and whether two spellings are one unit. Nothing is converted."""

import re
import unicodedata

_TIMES = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours hourly",
    "d": "d day days daily",
    "week": "wk week weeks weekly",
    "month": "month months monthly",
    "year": "y yr yrs year years yearly annum annual",
}
_TIME_OF = {word: unit for unit, words in _TIMES.items() for word in words.split()}
_WORDS = "|".join([*_TIME_OF, "ms", "fit", "fits", "fpmh", "ppm", "hz", "percent"])
UNIT_WORD = re.compile(rf"(?<![^\W\d_])({_WORDS})(?![^\W\d_])|%", re.IGNORECASE)
# In running text, where one letter or a bare "year" is no unit.
UNIT_PHRASE = re.compile(
    rf"\b(?:FITs?|FPMH)\b|(?i:(?:\bper |\b1 ?/ ?)(?:[\d^e]+ ?|million |billion )?(?:{_WORDS})\b)"
)
_PER = re.compile(r"(?:(?:1|failures?|repairs?|events?)? ?(?:/|per ) ?(\w+))|(\w+?) ?\^?\(?-1\)?")


def canonical(unit: str) -> str:
    """One spelling: "per hour", "h^-1" and "/hr" are all "1/h"."""
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").casefold()
    text = " ".join(text.split()).removeprefix("in ")
    if per := _PER.fullmatch(text):
        return f"1/{canonical(per[1] or per[2])}"
    return _TIME_OF.get(text, "" if text in ("-", "1") else text)
