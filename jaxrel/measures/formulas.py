"""Each measure as one formula over readings. It serves chains and structures alike."""

from collections.abc import Callable

import numpy as np

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.readings import (
    DOWN,
    EACH_STATE,
    EARNED,
    EARNED_IN_STATES,
    FAILURES,
    FAILURES_BY_MODE,
    UNDETECTED_FAILURES,
    UP,
    Quantity,
    Reading,
    Readings,
    Values,
)
from jaxrel.model.units.names import MINUTES_A_YEAR, hours_in

FORMULAS: dict[str, Callable[[Readings], Values]] = {
    "mttf": lambda r: r.total(UP),
    "ttf_std": lambda r: r.spread(),
    "failure_mode_probability": lambda r: r.total(FAILURES_BY_MODE),
    "steady_availability": lambda r: r.level(UP),
    "steady_unavailability": lambda r: r.level(DOWN),
    "downtime_per_year": lambda r: MINUTES_A_YEAR * r.level(DOWN),
    "steady_probability": lambda r: r.level(EACH_STATE),
    "failure_frequency": lambda r: r.level(FAILURES),
    "pfd_avg": lambda r: r.level(DOWN),
    "pfh": lambda r: r.level(UNDETECTED_FAILURES) / float(hours_in(r.time_unit) or 1),
    "mut": lambda r: r.ratio(r.level(UP), r.level(FAILURES)),
    "mdt": lambda r: r.ratio(r.level(DOWN), r.level(FAILURES)),
    "mtbf": lambda r: r.reciprocal(r.level(FAILURES)),
    "reliability": lambda r: r.level(UP),
    "unreliability": lambda r: r.level(DOWN),
    "hazard": lambda r: r.hazard(),
    "availability": lambda r: r.level(UP),
    "unavailability": lambda r: r.level(DOWN),
    "probability": lambda r: r.level(EACH_STATE),
    "interval_availability": lambda r: r.mean(UP),
    "interval_unavailability": lambda r: r.mean(DOWN),
    "expected_failures": lambda r: r.total(FAILURES),
    "downtime_exceedance": lambda r: r.exceedance(DOWN),
    "interval_availability_std": lambda r: r.deviation(DOWN),
    "mission_reliability": lambda r: r.level(UP),
    "mission_unreliability": lambda r: r.level(DOWN),
    "phase_unreliability": lambda r: r.by_phase(DOWN),
}
# A label counts as a reward of 1 in each of its states.
REWARD_FORMULAS: dict[str, Callable[[Readings, str], Values]] = {
    "steady_R": lambda r, name: r.level(Quantity(EARNED, name)),
    "lifetime_R": lambda r, name: r.total(Quantity(EARNED, name)),
    "instant_R": lambda r, name: r.level(Quantity(EARNED, name)),
    "state_reward_R": lambda r, name: r.level(Quantity(EARNED_IN_STATES, name)),
    "cumulative_R": lambda r, name: r.total(Quantity(EARNED, name)),
    "cumulative_R_std": lambda r, name: r.times * r.deviation(Quantity(EARNED, name)),
    "production_availability": lambda r, name: 1 - r.level(Quantity(EARNED, name)),
    "production_unavailability": lambda r, name: r.level(Quantity(EARNED, name)),
    "interval_production_availability": lambda r, name: 1 - r.mean(Quantity(EARNED, name)),
    "interval_production_unavailability": lambda r, name: r.mean(Quantity(EARNED, name)),
}


def apply_formula(measure: Measure, readings: Readings) -> Values:
    if measure.rewards:
        rows = [readings.level(Quantity(EARNED, name)) for name in measure.rewards]
        return rows[0].__array_namespace__().stack(rows, axis=-2)
    if measure.reward:
        return REWARD_FORMULAS[measure.family](readings, measure.reward)
    return FORMULAS[measure.name](readings)


def readings_of(*measures: Measure) -> list[Reading]:
    """Those that their formulas use, found by rehearsing them on plain numbers."""
    asked: dict[Reading, None] = {}

    def read(reading: Reading) -> Values:
        asked[reading] = None
        return np.ones((1, 1))

    with np.errstate(all="ignore"):
        for measure in measures:
            apply_formula(measure, Readings(read, np.ones((1, 1)), "h"))
    return list(asked)
