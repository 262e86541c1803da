"""Simulate a model's measures at one point after another.

For each question, pilots choose a plan (`planning`), and histories are run under it (`runs`). Their
means become readings (`readings`), which the measures' own formulas read (`estimates`).
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.errors import JaxrelError
from jaxrel.measures.catalogue import Measure, solved_together
from jaxrel.measures.formulas import readings_of
from jaxrel.measures.readings import LIFETIME, TRANSIENT, Question
from jaxrel.measures.simulated import has_quantiles
from jaxrel.methods.simulation.estimates import Estimate, Estimator, Key, Spread
from jaxrel.methods.simulation.options import Options
from jaxrel.methods.simulation.outputs import LIVED, LIVED_MOMENT, Figure, Outputs
from jaxrel.methods.simulation.planning import Planner
from jaxrel.methods.simulation.readings import WINDOW, figures_for, gathered
from jaxrel.methods.simulation.runs import Run
from jaxrel.methods.simulation.sampling import Backend, Plan, Sampler
from jaxrel.methods.simulation.segments import GaveUpError, Segmenter
from jaxrel.methods.simulation.system import System
from jaxrel.model.chain import Mask, Reals
from jaxrel.model.model import Model
from jaxrel.reasons import Reason

FIRST_HISTORIES = 1024  # on the way to a precision
MOST_EVENTS_FOR_A_PRECISION = 2e9  # for one question at one point; some minutes
_MOST_BATCHES, _FEWEST_BATCHES, _MOST_SUMMED_FLOATS = 512, 32, 1 << 21
_ENOUGH_FAILURES = 200  # among the histories, to do without splitting
_MOST_EVENTS_FOR_QUANTILES = 1e9


class Outcome(NamedTuple):
    estimates: Mapping[str, Estimate]
    quantiles: Mapping[str, Reals]  # (time, row, quantile)
    histories: int  # the most that any question took
    reason: Reason


class Simulator:
    """The slopes of its estimates are in the order of its `wrt`."""

    def __init__(
        self,
        model: Model,
        measures: Sequence[Measure],
        wrt: Sequence[str],
        times: Reals,
        options: Options,
        backend: Backend,
    ) -> None:
        self._measures, self._options, self._backend = measures, options, backend
        self._times, self._time_places = np.unique(times, return_inverse=True)
        asked = {x[0].question: readings_of(*x) for x in solved_together(measures)}
        if TRANSIENT in asked and 0 not in times:
            asked[TRANSIENT] = [x for x in asked[TRANSIENT] if x.kind != "start"]
        figures = {question: figures_for(question, x) for question, x in asked.items()}
        quantities = (x.quantity for own in figures.values() for x in own)
        counted = [x for x in dict.fromkeys(quantities) if x not in (LIVED, LIVED_MOMENT)]
        self.system = system = System(model, counted, wrt)
        self.wrt = (*system.scored, *system.paired)
        levels = max(measure.levels for measure in measures)
        self._outputs = {
            question: Outputs(system, own, levels) for question, own in figures.items()
        }
        if system.rows.has_fixed_delays and any(x.needs_probes for x in self._outputs.values()):
            raise JaxrelError(
                f"{model.name} has fixed durations, whose ends have no hazard, so a rate at an "
                "instant cannot be simulated. Use unreliability, expected_failures or cumulative_R."
            )
        self._foreseen: dict[Hashable, list[Plan]] = {}
        self._segmenter = Segmenter(system)
        self._estimator = Estimator(measures, self.wrt, times, model.time_unit)
        width = max(len(times), 3) * sum(x.count for x in self._outputs.values()) * (1 + len(wrt))
        batches = np.clip(_MOST_SUMMED_FLOATS // max(width, 1), _FEWEST_BATCHES, _MOST_BATCHES)
        self._batches = min(int(batches), options.histories)
        self.summed_floats = self._batches * width

    def _sampler(
        self, question: Question, plan: Plan, params: Mapping[str, float], scores: bool = False
    ) -> Sampler:
        outputs = self._outputs[question]
        return Sampler(self.system, self._segmenter, self._backend, outputs, plan, params, scores)

    def _planner(self, question: Question, params: Mapping[str, float]) -> Planner:
        options = self._options
        rare = (
            0.05 if options.precision else np.clip(_ENOUGH_FAILURES / options.histories, 0.02, 0.1)
        )
        sampler_for = partial(self._sampler, question, params=params)
        return Planner(self.system, sampler_for, options.seed, float(rare))

    def _plans(self, question: Question, params: Mapping[str, float]) -> list[Plan]:
        if known := self._foreseen.get((question, *sorted(params.items()))):
            return known
        return self._planner(question, params).plans(question, self._times, self._options.warm_up)

    def events_at(self, params: Mapping[str, float]) -> float:
        """In all; with a precision, in its first round."""
        with np.errstate(all="ignore"):
            self._foreseen = {
                (question, *sorted(params.items())): self._plans(question, params)
                for question in self._outputs
            }
        events = sum(plan.events for plans in self._foreseen.values() for plan in plans)
        return events * self._first_histories * (1 + 2 * len(self.system.paired))

    @property
    def _first_histories(self) -> int:
        options = self._options
        return min(FIRST_HISTORIES, options.histories) if options.precision else options.histories

    def solve(self, params: Mapping[str, float]) -> Outcome:
        with np.errstate(all="ignore"):
            return self._solve(params)

    def _solve(self, params: Mapping[str, float]) -> Outcome:
        runs: dict[Question, list[Run]] = {}
        reasons: list[Reason] = []
        histories = dict.fromkeys(self._outputs, self._first_histories)
        wanted = dict(histories)
        while True:
            for question, count in wanted.items():
                try:
                    runs[question] = runs.get(question) or self._runs(question, params)
                    for run in runs[question]:
                        run.extend_to(count)
                except GaveUpError as error:
                    if error.reason == Reason.INVALID_RATE:
                        raise
                    reasons.append(error.reason)
                    runs[question] = []
            histories |= wanted
            estimates, is_unseen = self._estimates(runs, params)
            shortfalls = self._shortfalls(estimates)
            if not (wanted := self._more_histories(runs, histories, shortfalls)):
                break
        every = [run for own in runs.values() for run in own]
        reasons += [Reason.UNSETTLED] * any(run.is_drifting for run in every)
        reasons += [Reason.RARE_LONG_STAY] * any(run.misses_a_long_stay for run in every)
        is_split = any(run.plan.depth for run in every)
        reasons += [Reason.ROUGH_SPLITTING] * (is_split and self.system.guide.is_rough)
        reasons += [Reason.NEVER_SEEN] * is_unseen + [Reason.IMPRECISE] * bool(shortfalls)
        quantiles = self._quantiles(runs, params, min(histories.values(), default=2))
        return Outcome(
            estimates, quantiles, max(histories.values(), default=0), [*reasons, Reason.NONE][0]
        )

    def _runs(self, question: Question, params: Mapping[str, float]) -> list[Run]:
        sampler_for, seed = partial(self._sampler, question), self._options.seed
        runs = [
            Run(self.system, sampler_for, question, plan, params, seed, self._batches)
            for plan in self._plans(question, params)
        ]
        if (
            self._options.quantiles
            and len(runs) == 1
            and not (runs[0].plan.depth or runs[0].plan.half_window)
        ):
            runs[0].kept = []
        return runs

    def _estimates(
        self, runs: Mapping[Question, Sequence[Run]], params: Mapping[str, float]
    ) -> tuple[dict[str, Estimate], bool]:
        """And whether a measure reads failures that were never seen."""
        spreads: dict[Key, Spread] = {}
        bounds: dict[Key, Reals] = {}
        unseen: set[Key] = set()
        lacks: dict[Question, Mask] = {}
        for question, own in runs.items():
            figures = [*self._outputs[question].rows, *[WINDOW] * (question == LIFETIME)]
            if not own:
                spreads |= {(question, x): self._unknown(question, x) for x in figures}
                bounds |= {(question, x): spreads[question, x][:, :, 0] for x in figures}
                continue
            each, joined = [run.spreads() for run in own], partial(self._joined, own)
            lacks[question] = joined([run.lacks_slopes() for run in own])
            for figure in figures:
                limits, flags = zip(*(x.bounds(figure, y[figure]) for x, y in zip(own, each)))
                spreads[question, figure] = joined([x[figure] for x in each])
                bounds[question, figure] = joined(limits)
                unseen |= {(question, figure)} if any(flags) else set()
        estimates = self._estimator.estimates(spreads, bounds, params)
        for measure in self._measures:
            for question in (x.question for x in measure.solved_as if x.question in lacks):
                for array in estimates[measure.name]:
                    np.copyto(array[..., 1:], np.nan, where=lacks[question][:, None])
        read = (x for y in solved_together(self._measures) for x in self._keys_read(y))
        return estimates, not unseen.isdisjoint(read)

    def _joined(self, runs: Sequence[Run], arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """With their times in the study's order."""
        times = [time for run in runs for time in run.plan.times]
        return np.concatenate(arrays)[np.argsort(times)[self._time_places]] if times else arrays[0]

    def _keys_read(self, group: Sequence[Measure]) -> list[Key]:
        question = group[0].question
        return [(question, x) for x in figures_for(question, readings_of(*group), only_read=True)]

    def _unknown(self, question: Question, figure: Figure) -> Spread:
        looks = len(self._time_places) if question.timed else 1 + (question == LIFETIME)
        looks = len(self.system.model.phases) + 1 if question.at_phase_ends else looks
        rows = len(self._outputs[question].rows.get(figure, [0]))
        return np.full((looks, rows, 1 + self._batches, 1 + len(self.wrt)), np.nan)

    def _shortfalls(self, estimates: Mapping[str, Estimate]) -> dict[Question, float]:
        """By how much the histories of each question fall short of the precision."""
        found: dict[Question, float] = {}
        for measure in self._measures if self._options.precision else ():
            value, error = (x[..., 0] for x in estimates[measure.name])
            ratios = np.where(error > 0, error / abs(value) / (self._options.precision or 1), 0.0)
            ratios = np.where(np.isinf(value), np.inf * (error != 0), ratios)
            if (worst := float(np.nan_to_num(ratios, posinf=1e3).max()) ** 2) > 1:
                for part in measure.solved_as:
                    found[part.question] = max(found.get(part.question, 0), worst)
        return found

    def _more_histories(
        self,
        runs: Mapping[Question, Sequence[Run]],
        histories: Mapping[Question, int],
        shortfalls: Mapping[Question, float],
    ) -> dict[Question, int]:
        """In steps of a half octave, so that neighbouring points mostly run the same ones."""
        wanted: dict[Question, int] = {}
        for question in (x for x in shortfalls if runs[x]):
            events = sum(x.plan.events for x in runs[question]) * (1 + 2 * len(self.system.paired))
            aim = histories[question] * min(1.05 * shortfalls[question], 32)
            stepped = 2 ** (math.ceil(2 * math.log2(aim)) / 2)
            count = int(min(stepped, self._options.histories, MOST_EVENTS_FOR_A_PRECISION / events))
            wanted |= {question: count} if count > histories[question] else {}
        return wanted

    def _quantiles(
        self, runs: Mapping[Question, Sequence[Run]], params: Mapping[str, float], histories: int
    ) -> dict[str, Reals]:
        """A history has the same path in every question, so an expression has its quantiles too."""
        levels = self._options.quantiles
        measures = [x for x in self._measures if levels and has_quantiles(x)]
        figures: dict[Key, Reals] = {}
        for question in dict.fromkeys(x.question for y in measures for x in y.solved_as):
            reported = self._single_histories(question, runs[question], params, histories)
            for figure, rows in self._outputs[question].rows.items():
                figures[question, figure] = np.full((1, len(rows), 1), np.nan)
                if reported is not None:
                    found = gathered(question, figure, np.moveaxis(reported[..., rows], 0, 2), 0.0)
                    figures[question, figure] = found[self._time_places if question.timed else ...]
            if question == LIFETIME:
                figures[question, WINDOW] = np.zeros((2, 1, 1))
                figures |= {
                    x: np.resize(y, (2, *y.shape[1:]))
                    for x, y in figures.items()
                    if x[0] == LIFETIME
                }
        values = self._estimator.of_histories(measures, figures, params) if measures else {}
        return {
            name: np.moveaxis(np.quantile(x, levels, axis=-1, method="inverted_cdf"), 0, -1)
            for name, x in values.items()
        }

    def _single_histories(
        self, question: Question, runs: Sequence[Run], params: Mapping[str, float], count: int
    ) -> Reals | None:
        """(history, look, output). None if lives are too long to be followed to their ends."""
        if not runs:
            return None
        if (kept := runs[0].kept) is None:
            plan: Plan | None = replace(
                runs[0].plan, depth=0.0, times=tuple(self._times) * question.timed
            )
            if question == LIFETIME:
                plan = self._planner(question, params).whole_lives(
                    int(_MOST_EVENTS_FOR_QUANTILES / count)
                )
            if plan is None:
                return None
            sampler, kept = self._sampler(question, plan, params), []
            sampler.added(sampler.nothing(1), self._options.seed, count, kept)
        return np.concatenate(kept)[:count]
