"""Why a point is flagged, and what would help. Cubes store the numbers, so they must stay."""

from enum import IntEnum
from typing import Any, NamedTuple


class Reason(IntEnum):
    """The first two make every result NaN. The others are a method's reasons for giving up, and
    leave standing whatever it did solve."""

    NONE = 0
    INVALID_RATE = 1
    NO_MODEL = 2
    OUT_OF_RANGE = 3
    TOO_MANY_STEPS = 4
    TOO_STIFF = 5
    TOO_SHARP = 6
    UNDERFLOW = 7
    NARROW_LIFE = 8
    UNRESOLVED_LAW = 9
    CORNER_OR_OSCILLATION = 10
    UNRESOLVED_INTEGRAL = 11
    NO_COMMON_PERIOD = 12
    IN_STEP = 13
    CANCELLATION = 14
    UNRESOLVED_RATE = 15
    NEVER_SEEN = 16
    IMPRECISE = 17
    UNSETTLED = 18
    TOO_MANY_EVENTS = 19
    TIME_STANDS_STILL = 20
    RARE_LONG_STAY = 21
    UNRESOLVED_SPREAD = 22
    ROUGH_SPLITTING = 23


def is_missed(reasons: Any) -> Any:
    """Where a method gave up, so that another may be tried."""
    return reasons > Reason.NO_MODEL.value


class Explanation(NamedTuple):
    why: str
    advice: str


EXPLANATIONS = {
    Reason.INVALID_RATE: Explanation(
        "a rate or probability is negative or not finite, or breaks a bound of the model",
        "Narrow the range of the parameters; `jaxrel check` with these values names a bad rate",
    ),
    Reason.NO_MODEL: Explanation(
        "these constants make no model", "Leave this combination of constants out"
    ),
    Reason.OUT_OF_RANGE: Explanation(
        "a mean time or a probability leaves the range of float64",
        "Bring the slowest and the fastest rates closer together",
    ),
    Reason.TOO_MANY_STEPS: Explanation(
        "the time holds too many jumps or periods, and rounding would show",
        "Ask for earlier times or the long run, or leave the choice of method to jaxrel",
    ),
    Reason.TOO_STIFF: Explanation(
        "the chain makes over 1e9 jumps between visits to some of its parts",
        "Treat the fastest transitions as instant",
    ),
    Reason.TOO_SHARP: Explanation(
        "the measure oscillates or rises too sharply for the steps that a large chain allows",
        "Ask for earlier times, or give Erlang laws fewer stages",
    ),
    Reason.UNDERFLOW: Explanation(
        "the reliability is below 1e-280, and the hazard divides by it",
        "Ask for the hazard at earlier times",
    ),
    Reason.NARROW_LIFE: Explanation(
        "the life is too narrow for its standard deviation to keep its digits",
        "Use the reliability at times near the mean",
    ),
    Reason.UNRESOLVED_LAW: Explanation(
        "the mean over a duration's distribution did not reach the accuracy",
        "Give the distribution a less extreme shape, or use an Erlang or hyperexponential law",
    ),
    Reason.CORNER_OR_OSCILLATION: Explanation(
        "Laplace inversion met a corner, a jump or a lasting oscillation",
        "Move the time away from multiples of the fixed durations, or use an Erlang law",
    ),
    Reason.UNRESOLVED_INTEGRAL: Explanation(
        "an integral over time has too many jumps or too heavy a tail",
        "Ask for the reliability or the availability at given times, or for a shorter interval",
    ),
    Reason.NO_COMMON_PERIOD: Explanation(
        "the tests' intervals have no common period short enough to average over",
        "Round the intervals to simple multiples of each other, or use interval_unavailability",
    ),
    Reason.IN_STEP: Explanation(
        "with a rate at 0, fixed durations keep several blocks in step for ever",
        "Give that rate a value above 0, or ask for the unavailability at given times",
    ),
    Reason.CANCELLATION: Explanation(
        "a difference would lose too many digits", "Leave the choice of method to jaxrel"
    ),
    Reason.UNRESOLVED_RATE: Explanation(
        "the rates change too often, are infinite after time 0, or give a life too heavy a tail",
        "Ask for earlier times; write rates that return in a fixed cycle as repeated phases",
    ),
    Reason.NEVER_SEEN: Explanation(
        "no history failed, or none survived, so the standard error is a 95% bound",
        "Simulate more histories, or ask for other times",
    ),
    Reason.IMPRECISE: Explanation(
        "the simulation reached its limit before the precision",
        "Raise simulate.histories, or ask for less precision",
    ),
    Reason.UNSETTLED: Explanation(
        "the simulated means still drift after the warm-up",
        "Give a longer simulate.warm_up, or ask for measures over time",
    ),
    Reason.TOO_MANY_EVENTS: Explanation(
        "one history has too many events",
        "Ask for earlier times, or treat the fastest transitions as instant",
    ),
    Reason.TIME_STANDS_STILL: Explanation(
        "a cycle of events takes no time", "Give one of its events a duration"
    ),
    Reason.RARE_LONG_STAY: Explanation(
        "few histories reach a state that lasts very long, so the life's error is understated",
        "Simulate more histories",
    ),
    Reason.UNRESOLVED_SPREAD: Explanation(
        "the distribution of a total is too narrow, or its tail too deep, for six digits",
        "Ask for other levels or an earlier time, or simulate",
    ),
    Reason.ROUGH_SPLITTING: Explanation(
        "too many blocks are repeated to steer the splitting, so the error may be understated",
        "Compare several seeds, or use an exact method",
    ),
}
