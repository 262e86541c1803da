"""A large chain's readings: at near times by explicit steps, and at far ones by implicit steps."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from jaxrel.reasons import Reason
from jaxrel.solvers.sparse.dynamics import Dynamics
from jaxrel.solvers.sparse.explicit_steps import explicit_readings
from jaxrel.solvers.sparse.implicit_steps import ImplicitSteps
from jaxrel.solvers.sparse.numbers import Progress, UnsolvedError, Vector
from jaxrel.solvers.sparse.sharpening import FASTEST_SEEN, FEWEST_STEPS, SLOWEST_SEEN
from jaxrel.solvers.sparse.swings import fastest_swing

_EXPLICIT_PER_IMPLICIT = 100  # steps of like cost, counting those that overshoot the time
MOST_CHEAP_STEPS = _EXPLICIT_PER_IMPLICIT * FEWEST_STEPS
_STEP_COUNTS = [FEWEST_STEPS * 4**k for k in range(5)]  # each try costs more than all before it
_WIDEST_SPAN = 3.0  # of times that share their steps
_MOST_STEPS_TO_SEE = 3 * FEWEST_STEPS  # beyond this, it is cheaper to look at an earlier time
_MOST_WATCHED = 8  # readings, when looking for oscillations at an earlier time
_MOST_EXPLICIT_STEPS = 1e7  # their rounding stays below 1e-8
_MOST_EXPLICIT_PRODUCTS = 2e12  # an hour


def readings_at(dynamics: Dynamics, times: Vector, progress: Progress) -> tuple[Vector, Vector]:
    """(times, layers, readings); and for each time the `Reason`, if it could not be reached."""
    found = np.full((len(times), len(dynamics.layers), len(dynamics.is_total)), np.nan)
    reasons = np.zeros(len(times), dtype=int)
    is_open = np.ones(len(times), dtype=bool)
    far, reason = _FarTimes(dynamics, progress), Reason.TOO_SHARP
    waiting = np.argsort(times)
    waiting = waiting[dynamics.fastest * times[waiting] > MOST_CHEAP_STEPS]
    while len(waiting):
        count = np.searchsorted(times[waiting], _WIDEST_SPAN * times[waiting[0]], side="right")
        span, waiting = waiting[:count], waiting[count:]
        try:
            if (readings := far.readings(times[span])) is not None:
                found[span], is_open[span] = readings, False
        except UnsolvedError as error:
            reason = error.reason
        if is_open[span].any():
            steps = dynamics.fastest * times[span].max()
            products = steps * len(dynamics.graph.source) * len(dynamics.layers)
            if steps > _MOST_EXPLICIT_STEPS or products > _MOST_EXPLICIT_PRODUCTS:
                later = np.r_[span, waiting]
                reasons[later], is_open[later] = reason, False
                break
    if is_open.any():
        found[is_open] = explicit_readings(dynamics, times[is_open], progress)
    return found, reasons


class _FarTimes:
    """Asked in the order of time, as a swing that is over stays over."""

    def __init__(self, dynamics: Dynamics, progress: Progress) -> None:
        self._dynamics, self._progress = dynamics, progress
        self._swing = math.inf  # no faster one is left

    def readings(self, times: Vector) -> Vector | None:
        first, last = times[0], times[-1]
        if self._steps_to_see(last) > FEWEST_STEPS * last / first:
            seen = math.sqrt(FASTEST_SEEN * FEWEST_STEPS / (first * last))
            self._swing = min(
                self._swing, fastest_swing(self._dynamics, first, seen, self._progress)
            )
        while self._steps_to_see(first) > _MOST_STEPS_TO_SEE and self._look_before(first):
            pass
        fewest = max(self._steps_to_see(last) * first / last, FEWEST_STEPS)
        for steps in sorted({max(count, fewest) for count in _STEP_COUNTS}):
            if steps > _STEP_COUNTS[-1] or not self._pays(steps, first):
                break
            marcher = ImplicitSteps(
                self._dynamics, first / steps, steps * last / first, self._progress
            )
            found = []
            for time in times:
                if (readings := marcher.at(time)) is None:
                    break
                found.append(readings)
            else:
                return np.array(found)
        return None

    def _steps_to_see(self, time: float) -> float:
        return (self._swing * time) ** 2 / FASTEST_SEEN

    def _pays(self, steps: float, time: float) -> bool:
        return steps * _EXPLICIT_PER_IMPLICIT <= self._dynamics.fastest * time

    def _look_before(self, limit: float) -> bool:
        """Whether the fastest swings are shown to be over, at a time when few steps can see
        them."""
        own, size = self._dynamics.layers[0], self._dynamics.graph.size
        # Random weights see a swing that the readings do not show yet.
        weights = sparse.csr_array(np.random.default_rng(0).random((1, size)))
        levels = own.reader[np.flatnonzero(~self._dynamics.is_total)][:_MOST_WATCHED]
        reader = sparse.vstack([weights, levels], format="csr")
        probe = replace(
            self._dynamics,
            layers=[own._replace(reader=reader)],
            is_total=np.zeros(reader.shape[0], dtype=bool),
        )
        for steps in _STEP_COUNTS:
            time = math.sqrt(FASTEST_SEEN * steps) / self._swing
            if 2 * steps > self._steps_to_see(limit) or not self._pays(steps, limit):
                break
            if ImplicitSteps(probe, time / steps, steps, self._progress).at(time) is not None:
                self._swing = math.sqrt(SLOWEST_SEEN * steps) / time
                return True
        return False
