"""Times to a first failure, which may be censored on either side.

A life that is watched only from some age has its chance divided by that of lasting until then.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.analysis.fitting.evidence import Evidence, Score, Values, check_of, with_findings
from jaxrel.analysis.fitting.life_curves import Curves, LifeCurves, log_of
from jaxrel.analysis.fitting.life_models import (
    in_closed_form,
    parameters_of_life,
    without_fixed_ends,
)
from jaxrel.analysis.fitting.misfits import of_a_constant_rate
from jaxrel.analysis.fitting.nodes import nodes_for
from jaxrel.analysis.fitting.survival_curves import observed_survival
from jaxrel.formats.field_data.records import Lives
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model

_SMOOTH_POINTS, _MOST_DRAWN, _LISTED = 64, 200, 8
_SAME_AGE = 1e-9


class CensoredLives(Evidence):
    def __init__(self, model: Model, lives: Lives, given: Values, title: str = "") -> None:
        """A fixed end of life stays at its `given` value."""
        life, ends = without_fixed_ends(in_closed_form(model))
        self.used = parameters_of_life(life)
        if ends:
            self.used -= model.parameters_in(ends)
            lives = _until(lives, min(float(model.numpy_scope(given)(x)) for x in ends))
        self.lives, self._is_sharp, self._title = lives, lives.after == lives.time, title
        self._curves = LifeCurves(life, bool((self._is_sharp & lives.failed).any()))
        spans = np.column_stack([lives.after, lives.time])[~self._is_sharp]
        spans, span_of = np.unique(spans, axis=0, return_inverse=True)
        self._span_counts = np.bincount(span_of.ravel(), lives.number[~self._is_sharp])
        self._ends, end_of = np.unique(spans, return_inverse=True)
        self._spans = end_of.reshape(-1, 2).T
        self._place_nodes(0)

    def _place_nodes(self, halvings: int) -> None:
        lives, rows, late = self.lives, self._is_sharp, self.lives.entry > 0
        times = np.r_[lives.time[rows], lives.entry[late]]
        group = np.r_[lives.failed[rows], np.zeros(late.sum())].astype(int)
        counts = np.r_[lives.number[rows], -lives.number[late]]
        self._nodes = nodes_for(times, group, 2, counts, halvings)

    def _terms(self, values: Values, free: tuple[str, ...]) -> tuple[Reals, Reals]:
        """With their derivatives on the first axis: the logs at the nodes, and of the spans."""
        count = len(self._nodes.times)
        curves = self._curves(values, free, np.r_[self._nodes.times, self._ends])
        spans = _logs_between(*(curves.at(count + end) for end in self._spans))
        return _sharp_logs(curves.at(slice(count))), spans

    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        (sharp, spans), weights = self._terms(values, free), self._nodes.weights
        total = np.where(weights != 0, sharp * weights, 0.0).sum(axis=(1, 2))
        total += spans @ self._span_counts
        return Score(float(total[0]), total[1:])

    def refine(self, values: Values, free: tuple[str, ...]) -> bool:
        if is_rough := self._nodes.is_rough(self._terms(values, free)[0][0]):
            self._place_nodes(self._nodes.halvings + 1)
        return is_rough

    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        """The earliest and the latest lives are tried, one by one."""
        lives = self.lives
        order = np.argsort(lives.time)
        failures = order[lives.failed[order]]

        def is_possible(k: int, point: Values) -> bool:
            curves = self._curves(point, free, np.array([lives.after[k], lives.time[k]]))
            if self._is_sharp[k]:
                return bool(np.isfinite(_sharp_logs(curves)[0, 1, int(lives.failed[k])]))
            return bool(
                np.isfinite(_logs_between(curves.at(slice(1)), curves.at(slice(1, 2)))[0, 0])
            )

        for k in dict.fromkeys([*failures[:1], *failures[-1:], order[-1]]):
            if not any(is_possible(k, point) for point in points):
                what = "a failure at" if lives.failed[k] else "a life beyond"
                what = f"an end of {self._title} after" if self._title else what
                problem = f"the model gives {what} {lives.time[k]:g} no chance, or no density"
                hint = ". If it came before the first look, give that time, and 0 as 'after'"
                raise lives.sheet.error(
                    int(lives.row[k]), problem + hint * bool(lives.time[k] == 0 and not self._title)
                )

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        name, times, observed = observed_survival(self.lives)
        kept = np.unique(np.linspace(0, len(times) - 1, _MOST_DRAWN).round().astype(int))
        times, observed = times[kept], observed[kept]
        first, earliest = self.lives.entry.min(), times[times > 0].min(initial=times[-1]) or 1.0
        early = np.geomspace(earliest, times[-1] or 1.0, _SMOOTH_POINTS // 2)
        smooth = np.union1d(np.linspace(first, times[-1], _SMOOTH_POINTS + 1)[1:], early)
        listed = np.unique(np.linspace(0, len(times) - 1, _LISTED).round().astype(int))
        fitted = self._curves(values, free, np.r_[first, smooth, times[listed]])
        logs = fitted.log_working[0]
        expected = np.exp(logs[1:] - (logs[0] if first else 0.0))
        curves = {
            "name": name,
            "observed": [times.tolist(), observed.tolist()],
            "expected": [smooth.tolist(), expected[: len(smooth)].tolist()],
        }
        labels = [f"at {time:.4g}" for time in times[listed]]
        title = f"Share not yet ended, of {self._title}" if self._title else "Share still working"
        title += f", of those that reach {first:.4g}" * bool(first) + f", observed by {name}"
        found = check_of(title, labels, observed[listed], expected[len(smooth) :], curves=curves)
        hazard, lives = fitted.hazard[0, 1:], self.lives
        if not (self._is_sharp.all() and np.allclose(hazard, hazard[0], rtol=1e-7, atol=0)):
            return found
        each = (lives.entry, lives.time, lives.failed, lives.number)
        return with_findings(found, of_a_constant_rate(self._title or "the lives", *each))

    def risks(self, values: Values, free: tuple[str, ...]) -> Reals:
        """Each life's hazard, summed over the ages at which it was watched; to a few digits."""
        ages = np.array([self.lives.entry, self.lives.time])
        grid = np.geomspace(ages[ages > 0].min(), ages.max(), _SMOOTH_POINTS)
        sums = np.maximum(-self._curves(values, free, grid).log_working[0], 1e-300)
        at_ages = np.exp(np.interp(np.log(ages), np.log(grid), np.log(sums))) * (ages > 0)
        return np.asarray(at_ages[1] - at_ages[0])


def _until(lives: Lives, end: float) -> Lives:
    """The lives as the other causes see them: one that lasts until the fixed `end` is censored."""
    for k in np.flatnonzero(lives.after > end * (1 + _SAME_AGE))[:1]:
        problem = f"the model ends every life at {end:g}, and this one lasts {lives.after[k]:g}"
        raise lives.sheet.error(int(lives.row[k]), problem)
    reaches = lives.time >= end * (1 - _SAME_AGE)
    return lives._replace(
        failed=lives.failed & ~reaches, time=np.where(reaches, lives.after, lives.time)
    )


def _sharp_logs(curves: Curves) -> Reals:
    """(value and derivatives, times, 2): for a unit that still works, and for a failure."""
    return np.stack([curves.log_working, curves.log_working + log_of(curves.hazard)], axis=-1)


def _logs_between(first: Curves, last: Curves) -> Reals:
    """Of the chance of a failure between two times, from the side that has the digits."""
    fall = last.log_working - first.log_working
    # 1 - R(last) / R(first); a reliability of 0 has a logarithm with no derivative.
    lost = np.concatenate([-np.expm1(fall[:1]), np.nan_to_num(-np.exp(fall[:1]) * fall[1:])])
    is_early = last.failed[0] < 0.5
    return np.where(is_early, log_of(last.failed - first.failed), first.log_working + log_of(lost))
