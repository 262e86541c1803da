"""A fit as the law of some parameters.

Correlated normal scores go through each parameter's profile likelihood. So the sample's quantiles
are the fit's intervals, skewed as those are. A parameter at its bound, such as the rate of a unit
that never failed, takes the score's size: for a count, that is Jeffreys' posterior.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxrel.cube.recipe import Verbatim
from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.fits import Fit, fit_from, load_fit
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.model.units.names import hours_in
from jaxrel.solvers.scales import Scale
from jaxrel.study.axes import Column
from jaxrel.study.unit_samples import UnitSample

_FARTHEST = 40.0  # beyond the last knot, as a place


def fit_of(given: Any) -> Fit:
    if isinstance(given, str | os.PathLike):
        return load_fit(given)
    record = given.content if isinstance(given, Verbatim) else given
    return given if isinstance(given, Fit) else fit_from(record, "sample.fit")


def drawn_names(fit: Fit, models: Sequence[Model]) -> list[str]:
    """Those of the fit's parameters that the study's models have."""
    if not fit.converged or fit.unidentified:
        raise JaxrelError(f"this fit cannot be sampled: {fit.message}")
    names = [x for x in fit.params if all(x in model.parameters for model in models)]
    if not names:
        raise JaxrelError(
            f"{models[0].name} has none of the fit's parameters: {listing(fit.params)}"
        )
    if missing := [x for x in fit.params if x not in names]:
        notify(f"{models[0].name} has no {listing(missing)}, so the fit's values are left out")
    for model in models:
        if hours_in(model.time_unit) != hours_in(fit.time_unit):
            theirs, own = (x.time_unit or "h" for x in (fit, model))
            raise JaxrelError(f"the fit's time unit is {theirs}, and that of {model.name} is {own}")
        for name in names:
            model.parameters[name].check(fit.intervals[name])
    for name in (x for x in names if not np.isfinite(fit.intervals[x]).all()):
        notify(f"the data leave {name} open on one side, so its sample's tail there is a guess")
    return names


def fitted_columns(
    fit: Fit, names: Sequence[str], unit: UnitSample, model: Model
) -> dict[str, Column]:
    """They take the first dimensions of the unit sample."""
    from scipy.special import ndtri

    kept = [list(fit.params).index(name) for name in names]
    correlation = np.array(fit.correlation)[np.ix_(kept, kept)]
    mixing = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(names)))

    def column(k: int) -> Column:
        parameter = model.parameters[names[k]]
        value_at = _quantiles(fit.profiles[names[k]])

        def read(span: slice) -> Reals:
            score = sum(mixing[k, j] * ndtri(unit.column(j, span)) for j in range(k + 1))
            return np.asarray(np.clip(value_at(score), parameter.min, parameter.max))

        return read

    return {name: column(k) for k, name in enumerate(names)}


def _quantiles(profile: dict[str, Any]) -> Callable[[Any], Reals]:
    """From a score to a value."""
    from scipy.interpolate import PchipInterpolator

    scale, scores, places = (
        Scale(*profile["bounds"]),
        *map(np.array, (profile["scores"], profile["places"])),
    )
    is_at_bound = 0 not in scores
    if is_at_bound:  # towards the bound, the place goes as twice the log of the score
        sign, order = np.sign(scores[0]) if len(scores) else 1, np.argsort(np.abs(scores))
        scores, places = np.log(np.abs(scores[order])), places[order]
        scores, places = np.r_[scores[:1] - 3, scores], np.r_[places[:1] - 6 * sign, places]
    if len(scores) < 2:
        raise JaxrelError("the data say too little about a parameter to sample it")
    curve = PchipInterpolator(scores, places)
    slopes = np.diff(places)[[0, -1]] / np.diff(scores)[[0, -1]]

    def value_at(score: Any) -> Reals:
        score = np.log(np.maximum(np.abs(score), 1e-300)) if is_at_bound else score
        inside = np.clip(score, scores[0], scores[-1])
        beyond = (score - inside) * np.where(score < inside, *slopes)
        return np.asarray(scale.value(curve(inside) + np.clip(beyond, -_FARTHEST, _FARTHEST)))

    return value_at
