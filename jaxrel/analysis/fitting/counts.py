"""Events in an exposure: Poisson for a rate or a mean time, and binomial for a probability."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special, stats

from jaxrel.analysis.fitting.evidence import Evidence, Score, Values, check_of
from jaxrel.errors import JaxrelError
from jaxrel.formats.field_data.records import Counts
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import Expression, call, product
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.model import Model
from jaxrel.model.namespace import ByContent
from jaxrel.model.probabilities import probabilities_of
from jaxrel.model.units.names import DURATION, RATE
from jaxrel.model.units.quantities import unit_named, value_of

_MOST_LISTED = 40


class CountedEvents(Evidence):
    def __init__(self, model: Model, counts: Counts) -> None:
        self._model, self._counts = model, counts
        names, self._name_of = np.unique(counts.names, return_inverse=True)
        self._names = names.tolist()
        self.used = model.parameters_in(self._names)
        self._means = tuple(_per_exposure(model, name) for name in self._names)
        chances = probabilities_of(model)
        is_timed = [bool(model.dimensions.powers_of(x) & {RATE, DURATION}) for x in self._names]
        self._is_chance = np.array([x in chances and not t for x, t in zip(self._names, is_timed)])
        trials, events, exposure = self._is_chance[self._name_of], counts.events, counts.exposure
        counts.sheet.refuse(
            trials & ((events > exposure) | (exposure % 1 != 0)),
            lambda row: (
                f"{counts.names[row]} is a probability, so its exposure is a whole number "
                "of demands, and no fewer than the events"
            ),
        )
        self._events, self._exposure = (np.bincount(self._name_of, x) for x in (events, exposure))
        ways = special.gammaln(exposure + 1) - special.gammaln(np.abs(exposure - events) + 1)
        spread = np.where(trials, ways, special.xlogy(events, exposure))
        self._constant = float((spread - special.gammaln(events + 1)).sum())

    def _at(self, values: Values, free: tuple[str, ...]) -> tuple[Reals, Reals]:
        """Each name's events per exposure, and the derivatives of that."""
        compiled = _compiled(ByContent(self._model), self._means, free)
        slopes, means = compiled(np.array([values[x] for x in free]), dict(values))
        return np.asarray(means), np.asarray(slopes)

    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        (means, slopes), events, exposure = self._at(values, free), self._events, self._exposure
        if not ((means >= 0) & ((means <= 1) | ~self._is_chance)).all():
            return Score(np.nan, slopes[0])
        misses = exposure - events
        rest = np.where(self._is_chance, special.xlog1py(misses, -means), -means * exposure)
        falls = np.where(self._is_chance, np.where(misses > 0, misses / (1 - means), 0), exposure)
        value = self._constant + (special.xlogy(events, means) + rest).sum()
        return Score(float(value), (np.where(events > 0, events / means, 0) - falls) @ slopes)

    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        counts, chances = self._counts, []
        for point in points:
            means = self._at(point, free)[0][self._name_of]
            poisson = stats.poisson.logpmf(counts.events, means * counts.exposure)
            binomial = stats.binom.logpmf(counts.events, counts.exposure, means)
            chances.append(np.where(self._is_chance[self._name_of], binomial, poisson))
        counts.sheet.refuse(
            ~np.isfinite(chances).any(axis=0),
            lambda row: f"the fixed value of {counts.names[row]} makes this count impossible",
        )

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        counts, means = self._counts, self._at(values, free)[0]
        if len(counts.names) > _MOST_LISTED:
            return check_of("Events", self._names, self._events, means * self._exposure)
        labels = [f"{name} in {x:g}" for name, x in zip(counts.names, counts.exposure)]
        return check_of("Events", labels, counts.events, means[self._name_of] * counts.exposure)


class Branches(Evidence):
    """How often a clock's ring led to each of its targets."""

    def __init__(
        self,
        model: Model,
        labels: Sequence[str],
        shares: Sequence[Expression],
        counts: Sequence[int],
    ) -> None:
        self._key, self._labels, self._shares = ByContent(model), labels, tuple(shares)
        self._counts, self.used = np.array(counts, float), model.parameters_in(shares)

    def _at(self, values: Values, free: tuple[str, ...]) -> tuple[Reals, Reals]:
        compiled = _compiled(self._key, self._shares, free)
        slopes, shares = compiled(np.array([values[x] for x in free]), dict(values))
        return np.where(shares >= 0, shares, np.nan), np.asarray(slopes)

    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        (shares, slopes), counts = self._at(values, free), self._counts
        value = float(special.xlogy(counts, shares).sum())
        return Score(value, np.where(counts > 0, counts / shares, 0) @ slopes)

    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        is_possible = np.any([self._at(point, free)[0] > 0 for point in points], axis=0)
        for k in np.flatnonzero(~is_possible & (self._counts > 0))[:1]:
            raise JaxrelError(f"the data have {self._labels[k]}, and the model gives it no chance")

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        expected = self._counts.sum() * self._at(values, free)[0]
        return check_of("Branches", self._labels, self._counts, expected)


def _per_exposure(model: Model, name: str) -> Expression:
    """A plain parameter is in the unit of its label."""
    dimensions = model.dimensions
    one = unit_named(dimensions.unit_of(name), model.time_unit)
    value = name if one is None else product(value_of(one), name)
    return call("/", 1.0, value) if dimensions.powers_of(name) == {DURATION} else value


@lru_cache(maxsize=32)
def _compiled(
    key: ByContent[Model], means: tuple[Expression, ...], free: tuple[str, ...]
) -> Callable[..., tuple[Array, Array]]:
    def evaluate(moving: Array, values: dict[str, Any]) -> tuple[Array, Array]:
        scope = jax_scope(key.model, values | dict(zip(free, moving)))
        found = jnp.stack([jnp.asarray(scope(x), float) for x in means])
        return found, found

    return jax.jit(jax.jacfwd(evaluate, has_aux=True))
