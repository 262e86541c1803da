"""Which column of field data has which role, and what unit its heading states."""

import re
from collections.abc import Mapping, Sequence

from jaxrel.errors import JaxrelError
from jaxrel.formats.tables.asides import FACTOR, TIME_UNIT
from jaxrel.formats.tables.columns import name_and_unit, words_of
from jaxrel.model.units.names import DURATION, canonical, unit_of_word

ROLES: tuple[str, ...] = (
    *("unit", "time", "state", "failed", "count", "after", "start"),
    *("parameter", "events", "exposure", "entry"),
)
ORDER_ROLES = ("down", "up")
ROLES += ORDER_ROLES
INSTANT_ROLES = ("time", "down", "up", "after", "entry", "start")  # one row's share their unit
TIMED_ROLES = (*INSTANT_ROLES, "exposure")
IGNORE = "ignore"  # in place of a role, for the columns that change nothing
# The roles that each kind of data needs, and those that it may have.
KINDS = {
    "counts": (("parameter", "events", "exposure"), ("unit",)),
    "lives": (("time", "failed"), ("count", "after", "entry", "start", "unit")),
    "histories": (("time", "state"), ("unit",)),
    "orders": (("unit", "down", "up"), ("start",)),
}
FORMS = (
    "unit, time and state; or time and failed; or parameter, events and exposure; or unit, down "
    "and up"
)
# Other headings, which count where the role's own is missing.
_ALIASES = {
    "unit": ("asset", "serial", "tag", "equipment", "machine", "device", "id"),
    "time": ("date", "timestamp", "datetime", "date time", "age"),
    "state": ("status", "condition"),
    "events": ("failures",),
    "count": ("quantity", "qty"),
    "start": ("installed",),
}
_NUMBERED = re.compile(r"(?<=\w) (id|no|nr|number|name|code)$")


def is_time_unit(word: str) -> bool:
    unit = unit_of_word(word)
    return unit is not None and unit.power == DURATION


def name_of(heading: str) -> str:
    """Without its unit, as in "time (d)" or "time_days"; "days" alone is the time."""
    name, unit = name_and_unit(heading)
    words = words_of(name)
    if not unit and words and is_time_unit(words[-1]):
        words = words[:-1] or ["time"] * (len(words[-1]) > 1)
    return " ".join(words)


def unit_in(heading: str) -> str:
    """Wherever it stands, as in "Days to failure". Empty if there is none."""
    name, unit = name_and_unit(heading)
    if f" in {unit}" in heading and TIME_UNIT.search(name):  # as in "days in service"
        name, unit = heading, ""
    words, spaced = words_of(name), name.replace("_", " ")
    found = [unit] if unit else [word for word in words[-1:] if is_time_unit(word)]
    found += [match[match.lastgroup or 0] for match in TIME_UNIT.finditer(spaced)]
    is_scaled = FACTOR.search(spaced) or re.search(r"\b(k|1000s?|1e\d+)\b", " ".join(words))
    # In "day of failure" or "min. life", the word may be a unit or not.
    is_doubtful = not found and any(is_time_unit(word) for word in words if len(word) > 1)
    if is_scaled or is_doubtful or len({canonical(x) for x in found}) > 1:
        raise JaxrelError(
            f"the heading '{heading}' leaves the unit in doubt. Write it as in 'time (days)'."
        )
    return found[0] if found else ""


def spelled_as(heading: str, header: Sequence[str]) -> str:
    """As the header has it, if that differs in case alone."""
    alike = [x for x in header if x.casefold() == heading.casefold()]
    return alike[0] if len(alike) == 1 else heading


def places_of(header: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """By role. `chosen` has the headings that the user named."""
    chosen = {role: spelled_as(x, header) for role, x in chosen.items()}
    places = {role: list(header).index(x) for role, x in chosen.items() if x in header}
    names = [name_of(heading) for heading in header]
    for role in ROLES:
        known = [role, *_ALIASES.get(role, ())]
        spelled = [_NUMBERED.sub("", x) for x in names] if role == "unit" else names
        for name in known:
            free = [k for k, x in enumerate(spelled) if x == name and k not in places.values()]
            if free and role not in places:
                places[role] = free[0]
    return places
