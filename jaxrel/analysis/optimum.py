"""The best parameters within bounds, under constraints on other measures."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize as scipy_minimize
from scipy.stats import qmc

from jaxrel.analysis.searching import checked_bounds, evaluate, target_scale
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.model.chain import Reals

_SCAN_POWER = 10
_STARTS = 4
_MARGIN = 1e-9  # the optimiser aims this far inside a limit, so that its answer truly meets it


@dataclass(frozen=True)
class Optimum:
    """If it is not `feasible`, this is the point that came nearest to meeting the constraints."""

    feasible: bool
    params: dict[str, float]
    values: dict[str, float]
    message: str


@dataclass(frozen=True)
class _Goal:
    """A measure's distance from `level`, positive on the good side, and tamed for SLSQP."""

    measure: str
    sign: float
    level: float
    scale: float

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


def optimize(
    model: ModelLike,
    bounds: Mapping[str, tuple[float, float]],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    constraints: Mapping[str, Mapping[str, float]] | None = None,
    params: Mapping[str, float] | None = None,
    time: float | None = None,
) -> Optimum:
    """Maximise or minimise a measure over the parameters in `bounds`.

    `constraints` maps measures to {"above": x}, {"below": x} or both. A scan of 1,024 points picks
    the starts for SLSQP, which then follows exact gradients. So the optimum is the best local one
    that was found. If nothing meets the constraints, a warning says so.
    """
    loaded, objective = load_model(model), maximize or minimize
    if objective is None or (maximize and minimize):
        raise JaxrelError("name one measure, as either maximize= or minimize=")
    if not isinstance(bounds, Mapping) or not bounds:
        raise JaxrelError("bounds must map at least one parameter to (low, high)")
    box = _Box({name: checked_bounds(loaded.parameter(name), x) for name, x in bounds.items()})
    limits = []
    for measure, sides in (constraints or {}).items():
        if not isinstance(sides, Mapping) or not sides or not set(sides) <= {"above", "below"}:
            raise JaxrelError(f"a constraint is {{'above': x}} or {{'below': x}}, not {sides!r}")
        for side, level in sides.items():
            limits.append(
                _Goal(
                    measure,
                    1 if side == "above" else -1,
                    level,
                    target_scale(loaded, measure, level),
                )
            )
    measures = list(dict.fromkeys([objective, *(limit.measure for limit in limits)]))

    def at(units: Reals) -> dict[str, Reals]:
        return evaluate(
            loaded, measures, dict(zip(box.names, box.point(units).T)), box.names, params, time
        )

    def ranking(found: Mapping[str, Reals]) -> tuple[Any, Reals]:
        values = found[objective] if maximize else -found[objective]
        missed = sum(
            (np.maximum(-limit.value(found), 0) for limit in limits),
            np.where(np.isnan(values), np.inf, 0),
        )
        return np.lexsort((-values, missed)), missed

    units = qmc.Sobol(len(box.names), rng=0).random_base2(_SCAN_POWER)
    scanned = at(units)
    order = ranking(scanned)[0]
    leaders = scanned[objective][order[: len(order) // 8]]
    leaders = leaders[np.isfinite(leaders)]
    if not len(leaders):
        raise JaxrelError(f"{objective} is infinite or NaN over much of these bounds; narrow them")
    spread = float(np.median(np.abs(leaders - leaders[0]))) or abs(leaders[0]) or 1.0
    goal = _Goal(objective, 1 if maximize else -1, leaders[0], spread)
    ends = [_climb(at, box, goal, limits, units[k]) for k in order[: _STARTS**2 : _STARTS]]

    candidates = np.vstack([*ends, units[order[0]]])
    found = at(candidates)
    order, missed = ranking(found)
    best = order[0]
    values = {name: float(found[name][best]) for name in measures}
    message = "the constraints are met" if limits else "there are no constraints"
    if missed[best] > 0:
        unmet = [x for x in limits if x.value(found)[best] < 0]
        message = "the constraints are unreachable within these bounds: " + ", ".join(
            f"{x.measure} came no nearer to {x.level:.12g} than {values[x.measure]:.12g}"
            for x in unmet
        )
        warnings.warn(message, stacklevel=2)
    return Optimum(
        bool(missed[best] == 0),
        dict(zip(box.names, box.point(candidates[best]).tolist())),
        values,
        message,
    )


def _climb(at: Any, box: _Box, goal: _Goal, limits: list[_Goal], start: Reals) -> Reals:
    cached = lru_cache(maxsize=4)(lambda unit: at(np.array([unit])))

    def value(aim: _Goal, sign: float, shift: float = 0.0) -> Any:
        return lambda unit: sign * aim.value(cached(tuple(unit)))[0] - shift

    def gradient(aim: _Goal, sign: float) -> Any:
        return lambda unit: sign * aim.gradient(cached(tuple(unit))) * box.stretch(unit)

    result = scipy_minimize(
        value(goal, -1),
        start,
        jac=gradient(goal, -1),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=[
            {"type": "ineq", "fun": value(x, 1, _MARGIN), "jac": gradient(x, 1)} for x in limits
        ],
        options={"ftol": 1e-13, "maxiter": 200},
    )
    return np.asarray(np.clip(np.nan_to_num(result.x), 0, 1))
