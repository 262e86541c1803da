"""Errors for what the histories never showed.

The spread of the histories says nothing of an event that none of them met. By the rule of three,
n histories miss one with a chance of under 5% unless its probability is below 3 / n.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.measures.readings import DOWN, FAILURES, FAILURES_BY_MODE, LIFETIME, Question
from jaxrel.methods.simulation.estimates import Spread
from jaxrel.methods.simulation.outputs import Figure
from jaxrel.methods.simulation.planning import OF_FAILURE
from jaxrel.methods.simulation.sampling import Sampler
from jaxrel.model.chain import Mask, Reals

_UNSEEN = 3.0
_ELASTICITY = 4.0  # what was never seen is rare, and so is steep in its parameters
_ROUNDING = 1e-13


class Bounds(NamedTuple):
    """Each is (look, row, ...)."""

    value: Reals
    missed: Reals  # if the event that all missed moves a result as much as those that they met
    of_one: Reals  # the effect of one history in which anything differs
    is_still: Mask  # for each slope: all histories gave the same
    is_unseen: bool

    def by_parameters(
        self, values: Sequence[float], is_random: Mask, steps: Sequence[float]
    ) -> Reals:
        """For the value, the scored parameters with these values, and the paired ones."""
        sizes, widths = (np.array([abs(x) or 1.0 for x in own]) for own in (values, steps))
        scored = (_ELASTICITY * self.value + self.missed) / sizes * is_random
        is_still = self.is_still[..., len(values) :]
        paired = is_still * np.maximum(self.of_one, self.missed) / (2 * widths)
        return np.concatenate([self.value, scored, paired], axis=-1)


def reach_of(question: Question, figure: Figure, sampler: Sampler, has_sure_start: bool) -> Reals:
    """At each look, how much one history's result may differ from another's."""
    amounts = sampler.segments.values[sampler.outputs.amounts.get(figure, [])]
    is_count = figure.quantity in OF_FAILURE and figure.quantity != DOWN
    if question == LIFETIME:
        is_mode, has_window = figure.quantity == FAILURES_BY_MODE, sampler.window > 0
        spans = np.array(
            [is_mode and not has_window, has_window and (is_mode or figure.quantity == DOWN)]
        )
    elif question.timed:
        spans = sampler.looks ** float(figure.is_total - is_count)
        spans[sampler.looks == 0] = not (figure.is_total or is_count or has_sure_start)
    else:
        spans = np.array([1 / sampler.window if is_count else 1.0])
    return np.asarray(spans * abs(amounts).max(initial=0.0))


def bounds_for(
    figure: Figure, spread: Spread, reach: Reals, histories: float, is_split: bool
) -> Bounds:
    mean, shares = spread[:, :, 0], spread[:, :, 1:]
    of_one = _UNSEEN * reach[:, None, None] / histories
    rounding = 0.0 if is_split else _ROUNDING * (of_one + abs(mean) / 10)
    is_still = abs(shares).max(axis=2) <= rounding
    error = np.linalg.norm(shares[..., :1], axis=2)
    value, is_unseen = is_still[..., :1] * of_one, is_still[..., :1]
    if figure.quantity == DOWN and is_split:
        # Branches vary in their weights, even where none of them was ever up.
        is_unseen = is_unseen | (mean[..., :1] > reach[:, None, None] - of_one / _UNSEEN)
        value = is_unseen * of_one
    if figure == Figure(FAILURES, False):
        # A rate may well be the same in all survivors, so one more of them is its least error.
        is_unseen = mean[..., :1] == 0
        value = np.where(is_unseen, of_one, error**2 / mean[..., :1])
    is_flagged = figure.quantity in OF_FAILURE and bool((value * is_unseen).any())
    return Bounds(
        value, _UNSEEN * error / np.sqrt(histories), of_one, is_still[..., 1:], is_flagged
    )
