"""What a study's `simulate` asks for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError, unknown
from jaxrel.limits import MOST_HISTORIES, MOST_KEPT_HISTORIES, check_count
from jaxrel.model.units.given import for_quantity

_USUAL_HISTORIES, _USUAL_LIMIT = 10_000, 10_000_000


@dataclass(frozen=True)
class Options:
    histories: int  # with a precision, the most
    seed: int = 0
    precision: float | None = None
    quantiles: tuple[float, ...] = ()
    warm_up: float | None = None

    @property
    def record(self) -> dict[str, Any]:
        """As `options_from` reads it."""
        given = {x.name: getattr(self, x.name) for x in fields(self)}
        given["quantiles"] = list(self.quantiles) or None
        return {name: value for name, value in given.items() if value is not None}


def options_from(given: Any, time_unit: str) -> Options | None:
    if given is None or given is False:
        return None
    if given is not True and not isinstance(given, Mapping):
        raise JaxrelError(
            f"simulate must be a mapping such as {{histories: 10000}}, not {given!r}", ("simulate",)
        )
    stated = {} if given is True else {x: y for x, y in given.items() if y is not None}
    for name in (x for x in stated if x not in (known := [y.name for y in fields(Options)])):
        raise JaxrelError(unknown("key of simulate", name, known), ("simulate", str(name)))

    def checked(name: str, value: Any, low: float, high: float, wanted: str) -> Any:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and low < value < high and ("whole" not in wanted or value % 1 == 0)):
            raise JaxrelError(
                f"simulate.{name} must be {wanted}, not {value!r}", ("simulate", name)
            )
        return int(value) if "whole" in wanted else float(value)

    def optional(name: str, value: Any, high: float, wanted: str) -> Any:
        return None if value is None else checked(name, value, 0, high, wanted)

    precision = optional("precision", stated.get("precision"), 1, "a share between 0 and 1")
    histories = stated.get("histories", _USUAL_LIMIT if precision else _USUAL_HISTORIES)
    histories = checked("histories", histories, 1, math.inf, "a whole number of at least 2")
    levels = stated.get("quantiles", ())
    levels = (
        levels
        if isinstance(levels, Sequence | np.ndarray) and not isinstance(levels, str)
        else [levels]
    )
    quantiles = [checked("quantiles", x, 0, 1, "shares between 0 and 1") for x in levels]
    most = MOST_KEPT_HISTORIES if quantiles else MOST_HISTORIES
    check_count(
        histories,
        most,
        "simulate.histories" + " with quantiles" * bool(quantiles),
        ("simulate", "histories"),
    )
    warm_up = for_quantity(stated.get("warm_up"), time_unit, "simulate.warm_up")
    return Options(
        histories,
        checked("seed", stated.get("seed", 0), -1, 2**63, "a whole number from 0 to 2^63 - 1"),
        precision,
        tuple(dict.fromkeys(quantiles)),
        optional("warm_up", warm_up, math.inf, "a time above 0"),
    )
