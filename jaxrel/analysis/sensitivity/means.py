"""The sampling error of a mean, where the sample can tell it.

A mean's interval rests on the central limit theorem. With a heavy tail, the draws that carry the
mean are mostly missing from the sample, and so is any sign of them in its spread.
"""

import math

import numpy as np

from jaxrel.model.chain import Reals

HEAVY_TAIL = "heavy tail or too few samples: the mean is unreliable"
_FEWEST_SAMPLES = 20
_SAMPLES_PER_SQUARED_SKEW = 25  # Cochran's rule
_HEAVIEST = 0.5  # the shape of a Pareto tail, from which there is no variance


def margin_of_mean(values: Reals, score: float) -> float:
    """Half the interval at this normal score; NaN if the sample cannot support one."""
    from scipy import special  # not at start-up, as most summaries have no samples

    count = len(values)
    if not np.isfinite(values).all():
        return math.nan
    if values.min() == values.max():
        return 0.0 if count >= _FEWEST_SAMPLES else math.nan
    scale = np.abs(values - values.mean()).max()  # so that cubes stay within float64
    centred = (values - values.mean()) / scale
    variance = np.mean(centred**2)
    skew = abs(np.mean(centred**3)) / variance**1.5
    if (
        count < _FEWEST_SAMPLES + _SAMPLES_PER_SQUARED_SKEW * skew**2
        or _tail_shape(centred) > _HEAVIEST
    ):
        return math.nan
    # Student's score, and the first Cornish-Fisher term for the longer side.
    widened = special.stdtrit(count - 1, special.ndtr(score))
    widened += skew * (2 * score**2 + 1) / (6 * math.sqrt(count))
    return float(widened * scale * math.sqrt(variance / (count - 1)))


def _tail_shape(values: Reals) -> float:
    """Hill's estimate, from the sqrt(n) values farthest from the median."""
    distances, tail = np.abs(values - np.median(values)), math.isqrt(len(values))
    farthest = np.partition(distances, -tail - 1)[-tail - 1 :]
    return float(np.log(farthest[1:] / farthest[0]).mean()) if farthest[0] > 0 else 0.0
