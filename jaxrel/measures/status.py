"""The flag that each point carries, and why a result may be NaN without one."""

from enum import IntEnum


class Status(IntEnum):
    """The kind of a point's `Reason`."""

    GOOD = 0
    INVALID = 1
    INACCURATE = 2


FLAG_MEANINGS = {
    Status.GOOD: "good",
    Status.INVALID: "invalid_rate",
    Status.INACCURATE: "accuracy_missed",
}
# For cubes that have no `reason`.
EXPLANATIONS = {
    Status.INVALID: "a rate or probability is negative or not finite, or the constants are wrong",
    Status.INACCURATE: "no method reached the accuracy",
}
NO_VALUE = "the value is infinite or undefined"
NO_DERIVATIVE = {
    1: "the measure has a corner or a jump there, or no method reached the accuracy",
    2: "a first derivative is NaN or has a corner, or the point needed elimination on germs",
}


def why_undefined(measure: str) -> str:
    if measure in ("mut", "mdt"):
        return f"0/0: in the long run, the system is never {'up' if measure == 'mut' else 'down'}"
    if measure == "hazard":
        return "0/0, as no life lasts until then; or a cumulative hazard has a corner there"
    if measure.startswith("lifetime_"):
        return "the system may never fail, and its endless payments cancel"
    return "its formula has no value there, as in 0/0 or 0 x infinity"
