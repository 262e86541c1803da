"""Choose how to run a question at one point, from a few pilot histories.

Pilots have random numbers of their own, so no choice depends on the histories that it is made for.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxrel.measures.readings import DOWN, FAILURES, LONG_RUN, UNDETECTED_FAILURES, Question
from jaxrel.methods.simulation.outputs import LIVED, Figure
from jaxrel.methods.simulation.readings import LOST
from jaxrel.methods.simulation.sampling import (
    BeyondTheSegmentsError,
    Plan,
    Sampler,
    period_of,
)
from jaxrel.methods.simulation.scales import Scales
from jaxrel.methods.simulation.segments import GaveUpError
from jaxrel.methods.simulation.system import System
from jaxrel.model.chain import Reals
from jaxrel.reasons import Reason

OF_FAILURE = (DOWN, FAILURES, UNDETECTED_FAILURES)
_PILOT_EVENTS, _MOST_PILOTS = 300_000, 256
_MOST_EVENTS_IN_A_LIFE = 5000  # on average. A longer one is measured by its settled hazard.
_WIDEST_BAND = 8.0  # times that lie further apart need splitting of their own
_OFTEN_ENOUGH = 0.3  # of the histories see a failure; more splitting gains little
_MEMORIES_OF_A_DOWN_START = 2  # each leaves 1e-8 of it
_LEAST_WORK, _WORK_FACTOR, _MOST_WORK_FACTOR = 60, 3, 100
_SHORTEST_STEP, _LONGEST_STEP, _DEEPEST = (math.log(x) for x in (3, 20, 1e60))


class Planner:
    """`sampler_for` is for this point, and `rare` is the share of the histories below which
    failures need splitting."""

    def __init__(
        self, system: System, sampler_for: Callable[[Plan], Sampler], seed: int, rare: float
    ) -> None:
        self._system, self._sampler_for, self._seed, self._rare = system, sampler_for, ~seed, rare

    def plans(self, question: Question, times: Reals, warm_up: float | None) -> list[Plan]:
        """Those of a question over time share its distinct times among them."""
        plan = Plan(question.until_failure, at_phase_ends=question.at_phase_ends)
        if question.is_of_spreads:  # the branches of a split history have no one total
            return [self._piloted(replace(plan, times=tuple(times.tolist())))[0]]
        if question.timed:
            return list(self._by_bands(replace(plan, times=tuple(times.tolist()))))
        if question == LONG_RUN:
            plan = self._with_window(plan, warm_up)
        elif not question.at_phase_ends:
            if whole := self.whole_lives(None if self._system.timed else _MOST_EVENTS_IN_A_LIFE):
                return [whole]
            plan = self._with_window(plan, warm_up)
        plan, seen = self._piloted(plan)
        return [self._deepened(plan) if seen[-1] < self._rare else plan]

    def whole_lives(self, most_events: int | None) -> Plan | None:
        """None if they have more events than that."""
        plan = Plan(until_failure=True)
        while True:
            try:
                sampler = self._sampler_for(plan)
                rows, events = self._pilot(sampler, most_events)
            except BeyondTheSegmentsError:
                plan = outlasting(plan)
                continue
            except GaveUpError as error:
                if most_events and error.reason == Reason.TOO_MANY_EVENTS:
                    return None
                raise
            if most_events and events > most_events:
                return None
            usual = float(np.mean(rows[:, 0, sampler.outputs.rows[Figure(LIVED, True)][0], 0]))
            # Whole powers of 2, so that neighbouring points have the same segments.
            usual = 2.0 ** np.floor(np.log2(usual)) if 0 < usual < np.inf else 1.0
            return replace(plan, events=events, lifespan=(usual, 8 * plan.lifespan[1]))

    def _with_window(self, plan: Plan, warm_up: float | None) -> Plan:
        segments = self._sampler_for(replace(plan, times=(0.0,))).segments
        length = warm_up or Scales(self._system, segments, np.inf).memory(plan.until_failure)
        period = period_of(self._system, segments)
        half = 2.0 ** (math.ceil(2 * math.log2(length / 2 / (period or 1.0))) / 2)
        return replace(
            plan, half_window=math.ceil(half) if period else warm_up / 2 if warm_up else half
        )

    def _pilot(self, sampler: Sampler, most_events: int | None = None) -> tuple[Reals, float]:
        """Two histories tell how many more can be afforded."""
        limit = () if most_events is None else (10 * most_events,)
        rows, events = sampler.run(self._seed, 0, 2, *limit)
        count = min(_MOST_PILOTS, 1 << int(math.log2(max(_PILOT_EVENTS / events, 1))))
        return sampler.run(self._seed, 0, count, *limit) if count > 2 else (rows, events)

    def _piloted(self, plan: Plan, most_events: int | None = None) -> tuple[Plan, Reals]:
        """With its events; and at each look, the share of the histories that saw a failure."""
        sampler = self._sampler_for(plan)
        rows, events = self._pilot(sampler, most_events)
        seen = np.ones(len(sampler.looks))
        for figure, outputs in sampler.outputs.rows.items():
            if figure == LOST if plan.until_failure else figure.quantity in OF_FAILURE:
                hits = rows[:, :, outputs[0], 0] != 0
                hits[:, 0] &= not plan.half_window
                if figure.is_total or plan.until_failure:
                    hits = np.logical_or.accumulate(hits, axis=1)
                seen = np.minimum(seen, hits.mean(axis=0))
        # A few long histories cannot tell that failures are rare.
        return replace(plan, events=events), seen + (len(rows) < 16)

    def _by_bands(self, plan: Plan) -> Iterator[Plan]:
        plan, seen = self._piloted(plan)
        times = np.array(plan.times)
        is_rare = (seen < self._rare) & ((times > 0) | (not self._system.rows.has_sure_start))
        if self._system.starts_down and not plan.until_failure:
            # No splitting follows the few histories that are slow to leave that start.
            is_rare &= times > _MEMORIES_OF_A_DOWN_START * self._memory(plan)
        if not is_rare.all():
            yield replace(plan, times=tuple(times[~is_rare].tolist()))
        rest = times[is_rare]
        if len(rest) and not plan.until_failure:
            plan = self._with_lead(plan)
        while len(rest):
            is_in = rest * _WIDEST_BAND >= rest[-1]
            yield self._deepened(self._piloted(replace(plan, times=tuple(rest[is_in].tolist())))[0])
            rest = rest[~is_in]

    def _with_lead(self, plan: Plan) -> Plan:
        """A level at an instant owes nothing to failures that are long forgotten."""
        if any(figure.is_total for figure in self._sampler_for(plan).outputs.rows):
            return plan
        return replace(plan, lead=self._memory(plan))

    def _memory(self, plan: Plan) -> float:
        sampler = self._sampler_for(plan)
        return Scales(self._system, sampler.segments, sampler.horizon).memory(False)

    def _deepened(self, plain: Plan) -> Plan:
        """The danger may be far too small at first. It is then better to spread the splitting over
        the whole way."""
        enough = _WORK_FACTOR * plain.events + _LEAST_WORK
        with suppress(GaveUpError):
            deepest, seen = self._piloted(replace(plain, depth=_DEEPEST), int(enough))
            if deepest.events == plain.events and not seen.any():
                return plain  # nothing can fail by then
        spread = replace(plain, is_spread=True)
        return self._deep_enough(plain, enough) or self._deep_enough(spread, enough) or plain

    def _deep_enough(self, plan: Plan, enough: float) -> Plan | None:
        """Deeper and deeper, until failures are seen often or the branches outweigh the root."""
        best, step = None, _LONGEST_STEP
        while plan.depth < _DEEPEST:
            deeper = replace(plan, depth=plan.depth + step)
            try:
                plan, seen = self._piloted(deeper, int(_MOST_WORK_FACTOR * enough))
            except GaveUpError:
                break
            share = seen[-1] if plan.half_window or plan.at_phase_ends else seen.max()
            best = plan if share > 0 else best
            is_dear = plan.events > enough * (1 if share > self._rare else _MOST_WORK_FACTOR)
            if share >= _OFTEN_ENOUGH or is_dear:
                break
            is_idle = share == 0 and plan.events < 1.2 * deeper.events
            step = _LONGEST_STEP if is_idle else _SHORTEST_STEP
        return best


def outlasting(plan: Plan) -> Plan:
    if (longest := plan.lifespan[1]) > 1e100:
        raise GaveUpError(Reason.UNRESOLVED_RATE)
    return replace(plan, lifespan=(plan.lifespan[0] if plan.events > 1 else longest, 16 * longest))
