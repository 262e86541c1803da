"""Measures over time by series in a resolvent, at a cost that does not grow with the fastest rate.

A result is trusted if the series' estimate of its error is within the promise.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import SMALLEST_SAFE_MASS
from jaxrel.methods.probes import ANY, LOSS, SCALE, Probe
from jaxrel.methods.problem import Probed
from jaxrel.methods.sparse.method import SparseMethod
from jaxrel.reasons import Reason
from jaxrel.solvers.sparse.curves import Curves
from jaxrel.solvers.sparse.series import FOR_FEW_TIMES, FOR_MANY_TIMES, LONG, Series
from jaxrel.solvers.sparse.spans import by_spans
from jaxrel.solvers.sparse.steps import TYPICAL_STEPS, in_steps

_FOR_BOUNDS = 8  # solutions
SOLUTIONS = FOR_FEW_TIMES.terms + _FOR_BOUNDS
_MOST_FEW_TIMES = 3  # more are likely to fill the wider span of a longer series
_TYPICAL_SPANS = 3
_OPERATIONS_PER_NODE = 20  # an exponential, for each time
_SHARE = 0.5  # of the promise, for an estimate that is some ten times the error
_SLOPE_FACTOR = 50  # a derivative's truncation is at most the value's times the number of terms
_NEGLIGIBLE = 1e-110  # the promise ends at 1e-100, and asks for 8 digits there
# A hazard is the ratio of a flow to a mass as small as 1e-280. This leaves it 15 more decades, and
# is still above the least normal float.
_NEGLIGIBLE_FOR_HAZARDS = 1e-15 * SMALLEST_SAFE_MASS
_ALIVE, _FAILING = Probe("level", ANY), Probe("level", LOSS)


class InOneSeries(SparseMethod):
    """Derivatives go forward, each with an estimate of its own error."""

    name = "resolvent series"
    family: Family = "resolvent_series"
    failure = Reason.TOO_SHARP
    in_reverse = False

    def _series(self, times: int) -> Series:
        return FOR_FEW_TIMES if times <= _MOST_FEW_TIMES else FOR_MANY_TIMES

    def cost(self, times: int) -> Cost:
        terms, rows = self._series(times).terms, sum(x.terms.sizes[0] for x in self.shape.readers)
        reading = terms * (times * _OPERATIONS_PER_NODE + rows * (times + terms))
        operations = min(times, _TYPICAL_SPANS) * (
            self.way.operations(terms + _FOR_BOUNDS) + reading
        )
        return Cost(
            operations, self.way.floats + 10 * self.chain.graph.size + rows * (times + terms)
        )

    def floats_per_point(self, times: int, directions: int) -> float:
        vectors = 2 * self._series(times).terms if self.in_reverse else 10 * directions
        return (
            self.cost(times).floats
            + vectors * self.chain.graph.size
            + directions * self.problem.outputs(times)
        )

    def _curves(self, weights: Array, tangents: Array, times: Array) -> Curves:
        series = self._series(len(times))
        for_slopes = self.promise_for_slopes / (_SLOPE_FACTOR if self.in_reverse else 1)
        aim = _SHARE / 2 * min(self.promise, for_slopes)
        return by_spans(
            self.way, self.shape, series, weights, tangents, times, self.in_reverse, aim
        )

    def jets(self, weights: Array, tangents: Array, times: Array) -> tuple[Probed, Verdict]:
        curves = self._curves(weights, tangents, times)
        readings = self.by_probe(curves.jets)
        is_value = (jnp.arange(1 + len(tangents)) == 0)[:, None, None]
        readings[SCALE] = jnp.where(is_value, jnp.ones_like(curves.errors), 0.0)
        settled = curves.errors <= _SHARE * self.promise
        slope_errors = _SLOPE_FACTOR * curves.errors if self.in_reverse else curves.slope_errors
        if len(tangents):
            settled &= slope_errors <= _SHARE * self.promise_for_slopes
        if self.in_reverse:  # what lies behind a rate of 0 shows in no moment
            settled &= ~((weights == 0) & (tangents != 0)).any(axis=(0, 1))
        doubts = {}
        if _FAILING in readings:
            starts = self.shape.flows(weights).initial.sum(axis=0) > 0
            underflows = starts & (readings[_ALIVE][0] <= SMALLEST_SAFE_MASS)
            doubts[_FAILING] = underflows * Reason.UNDERFLOW.value
        has_slopes = curves.cancelling <= self.promise_for_slopes
        for jet in curves.jets:
            has_slopes &= jnp.isfinite(jet[1:]).all(axis=(0, 2))
        return readings, Verdict(
            settled, doubts=doubts, slopes_hold=(has_slopes | ~settled).all(axis=0)
        )


class InOneSeriesReversed(InOneSeries):
    """One pass back for each result gives its derivatives by all parameters."""

    in_reverse = True

    def pays(self, times: int, wrt: Sequence[str]) -> bool:
        passes = times * len(self.shape.passes(len(self.shape.readers)))
        directions = len(self.problem.solver_parameters.intersection(wrt))
        return not self.has_rows and directions > 1 and passes <= directions


class InOneLongSeries(InOneSeries):
    """It sees faster oscillations, which a busy chain over a long time could otherwise hide."""

    def _series(self, times: int) -> Series:
        return LONG


class InSteps(InOneSeries):
    """For the points that one series cannot solve."""

    name = "sparse steps"
    family: Family = "sparse_steps"

    def cost(self, times: int) -> Cost:
        one = super().cost(min(times, 1))
        return Cost(TYPICAL_STEPS * one.operations, super().cost(times).floats)

    def _curves(self, weights: Array, tangents: Array, times: Array) -> Curves:
        negligible = _NEGLIGIBLE_FOR_HAZARDS if _FAILING in self.problem.probes else _NEGLIGIBLE
        return in_steps(self.way, self.shape, weights, tangents, times, negligible)
