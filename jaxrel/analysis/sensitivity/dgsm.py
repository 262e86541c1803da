"""Derivative-based global sensitivity (DGSM), from exact gradients."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.sensitivity.means import HEAVY_TAIL, margin_of_mean
from jaxrel.analysis.sensitivity.samples import normal_score, sample_of
from jaxrel.analysis.sensitivity.sobol import usable_values
from jaxrel.engine.sweep import sweep
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.study.distributions import distribution_for
from jaxrel.study.keys import MODEL_KEYS


def dgsm(
    model: ModelLike,
    measure: str,
    distributions: Mapping[str, Any],
    *,
    n: int = 1024,
    seed: int = 0,
    log: bool = False,
    confidence: float = 0.95,
    **options: Any,
) -> xr.Dataset:
    """Screen parameters with n points, however many parameters there are.

    The result has `nu`, the mean squared derivative, and `total_order_bound`, which the total Sobol
    index cannot exceed (Sobol' and Kucherenko, 2009). Each comes with NAME_low and NAME_high.

    Args:
        model: a Model, a bundled name or a path.
        measure: a measure or an expression.
        distributions: parameter -> its distribution, as in a study's `sample`.
        n, seed: the size of the base sample, and its seed.
        log: take the logarithm of the measure first.
        confidence: that of the intervals.
        options: further arguments of `sweep`, such as `times` or `params`.

    Example:
        >>> laws = {"lambda": {"law": "loguniform", "low": 1e-5, "high": 1e-3},
        ...         "mu": {"law": "uniform", "low": 0.1, "high": 0.2}}
        >>> found = jaxrel.dgsm("duplex", "mttf", laws, n=256, log=True)
        >>> found["total_order_bound"].idxmax().item()
        'lambda'
    """
    names, score = list(distributions), normal_score(confidence)
    shaping = {key: options.pop(key, None) for key in MODEL_KEYS}
    loaded = load_model(model, **shaping)
    sample = {"n": n, "seed": seed, "distributions": distributions}
    cube = sweep(loaded, [measure], sample=sample, wrt=names, **options)
    cube = with_expressions(cube, [measure])
    drawn = sample_of(cube)["distributions"]  # with no units
    values, slopes = cube[measure], cube[f"d_{measure}"].rename(wrt="parameter")
    used = xr.apply_ufunc(
        usable_values,
        values,
        measure,
        log,
        input_core_dims=[["point"], [], []],
        output_core_dims=[["point"]],
        vectorize=True,
    )
    squares = (slopes / values if log else slopes) ** 2

    def weight(name: str) -> xr.DataArray:
        """Poincare's inequality, in the variable where the law is uniform or else normal."""
        law, x = distribution_for(loaded.parameter(name), drawn[name]), cube[name].values
        is_flat = law.kind in ("uniform", "loguniform")
        stretch = 1 / np.pi if is_flat else stats.norm.pdf(stats.norm.ppf(law.level(x)))
        return xr.DataArray((stretch / law.density(x)) ** 2, dims="point")

    weights = xr.concat([weight(name) for name in names], "parameter")
    spread = (used - used.mean("point")) ** 2
    found: dict[str, xr.DataArray] = {}
    for name, terms, divisor in (
        ("nu", squares, 1 + 0 * spread),
        ("total_order_bound", squares * weights, spread),
    ):
        mean = terms.mean("point", skipna=False) / divisor.mean("point")
        errors = (terms - mean * divisor) / divisor.mean("point")
        margin = xr.apply_ufunc(
            margin_of_mean, errors, score, input_core_dims=[["point"], []], vectorize=True
        )
        if (margin.isnull() & mean.notnull()).any():
            warnings.warn(f"{name} of {measure}: {HEAVY_TAIL}, and has no interval", stacklevel=2)
        found |= {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
    result = xr.Dataset(found).drop_attrs().transpose("parameter", ...)
    return result.assign_attrs(measure=measure, log=int(log), confidence=confidence, n=n, seed=seed)
