"""Implicit Euler steps of one length, whose cost does not depend on the fastest rate.

A step is the chain's distribution after an exponential time, so it is a system of visits, and every
state keeps its relative accuracy. `sharpening` turns the readings into those at fixed times.
"""

import numpy as np

from jaxrel.reasons import Reason
from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.dynamics import Dynamics
from jaxrel.solvers.sparse.numbers import (
    RESOLVED,
    ROUNDING,
    Progress,
    UnsolvedError,
    Vector,
    Wide,
    inflows,
)
from jaxrel.solvers.sparse.recall import Recall
from jaxrel.solvers.sparse.sharpening import sharpened, steps_for
from jaxrel.solvers.sparse.visits import Visits

_AIM = 1e-12  # for the bound on one step's error, which sharpening may multiply by 3,000
_LARGEST_ERROR = 2e-10  # of one step; a fiftieth of the promise, as the weights amplify it
_TOLERANCE = 2e-9  # of the estimate of a reading's error
_SLIGHT = 1e-4  # of the least reading
_MOST_FALL = 100.0  # of a reading below the sum of the slight masses; then the steps are taken anew
_STEPS_TO_MEASURE = {1, 2, 16, 128, 1024, 8192}  # the amplification, which changes slowly
_STATIONARY = 1e-13  # what is left of a change after this adds up smoothly, step by step
_STEPS_PER_CHECK = 4  # it bears on speed alone
_MOST_EXTRA_STEPS = 1500  # a trend that needs more ends below 1e-300


class ImplicitSteps:
    """Steps on as far as the times that it is asked for need."""

    def __init__(self, dynamics: Dynamics, length: float, steps: float, progress: Progress) -> None:
        """About `steps` will be taken."""
        self._dynamics, self._length, self._planned = dynamics, Wide(length), int(steps_for(steps))
        self._progress = progress
        (own, *changes), graph = dynamics.layers, dynamics.graph
        self._outflow = dynamics.outflow(own, Wide) + 1 / self._length
        jumps = inflows(graph, own.rates / self._outflow[graph.source])
        leaks = (own.exits + 1 / self._length) / self._outflow
        costs = Costs(graph.size, jumps.nnz, dynamics.width, self._planned * len(dynamics.layers))
        self._system = Visits(jumps, leaks, costs, lambda _: progress(""))
        self._changes = [dynamics.generator(change, Wide) for change in changes]
        self._start(may_neglect=True)

    def _start(self, may_neglect: bool) -> None:
        """With `may_neglect`, masses far below every reading so far are not resolved."""
        self._may_neglect = may_neglect
        self._slight: Vector = np.zeros((), Wide)  # a mass
        self._neglected: Vector = np.zeros((), Wide)  # a bound on what that has cost
        self._masses = [layer.initial.astype(Wide) for layer in self._dynamics.layers]
        self._growth: Vector | None = None
        self._recalls = [Recall() for _ in self._masses]
        self._readings: list[Vector] = []
        self._floors: list[Vector] = []
        self._tolerance = _AIM

    def at(self, time: float) -> Vector | None:
        """(layers, readings), or None if the steps are too long for these to converge."""
        found = self._sharpened(time)
        if found is not None and self._neglected:
            means = found[0] / np.where(self._dynamics.is_total, time, 1)
            if self._neglected > _AIM * _MOST_FALL * self._least_mass(means):
                self._start(may_neglect=False)  # a reading has fallen since
                return self._sharpened(time)
        return found

    def _sharpened(self, time: float) -> Vector | None:
        steps = float(time / self._length)
        needed = int(steps_for(steps))
        while needed <= steps_for(steps + _MOST_EXTRA_STEPS):
            while len(self._readings) < needed:
                self._step()
            series, envelopes = self._series()
            found = sharpened(
                series.reshape(len(series), -1), envelopes.reshape(len(series), -1), steps
            )
            values, errors, ceilings, wanted = (x.reshape(series.shape[1:]) for x in found)
            # A derivative is judged beside its value, as an elasticity is.
            is_right = errors <= _TOLERANCE * np.maximum(np.abs(values), np.abs(values[0]))
            is_right |= ~series.any(axis=0)
            spread = 1 + self._length * self._dynamics.fastest
            is_open = ~is_right & (ceilings * spread > self._dynamics.negligible)
            if not is_open.any():
                return np.where(is_right, values, 0).astype(float)
            if np.isfinite(errors[is_open]).any():
                break
            needed = int(wanted[is_open].max())
        return None

    def _series(self) -> tuple[Vector, Vector]:
        """(steps, layers, readings); and positive ones, with like trends."""
        series = np.array(self._readings)
        envelopes = series[:, :1] + np.abs(series) + np.array(self._floors)[:, None, None]
        is_total = self._dynamics.is_total
        for table in (series, envelopes):
            table[..., is_total] = self._length * np.cumsum(table[..., is_total], axis=0)
        return series, np.maximum(envelopes, np.finfo(Wide).tiny)

    def _step(self) -> None:
        if self._growth is None:
            before = self._masses
            self._solve_step()
            if len(self._readings) % _STEPS_PER_CHECK == 0:
                self._growth = self._settled_growth(before)
        else:
            self._readings.append(self._growth @ self._readings[-1])
            self._floors.append(self._growth[0, 0] * self._floors[-1])

    def _settled_growth(self, before: list[Vector]) -> Vector | None:
        """Once every mass changes by one factor, it always will. Gives the matrix that takes the
        layers of a reading from one step to the next."""
        if not (whole := before[0].sum()):
            return None
        factor = self._masses[0].sum() / whole
        growth: Vector = factor * np.eye(len(before), dtype=Wide)
        least = self._masses[0] + self._slight / len(before[0])
        for layer, (old, new) in enumerate(zip(before, self._masses)):
            if layer:
                growth[layer, 0] = (new.sum() - factor * old.sum()) / whole
            gap = new - factor * old - (growth[layer, 0] * before[0] if layer else 0)
            if (np.abs(gap) > _STATIONARY * (np.abs(new) + least)).any():
                return None
        return growth

    def _solve_step(self) -> None:
        count, system = len(self._readings) + 1, self._system
        self._progress(f"implicit step {count:,} of about {max(self._planned, count):,}")
        given, slight = (
            self._masses[0] / self._length,
            self._slight / self._length / len(self._outflow),
        )
        visits = self._solved(0, given, np.full(len(given), slight))
        if count in _STEPS_TO_MEASURE:
            amplification = system.amplification(given, visits, slight)
            if not amplification * ROUNDING <= _LARGEST_ERROR:
                raise UnsolvedError(Reason.TOO_STIFF)
            self._tolerance = _AIM / amplification
            visits = system.solve(given, self._tolerance, visits, beside=slight).values
        masses = [np.maximum(visits, 0) / self._outflow]
        for layer, change in enumerate(self._changes, 1):
            given = self._masses[layer] / self._length + change @ masses[0]
            masses.append(self._solved(layer, given, np.abs(visits) + slight) / self._outflow)
        self._masses = masses
        self._readings.append(self._dynamics.read(masses))
        self._floors.append(RESOLVED * masses[0].max())
        self._neglected = self._neglected + self._slight * _AIM
        if self._may_neglect:
            self._slight = _SLIGHT * self._least_mass(self._readings[-1][0])

    def _solved(self, layer: int, given: Vector, beside: Vector) -> Vector:
        if self._system.is_direct:
            return self._system.solve(given, self._tolerance, beside=beside).values
        recall = self._recalls[layer]
        found = self._system.solve(
            given, self._tolerance, recall.guess(given, beside), beside=beside
        )
        recall.keep(given, found.values)
        return found.values

    def _least_mass(self, readings: Vector) -> Vector:
        """That could make any of these readings by itself."""
        greatest = self._dynamics.greatest_weights
        return np.asarray((readings[greatest > 0] / greatest[greatest > 0]).min(initial=1))
