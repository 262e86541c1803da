"""IEC 61508's modes of operation, and the safety integrity levels of each.

A figure gets a SIL only if its model says that it is a safety function, or a target asks for one.
"""

import hashlib
from functools import lru_cache
from typing import NamedTuple

from jaxrel.model.model import Model


class DemandMode(NamedTuple):
    """What a safety function is graded on."""

    words: str
    figure: str  # the standard's name for what is graded
    measures: tuple[str, ...]  # those that are this figure
    sil_1_below: float  # each further level is a decade lower

    def limit_of(self, level: int) -> float:
        return float(f"{self.sil_1_below / 10 ** (level - 1):g}")


LOW_DEMAND = "low_demand"
DEMAND_MODES = {
    LOW_DEMAND: DemandMode("low-demand", "PFDavg", ("pfd_avg", "steady_unavailability"), 1e-1),
    "high_demand": DemandMode("high-demand", "PFH", ("pfh",), 1e-5),
}
MODE_OF_FIGURE = {mode.figure: mode for mode in DEMAND_MODES.values()}
# The bundled safety_function has no key `safety`, as a new text would make each of its stored cubes
# another study. These begin the SHA-256 of its released texts.
_BUNDLED = ("b0591d187e3e2a07", "6dd3620e95920a55")


@lru_cache(maxsize=16)
def mode_of_text(model_text: str) -> str:
    return LOW_DEMAND * hashlib.sha256(model_text.encode()).hexdigest().startswith(_BUNDLED)


def demand_mode(model: Model) -> str:
    """Empty unless it is a safety function."""
    return model.safety or mode_of_text(model.source.text)


def grades_in(mode: str) -> dict[str, str]:
    """The standard's name for each measure that gets a SIL in this mode, if there is one."""
    found = DEMAND_MODES.get(mode)
    return dict.fromkeys(found.measures, found.figure) if found else {}
