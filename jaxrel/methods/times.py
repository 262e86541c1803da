"""The times, and the levels of downtime, at which measures are asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError, listing
from jaxrel.formats.numbers import real_array
from jaxrel.limits import MOST_LEVELS_OF_DOWNTIME, MOST_TIMES, check_count
from jaxrel.measures.catalogue import Measure
from jaxrel.model.chain import Reals


def checked_times(times: Any, measures: Sequence[Measure]) -> Reals:
    """The times as given, or none if no measure needs any."""
    timed = [measure.name for measure in measures if measure.question.timed]
    if times is None:
        if timed:
            raise JaxrelError(f"give times for {listing(timed)}, such as times=[0, 10, 100]")
        return np.zeros(0)
    array = real_array(times, "times")
    check_count(array.size, MOST_TIMES, "the values of times")
    for time in array[~((array >= 0) & (array < np.inf))]:
        hint = " Use a steady_ measure for the long run." if time == np.inf else ""
        raise JaxrelError(f"times must be finite and not negative, but one is {time:g}.{hint}")
    return array if timed else np.zeros(0)


def checked_levels(levels: Any, measures: Sequence[Measure]) -> tuple[float, ...]:
    asking = [measure.name for measure in measures if measure.axis == "level"]
    if levels is None:
        if asking:
            raise JaxrelError(f"give levels of downtime for {listing(asking)}, such as levels=8.76")
        return ()
    if not asking:
        raise JaxrelError("levels serve downtime_exceedance, which is not among the measures")
    array = np.atleast_1d(real_array(levels, "levels"))
    check_count(array.size, MOST_LEVELS_OF_DOWNTIME, "the values of levels")
    if not ((array >= 0) & (array < np.inf)).all() or len(set(array.tolist())) < array.size:
        raise JaxrelError("levels must be distinct, finite and not negative")
    return tuple(array.tolist())
