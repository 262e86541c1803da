"""Keep the rows of field data that `where` asks for."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError, counted, listing, notify, unknown
from jaxrel.formats.field_data.headings import spelled_as
from jaxrel.formats.field_data.sheet import Column, Sheet, text_of
from jaxrel.model.chain import Mask

Where = Mapping[str, Any]  # by heading, the value or the values to keep


class Filter(NamedTuple):
    column: Column
    passes: Mask


def filters_of(sheet: Sheet, where: Where | None) -> list[Filter]:
    """Case and spaces do not matter."""
    if not isinstance(where, Mapping | None):
        raise JaxrelError("where is {heading: value}, such as {'Type': 'corrective'}")
    columns, found = {x.heading: x for x in (*sheet.columns.values(), *sheet.others)}, []
    for heading, wanted in (where or {}).items():
        if (heading := spelled_as(str(heading), list(columns))) not in columns:
            raise JaxrelError(f"{sheet.origin}: {unknown('column', heading, columns)}")
        codes, texts = columns[heading].distinct
        plain, kept = np.array([_plain(x) for x in texts]), np.zeros(len(texts), dtype=bool)
        for value in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
            if not (matches := plain == _plain(text_of(value))).any():
                problem = unknown(f"value of '{heading}'", text_of(value), texts.tolist())
                raise JaxrelError(f"{sheet.origin}: {problem}")
            kept |= matches
        if alike := _near_misses(texts[~kept].tolist(), texts[kept].tolist()):
            notify(
                f"{sheet.origin}: rows whose '{heading}' is {listing(map(repr, alike))} are left "
                "out"
            )
        if blank := int(
            (texts == "")[codes].sum() * (sheet.kind != "orders" and "" not in plain[kept])
        ):
            notify(f"{sheet.origin}: {counted(blank, 'row')} with no '{heading}' are left out")
        found.append(Filter(columns[heading], kept[codes]))
    return found


def _plain(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def _near_misses(left: Sequence[str], kept: Sequence[str]) -> list[str]:
    """The texts that have a wanted word within them."""
    words = [re.sub(r"[\W\d]", "", _plain(x)) for x in kept if not re.search(r"\d", x)]
    return [x for x in left if any(y[1:] and y in re.sub(r"\W", "", _plain(x)) for y in words)]


def selected(sheet: Sheet, filters: list[Filter]) -> Sheet:
    if not filters:
        return sheet
    passes = np.all([x.passes for x in filters], axis=0)
    if not passes.any():
        raise JaxrelError(f"{sheet.origin}: no row has all that `where` asks for")
    others = (
        f"'{column.heading}' is {listing(dict.fromkeys(x or 'blank' for x in column.texts[~own]))}"
        for column, own in filters
        if not own.all()
    )
    account = f"{counted((~passes).sum(), 'row')} left out, where {' or '.join(others)}"
    return sheet.part(passes, [x.column for x in filters], account * (not passes.all()))
