"""From a likelihood to estimates, intervals and what a sample needs; or to why there are none."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrel.analysis.fitting.profiles import HigherTopError, Profiler, Side
from jaxrel.analysis.fitting.search import Top, edge_beside, grows_without_bound, top_near, tops_of
from jaxrel.analysis.fitting.surface import Surface, scale_of
from jaxrel.errors import listing
from jaxrel.model.model import Model
from jaxrel.solvers.logic.gates import connected
from jaxrel.solvers.scales import Scale

_MOST_RESTARTS = 8
_OF_A_LOCAL_TOP = (
    "this is the inner, local maximum: the likelihood grows without bound elsewhere, as it does "
    "where a Weibull's location nears the first failure"
)


def estimates_of(
    model: Model, surface: Surface, score: float, names: Sequence[str], idle: Mapping[str, float]
) -> dict[str, Any]:
    """Most fields of a `Fit`. `idle` are the parameters among `names` that the data ignore."""
    surface, tops = _within_edges(surface)
    # At an edge, twice the fall of the log likelihood has two degrees of freedom, and not one.
    at_edge = math.sqrt(-2 * math.log(math.erfc(score / math.sqrt(2))))

    def profiled(top: Top, is_local: bool) -> dict[str, Any]:
        profiler = Profiler(surface, top, is_local)
        scores = [at_edge if k in surface.edges else score for k in range(len(top.place))]
        sides = [[profiler.side(k, x, own) for x in (-1, 1)] for k, own in enumerate(scores)]
        for k in surface.edges:  # so that a sample's quantile at this level is the interval's end
            sides[k] = [
                x._replace(knots=[(y * score / at_edge, z) for y, z in x.knots]) for x in sides[k]
            ]
        return _success(model, surface, top, profiler, sides, names, idle)

    top, reached = next(iter(tops), None), [x for x in tops if x.is_reached]
    for _ in range(_MOST_RESTARTS):
        if top is None or not top.is_reached:
            break
        try:
            return profiled(top, is_local=False)
        except HigherTopError as higher:
            reached.append(top)
            top = top_near(surface, higher.args[0])
    if reached and top and not top.is_reached and grows_without_bound(surface, top):
        return profiled(reached[-1], is_local=True)
    return _failure(surface, top, names)


def _within_edges(surface: Surface) -> tuple[Surface, list[Top]]:
    """An edge of what the data allow becomes a bound, so that an estimate can lie on it."""
    tops = tops_of(surface)
    for _ in surface.free:
        if not tops or tops[0].is_reached or not (edge := edge_beside(surface, tops[0].place)):
            break
        surface = surface.with_edge(*edge, tops[0].place)
        tops = tops_of(surface)
    return surface, tops


def _failure(surface: Surface, top: Top | None, names: Sequence[str]) -> dict[str, Any]:
    reason = "the data have no chance at any values that were tried. Give starts under params"
    if top is not None:
        values = surface.values(top.place)
        last = listing(f"{name} = {values[name]:.3g}" for name in surface.free)
        reason = (
            f"the likelihood still rose at {last}. It may have no maximum: fix a parameter, or "
            "give it a min and a max"
        )
    return {
        "converged": False,
        "message": f"the fit did not converge, so there are no estimates: {reason}",
        "params": dict.fromkeys(names, math.nan),
        "intervals": dict.fromkeys(names, (math.nan, math.nan)),
        "log_likelihood": math.nan,
        "aic": math.nan,
        "correlation": np.full((len(names),) * 2, math.nan).tolist(),
        "unidentified": [],
        "checks": [],
        "profiles": {},
    }


def _value(scale: Scale, place: float) -> float:
    return scale[place > 0] if math.isinf(place) else float(scale.value(place))


def _success(
    model: Model,
    surface: Surface,
    top: Top,
    profiler: Profiler,
    sides: Sequence[Sequence[Side]],
    names: Sequence[str],
    idle: Mapping[str, float],
) -> dict[str, Any]:
    params, intervals = dict(idle), {name: tuple(scale_of(model, name)) for name in idle}
    profiles, remarks = {}, [_OF_A_LOCAL_TOP] * profiler.is_local
    groups = [[surface.free[k] for k in group] for group in _tangled(sides)] + [[x] for x in idle]
    for name, scale, place, (low, high) in zip(surface.free, surface.scales, top.place, sides):
        is_tangled = any(name in group for group in groups)
        bound = [x.end for x in (low, high) if x.is_level and not is_tangled]
        params[name] = _value(scale, bound[0] if bound else place)
        intervals[name] = _value(scale, low.end), _value(scale, high.end)
        knots = (
            [(-x, y) for x, y in reversed(low.knots)] + [(0.0, place)] * (not bound) + high.knots
        )
        scores, places = np.array(knots).reshape(-1, 2).T.tolist()
        if low.is_cut_short or high.is_cut_short:
            remarks.append(
                f"the interval of {name} ends early, where the likelihood is 0 or has no value"
            )
        profiles[name] = {"bounds": list(scale), "scores": scores, "places": places}
        if math.isinf(low.end) and math.isinf(high.end):
            remarks += [f"the data set no limit to {name}"] * (not is_tangled)
        elif bound and surface.free.index(name) in surface.edges:
            remarks.append(f"{name} is at the edge of what the data allow")
        elif bound:
            side = "an upper" if low.is_level else "a lower"
            remarks.append(f"the data give only {side} bound for {name}")
    remarks += [
        f"the data cannot tell {' and '.join(x)} apart"
        if x[1:]
        else f"the data say nothing about {x[0]}"
        for x in groups
    ]
    remarks += ["fix such a parameter, or add other data"] * bool(groups)
    values = surface.values(top.place)
    return {
        "converged": True,
        "message": "; ".join(remarks) or "the fit converged",
        "params": {name: params[name] for name in names},
        "intervals": {name: intervals[name] for name in names},
        "log_likelihood": top.value,
        "aic": 2 * len(surface.free) - 2 * top.value,
        "correlation": _correlation(profiler, [names.index(x) for x in surface.free], len(names)),
        "unidentified": groups,
        "checks": [x.check(values, surface.free) for x in surface.evidence],
        "profiles": profiles,
    }


def _tangled(sides: Sequence[Sequence[Side]]) -> list[list[int]]:
    """The sets of parameters that make up for each other, and those that change nothing."""
    partners = [low.partners | high.partners for low, high in sides]
    flat = {k for k, (low, high) in enumerate(sides) if low.is_level and high.is_level}
    return connected(sorted(flat.union(*partners)), lambda k: {k, *partners[k]})


def _correlation(profiler: Profiler, places: Sequence[int], size: int) -> list[list[float]]:
    """Of the parameters' places. One at its bound has none."""
    spreads = np.sqrt(np.diag(profiler.covariance))
    spreads[spreads == 0] = 1
    matrix = np.zeros((size, size))
    matrix[np.ix_(places, places)] = profiler.covariance / np.outer(spreads, spreads)
    np.fill_diagonal(matrix, 1)
    listed: list[list[float]] = matrix.tolist()
    return listed
