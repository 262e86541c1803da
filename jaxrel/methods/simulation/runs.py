"""The histories of one question at one point, and what they say of each figure."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from jaxrel.measures.readings import LIFETIME, LONG_RUN, Question
from jaxrel.methods.simulation.estimates import Spread, spreads_of
from jaxrel.methods.simulation.outputs import LIVED, Figure
from jaxrel.methods.simulation.pairing import step_for
from jaxrel.methods.simulation.planning import outlasting
from jaxrel.methods.simulation.readings import WINDOW, gathered
from jaxrel.methods.simulation.sampling import BeyondTheSegmentsError, Plan, Sampler
from jaxrel.methods.simulation.scales import Scales
from jaxrel.methods.simulation.system import System
from jaxrel.methods.simulation.unseen import bounds_for, reach_of
from jaxrel.model.chain import Mask, Reals

_DRIFT, _LEAST_DRIFT = 3.5, 1e-4  # standard errors, and the share of the mean
_MOST_DOUBLINGS = 4
_FEW_VISITS = 5  # the spread of fewer tells little

# From a plan and the parameters, and whether to score.
SamplerFor = Callable[[Plan, Mapping[str, float], bool], Sampler]


class Run:
    """Under one plan. Each paired parameter has two more sets of the same histories."""

    def __init__(
        self,
        system: System,
        sampler_for: SamplerFor,
        question: Question,
        plan: Plan,
        params: Mapping[str, float],
        seed: int,
        batches: int,
    ) -> None:
        self._system, self._sampler_for, self._question = system, sampler_for, question
        self._params, self._seed, self._batches = params, seed, batches
        self._doublings = 0
        self._steps = {x: step_for(system, params, x, np.array(plan.times)) for x in system.paired}
        self.kept: list[Reals] | None = None  # the values of each history, once asked to keep them
        self._begin(plan)

    def _begin(self, plan: Plan) -> None:
        params, self.plan = self._params, plan
        self.sampler = self._sampler_for(plan, params, True)
        self._samplers = {("", 0): self.sampler}
        for name in (x for x in self._system.paired if params[x] != 0):
            for sign in (1, -1):
                moved = {**params, name: params[name] + sign * self._steps[name].size}
                self._samplers[name, sign] = self._sampler_for(plan, moved, False)
        self._sums = {key: x.nothing(self._batches) for key, x in self._samplers.items()}
        self.kept = None if self.kept is None else []

    def extend_to(self, histories: int) -> None:
        """It begins again if the horizon or the warm-up turns out too short."""
        try:
            for key, sampler in self._samplers.items():
                kept = self.kept if sampler is self.sampler else None
                self._sums[key] = sampler.added(self._sums[key], self._seed, histories, kept)
        except BeyondTheSegmentsError:
            self._begin(outlasting(self.plan))
            return self.extend_to(histories)
        if self.is_drifting and self._doublings < _MOST_DOUBLINGS:
            self._doublings += 1
            plan = self.plan
            self._begin(replace(plan, half_window=2 * plan.half_window, events=2 * plan.events))
            self.extend_to(histories)
        return None

    @property
    def is_drifting(self) -> bool:
        """Whether the two halves of the window differ."""
        if self._question != LONG_RUN:
            return False
        for spread in spreads_of(self.sampler, self._sums["", 0]).values():
            gap = spread[2, :, :, 0] - spread[1, :, :, 0]
            error = np.linalg.norm(gap[:, 1:], axis=1) * (_DRIFT + np.log10(len(gap)))
            if (abs(gap[:, 0]) > error + _LEAST_DRIFT * abs(spread[1:, :, 0, 0]).sum(axis=0)).any():
                return True
        return False

    @property
    def misses_a_long_stay(self) -> bool:
        """Whether a state that hardly any history reaches adds more to the life than its error."""
        if self._question != LIFETIME or self.plan.half_window or not self._system.is_one_chain:
            return False
        sums = self._sums["", 0]
        life = spreads_of(self.sampler, sums)[Figure(LIVED, True)].sum(axis=0)[0, :, 0]
        scales = Scales(self._system, self.sampler.segments, np.inf)
        return bool(scales.rare_stay(_FEW_VISITS / sums.counts.sum()) > np.linalg.norm(life[1:]))

    def _gathered(self, key: tuple[str, int]) -> dict[Figure, Spread]:
        sampler = self._samplers[key]
        found = {
            figure: gathered(self._question, figure, spread, sampler.window)
            for figure, spread in spreads_of(sampler, self._sums[key]).items()
        }
        if self._question == LIFETIME:
            found[WINDOW] = np.zeros((2, 1, 1 + self._batches, 1 + sampler.parameters))
            found[WINDOW][:, :, 0, 0] = sampler.window
        return found

    def spreads(self) -> dict[Figure, Spread]:
        """With the slopes by the scored parameters, and then by the paired ones."""
        found = self._gathered(("", 0))
        for name, (size, _) in self._steps.items():
            slopes = {x: np.zeros_like(y[..., :1]) for x, y in found.items()}
            if size:
                above, below = self._gathered((name, 1)), self._gathered((name, -1))
                slopes = {x: (above[x] - below[x]) / (2 * size) for x in found}
            found = {x: np.concatenate([y, slopes[x]], axis=-1) for x, y in found.items()}
        return found

    def lacks_slopes(self) -> Mask:
        """(times, parameters). No history tells what a rate or a chance does as it leaves 0."""
        system, sampler = self._system, self.sampler
        lacks = np.zeros((len(self.plan.times) or 1, len(system.scored) + len(self._steps)), bool)
        for (slot, parameter), slopes in zip(system.pairs, sampler.slopes):
            is_rate = slot in system.rows.rates
            leaves_zero = is_rate and slopes[sampler.segments.values[slot] == 0].any()
            has_corner = (is_rate or slot not in system.rows.limits) and np.isnan(
                slopes - slopes
            ).any()
            lacks[:, parameter] |= leaves_zero or has_corner
        for place, step in enumerate(self._steps.values(), len(system.scored)):
            lacks[:, place] = not step.size
            lacks[: len(self.plan.times), place] |= step.is_on_an_instant
        return lacks

    def bounds(self, figure: Figure, spread: Spread) -> tuple[Reals, bool]:
        """And whether no history has seen a failure that the figure counts, or a survival."""
        system, histories = self._system, self._sums["", 0].counts.sum()
        reach = reach_of(self._question, figure, self.sampler, system.rows.has_sure_start)
        values = [self._params[x] for x in system.scored]
        found = bounds_for(figure, spread, reach, histories, is_split=self.plan.depth > 0)
        steps = [step.size for step in self._steps.values()]
        return found.by_parameters(values, system.is_random, steps), found.is_unseen
