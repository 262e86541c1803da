"""The laws that uncertain parameters are drawn from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.numbers import real_array
from jaxrel.model.chain import Reals
from jaxrel.model.namespace import Parameter

_FORMS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("low", "high")],
    "loguniform": [("low", "high")],
    "normal": [("mean", "std"), ("mean", "sd"), ("mean", "sigma"), ("mu", "sigma")],
    "lognormal": [("mu", "sigma"), ("median", "error_factor"), ("mean", "error_factor")],
    "beta": [("a", "b"), ("alpha", "beta")],
    "gamma": [("shape", "scale")],
    "weibull": [("shape", "scale")],
    "triangular": [("low", "mode", "high")],
}
_Z_95 = 1.6448536269514722  # an error factor is the 95th percentile over the median
_NEGLIGIBLE_MASS = 1e-9


@dataclass(frozen=True)
class Distribution:
    """A SciPy law, cut to [low, high]."""

    kind: str
    law: Any
    low: float
    high: float

    def quantile(self, level: Reals) -> Reals:
        if self.kind == "uniform":
            values = self.low + (self.high - self.low) * level
        elif self.kind == "loguniform":
            values = self.low * np.exp(math.log(self.high / self.low) * level)
        else:
            below, within = self._masses
            values = self._uncut_quantile(below + within * level)
        return np.clip(values, self.low, self.high)  # against rounding alone

    def _uncut_quantile(self, level: Reals) -> Reals:
        from scipy.special import ndtri

        if self.kind != "lognormal":
            return np.asarray(self.law.ppf(level))
        # As `ppf` has it, in half the time: a fault tree draws hundreds of these for each point.
        return np.asarray(np.exp(self.law.args[0] * ndtri(level)) * self.law.kwds["scale"])

    def level(self, values: Reals) -> Reals:
        below, within = self._masses
        return np.asarray((self.law.cdf(values) - below) / within)

    def density(self, values: Reals) -> Reals:
        return np.asarray(self.law.pdf(values) / self._masses[1])

    @cached_property
    def _masses(self) -> tuple[float, float]:
        below, up_to_high = self.law.cdf([self.low, self.high])
        return below, up_to_high - below


def distribution_for(parameter: Parameter, given: Any) -> Distribution:
    if not isinstance(given, Mapping) or "law" not in given:
        raise JaxrelError(f"{parameter.name} needs a law, as in {{law: uniform, low: 0, high: 1}}")
    kind = str(given["law"])
    if kind not in _FORMS:
        raise JaxrelError(unknown("law", kind, _FORMS))
    numbers = {
        key: _number(x, f"{key} of {parameter.name}") for key, x in given.items() if key != "law"
    }
    form = next((f for f in _FORMS[kind] if set(f) <= set(numbers) <= {*f, "low", "high"}), None)
    if form is None:
        forms = "; or ".join(", ".join(names) for names in _FORMS[kind])
        raise JaxrelError(f"the {kind} law of {parameter.name} takes {forms}")
    least = -math.inf if parameter.min is None else parameter.min
    most = math.inf if parameter.max is None else parameter.max
    low, high = numbers.get("low", -math.inf), numbers.get("high", math.inf)
    if kind == "normal":
        low, high = max(low, least), min(high, most)
    with np.errstate(all="ignore"):
        law = _scipy_law(kind, form, numbers, low, high)
        first, last = law.support()
    if not (first < last and low < high and np.less(*law.cdf([low, high]))):
        raise JaxrelError(f"the {kind} law of {parameter.name} has impossible arguments: {numbers}")
    low, high = max(low, first), min(high, last)
    below, above = law.cdf([max(low, least), low]), law.sf([min(high, most), high])
    if np.subtract(*below) + np.subtract(*above) > _NEGLIGIBLE_MASS:
        raise JaxrelError(
            f"the {kind} law of {parameter.name} reaches outside its bounds, "
            f"{least:g} to {most:g}. Give the law a low and a high within them."
        )
    return Distribution(kind, law, max(low, least), min(high, most))


def _number(given: Any, what: str) -> float:
    value = real_array(given, what)
    if value.ndim or not np.isfinite(value):
        raise JaxrelError(f"{what} must be one finite number")
    return float(value)


def _scipy_law(
    kind: str, form: tuple[str, ...], numbers: Mapping[str, float], low: float, high: float
) -> Any:
    from scipy import stats

    a, b = np.float64(numbers[form[0]]), np.float64(numbers[form[1]])
    if form == ("median", "error_factor"):
        a, b = np.log(a), np.log(b) / _Z_95
    if form == ("mean", "error_factor"):
        b = np.log(b) / _Z_95
        a = np.log(a) - b**2 / 2
    start, end = numbers.get("low", 0.0), numbers.get("high", 1.0)
    makers: dict[str, Callable[[], Any]] = {
        "uniform": lambda: stats.uniform(a, b - a),
        "loguniform": lambda: stats.loguniform(a, b),
        "normal": lambda: stats.truncnorm((low - a) / b, (high - a) / b, a, b),
        "lognormal": lambda: stats.lognorm(b, scale=np.exp(a)),
        "beta": lambda: stats.beta(a, b, start, end - start),
        "gamma": lambda: stats.gamma(a, scale=b),
        "weibull": lambda: stats.weibull_min(a, scale=b),
        "triangular": lambda: stats.triang((b - a) / (end - a), a, end - a),
    }
    return makers[kind]()
