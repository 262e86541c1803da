"""The log likelihood as a function of places: the free parameters, each on a scale without
bounds."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxrel.analysis.fitting.evidence import Evidence, Score
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import calls_behind
from jaxrel.model.model import Model
from jaxrel.model.probabilities import probabilities_of
from jaxrel.model.units.names import SHARE
from jaxrel.solvers.scales import Scale

Function = Callable[[Reals], Score]

_LARGEST = 1e100  # beyond this, an optimiser's arithmetic overflows
_INSIDE = 1e-3  # how far from a bound a default on it starts


class Surface:
    def __init__(
        self,
        model: Model,
        evidence: Sequence[Evidence],
        values: Mapping[str, float],
        free: Sequence[str],
    ) -> None:
        self.evidence, self.free, self._values = evidence, tuple(free), values
        self.edges: frozenset[int] = frozenset()  # the parameters that the data give a bound
        self.scales = [scale_of(model, name) for name in free]
        self.start = np.array([_start(x, values[name]) for name, x in zip(free, self.scales)])

    def with_edge(self, k: int, sign: int, edge: float, place: Reals) -> "Surface":
        """With this value as a bound of the k-th parameter, and starting near `place`."""
        bounded, values = copy.copy(self), self.values(place) | {self.free[k]: edge}
        bounded.scales = [*self.scales]
        bounded.scales[k] = self.scales[k]._replace(**{"high" if sign > 0 else "low": edge})
        bounded.start = np.array([_start(x, values[y]) for x, y in zip(bounded.scales, self.free)])
        bounded.edges = self.edges | {k}
        return bounded

    def values(self, place: Reals) -> dict[str, float]:
        moved = (float(scale.value(x)) for scale, x in zip(self.scales, place))
        return {**self._values, **dict(zip(self.free, moved))}

    def __call__(self, place: Reals) -> Score:
        """-inf where there is no likelihood."""
        values = self.values(place)
        return self._summed([x.score(values, self.free) for x in self.evidence], place)

    def guide(self, place: Reals) -> Score:
        values = self.values(place)
        return self._summed([x.guide(values, self.free) for x in self.evidence], place)

    def refine(self, place: Reals) -> bool:
        return sum(x.refine(self.values(place), self.free) for x in self.evidence) > 0

    def _summed(self, scores: Sequence[Score], place: Reals) -> Score:
        stretch = np.array([scale.slope(x) for scale, x in zip(self.scales, place)])
        value, slopes = sum(x.value for x in scores), stretch * sum(x.slopes for x in scores)
        if abs(value) < _LARGEST and (np.abs(slopes) < _LARGEST).all():
            return Score(value, slopes)
        return Score(-math.inf, np.zeros(len(place)))


def scale_of(model: Model, name: str) -> Scale:
    """With no bounds of its own, a parameter is positive; but at most 1 if it is a probability, and
    of either sign if it is negative or an exponent, as a lognormal's mu is."""
    parameter = model.parameters[name]
    calls = calls_behind(model.form.expressions, model.definitions)
    is_exponent = any(x.function == "exp" and x.arguments == (name,) for x in calls)
    is_negative = parameter.default < 0 or (parameter.max is not None and parameter.max <= 0)
    is_chance = name in probabilities_of(model) and model.dimensions.powers_of(name) <= {SHARE}
    low = -math.inf if is_exponent or is_negative else 0.0
    high = 1.0 if is_chance else math.inf
    return Scale(
        low if parameter.min is None else parameter.min,
        high if parameter.max is None else parameter.max,
    )


def _start(scale: Scale, value: float) -> float:
    if scale.low < value < scale.high:
        return scale.place(value)
    return 0.0 if math.isnan(value) else math.log(_INSIDE) * (1 if value <= scale.low else -1)
