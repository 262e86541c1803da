"""The best point within the bounds of some parameters: a scan, and then exact gradients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize as scipy_minimize
from scipy.stats import qmc

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import Indices, Reals

_SCAN_POWER = 10
_STARTS = 4
_MARGIN = 1e-9  # the optimiser aims this far inside a limit, so that its answer truly meets it

# From columns of parameters to the measures, and their derivatives by those.
Evaluator = Callable[[dict[str, Reals]], dict[str, Reals]]


class Candidate(NamedTuple):
    """The lesser is the better."""

    missed: float  # how far it is from meeting the limits
    loss: float
    params: dict[str, float]
    values: dict[str, float]


@dataclass(frozen=True)
class Goal:
    """A measure's distance from `level`, positive on the good side, and tamed for SLSQP."""

    measure: str
    sign: float
    level: float
    scale: float
    is_equality: bool = False

    def miss(self, found: Mapping[str, Reals]) -> Reals:
        distance = self.value(found)
        return np.maximum(np.abs(distance) - _MARGIN if self.is_equality else -distance, 0)

    def value(self, found: Mapping[str, Reals]) -> Reals:
        return np.arcsinh(
            np.nan_to_num(self._distance(found), nan=-1e300, posinf=1e300, neginf=-1e300)
        )

    def gradient(self, found: Mapping[str, Reals]) -> Reals:
        slope = self.sign * found[f"d_{self.measure}"][0] / self.scale
        return np.asarray(np.nan_to_num(slope / np.hypot(1, self._distance(found)[0])))

    def _distance(self, found: Mapping[str, Reals]) -> Reals:
        return self.sign * (found[self.measure] - self.level) / self.scale


class _Box:
    """The bounds as a unit cube; logarithmic where they span more than a decade."""

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.names = list(bounds)
        self._low, self._high = np.array(list(bounds.values())).T
        self._is_log = (self._low > 0) & (self._high > 10 * self._low)
        self._rate = np.log(
            np.where(self._is_log, self._high, 1) / np.where(self._is_log, self._low, 1)
        )

    def point(self, unit: Reals) -> Reals:
        values = np.where(
            self._is_log,
            self._low * np.exp(self._rate * unit),
            self._low + (self._high - self._low) * unit,
        )
        return np.asarray(np.where(unit >= 1, self._high, np.clip(values, self._low, self._high)))

    def stretch(self, unit: Reals) -> Reals:
        return np.where(self._is_log, self.point(unit) * self._rate, self._high - self._low)


def best_within(
    evaluate: Evaluator,
    bounds: Mapping[str, tuple[float, float]],
    objective: str,
    sign: float,
    limits: Sequence[Goal],
) -> Candidate:
    """`sign` is 1 to maximise. With no bounds, there is one point."""

    def ranking(found: Mapping[str, Reals]) -> tuple[Indices, Reals]:
        values = sign * found[objective]
        missed = sum(
            (limit.miss(found) for limit in limits),
            np.where(np.isnan(values), np.inf, 0),
        )
        return np.lexsort((-values, missed)), missed

    def best_of(columns: dict[str, Reals]) -> Candidate:
        order, missed = ranking(found := evaluate(columns))
        best, names = order[0], (x for x, values in found.items() if values.shape == missed.shape)
        values = {name: float(found[name][best]) for name in names}
        params = {name: float(column[best]) for name, column in columns.items()}
        return Candidate(float(missed[best]), -sign * values[objective], params, values)

    if not bounds:
        return best_of({})
    box = _Box(bounds)

    def at(units: Reals) -> dict[str, Reals]:
        return evaluate(dict(zip(box.names, box.point(units).T)))

    units = qmc.Sobol(len(box.names), rng=0).random_base2(_SCAN_POWER)
    scanned = at(units)
    order = ranking(scanned)[0]
    leaders = scanned[objective][order[: len(order) // 8]]
    leaders = leaders[np.isfinite(leaders)]
    if not len(leaders):
        raise JaxrelError(f"{objective} is infinite or NaN over much of these bounds; narrow them")
    spread = float(np.median(np.abs(leaders - leaders[0]))) or abs(leaders[0]) or 1.0
    goal = Goal(objective, sign, leaders[0], spread)
    ends = [_climb(at, box, goal, limits, units[k]) for k in order[: _STARTS**2 : _STARTS]]
    return best_of(dict(zip(box.names, box.point(np.vstack([*ends, units[order[0]]])).T)))


def _climb(at: Any, box: _Box, goal: Goal, limits: Sequence[Goal], start: Reals) -> Reals:
    cached = lru_cache(maxsize=4)(lambda unit: at(np.array([unit])))

    def value(aim: Goal, sign: float, shift: float = 0.0) -> Any:
        return lambda unit: sign * aim.value(cached(tuple(unit)))[0] - shift

    def gradient(aim: Goal, sign: float) -> Any:
        return lambda unit: sign * aim.gradient(cached(tuple(unit))) * box.stretch(unit)

    result = scipy_minimize(
        value(goal, -1),
        start,
        jac=gradient(goal, -1),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=[
            {"type": "eq", "fun": value(x, 1), "jac": gradient(x, 1)}
            if x.is_equality
            else {"type": "ineq", "fun": value(x, 1, _MARGIN), "jac": gradient(x, 1)}
            for x in limits
        ],
        options={"ftol": 1e-13, "maxiter": 200},
    )
    return np.asarray(np.clip(np.nan_to_num(result.x), 0, 1))
