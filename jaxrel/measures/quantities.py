"""What measures ask of a solved chain: linear, non-negative readings of its distribution."""

from typing import Literal, NamedTuple


class Quantity(NamedTuple):
    kind: str
    reward: str = ""
    term: int = 0


UP, DOWN, ANY = Quantity("up"), Quantity("down"), Quantity("any")
EACH_STATE = Quantity("each state")
FAILURES = Quantity("failures")  # the rate from up states to down states
UNDETECTED_FAILURES = Quantity("undetected failures")  # those of them that stay hidden
LOSS = Quantity("loss")  # of the chain's mass; the same, unless outflows are stated
FAILURES_BY_MODE = Quantity("failures by mode")


def paid(reward: str, term: int) -> Quantity:
    """How often, or for what share of the time, a reward's term is paid."""
    return Quantity("paid", reward, term)


def unpaid(reward: str, term: int) -> Quantity:
    return Quantity("unpaid", reward, term)


class Probe(NamedTuple):
    """A `level` is read at a time or in the long run; a `total` is integrated up to there.

    `scale` multiplies every level, `residual` is the mean remaining life, and `variance` is the
    squared cv of a life that starts up.
    """

    reading: Literal["level", "total", "scale", "residual", "variance"]
    quantity: Quantity = ANY
    rival: int = 0  # above 0, a slightly different value that tells how accurate this one is


SCALE, RESIDUAL, RELATIVE_VARIANCE = Probe("scale"), Probe("residual"), Probe("variance")
