"""How uncertain a measure is, over the samples of a cube."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.slicing import variable_of
from jaxrel.analysis.sensitivity.means import HEAVY_TAIL, margin_of_mean
from jaxrel.analysis.sensitivity.samples import independent_points, normal_score, over_points
from jaxrel.cube.reading import CubeLike, as_cube
from jaxrel.errors import JaxrelError
from jaxrel.model.chain import Reals


def uncertainty(
    cube: CubeLike,
    measure: str,
    *,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    above: float | None = None,
    below: float | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """The mean, quantiles and probability of meeting a target, at each time and grid point.

    The result has `mean`, `quantiles` over `level`, and with a target `chance`: the share of points
    at least `above` and at most `below`. Each comes with NAME_low and NAME_high, the interval of
    its sampling error. That assumes independent points, so it is on the safe side for Sobol and
    Latin hypercube samples. Points that are NaN are left out, counted in `missing`, and warned of.
    Where the sample cannot support the mean, its interval is NaN, `heavy_tail` is true, and a
    warning says so.

    Args:
        cube: a Dataset or a path, of a study with `sample` or `points`.
        measure: a measure or an expression.
        quantiles: their levels, between 0 and 1.
        above, below: the target.
        confidence: that of the intervals.

    Example:
        >>> laws = {"mu": {"law": "uniform", "low": 0.1, "high": 0.3}}
        >>> cube = jaxrel.sweep("duplex", "mdt", sample={"n": 1024, "distributions": laws})
        >>> jaxrel.uncertainty(cube, "mdt", below=5)["chance"].item()
        0.5
    """
    data = with_expressions(as_cube(cube), [measure])
    if "point" not in variable_of(data, measure).dims:
        raise JaxrelError(
            "uncertainty needs a cube of samples; run the study with sample or points"
        )
    levels, score = np.atleast_1d(np.asarray(quantiles, dtype=float)), normal_score(confidence)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise JaxrelError(f"quantiles are between 0 and 1, not {list(quantiles)}")

    def statistic(column: Reals) -> dict[str, Any]:
        values = np.sort(column)[: len(column) - np.isnan(column).sum()]
        found: dict[str, Any] = {"samples": len(values), "missing": len(column) - len(values)}
        values = values if len(values) else np.array([np.nan])
        with np.errstate(all="ignore"):
            found |= _mean(values, score) | _quantiles(values, levels, score)
        if above is not None or below is not None:
            meets = (values >= (-np.inf if above is None else above)) & (
                values <= (np.inf if below is None else below)
            )
            found |= _chance(meets.mean() if found["samples"] else np.nan, len(values), score)
        return found

    result = over_points(independent_points(data)[measure], statistic, "level", levels)
    if missing := int(result["missing"].max()):
        warnings.warn(
            f"{measure}: up to {missing:,} samples are NaN, and are left out", stacklevel=2
        )
    if (result["heavy_tail"] & (result["samples"] > 0)).any():
        warnings.warn(
            f"{measure}: {HEAVY_TAIL}, and has no interval. Use its quantiles.", stacklevel=2
        )
    return result.assign_attrs(measure=measure, confidence=confidence)


def _mean(values: Reals, score: float) -> dict[str, Any]:
    mean = values.mean()
    scale = np.abs(values - mean).max() or 1.0  # so that squares stay within float64
    spread = scale * np.sqrt((((values - mean) / scale) ** 2).sum() / (len(values) - 1.0))
    margin = margin_of_mean(values, score)
    interval = {"mean_low": mean - margin, "mean_high": mean + margin}
    return {"mean": mean, **interval, "std": spread, "heavy_tail": np.isnan(margin)}


def _quantiles(ordered: Reals, levels: Reals, score: float) -> dict[str, Any]:
    """The interval is between two order statistics, so it holds for any distribution."""
    count = len(ordered)
    margin = score * np.sqrt(count * levels * (1 - levels))
    padded = np.r_[-np.inf, ordered, np.inf]

    def at(ranks: Reals) -> Reals:
        return np.asarray(padded[np.clip(ranks, 0, count + 1).astype(int)])

    return {
        "quantiles": at(np.maximum(np.ceil(count * levels), 1)),
        "quantiles_low": at(np.floor(count * levels - margin)),
        "quantiles_high": at(np.ceil(count * levels + margin) + 1),
    }


def _chance(share: float, count: int, score: float) -> dict[str, Any]:
    """Wilson's interval, which stays useful when no sample misses the target."""
    weight = score**2 / count
    centre = (share + weight / 2) / (1 + weight)
    margin = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return {
        "chance": share,
        "chance_low": max(centre - margin, 0.0),
        "chance_high": min(centre + margin, 1.0),
    }
