"""Sobol indices: the share of a measure's variance that each uncertain parameter explains."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.slicing import variable_of
from jaxrel.analysis.sensitivity.samples import normal_score, over_points, sample_of
from jaxrel.cube.reading import as_cube
from jaxrel.errors import JaxrelError
from jaxrel.model.chain import Reals

# The variance divides every index. Beyond this relative error in it, a few samples carry it all.
_MOST_VARIANCE_ERROR = 0.1


def sobol_indices(
    model: Any,
    measure: str,
    distributions: Mapping[str, Any] | None = None,
    *,
    n: int = 4096,
    seed: int = 0,
    log: bool = False,
    confidence: float = 0.95,
    **options: Any,
) -> xr.Dataset:
    """The share of a measure's variance that each uncertain parameter explains.

    The result has `first_order` and `total_order` over `parameter`, each with NAME_low and
    NAME_high. It takes n * (parameters + 2) points.

    Args:
        model: a Model, a bundled name or a path. Without `distributions`, it is a cube that was
            sampled with the method "saltelli".
        measure: a measure or an expression.
        distributions: parameter -> its distribution, as in a study's `sample`.
        n, seed: the size of the base sample, and its seed.
        log: take the logarithm of the measure first.
        confidence: that of the intervals.
        options: further arguments of `sweep`, such as `times` or `params`.

    Example:
        >>> laws = {"lambda": {"law": "loguniform", "low": 1e-5, "high": 1e-3},
        ...         "mu": {"law": "uniform", "low": 0.1, "high": 0.2}}
        >>> found = jaxrel.sobol_indices("duplex", "mttf", laws, n=256, log=True)
        >>> found["first_order"].idxmax().item()
        'lambda'
    """
    if distributions is None:
        cube = as_cube(model)
        drawn = sample_of(cube)
        if drawn and cube.sizes["point"] % drawn["n"]:
            raise JaxrelError("Sobol indices need the cube with all its points")
    else:
        from jaxrel.engine.sweep import sweep

        sample = {"method": "saltelli", "n": n, "seed": seed, "distributions": distributions}
        cube = sweep(model, [measure], sample=sample, **options)
    result = indices_in(cube, measure, log, confidence)
    if result["heavy_tail"].any():
        remedy = "Use more samples." if log else "Use the indices of its logarithm (log=True)."
        warnings.warn(
            f"{measure} has a heavy tail: a few samples carry its variance, so these indices are "
            f"unreliable, and have no intervals. {remedy}",
            stacklevel=2,
        )
    return result


def indices_in(cube: xr.Dataset, measure: str, log: bool, confidence: float = 0.95) -> xr.Dataset:
    sample = sample_of(cube)
    if sample.get("method") != "saltelli":
        raise JaxrelError("Sobol indices need distributions, or a cube with sample.method saltelli")
    names, score = list(sample["distributions"]), normal_score(confidence)
    count, rest = divmod(cube.sizes["point"], len(names) + 2)
    if count < 2 or rest:
        raise JaxrelError("Sobol indices need two or more base samples, each with all its points")

    def statistic(column: Reals) -> dict[str, Any]:
        return _estimates(usable_values(column, measure, log).reshape(-1, len(names) + 2).T, score)

    result = over_points(
        variable_of(with_expressions(cube, [measure]), measure), statistic, "parameter", names
    )
    return result.assign_attrs(
        measure=measure, log=int(log), confidence=confidence, n=count, seed=sample["seed"]
    )


def usable_values(column: Reals, measure: str, log: bool) -> Reals:
    if bad := int((~np.isfinite(column)).sum()):
        raise JaxrelError(
            f"{measure} is infinite or NaN at {bad:,} samples, so it has no variance. "
            "Narrow the distributions."
        )
    if not log or column.min() == column.max():
        return column
    if column.min() <= 0:
        raise JaxrelError(f"{measure} is not above 0 at every sample, so it has no logarithm")
    return np.log(column)


def _estimates(rows: Reals, score: float) -> dict[str, Any]:
    """Saltelli's (2010) first-order and Jansen's total estimator; intervals by the delta method."""
    centred = np.subtract(rows, rows[:2].mean(), order="C")
    size = np.abs(centred[:2]).max()
    varies = size > 1e-14 * np.abs(rows[:2]).max()
    centred *= 1 / size if varies else np.nan
    a, b, change = centred[0], centred[1], centred[2:] - centred[0]
    squares = (a * a + b * b) / 2
    variance, count = squares.mean(), len(a)
    found: dict[str, Any] = {
        "heavy_tail": squares.std() > _MOST_VARIANCE_ERROR * variance * np.sqrt(count)
    }
    for name, terms in (("first_order", b * change), ("total_order", change * change / 2)):
        index = terms.mean(axis=1) / variance
        margin = (
            score * (terms - index[:, None] * squares).std(axis=1) / (variance * np.sqrt(count))
        )
        margin = np.where(found["heavy_tail"], np.nan, margin)
        found |= {name: index, f"{name}_low": index - margin, f"{name}_high": index + margin}
    return found
