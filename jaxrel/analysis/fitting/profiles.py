"""Profile likelihoods: how far the top falls as one parameter moves and the others follow.

A point's score is the root of twice that fall. It is about standard normal, so an interval ends
where the score reaches the normal quantile.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from jaxrel.analysis.fitting.evidence import Score
from jaxrel.analysis.fitting.search import FAR, NOISE, Top, along, climbed, made_positive
from jaxrel.analysis.fitting.surface import Function, Surface
from jaxrel.model.chain import Reals

_INNER_SCORE, _OUTER_SCORE = 1.0, 3.3  # further points, which shape a sample
_FELT = 0.02  # a fall that is no rounding
_MOVED = 0.02  # of a place
_MOST_STEPS = 60


class HigherTopError(Exception):
    """The profile found a better place, so the search must go on from there."""


class Point(NamedTuple):
    place: Reals
    score: float
    slope: float  # of the log likelihood, by the profiled place


class Side(NamedTuple):
    end: float  # of the interval, as a place; infinite if the data set no limit
    knots: list[tuple[float, float]]  # rising scores, with their places
    is_level: bool  # the likelihood stays at its top all the way to the bound
    partners: set[int]  # the parameters that make up for this one, if any do
    is_cut_short: bool = False  # by the edge of where there is a likelihood, before it has fallen


class Profiler:
    def __init__(self, surface: Surface, top: Top, is_local: bool) -> None:
        """If the top `is_local`, a profile that rises above it does not count as falling."""
        self._surface, self._top, self.is_local = surface, top, is_local
        size = len(top.place)
        self._is_level = {
            (k, sign): surface(along(top.place, k, sign * FAR)).value >= top.value - NOISE
            for k in range(size)
            for sign in (-1, 1)
        }
        # At its bound, a parameter has no slope to follow. So it starts where it begins to count.
        self._shoulders = np.array([self._shoulder(k) for k in range(size)])
        self.is_at_bound = self._shoulders != top.place
        self.covariance = np.zeros((size, size))
        if len(inner := np.flatnonzero(~self.is_at_bound)):
            block = np.ix_(inner, inner)
            self.covariance[block] = np.linalg.inv(made_positive(top.information[block], 1e-9))

    def _shoulder(self, k: int) -> float:
        place, signs = self._top.place, [x for x in (-1, 1) if not self._is_level[k, x]]
        for distance in np.arange(0.5, 10 * FAR) * signs[0] if len(signs) == 1 else ():
            if self._surface(along(place, k, distance)).value < self._top.value - _FELT:
                return float(place[k] + distance - signs[0])
        return float(place[k])

    def side(self, k: int, sign: int, score: float) -> Side:
        if self._is_level[k, sign]:
            return Side(sign * math.inf, [], True, set())
        points = [Point(self._top.place, 0.0, 0.0)]
        self._reach(k, sign, points, min(_INNER_SCORE, score / 2), 0.3)
        end = self._reach(k, sign, points, score, 1e-6)
        self._reach(k, sign, points, max(_OUTER_SCORE, score + 1), 0.5)
        knots: list[tuple[float, float]] = []
        for point in points[1:]:
            is_end = point.place[k] == end
            is_apart = abs(point.score - score) > 0.2 and point.score > 0.2
            rises = (knots[-1][0] + 0.1 if knots else 0) < point.score < math.inf
            if rises and (is_end or is_apart):
                knots.append((point.score, float(point.place[k])))
        is_level = math.isinf(end) and points[-1].score ** 2 < 2 * NOISE
        is_cut_short = any(x.place[k] == end and x.score < score - 1e-3 for x in points)
        partners = set() if self.is_local else self._partners(k, points)
        return Side(end, knots, is_level and not self.is_local, partners, is_cut_short)

    def _partners(self, k: int, points: list[Point]) -> set[int]:
        """Those that moved to keep the top's height, where this one alone would have lowered it."""
        top = self._top
        for point in (x for x in points[1:] if x.score**2 < 2 * NOISE):
            alone = along(top.place, k, point.place[k] - top.place[k])
            if self._surface(alone).value < top.value - _FELT:
                return set(np.flatnonzero(np.abs(point.place - top.place) > _MOVED).tolist())
        return set()

    def _reach(self, k: int, sign: int, points: list[Point], goal: float, within: float) -> float:
        """The place with this score, by Newton's method within a bracket. `points` stays in
        order."""
        origin = self._shoulders[k]
        for _ in range(_MOST_STEPS):
            nearest = min(points, key=lambda x: abs(x.score - goal))
            if abs(nearest.score - goal) < within:
                return float(nearest.place[k])
            beyond = next((j for j, x in enumerate(points) if x.score > goal), len(points))
            inner = points[beyond - 1]
            near = max(sign * (inner.place[k] - origin), 0.0)
            far = sign * (points[beyond].place[k] - origin) if beyond < len(points) else math.inf
            if near >= FAR:
                return sign * math.inf
            if abs(far - near) < 1e-9:  # the edge of where the model is valid
                return float(inner.place[k])
            distance = self._next_distance(k, sign, nearest, goal, near, far)
            points.insert(beyond, self._point(k, origin + sign * distance, inner))
        return float(inner.place[k]) if beyond < len(points) else sign * math.inf

    def _next_distance(
        self, k: int, sign: int, nearest: Point, goal: float, near: float, far: float
    ) -> float:
        guess = math.inf
        if nearest.place is self._top.place and self.covariance[k, k]:
            guess = goal * math.sqrt(self.covariance[k, k])
        elif 0 < nearest.score < math.inf and (rise := -sign * nearest.slope / nearest.score) > 0:
            guess = sign * (nearest.place[k] - self._shoulders[k]) + (goal - nearest.score) / rise
        if math.isinf(far):
            return min(guess if guess > near else math.inf, 2 * near + 0.5)
        return guess if near < guess < far else (near + far) / 2

    def _point(self, k: int, held: float, inner: Point) -> Point:
        """It starts from a point nearer the top."""
        others = np.arange(len(inner.place)) != k

        def whole(rest: Reals) -> Reals:
            return np.insert(rest, k, held)

        def function(rest: Reals) -> Score:
            value, slopes = self._surface(whole(rest))
            return Score(value, slopes[others])

        rest = inner.place[others]
        if len(rest):
            lean = self.covariance[k] / (self.covariance[k, k] or 1.0)
            starts = [
                inner.place + np.clip(x * lean * (held - inner.place[k]), -2, 2) for x in (1, 0)
            ]
            if inner.place is self._top.place or self.is_at_bound.any():
                starts = [np.where(self.is_at_bound, self._shoulders, x) for x in starts]
            start = max((x[others] for x in starts), key=lambda x: function(x).value)
            rest = _followed(function, start, self._top.information[np.ix_(others, others)])
        value, slopes = self._surface(place := whole(rest))
        if value > self._top.value + 10 * NOISE and not self.is_local:
            raise HigherTopError(place)
        return Point(place, math.sqrt(2 * max(self._top.value - value, 0)), slopes[k])


def _followed(function: Function, start: Reals, information: Reals) -> Reals:
    """BFGS, in axes where the top is round. The sturdier method takes over if that fails."""
    axes = np.linalg.inv(np.linalg.cholesky(made_positive(information, 1.0))).T

    def loss(step: Reals) -> tuple[float, Reals]:
        value, slopes = function(start + axes @ step)
        return -value, -axes.T @ slopes

    found = minimize(loss, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 1e-5})
    if np.isfinite(found.fun) and np.abs(found.jac).max() < 1e-4:
        return np.asarray(start + axes @ found.x)
    return climbed(function, start)[0]
