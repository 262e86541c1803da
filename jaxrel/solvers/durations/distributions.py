"""The general distributions of a duration, as functions of the time. All arrays broadcast."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special
from numpy.typing import NDArray
from scipy.special import log_ndtr

_ARITY = {"deterministic": 1, "shifted weibull": 3}  # the others have two arguments
_CERTAIN_LOG = 7.0  # a cumulative hazard of e^7 leaves nothing
_EARLIEST = 1e-300

Reals = NDArray[np.float64]


class Distribution(NamedTuple):
    """Its arguments are in the order in which a model file lists them."""

    kind: str
    arguments: Sequence[Array]

    @property
    def start(self) -> Array:
        """No duration is shorter."""
        if self.kind in ("deterministic", "uniform", "shifted weibull"):
            return self.arguments[2 * (self.kind == "shifted weibull")]
        return jnp.zeros_like(self.arguments[0])

    @property
    def is_delayed(self) -> bool:
        """Whether it has a corner at a start that may be above 0."""
        return self.kind in ("uniform", "shifted weibull")

    @property
    def is_bounded(self) -> bool:
        return self.kind in ("deterministic", "uniform")

    def tails(self, age: Array) -> tuple[Array, Array]:
        """The chance of a longer duration, and of a shorter one. The age counts from the start."""
        a, b = self.arguments[:2]
        if self.kind == "gamma":
            return special.gammaincc(a, age / b), special.gammainc(a, age / b)
        if self.kind.endswith("weibull"):
            exposure = jnp.exp(jnp.minimum(a * jnp.log(age / b), _CERTAIN_LOG))
            return jnp.exp(-exposure), -jnp.expm1(-exposure)
        if self.kind == "uniform":
            return 1 - age / (b - a), age / (b - a)
        score = ((jnp.log(age) if self.kind == "lognormal" else age) - a) / (b * np.sqrt(2))
        if self.kind == "lognormal":
            return special.erfc(score) / 2, special.erfc(-score) / 2
        kept, cut = (special.erfc(x * a / (b * np.sqrt(2))) for x in (-1, 1))
        return special.erfc(score) / kept, (special.erfc(-score) - cut) / kept

    def survival(self, time: Array) -> Array:
        """Of a law that is not fixed, at any time before its end."""
        age = time - self.start
        return jnp.where(age > 0, self.tails(jnp.where(age > 0, age, 1.0))[0], 1.0)

    def density(self, age: Array) -> Array:
        age = jnp.maximum(age, _EARLIEST)
        slope: Array = jax.jvp(lambda x: self.tails(x)[0], (age,), (jnp.ones_like(age),))[1]
        return -slope

    def between(self, low: Array | None, high: Array, shares: Reals) -> tuple[Array, Array]:
        """Ages from `low`, or from 0, as the shares go to 1; and the density by the share."""
        if low is None and self.kind.endswith("weibull"):
            # By the share of its cumulative hazard, no shape is singular.
            shape, scale = self.arguments[:2]
            exposure = jnp.exp(shape * jnp.log(high / scale))
            ages = high * jnp.exp(np.log(shares) * (1 / shape))
            return ages, exposure * jnp.exp(-exposure * shares)
        width = high if low is None else high - low
        ages = width * shares if low is None else low + width * shares
        return ages, width * self.density(ages)

    @property
    def density_at_start(self) -> Array:
        a, b = self.arguments[:2]
        if self.kind in ("gamma", "weibull", "shifted weibull"):
            return jnp.where(a < 1, jnp.inf, jnp.where(a == 1, 1 / b, 0.0))
        return jnp.zeros_like(a) if self.kind == "lognormal" else self.density(jnp.zeros_like(a))

    def landmarks(self, scores: Reals | float) -> Array:
        """Roughly the quantiles at so many standard deviations."""
        a, b = self.arguments[0], self.arguments[:2][-1]
        if self.is_bounded:
            return a + (b - a) * jnp.asarray(np.clip((1 + scores / np.sqrt(3)) / 2, 0, 1))
        if self.kind == "lognormal":
            return jnp.exp(a + b * scores)
        if self.kind == "normal":
            return jnp.maximum(jnp.maximum(a, 0.6 * b) + b * scores, 0.0)
        if self.kind.endswith("weibull"):
            return self.start + b * jnp.exp(np.log(-log_ndtr(-np.asarray(scores))) / a)
        root = 1 + scores / (3 * jnp.sqrt(a))
        return a * b * jnp.maximum(root, 0.1) ** 3


def distributions_of(kinds: Sequence[str], arguments: Sequence[Array]) -> list[Distribution]:
    """From the arguments of them all, one law's after another's."""
    rest = iter(arguments)
    return [Distribution(x, [next(rest) for _ in range(_ARITY.get(x, 2))]) for x in kinds]
