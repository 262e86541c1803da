"""Uniformisation on the host, for the times that are near enough. Every term is non-negative.

The method is Jensen's (1953).
"""

import math

import numpy as np
from scipy import sparse

from jaxrel.solvers.sparse.dynamics import Dynamics
from jaxrel.solvers.sparse.numbers import Progress, Vector

_MARGIN = 1.02  # keeps the diagonal away from zero, where it would lose its relative accuracy
_STEPS_PER_CHECK = 32  # it bears on speed alone
_SPREAD, _EXTRA = 37, 250  # beyond so many standard deviations and steps, a weight is below 1e-300
_TOLERANCE = 1e-14  # for the Poisson tail, beside the smallest result
_SUBNORMAL = 1e-300  # such masses are dropped, as arithmetic on them is slow


def explicit_readings(dynamics: Dynamics, times: Vector, progress: Progress) -> Vector:
    """(times, layers, readings)."""
    own, *changes = dynamics.layers
    pace = max(_MARGIN * dynamics.fastest, 1 / max(times.max(), 1e-300))
    step = (sparse.eye_array(dynamics.graph.size) + dynamics.generator(own, float) / pace).tocsr()
    nudges = [dynamics.generator(change, float) / pace for change in changes]
    windows = [_poisson(pace * time) for time in times]
    greatest = dynamics.greatest_weights
    ceilings = greatest * np.where(dynamics.is_total, times[:, None], 1.0)

    masses = [layer.initial for layer in dynamics.layers]
    found = np.zeros((len(times), len(masses), len(greatest)))
    running, is_open, done = np.zeros(found.shape[1:]), np.ones(len(times), dtype=bool), 0
    while is_open.any():
        progress(f"step {done:,} of about {pace * times.max():,.0f}")
        seen = np.empty((_STEPS_PER_CHECK, *running.shape))
        for row in seen:
            levels = dynamics.read(masses)
            row[:] = np.where(dynamics.is_total, running, levels)
            running += levels / pace
            moved = (step @ x + nudge @ masses[0] for x, nudge in zip(masses[1:], nudges))
            masses = [step @ masses[0], *moved]
        masses = [np.where(np.abs(x) < _SUBNORMAL, 0.0, x) for x in masses]
        for k in np.flatnonzero(is_open):
            first, weights = windows[k]
            start, stop = max(done - first, 0), max(done + len(seen) - first, 0)
            if len(used := weights[start:stop]):
                found[k] += np.tensordot(used, seen[start + first - done :][: len(used)], 1)
                # A result that is still zero may have a derivative, so it stays open.
                rest = weights[stop:].sum() * (done + _EXTRA) * ceilings[k]
                is_open[k] = (rest > _TOLERANCE * found[k, 0]).any() or (
                    weights[stop:].sum() > _TOLERANCE
                )
        done += len(seen)
    return found


def _poisson(mean: float) -> tuple[int, Vector]:
    """The first count that matters, and the weights from there, by ratios from the mode."""
    mode, reach = int(mean), int(_SPREAD * math.sqrt(mean)) + _EXTRA
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / mean)
    weights = np.r_[below[::-1], 1.0, above]
    return mode - len(below), weights / weights.sum()
