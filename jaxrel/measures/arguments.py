"""Checks on the numbers that users pass in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError, listing
from jaxrel.measures.catalogue import Measure
from jaxrel.model.model import Reals


def real_array(values: Any, what: str) -> Reals:
    """A number or a flat sequence of numbers, as a float64 array that may share its memory."""
    try:
        array = np.asarray(list(values) if isinstance(values, range) else values)
    except ValueError:
        raise JaxrelError(f"{what} must be a flat list of numbers") from None
    if array.dtype.kind not in "fiu":
        items = np.asarray(values, dtype=object).ravel()
        wrong = [x for x in items if isinstance(x, bool) or not isinstance(x, int | float)]
        if wrong:
            raise JaxrelError(f"{what} must be numeric, not {wrong[0]!r}")
    if array.ndim > 1:
        raise JaxrelError(f"{what} must be a flat list of numbers, not of shape {array.shape}")
    if array.size == 0:
        raise JaxrelError(f"{what} has no values")
    return array.astype(np.float64, copy=False)


def checked_times(times: Any, measures: Sequence[Measure]) -> Reals:
    """The times as given, or none if no measure needs any."""
    timed = [measure.name for measure in measures if measure.question.timed]
    if times is None:
        if timed:
            raise JaxrelError(f"give times for {listing(timed)}, such as times=[0, 10, 100]")
        return np.zeros(0)
    array = real_array(times, "times")
    for time in array.ravel():
        if not 0 <= time < np.inf:
            hint = " Use a steady_ measure for the long run." if time == np.inf else ""
            raise JaxrelError(f"times must be finite and not negative, but one is {time:g}.{hint}")
    return array if timed else np.zeros(0)
