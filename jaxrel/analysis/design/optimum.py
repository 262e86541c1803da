"""The best parameters and constants within bounds, under constraints on other measures."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.design.climbing import Candidate, Goal, best_within
from jaxrel.analysis.design.searching import checked_bounds, evaluate, plain_level, target_scale
from jaxrel.analysis.design.whole_numbers import (
    any_model,
    possible_models,
    settings_of,
    whole_range,
    whole_values,
)
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.measures.catalogue import COMPLEMENTS, measures_of
from jaxrel.measures.finding import defined_measure
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import names_in, parse_expression, substituted
from jaxrel.model.model import Model
from jaxrel.study.parameter_values import columns_of, fixed_values
from jaxrel.study.units import plain_columns, plain_values


@dataclass(frozen=True)
class Optimum:
    """If it is not `feasible`, this is the point that came nearest to meeting the constraints.

    `params` has every name of the bounds, constants included, and `values` has the objective and
    the measures of the constraints. With a grid, each of these numbers is a DataArray over it.

    Example:
        >>> best = jaxrel.optimize("duplex", {"mu": (0.1, 2)}, maximize="mttf")
        >>> best.feasible, best.params
        (True, {'mu': 2.0})
    """

    feasible: Any
    params: dict[str, Any]
    values: dict[str, Any]
    message: str


_ODDS = "log odds of "
_OBJECTIVE = "the objective"  # no file can name a measure so
_SAME_LEVEL = 4e-9  # limits closer than this leave the optimiser no room between them


class _Limit(NamedTuple):
    measure: str
    level: float
    goal: Goal


class _Aim(NamedTuple):
    objective: str
    sign: int  # 1 to maximise
    limits: Sequence[_Limit]
    time: float | str | None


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


def _evaluated(
    model: Model,
    measures: Sequence[str],
    params: Mapping[str, float],
    time: float | str | None,
    columns: dict[str, Reals],
) -> dict[str, Reals]:
    opposites = {x: y for x in measures if (y := _opposite(model, x))}
    asked = list(dict.fromkeys([*measures, *opposites.values()]))
    found = evaluate(model, asked, columns, list(columns), params, time)
    for name, opposite in opposites.items():
        found |= _log_odds(found, name, opposite)
    return found


def _with_objective(model: Model, objective: str) -> tuple[Model, str]:
    """And the name that it has there. In an objective, a measure goes before a parameter of the
    same name."""
    catalogue = measures_of(model)
    if objective in catalogue:
        return model, objective
    formula = substituted(parse_expression(objective), {x: y.key for x, y in catalogue.items()})
    return replace(model, measures={**model.measures, _OBJECTIVE: formula}), _OBJECTIVE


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
    grid: Mapping[str, Any] | None = None,
) -> Optimum:
    """Maximise or minimise over the parameters and constants in `bounds`.

    Constants take every whole value. For parameters, a scan of 1,024 points picks the starts for
    SLSQP (Kraft, 1988), which then follows exact gradients. So the optimum is the best local one
    that was found. If nothing meets the constraints, a warning says so.

    Args:
        model: a Model, a bundled name or a path.
        bounds: parameter or constant -> (low, high).
        maximize, minimize: a measure, or an expression in measures, parameters and constants.
        constraints: measure or expression -> {"above": x}, {"below": x} or both. The same x in
            both is an equality.
        params, constants: values for those that are not in the bounds.
        time: for measures over time.
        grid: parameter or constant -> values. An optimum is found at each of its points.

    Example:
        >>> best = jaxrel.optimize("duplex", {"mu": (0.01, 10)}, grid={"lambda": [1e-3, 1e-2]},
        ...                        minimize="100 * mu + downtime_per_year")
        >>> best.params["mu"].dims
        ('lambda',)
    """
    named, objective = any_model(model, constants), maximize or minimize
    if objective is None or (maximize and minimize):
        raise JaxrelError("name one measure, as either maximize= or minimize=")
    if not isinstance(bounds, Mapping) or not bounds:
        raise JaxrelError("bounds must map at least one parameter to (low, high)")
    for name in (x for x in grid or {} if x in {*bounds, *(params or {}), *(constants or {})}):
        raise JaxrelError(f"{name} is in the grid, so it can have neither bounds nor another value")
    for name in sorted(names_in(parse_expression(objective)) & {*bounds} & {*measures_of(named)}):
        raise JaxrelError(
            f"{name} is both a measure and a name in the bounds. Rename the parameter."
        )
    aim = _Aim(objective, 1 if maximize else -1, _limits(named, constraints), time)
    if grid:
        best = _over_grid(named, bounds, aim, dict(params or {}), dict(constants or {}), grid)
    else:
        best = _optimum(named, bounds, aim, params, constants)
    if not np.all(best.feasible):
        warnings.warn(best.message, stacklevel=2)
    return best


def _over_grid(
    named: Model,
    bounds: Mapping[str, Any],
    aim: _Aim,
    params: dict[str, Any],
    constants: dict[str, Any],
    grid: Mapping[str, Any],
) -> Optimum:
    of_parameters = {name: x for name, x in grid.items() if name not in named.constants}
    columns = columns_of([named], plain_columns([named], of_parameters, "grid"), "grid")
    axes = {
        name: columns[name] if name in columns else whole_values(name, x)
        for name, x in grid.items()
    }
    each = []
    for point in itertools.product(*axes.values()):
        setting = dict(zip(axes, (x.item() for x in point)))
        shaping = constants | {x: y for x, y in setting.items() if x in named.constants}
        fixed = params | {x: y for x, y in setting.items() if x not in named.constants}
        each.append(_optimum(any_model(named, shaping), bounds, aim, fixed, shaping))

    def array(values: list[Any]) -> xr.DataArray:
        return xr.DataArray(np.reshape(values, list(map(len, axes.values()))), axes, list(axes))

    missed = [found.message for found in each if not found.feasible]
    return Optimum(
        array([found.feasible for found in each]),
        {name: array([found.params[name] for found in each]) for name in each[0].params},
        {name: array([found.values[name] for found in each]) for name in each[0].values},
        f"at {len(missed):,} of {len(each):,} points, {missed[0]}" if missed else each[0].message,
    )


def _optimum(
    named: Model,
    bounds: Mapping[str, Any],
    aim: _Aim,
    params: Mapping[str, Any] | None,
    constants: Mapping[str, Any] | None,
) -> Optimum:
    ranges = {x: whole_range(x, ends) for x, ends in bounds.items() if x in named.constants}
    box = {
        name: checked_bounds(named.parameter(name), plain_values([named], name, ends))
        for name, ends in bounds.items()
        if name not in ranges
    }
    fixed, settings = fixed_values(named, params, "params"), settings_of(ranges)
    defined_measure(*_with_objective(named, aim.objective))  # to refuse an unknown name at once
    # A cost that the constants alone decide puts them in order, and the first that will do is best.
    formula = parse_expression(aim.objective)
    if is_ordered := names_in(formula) <= named.constants.keys():
        others = {**named.constants, **(constants or {})}
        costs = (named.numpy_scope(others | setting)(formula) for setting in settings)
        order = np.argsort(-aim.sign * np.fromiter(costs, float), kind="stable")
        settings = [settings[k] for k in order]

    tried, limited = [], [limit.measure for limit in aim.limits]
    for setting, loaded in possible_models(named, constants, settings):
        model, name = _with_objective(loaded, aim.objective)
        evaluator = partial(_evaluated, model, [name, *limited], fixed, aim.time)
        goal = _ODDS * bool(_opposite(model, name)) + name
        found = best_within(evaluator, box, goal, aim.sign, [x.goal for x in aim.limits])
        values = found.values | {aim.objective: found.values[name]}
        tried.append(found._replace(params={**setting, **found.params}, values=values))
        if is_ordered and not found.missed:
            break
    best = min(tried, key=lambda x: (x.missed, x.loss))
    values = {name: best.values[name] for name in (aim.objective, *limited)}
    at = {name: best.params[name] for name in bounds}
    return Optimum(not best.missed, at, values, _message(best, aim.limits))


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
