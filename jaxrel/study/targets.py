"""The targets that a study states, such as "downtime_per_year < 5 min" or "SIL 2"."""

import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from jaxrel.errors import JaxrelError, unknown
from jaxrel.measures.catalogue import OF_DOWNTIME
from jaxrel.measures.expressions import is_expression, variable_name
from jaxrel.measures.safety import DEMAND_MODES, LOW_DEMAND
from jaxrel.model.expressions import names_in, parse_expression

_COMPARISON = re.compile(r"\s*([^<>]+?)\s*([<>])(=?)\s*([-+.\d(].*?)\s*")
_SIL = re.compile(r"\s*SIL\s*([1-4])\s*", re.IGNORECASE)


class Target(NamedTuple):
    text: str
    measure: str
    is_above: bool
    is_strict: bool
    level: str  # perhaps with a unit
    basis: str = ""  # what a SIL is judged on


def mode_asked_by(targets: Iterable[str]) -> str:
    """For a model that names none, a SIL target means low demand."""
    return LOW_DEMAND * any(map(_SIL.fullmatch, targets))


def parse_target(
    text: Any, measures: Collection[str], safety: str, others: Collection[str] | None = None
) -> Target:
    """The measures of the downtime follow from each other, so any of them will do. `safety` is the
    model's mode of operation, if it has one. An expression may use the `others` too, or by
    default any name."""
    if sil := _SIL.fullmatch(str(text)):
        mode = DEMAND_MODES[safety or LOW_DEMAND]
        limit = f"{mode.limit_of(int(sil[1])):g}"
        basis = f"in {mode.words} mode, on a {mode.figure} below {limit}"
        target = Target(f"SIL {sil[1]}", mode.measures[-1], False, True, limit, basis)
    elif match := _COMPARISON.fullmatch(str(text)):
        target = Target(text.strip(), match[1], match[2] == ">", not match[3], match[4])
    else:
        raise JaxrelError(
            f"a target is like 'mttf > 1e6', 'downtime_per_year < 5 min' or 'SIL 2', not {text!r}"
        )
    known = [*measures, *(OF_DOWNTIME if set(measures) & set(OF_DOWNTIME) else ())]
    used = {target.measure}
    if is_expression(target.measure) and variable_name(target.measure) not in measures:
        used, known = names_in(parse_expression(target.measure)), [*measures]
        known += used if others is None else others
    elif is_expression(target.measure):
        used = set()
    for name in sorted(used.difference(known)):
        raise JaxrelError(
            f"the target '{text}' needs a measure that the study lacks: "
            + unknown("measure", name, dict.fromkeys(known))
        )
    return target
