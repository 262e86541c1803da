"""A model, the points to solve it at, and the oracle that knows the answers."""

from collections.abc import Callable
from dataclasses import dataclass, field

# Values and elasticities, as promised in docs/methods.md.
PLAIN, INTEGRATED, INVERTED = (1e-12, 1e-10), (1e-8, 1e-8), (1e-6, 1e-6)


@dataclass
class Trial:
    sections: dict | str  # or a PRISM, Open-PSA or Galileo text
    points: list
    wrt: list
    oracle: Callable  # from the parameters, and the time if there are any, to the measures
    tolerances: tuple
    times: list | None = None
    arithmetic: str = "mpmath"  # or "complex", or "simulation"
    digits: int = 0  # if fewer will do
    forced: str = ""  # one of the ways for large chains
    more: dict = field(default_factory=dict)  # further arguments of the sweep
    analysis: Callable | None = None  # in place of a sweep: from jaxrel, the model and this trial
