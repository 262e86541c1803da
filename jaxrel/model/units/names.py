"""The units, and their spellings."""

import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

DURATION, SHARE, RATE = 1, 0, -1  # powers of time
HOURS_A_YEAR = 8760
MINUTES_A_YEAR = 60.0 * HOURS_A_YEAR


class Unit(NamedTuple):
    size: Fraction  # in hours to the power
    power: int


_TIMES = {
    "ms": (Fraction(1, 3_600_000), "ms"),
    "s": (Fraction(1, 3600), "s sec secs second seconds"),
    "min": (Fraction(1, 60), "min mins minute minutes"),
    "h": (Fraction(1), "h hr hrs hour hours hourly"),
    "d": (Fraction(24), "d day days daily"),
    "week": (Fraction(168), "wk week weeks weekly"),
    "month": (Fraction(HOURS_A_YEAR, 12), "month months monthly"),
    "year": (Fraction(HOURS_A_YEAR), "y yr yrs year years yearly annum annual"),
}
_TIME_OF = {word: unit for unit, (_, words) in _TIMES.items() for word in words.split()}
UNITS = {
    **{word: Unit(_TIMES[unit][0], DURATION) for word, unit in _TIME_OF.items()},
    **dict.fromkeys(("fit", "fits"), Unit(Fraction(1, 10**9), RATE)),
    "fpmh": Unit(Fraction(1, 10**6), RATE),
    "hz": Unit(Fraction(3600), RATE),
    **dict.fromkeys(("%", "percent"), Unit(Fraction(1, 100), SHARE)),
    "ppm": Unit(Fraction(1, 10**6), SHARE),
}
LISTED_UNITS = (*_TIMES, "FIT", "FPMH", "Hz", "%", "ppm")

_WORDS = "|".join(word for word in UNITS if word.isalpha())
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


def unit_of_word(word: str) -> Unit | None:
    """A capital letter alone is no unit: H is a henry, and more often somebody's parameter."""
    return UNITS.get(word if len(word) == 1 else word.casefold())


def hours_in(time_unit: str) -> Fraction | None:
    """A model that names no time unit is taken to be in hours."""
    unit = UNITS.get(canonical(time_unit) or "h")
    return unit.size if unit and unit.power == DURATION else None


def unit_text(time_unit: str, power: int) -> str:
    return {DURATION: time_unit, SHARE: "", RATE: f"1/{time_unit}"}.get(
        power, f"{time_unit}^{power}"
    )


def kind_of(power: int) -> str:
    kinds = {DURATION: "a time", SHARE: "a plain number", RATE: "a rate"}
    return kinds.get(power, f"a time to the power {power}")
