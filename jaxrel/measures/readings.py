"""The few things that a measure's formula may read, and that every kind of model supplies.

A reading is a quantity, such as "the system is down", taken in some way: its level, or its total
over time. The question says when: at given times or in the long run, and with repairs or only
until the first failure. Arrays are (time, row, batch), without the axes that they lack.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

Values = Any  # JAX arrays, or plain numbers while a formula is rehearsed


class Question(NamedTuple):
    """Measures with the same question share one solution."""

    until_failure: bool
    timed: bool
    at_phase_ends: bool = False
    is_of_spreads: bool = False  # of totals between histories, and not of their means
    is_a_property: bool = False


LIFETIME, LONG_RUN = Question(True, False), Question(False, False)
SURVIVAL, TRANSIENT = Question(True, True), Question(False, True)
MISSION = Question(True, False, at_phase_ends=True)
SPREADS = Question(False, True, is_of_spreads=True)
PROPERTY = Question(False, False, is_a_property=True)


class Quantity(NamedTuple):
    """Something that each state or transition has, such as being down or earning a reward."""

    kind: str
    reward: str = ""
    term: int = 0


UP, DOWN, EACH_STATE = Quantity("up"), Quantity("down"), Quantity("each state")
FAILURES = Quantity("failures")  # the rate from up states to down states
UNDETECTED_FAILURES = Quantity("undetected failures")  # those of them that stay hidden
FAILURES_BY_MODE = Quantity("failures by mode")
EARNED, EARNED_IN_STATES = "earned", "earned in states"  # the kinds of a reward's rate


class Reading(NamedTuple):
    """A quantity, and the way in which it is taken."""

    kind: Literal[
        "level", "total", "start", "hazard", "spread", "by phase", "exceedance", "deviation"
    ]
    quantity: Quantity = UP


_LEVELS = (UP.kind, DOWN.kind, EACH_STATE.kind, FAILURES.kind, EARNED, EARNED_IN_STATES)
# The quantities that each question has, by the kind of reading.
_DEFINED: dict[Question, dict[str, tuple[str, ...]]] = {
    LONG_RUN: {"level": (*_LEVELS, UNDETECTED_FAILURES.kind)},
    TRANSIENT: {
        "level": _LEVELS,
        "total": (UP.kind, DOWN.kind, FAILURES.kind, EARNED),
        "start": (UP.kind, DOWN.kind, EARNED),
    },
    SURVIVAL: {"level": (UP.kind, DOWN.kind), "hazard": (UP.kind,)},
    LIFETIME: {"total": (UP.kind, FAILURES_BY_MODE.kind, EARNED), "spread": (UP.kind,)},
    SPREADS: {"exceedance": (DOWN.kind,), "deviation": (DOWN.kind, EARNED)},
    MISSION: {"level": (UP.kind, DOWN.kind), "by phase": (DOWN.kind,)},
}


def is_defined(question: Question, reading: Reading) -> bool:
    return reading.quantity.kind in _DEFINED[question].get(reading.kind, ())


@dataclass(frozen=True)
class Readings:
    """A solved model, as a formula sees it."""

    read: Callable[[Reading], Values]
    times: Values  # (time, 1)
    time_unit: str
    # JAX's own, once there is a solution. This module does without it, so that commands start fast.
    where: Callable[..., Values] = np.where
    reciprocal: Callable[[Values], Values] = np.reciprocal

    def level(self, quantity: Quantity) -> Values:
        """Its mean at each time, at the end of the mission, or in the long run."""
        return self.read(Reading("level", quantity))

    def total(self, quantity: Quantity) -> Values:
        """The integral of its level, up to each time or over the whole life."""
        return self.read(Reading("total", quantity))

    def mean(self, quantity: Quantity) -> Values:
        """Over the interval up to each time."""
        started = self.times > 0
        mean = self.total(quantity) / self.where(started, self.times, 1.0)
        return self.where(started, mean, self.read(Reading("start", quantity)))

    def hazard(self) -> Values:
        """The rate of the first failure, given none so far."""
        return self.read(Reading("hazard"))

    def spread(self) -> Values:
        """The standard deviation of the time to the first failure."""
        return self.read(Reading("spread"))

    def exceedance(self, quantity: Quantity) -> Values:
        """The probability that its total by each time is above each of the study's levels."""
        return self.read(Reading("exceedance", quantity))

    def deviation(self, quantity: Quantity) -> Values:
        """The standard deviation, between histories, of its mean up to each time."""
        return self.read(Reading("deviation", quantity))

    def by_phase(self, quantity: Quantity) -> Values:
        """What its level gains in each phase."""
        return self.read(Reading("by phase", quantity))

    def ratio(self, top: Values, bottom: Values) -> Values:
        # 0/0 is spelled out, as a product with a constant 0 may be folded.
        return top * self.reciprocal(bottom) + self.where((top == 0) & (bottom == 0), np.nan, 0.0)
