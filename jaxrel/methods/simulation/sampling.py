"""Run histories at one point, and add up their rows.

History h belongs to batch h mod B, and only the sums of the batches are kept. They are independent,
so their spread gives the standard error of any function of the means.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.methods.simulation.outputs import Outputs
from jaxrel.methods.simulation.rows import Tables
from jaxrel.methods.simulation.scales import Scales
from jaxrel.methods.simulation.segments import GaveUpError, Segmenter, Segments
from jaxrel.methods.simulation.system import System
from jaxrel.model.chain import Reals
from jaxrel.reasons import Reason
from jaxrel.solvers.simulation.branches import MOST_SET_ASIDE, ROOM
from jaxrel.solvers.simulation.procedure import Cell
from jaxrel.solvers.simulation.tables import (
    NONE,
    Count,
    Ending,
    Features,
    Look,
    Segment,
    Setting,
    Slope,
    Slot,
)
from jaxrel.solvers.simulation.tallies import ENDING, EVENTS, FIRST_OUTPUT

MOST_EVENTS = 100_000_000  # in one history
_MOST_ROW_FLOATS = 1 << 20


class Launch(NamedTuple):
    """All that a back end needs, but for the histories."""

    features: Features
    tables: Tables
    lengths: Mapping[str, int]  # of the arrays that each history has, by their names for them
    events: float  # in one history, roughly


# It adds the results of the histories from a first one on to their rows.
Backend = Callable[[Launch, int, Reals], None]


class BeyondTheSegmentsError(GaveUpError):
    """A life has outlasted the horizon."""


@dataclass(frozen=True)
class Plan:
    """How the histories of one question are run. It has one of: times; a window, which follows a
    warm-up as long as itself; the ends of the phases; or no look before the first failure."""

    until_failure: bool
    times: tuple[float, ...] = ()
    half_window: float = 0.0  # in periods of its calendar, if it has one
    at_phase_ends: bool = False
    depth: float = 0.0  # of the splitting
    is_spread: bool = False
    lead: float = 0.0  # if above 0, it splits only so long before each look
    lifespan: tuple[float, float] = (1.0, 16.0)  # a usual life, and one that none outlasts
    events: float = 1.0  # in one history, roughly


class Sums(NamedTuple):
    """Of the rows in each batch."""

    counts: Reals  # (batch,)
    totals: Reals  # (batch, look, output, 1 + parameters)


class Sampler:
    """For one plan at one point. Without `scores`, it gives no derivatives."""

    def __init__(
        self,
        system: System,
        segmenter: Segmenter,
        backend: Backend,
        outputs: Outputs,
        plan: Plan,
        params: Mapping[str, float],
        scores: bool = False,
    ) -> None:
        self._system, self._backend, self.outputs, self.plan = system, backend, outputs, plan
        self.window = 0.0
        self.looks = self._looks(segmenter, params)
        is_open = np.isinf(self.looks[-1])
        self.horizon = plan.lifespan[1] if is_open else self.looks[-1] + self.window
        marks = self.looks
        if is_open:
            marks = plan.lifespan[0] * 2.0 ** np.arange(np.log2(self.horizon / plan.lifespan[0]))
        reach = max(self.horizon, 1e-150) * (1 + 1e-6)
        self.segments = segmenter.segments(params, reach, marks, is_looked_at=not is_open)
        self.parameters = len(system.scored) * scores
        self.slopes = np.zeros((len(system.pairs), len(self.segments.ends)))
        self.slopes = segmenter.slopes(params, self.segments) if scores else self.slopes

    def _looks(self, segmenter: Segmenter, params: Mapping[str, float]) -> Reals:
        plan, system = self.plan, self._system
        scope = system.model.numpy_scope(params)
        if plan.at_phase_ends:
            return np.cumsum([float(scope(x)) for x in system.timelines[0].timing])
        if plan.half_window:
            period = period_of(system, segmenter.segments(params, 0.0))
            self.window = 2 * plan.half_window * (period or 1.0)
            ends = (float(scope(x.cycle)) for x in system.timelines if not x.repeats)
            return np.asarray(max(ends, default=0.0) + self.window * np.array([1.0, 1.5, 2.0]))
        return np.array(plan.times or [np.inf])

    @cached_property
    def _launch(self) -> Launch:
        system, plan, segments = self._system, self.plan, self.segments
        looks, last_look = self.looks + 2 * segments.prelude, np.full(len(segments.ends), NONE)
        if plan.at_phase_ends:
            last_look[_last_of_each_phase(segments, looks)] = np.arange(len(looks))
            looks = np.full(len(looks), np.inf)
        cells: dict[Cell, float] = {
            Setting.until_failure: plan.until_failure,
            Setting.prelude: segments.prelude,
            Setting.latest_shift: self.window,
            Setting.cycle: segments.cycle,
            Setting.first_repeated: segments.prelude > 0,
            Setting.depth: plan.depth,
            Setting.is_spread: plan.is_spread,
            Setting.lead: plan.lead,
            Count.looks: len(looks),
            Count.parameters: self.parameters,
            Count.segments: len(segments.ends),
        }
        slopes = np.nan_to_num(self.slopes, posinf=0.0, neginf=0.0)
        tables = system.tables | self.outputs.tables | {x: np.array([y]) for x, y in cells.items()}
        tables |= {Look.time: looks, Segment.end: segments.ends, Segment.last_look: last_look}
        tables |= {
            Slot.value: np.r_[segments.values, slopes].T.ravel(),
            Slope.value: slopes.ravel(),
        }
        if plan.depth:
            scales = Scales(system, segments, max(self.horizon, segments.prelude, 1e-200))
            tables |= scales.dangers() | system.guide.tables
        features = replace(system.features, splits=plan.depth > 0, probes=self.outputs.needs_probes)
        lengths = {x: int(tables[y][0]) for x, y in vars(Count).items() if isinstance(y, Cell)}
        lengths |= {"": 1, "nodes": lengths["nodes"] + 1, "candidates": system.most_candidates}
        lengths |= {ROOM + name: MOST_SET_ASIDE * length for name, length in lengths.items()}
        return Launch(features, tables, lengths, plan.events)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one history's results."""
        return len(self.looks), self.outputs.count, 1 + self.parameters

    def run(
        self, seed: int, first: int, count: int, most_events: int = MOST_EVENTS
    ) -> tuple[Reals, float]:
        """The results of each history, and their mean number of events."""
        launch, rows = self._launch, np.zeros((count, FIRST_OUTPUT + int(np.prod(self.shape))))
        given = {Setting.seed: np.array([seed]), Setting.most_events: np.array([most_events])}
        self._backend(launch._replace(tables=launch.tables | given), first, rows)
        match rows[:, ENDING].max():
            case Ending.TOO_MANY_EVENTS:
                raise GaveUpError(Reason.TOO_MANY_EVENTS)
            case Ending.TIME_STANDS_STILL:
                raise GaveUpError(Reason.TIME_STANDS_STILL)
            case Ending.BEYOND_THE_SEGMENTS:
                raise BeyondTheSegmentsError(Reason.UNRESOLVED_RATE)
        results = rows[:, FIRST_OUTPUT:].reshape(count, *self.shape)
        self.outputs.complete(results)
        return results, float(rows[:, EVENTS].mean())

    def added(self, sums: Sums, seed: int, histories: int, kept: list[Reals] | None = None) -> Sums:
        """With further histories, up to so many. `kept` gains the values of each one."""
        batches, totals = len(sums.counts), sums.totals.copy()
        most = max(_MOST_ROW_FLOATS // int(np.prod(self.shape)), 1)
        for first in range(int(sums.counts.sum()), histories, most):
            results, _ = self.run(seed, first, min(most, histories - first))
            if kept is not None:
                kept.append(results[..., 0].copy())
            for k, row in _whole_rounds(results, first % batches, batches):
                totals[k : k + len(row)] += row
        counts = (histories - np.arange(batches) + batches - 1) // batches
        return Sums(counts.astype(float), totals)

    def nothing(self, batches: int) -> Sums:
        return Sums(np.zeros(batches), np.zeros((batches, *self.shape)))


def _whole_rounds(results: Reals, batch: int, batches: int) -> list[tuple[int, Reals]]:
    """Sums for runs of batches, each with its first batch. The results begin at `batch`."""
    head, rest = results[: batches - batch], results[batches - batch :]
    rounds = len(rest) // batches
    whole = rest[: rounds * batches].reshape(rounds, batches, *rest.shape[1:]).sum(axis=0)
    return [(batch, head), (0, whole), (0, rest[rounds * batches :])]


def _last_of_each_phase(segments: Segments, ends: Reals) -> list[int]:
    in_mission = segments.ends <= ends[-1] * (1 + 1e-12)
    in_mission &= np.r_[True, np.minimum.accumulate(np.diff(segments.phases[0]) >= 0)]
    phases = np.where(in_mission, segments.phases[0], NONE)
    return [int(np.flatnonzero(phases == k)[-1]) for k in range(len(ends))]


def period_of(system: System, segments: Segments) -> float:
    """The longest interval of a calendar, or 0."""
    return float(max([segments.cycle, *segments.values[sorted(system.rows.periods), -1]]))
