"""Tests of what a fit takes for granted: that a rate is constant, and that there is no trend."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from jaxrel.model.chain import Mask, Reals

_RARE = 0.005  # a fit makes several tests
_FEWEST_EVENTS = 5
_LOG_SHAPES = (-3.0, 4.0)


class Finding(NamedTuple):
    text: str
    is_misfit: bool


def _chance_beyond(score: float) -> float:
    """Of a standard normal, on either side."""
    return float(special.erfc(abs(score) / np.sqrt(2)))


def of_a_constant_rate(
    what: str, entry: Reals, time: Reals, ends: Mask, number: Reals
) -> list[Finding]:
    """The likelihood ratio of a Weibull law to the constant rate, with its scale profiled out."""
    kept = time > entry
    entry, time, ends, number = entry[kept], time[kept], ends[kept], number[kept]
    if (events := number[ends].sum()) < _FEWEST_EVENTS:
        return []
    entry, time = entry / time.max(), time / time.max()
    logs = number[ends] @ np.log(time[ends])

    def loss(log_shape: float) -> float:
        shape = np.exp(log_shape)
        exposure = number @ (time**shape - entry**shape)
        return float(events * (np.log(exposure) - log_shape) - (shape - 1) * logs)

    best = optimize.minimize_scalar(loss, bounds=_LOG_SHAPES, options={"xatol": 1e-4})
    chance = _chance_beyond(np.sqrt(2 * max(loss(0.0) - best.fun, 0.0)))
    figures = f"a Weibull law has the shape {np.exp(best.x):.2g} (p = {chance:.2g})"
    if chance < _RARE:
        return [Finding(f"a constant rate does not fit {what}: {figures}", True)]
    return [Finding(f"a constant rate is not rejected for {what}: {figures}", False)]


def of_a_trend(age: Reals, span: Reals, fails: Mask, is_modelled: bool) -> list[Finding]:
    """Laplace's test: whether failures come later, in the units' ages, than the exposure does."""
    middle = np.average(age + span / 2, weights=span)
    spread = np.average((age + span / 2 - middle) ** 2 + span**2 / 12, weights=span)
    excess = ((age + span)[fails] - middle).sum()
    return _trend("Laplace's test", excess, fails.sum() * spread, fails, is_modelled)


def of_a_trend_in_renewals(age: Reals, risk: Reals, fails: Mask) -> list[Finding]:
    """The score test of a unit's age at the start of each life, as a proportional hazard. `risk` is
    the fitted hazard, summed over each life."""
    offset = age - np.average(age, weights=risk)
    return _trend(
        "the score test", float(offset @ (fails - risk)), float(offset**2 @ risk), fails, False
    )


def _trend(
    test: str, excess: float, variance: float, fails: Mask, is_modelled: bool
) -> list[Finding]:
    if fails.sum() < _FEWEST_EVENTS or not variance > 0:
        return []
    chance = _chance_beyond(score := excess / np.sqrt(variance))
    figures = f"{test} for a trend gives {score:.2f} (p = {chance:.2g})"
    if chance >= (0.05 if is_modelled else _RARE):
        return [Finding(f"the failures show no clear trend: {figures}", False)]
    advice = ". Try a life with renews: false" * (not is_modelled)
    way = "more" if score > 0 else "less"
    return [Finding(f"units fail {way} often as they age: {figures}{advice}", not is_modelled)]
