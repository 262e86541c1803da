"""What a method reads off a solved chain: linear, non-negative sums over its distribution.

`chain_readings` turns these into the readings that formulas take.
"""

from typing import Literal, NamedTuple

from jaxrel.measures.readings import Quantity

ANY = Quantity("any")  # state
LOSS = Quantity("loss")  # of the chain's mass; the rate of failures, unless outflows are stated


def paid(reward: str, term: int) -> Quantity:
    """How often, or for what share of the time, a reward's term is paid."""
    return Quantity("paid", reward, term)


def unpaid(reward: str, term: int) -> Quantity:
    return Quantity("unpaid", reward, term)


class Probe(NamedTuple):
    """A `level` is read at a time or in the long run; a `total` is integrated up to there.

    `scale` multiplies every level, `residual` is the mean remaining life, and `variance` is the
    squared cv of a life that starts up. `exceedance` and `deviation` are the readings themselves.
    """

    reading: Literal["level", "total", "scale", "residual", "variance", "exceedance", "deviation"]
    quantity: Quantity = ANY
    perturbation: int = 0  # above 0, the value as one kind of numerical error would change it


SCALE, RESIDUAL, RELATIVE_VARIANCE = Probe("scale"), Probe("residual"), Probe("variance")
