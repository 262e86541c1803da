"""Find the maximum of a likelihood, from a start that may be wrong by many decades.

A likelihood is flat where rates are far too fast or too slow, and an optimiser stops there content.
So a scan chooses several starts, and wherever the top is flat, a scan along that parameter follows.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from jaxrel.analysis.fitting.evidence import Score
from jaxrel.analysis.fitting.surface import Function, Surface
from jaxrel.model.chain import Reals

FAR = 40.0  # so far from the top, a parameter is as good as at its bound
NOISE = 1e-6  # of a log likelihood
_STEP = 1e-4  # of the differences of exact gradients that give the curvature
_SCANS = ((6, 8.0), (10, 16.0))  # log2 of the points, and how far they reach
_ALONG = np.r_[0.5, 1:12, 12:FAR:2, FAR]
_SLIGHT_CURVATURE = 0.05
_FLAT_CURVATURE, _FLAT_SLOPE = 1e-5, 1e-4
_MOST_ROUNDS, _MOST_STARTS = 12, 12
_LEAST_INNER_CURVATURE = 1e-2
_NEAR_EDGE, _BISECTIONS = 1e-3, 45


class Top(NamedTuple):
    place: Reals
    value: float
    information: Reals  # the negated Hessian
    is_reached: bool


def information_at(function: Function, place: Reals) -> Reals:
    steps = _STEP * np.eye(len(place))
    rows = np.array([function(place - x).slopes - function(place + x).slopes for x in steps])
    return np.asarray((rows + rows.T) / (4 * _STEP))


def made_positive(matrix: Reals, least: float) -> Reals:
    sizes, axes = np.linalg.eigh(matrix)
    return np.asarray(
        (axes * np.maximum(np.abs(sizes), max(least, 1e-13 * np.abs(sizes).max()))) @ axes.T
    )


def climbed(function: Function, start: Reals, tolerance: float = 1e-8) -> tuple[Reals, float]:
    """By SciPy's dogleg method, whose steps are short enough not to leap onto a plateau."""

    def loss(place: Reals) -> tuple[float, Reals]:
        value, slopes = function(place)
        return -value, -slopes

    def curvature(place: Reals) -> Reals:
        here = function(place).slopes
        rows = np.array([here - function(place + x).slopes for x in 1e-6 * np.eye(len(place))])
        return made_positive((rows + rows.T) / 2e-6, 1e-9)

    if not np.isfinite(function(start).value):
        return start, -np.inf
    options = {"gtol": tolerance, "maxiter": 200, "max_trust_radius": 4.0}
    found = minimize(loss, start, jac=True, hess=curvature, method="dogleg", options=options)
    return found.x, -float(found.fun)


def scanned(surface: Surface, power: int, reach: float) -> Reals:
    """Places around the defaults. The first ones move all parameters alike."""
    size = len(surface.start)
    alike = np.linspace(-reach, reach, 9)[:, None] * np.ones(size)
    spread = reach * (2 * qmc.Sobol(size, rng=0).random_base2(power) - 1)
    return np.asarray(surface.start + np.vstack([alike, spread]))


def tops_of(surface: Surface) -> list[Top]:
    """The highest place that was found, unless the data have no chance anywhere. If that is no
    maximum, the highest one that is follows it."""
    best = inner = None
    for power, reach in _SCANS:
        places = scanned(surface, power, reach)
        leaders = places[np.argsort([-surface(x).value for x in places], kind="stable")]
        rough = max((surface.start, *places), key=lambda x: surface.guide(x).value)
        starts = (climbed(surface.guide, rough, 1e-3)[0], surface.start, *leaders[:2])
        ends = [climbed(surface, start) for start in starts]
        most = max(value for _, value in ends)
        if np.isfinite(most):
            top = top_near(surface, next(x for x, value in ends if value >= most - NOISE))
            best = top if best is None or top.value >= best.value - NOISE else best
        if best is not None and best.is_reached:
            return [best]
        ends += [climbed(surface, start) for start in leaders[2:_MOST_STARTS]]
        inner = inner or _inner_top(surface, ends)
    return [top for top in (best, inner) if top]


def _inner_top(surface: Surface, ends: list[tuple[Reals, float]]) -> Top | None:
    """One that is curved in every direction, and so is no plateau."""
    for place, value in sorted(ends, key=lambda end: -end[1]):
        if np.isfinite(value):
            top = _polished(surface, place, information_at(surface, place))
            if top.is_reached and np.linalg.eigvalsh(top.information)[0] > _LEAST_INNER_CURVATURE:
                return top
    return None


def edge_beside(surface: Surface, place: Reals) -> tuple[int, int, float] | None:
    """A parameter whose rise is stopped by an edge beyond which the data have no chance, as at the
    longest life under a uniform law: its number, the direction, and its last possible value."""
    for k, slope in enumerate(surface(place).slopes):
        sign, inside, outside = int(np.sign(slope)), 0.0, _NEAR_EDGE

        def height(distance: float, k: int = k, sign: int = sign) -> float:
            return surface(along(place, k, sign * distance)).value

        if np.isfinite(height(outside)):
            continue
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if np.isfinite(height(middle)) else (inside, middle)
        # A likelihood that grows without bound towards the edge has no maximum there.
        rise = height(inside) - height(inside - 1e-9)
        if abs(rise) < 1e-3 and height(inside) >= height(0.0) - NOISE:
            return k, sign, surface.values(along(place, k, sign * inside))[surface.free[k]]
    return None


def top_near(surface: Surface, place: Reals) -> Top:
    for _ in range(_MOST_ROUNDS):
        place, value = climbed(surface, place)
        if surface.refine(place):
            continue
        information = information_at(surface, place)
        if (better := _beyond_a_plateau(surface, place, value, information)) is None:
            return _polished(surface, place, information)
        place = better
    return Top(place, value, information_at(surface, place), False)


def along(place: Reals, k: int, distance: float) -> Reals:
    return np.asarray(place + distance * (np.arange(len(place)) == k))


def _beyond_a_plateau(
    surface: Surface, place: Reals, value: float, information: Reals
) -> Reals | None:
    flat = np.flatnonzero(np.diag(information) < _SLIGHT_CURVATURE).tolist()
    others = [along(place, k, sign * x) for k in flat for sign in (1, -1) for x in _ALONG]
    heights = [surface(x).value for x in others]
    return others[int(np.argmax(heights))] if others and max(heights) > value + NOISE else None


def _polished(surface: Surface, place: Reals, information: Reals) -> Top:
    """A last Newton step needs no comparison of values, which rounding would spoil."""
    sizes, axes = np.linalg.eigh(information)
    is_curved = sizes > _FLAT_CURVATURE + 1e-9 * sizes.max()

    def parts(score: Score) -> tuple[Reals, float, float]:
        slopes = axes.T @ score.slopes
        step = np.where(is_curved, slopes / np.where(is_curved, sizes, 1), 0)
        return axes @ step, slopes @ step / 2, np.abs(slopes[~is_curved]).max(initial=0)

    score = surface(place)
    step, gain, _ = parts(score)
    if np.isfinite((moved := surface(place + step)).value) and parts(moved)[1] < gain:
        place, score = place + step, moved if moved.value > score.value - NOISE else score
    _, gain, drift = parts(score)
    is_top = sizes.min() > -(_FLAT_SLOPE + 1e-7 * sizes.max())
    is_still = gain < NOISE / 10 and drift < _FLAT_SLOPE
    return Top(
        place, score.value, information, bool(is_top and is_still and np.isfinite(score.value))
    )


def grows_without_bound(surface: Surface, top: Top) -> bool:
    """Whether the climb ended ever more steeply, at an edge of what the data allow."""
    slopes = surface(top.place).slopes
    steepest = int(np.argmax(np.abs(slopes)))
    beyond = along(top.place, steepest, np.sign(slopes[steepest]) * _NEAR_EDGE)
    return bool(abs(slopes[steepest]) > 1 / _NEAR_EDGE and surface(beyond).value < top.value)
