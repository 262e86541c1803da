"""The flag that each point carries."""

from enum import IntEnum


class Status(IntEnum):
    GOOD = 0
    INVALID = 1
    INACCURATE = 2


FLAG_MEANINGS = {
    Status.GOOD: "good",
    Status.INVALID: "invalid_rate",
    Status.INACCURATE: "accuracy_missed",
}
EXPLANATIONS = {
    Status.INVALID: "a rate or probability is negative or not finite",
    Status.INACCURATE: "no method reached the accuracy",
}
