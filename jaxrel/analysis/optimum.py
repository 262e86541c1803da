"""The best parameters and constants within bounds, under constraints on other measures."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.analysis.climbing import Candidate, Goal, best_within
from jaxrel.analysis.searching import checked_bounds, evaluate, plain_level, target_scale
from jaxrel.analysis.whole_numbers import any_model, possible_models, settings_of, whole_range
from jaxrel.backends.devices import own_jax_settings
from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.loading import ModelLike
from jaxrel.measures.catalogue import COMPLEMENTS, measures_of
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import Expression, names_in, parse_expression
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.model import Model
from jaxrel.study.parameter_values import fixed_values
from jaxrel.study.units import plain_values


@dataclass(frozen=True)
class Optimum:
    """If it is not `feasible`, this is the point that came nearest to meeting the constraints.

    `params` has every name of the bounds, constants included.
    """

    feasible: bool
    params: dict[str, float]
    values: dict[str, float]
    message: str


_ODDS = "log odds of "
_SAME_LEVEL = 4e-9  # limits closer than this leave the optimiser no room between them


class _Limit(NamedTuple):
    measure: str
    level: float
    goal: Goal


def _opposite(model: Model, name: str) -> str | None:
    """A probability near 1 has its digits in this one."""
    return COMPLEMENTS.get(name) if model.conserves_probability else None


def _log_odds(found: Mapping[str, Reals], name: str, opposite: str) -> dict[str, Reals]:
    """They rise with the probability, and keep its digits at both ends."""
    yes, no = (np.maximum(found[x], np.finfo(float).tiny) for x in (name, opposite))
    odds = {_ODDS + name: np.log(yes) - np.log(no)}
    if f"d_{name}" in found:
        slopes = found[f"d_{name}"] / yes[:, None] - found[f"d_{opposite}"] / no[:, None]
        odds[f"d_{_ODDS}{name}"] = slopes
    return odds


@dataclass(frozen=True)
class _Question:
    objective: str
    formula: Expression
    limits: Sequence[_Limit]
    params: Mapping[str, float]
    time: float | str | None

    def evaluate(self, model: Model, columns: dict[str, Reals]) -> dict[str, Reals]:
        used = sorted(names_in(self.formula) & measures_of(model).keys())
        asked = [*used, *(limit.measure for limit in self.limits)]
        opposites = {x: y for x in asked if (y := _opposite(model, x))}
        measures, names = list(dict.fromkeys([*asked, *opposites.values()])), list(columns)
        found = (
            evaluate(model, measures, columns, names, self.params, self.time) if measures else {}
        )
        for name, opposite in opposites.items():
            found |= _log_odds(found, name, opposite)
        if self.objective in found:
            return found
        count = max(map(len, columns.values()), default=1)
        inputs = {x: found[x] for x in measures} | columns
        fixed = {**model.constants, **model.defaults, **self.params}

        def objective(values: dict[str, Any]) -> Any:
            return jax_scope(model, fixed | values)(self.formula) * np.ones(count)

        def slope(k: int) -> Any:
            changes = {x: found[f"d_{x}"][:, k] for x in measures}
            changes |= {x: np.full(count, float(x == names[k])) for x in names}
            return jax.jvp(objective, (inputs,), (changes,))[1]

        with own_jax_settings():
            found[self.objective] = np.asarray(objective(inputs))
            found[f"d_{self.objective}"] = np.array([slope(k) for k in range(len(names))]).T
        return found


def optimize(
    model: ModelLike,
    bounds: Mapping[str, tuple[Any, Any]],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    constraints: Mapping[str, Mapping[str, float | str]] | None = None,
    params: Mapping[str, float | str] | None = None,
    time: float | str | None = None,
    constants: Mapping[str, Any] | None = None,
) -> Optimum:
    """Maximise or minimise over the parameters and constants in `bounds`.

    The objective is a measure, or an expression in measures, parameters and constants, such as
    "n / k". `constraints` maps measures to {"above": x}, {"below": x} or both, and
    the same x in both is an equality. Constants take every
    whole value. For parameters, a scan of 1,024 points picks the starts for SLSQP, which then
    follows exact gradients. So the optimum is the best local one that was found. If nothing meets
    the constraints, a warning says so.
    """
    named, objective = any_model(model, constants), maximize or minimize
    if objective is None or (maximize and minimize):
        raise JaxrelError("name one measure, as either maximize= or minimize=")
    if not isinstance(bounds, Mapping) or not bounds:
        raise JaxrelError("bounds must map at least one parameter to (low, high)")
    ranges = {x: whole_range(x, ends) for x, ends in bounds.items() if x in named.constants}
    box = {
        name: checked_bounds(named.parameter(name), plain_values([named], name, ends))
        for name, ends in bounds.items()
        if name not in ranges
    }
    formula, sign = _formula_of(named, objective), 1 if maximize else -1
    fixed, limits = fixed_values(named, params, "params"), _limits(named, constraints)
    question = _Question(objective, formula, limits, fixed, time)

    settings = settings_of(ranges)
    # A cost that the constants alone decide puts them in order, and the first that will do is best.
    is_ordered = names_in(formula) <= named.constants.keys()
    if is_ordered:
        others = {**named.constants, **(constants or {})}
        costs = (named.numpy_scope(others | setting)(formula) for setting in settings)
        order = np.argsort(-sign * np.fromiter(costs, float), kind="stable")
        settings = [settings[k] for k in order]
    tried = []
    for setting, loaded in possible_models(named, constants, settings):
        aim = _ODDS * bool(_opposite(loaded, objective)) + objective
        goals = [limit.goal for limit in limits]
        found = best_within(partial(question.evaluate, loaded), box, aim, sign, goals)
        tried.append(found._replace(params={**setting, **found.params}))
        if is_ordered and not found.missed:
            break
    best = min(tried, key=lambda x: (x.missed, x.loss))
    message = _message(best, limits)
    if best.missed:
        warnings.warn(message, stacklevel=2)
    values = {name: best.values[name] for name in (objective, *(x.measure for x in limits))}
    return Optimum(not best.missed, {name: best.params[name] for name in bounds}, values, message)


def _formula_of(model: Model, objective: str) -> Expression:
    formula = parse_expression(objective)
    known = [*measures_of(model), *model.parameters, *model.constants, *model.definitions]
    for name in sorted(names_in(formula).difference(known)):
        raise JaxrelError(unknown("measure", name, known))
    return formula


def _limits(model: Model, constraints: Mapping[str, Any] | None) -> list[_Limit]:
    limits = []
    for measure, sides in (constraints or {}).items():
        if not isinstance(sides, Mapping) or not sides or not set(sides) <= {"above", "below"}:
            raise JaxrelError(f"a constraint is {{'above': x}} or {{'below': x}}, not {sides!r}")
        own = [
            _limit(model, measure, plain_level(model, measure, given), 1 if side == "above" else -1)
            for side, given in sides.items()
        ]
        first, last = own[0].goal, own[-1].goal
        if own[1:] and abs(first.level - last.level) <= _SAME_LEVEL * first.scale:
            own = [own[0]._replace(goal=replace(first, is_equality=True))]
        limits += own
    return limits


def _limit(model: Model, measure: str, level: float, sign: int) -> _Limit:
    goal = Goal(measure, sign, level, target_scale(model, measure, level))
    if _opposite(model, measure) and 0 < level < 1:
        goal = Goal(_ODDS + measure, sign, math.log(level) - math.log1p(-level), 1.0)
    return _Limit(measure, level, goal)


def _message(best: Candidate, limits: Sequence[_Limit]) -> str:
    if not best.missed:
        return "the constraints are met" if limits else "there are no constraints"
    at_best = {name: np.array([value]) for name, value in best.values.items()}
    return "the constraints are unreachable within these bounds: " + ", ".join(
        f"{x.measure} came no nearer to {x.level:.12g} than {best.values[x.measure]:.12g}"
        for x in limits
        if x.goal.miss(at_best)
    )
