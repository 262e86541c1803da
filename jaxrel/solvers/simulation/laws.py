"""The laws of durations, in the terms that a clock needs.

A clock rings once its exposure, the cumulative hazard at its age, reaches an exponential random
number. So one draw serves a clock that pauses, or whose law changes from phase to phase.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import erfc, lgamma

from jaxrel.solvers.simulation.procedure import Local, Scalar, as_long_as, when
from jaxrel.solvers.simulation.special import gamma_exposure, normal_score_beyond

Arguments = Sequence[Scalar]
Curve = Callable[[Scalar, Arguments], Scalar]

_LOG_ROOT_TAU = math.log(math.tau) / 2
_YOUNGEST = 1e-300  # an age of 0 has no logarithm
_NUDGE = 1e-5  # a central difference then errs by about 1e-10
_MOST_NEWTON_STEPS, _CONVERGED = 80, 1e-7  # the last step leaves an error of its square


class Law(NamedTuple):
    """Each curve takes its first argument, and then the law's."""

    arity: int
    exposure: Curve  # at an age
    log_density: Curve  # at an age
    age_at: Curve  # an exposure
    has_loops: bool = False  # then JAX cannot differentiate it

    def hazard(self, age: Scalar, arguments: Arguments) -> Scalar:
        age = jnp.maximum(age, _YOUNGEST)
        return jnp.exp(self.log_density(age, arguments) + self.exposure(age, arguments))

    def exposure_within(self, age: Scalar, span: Scalar, arguments: Arguments) -> Scalar:
        """Roughly, but above 0 wherever the hazard is. A difference would lose a short span."""
        gained = self.exposure(age + span, arguments) - self.exposure(age, arguments)
        return jnp.where(span > _NUDGE * age, gained, span * self.hazard(age + span, arguments))

    def scores(self, age: Scalar, arguments: Arguments, has_rung: bool) -> Arguments:
        """The derivatives of the log-likelihood of a ring at this age, or of none so far."""
        age = jnp.maximum(age, _YOUNGEST)

        def likelihood(at: Arguments) -> Scalar:
            return self.log_density(age, at) if has_rung else -self.exposure(age, at)

        if not self.has_loops:
            return list(jax.grad(likelihood)(list(arguments)))

        def nudged(k: int, sign: int) -> Scalar:
            return likelihood([x * (1 + sign * _NUDGE * (j == k)) for j, x in enumerate(arguments)])

        return [(nudged(k, 1) - nudged(k, -1)) / (2 * _NUDGE * x) for k, x in enumerate(arguments)]


def _weibull_exposure(age: Scalar, arguments: Arguments) -> Scalar:
    shape, scale, *location = arguments
    lived = age - sum(location)
    exposure = jnp.exp(shape * jnp.log(jnp.where(lived > 0, lived, 1.0) / scale))
    return jnp.where(lived > 0, exposure, 0.0)


def _weibull_log_density(age: Scalar, arguments: Arguments) -> Scalar:
    shape, scale, *location = arguments
    lived = age - sum(location)
    log_share = jnp.log(jnp.maximum(lived, _YOUNGEST)) - jnp.log(scale)
    found = jnp.log(shape / scale) + (shape - 1) * log_share - jnp.exp(shape * log_share)
    return jnp.where(lived >= 0, found, -jnp.inf)


def _weibull_age(exposure: Scalar, arguments: Arguments) -> Scalar:
    shape, scale, *location = arguments
    return sum(location) + scale * jnp.exp(jnp.log(exposure) / shape)


def _normal_exposure(score: Scalar) -> Scalar:
    """Of the standard law, with its digits in both tails."""
    tail = jnp.maximum(erfc(jnp.where(score < 0, -score, score) / math.sqrt(2)) / 2, _YOUNGEST)
    return jnp.where(score < 0, -jnp.log1p(-tail), -jnp.log(tail))


def _lognormal_log_density(age: Scalar, arguments: Arguments) -> Scalar:
    mu, sigma = arguments
    return -(((jnp.log(age) - mu) / sigma) ** 2) / 2 - jnp.log(age) - jnp.log(sigma) - _LOG_ROOT_TAU


def _cut(arguments: Arguments) -> Scalar:
    """The exposure that a normal law has before the age 0."""
    return _normal_exposure(-arguments[0] / arguments[1])


def _normal_log_density(age: Scalar, arguments: Arguments) -> Scalar:
    mu, sigma = arguments
    return _cut(arguments) - ((age - mu) / sigma) ** 2 / 2 - jnp.log(sigma) - _LOG_ROOT_TAU


def _uniform_exposure(age: Scalar, arguments: Arguments) -> Scalar:
    low, high = arguments
    return -jnp.log(jnp.clip((high - age) / (high - low), _YOUNGEST, 1.0))


def _uniform_log_density(age: Scalar, arguments: Arguments) -> Scalar:
    low, high = arguments
    return jnp.where((low <= age) & (age <= high), -jnp.log(high - low), -jnp.inf)


def _gamma_log_density(age: Scalar, arguments: Arguments) -> Scalar:
    shape, scale = arguments
    return (shape - 1) * jnp.log(age) - shape * jnp.log(scale) - age / scale - lgamma(shape)


def _mixed(age: Scalar, arguments: Arguments, power: int) -> Scalar:
    """The logarithm of a hyperexponential law's survival, or with the power 1 of its density."""
    shares, rates = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]
    least = jax.lax.stop_gradient(reduce(jnp.minimum, rates))
    terms = (x * y**power * jnp.exp((least - y) * age) for x, y in zip(shares, rates))
    return jnp.log(sum(terms)) - least * age


def _age_by_newton(
    exposure_at: Curve, log_density: Curve, guess: Curve, exposure: Scalar, arguments: Arguments
) -> Scalar:
    """In logarithms the exposure is nearly linear in the age. A step that would leave the bracket
    halves it instead."""
    place = Local(jnp.log(guess(exposure, arguments)))
    low, high, step, count = Local(-690.0), Local(690.0), Local(1.0), Local(0)
    for _ in as_long_as(
        lambda: (abs(step.value) > _CONVERGED) & (count.value < _MOST_NEWTON_STEPS)
    ):
        age = jnp.exp(place.value)
        found = exposure_at(age, arguments)
        with when(found < exposure):
            low.value = place.value
        with when(found > exposure):
            high.value = place.value
        slope = jnp.exp(log_density(age, arguments) + found + place.value) / found
        aim = place.value + jnp.log(exposure / found) / slope
        aim = jnp.where((low.value <= aim) & (aim <= high.value), aim, (low.value + high.value) / 2)
        step.value, place.value = aim - place.value, aim
        count.value += 1
    return jnp.exp(place.value)


def _solved(arity: int, exposure: Curve, log_density: Curve, guess: Curve, has_loops: bool) -> Law:
    age_at = partial(_age_by_newton, exposure, log_density, guess)
    return Law(arity, exposure, log_density, age_at, has_loops)


def _hyperexponential(arity: int) -> Law:
    def guess(exposure: Scalar, arguments: Arguments) -> Scalar:
        return exposure / sum(x * y for x, y in zip(arguments, arguments[arity // 2 :]))

    return _solved(arity, lambda x, y: -_mixed(x, y, 0), partial(_mixed, power=1), guess, False)


EXPONENTIAL, FIXED = "exponential", "deterministic"
_WEIBULL = (_weibull_exposure, _weibull_log_density, _weibull_age)
_LAWS = {
    EXPONENTIAL: Law(
        1,
        lambda age, a: a[0] * age,
        lambda age, a: jnp.log(a[0]) - a[0] * age,
        lambda x, a: x / a[0],
    ),
    FIXED: Law(1, lambda age, _: 0.0 * age, lambda age, _: -jnp.inf, lambda _, a: a[0]),
    "weibull": Law(2, *_WEIBULL),
    "shifted weibull": Law(3, *_WEIBULL),
    "lognormal": Law(
        2,
        lambda age, a: _normal_exposure((jnp.log(age) - a[0]) / a[1]),
        _lognormal_log_density,
        lambda x, a: jnp.exp(a[0] + a[1] * normal_score_beyond(x)),
    ),
    "normal": Law(
        2,
        lambda age, a: _normal_exposure((age - a[0]) / a[1]) - _cut(a),
        _normal_log_density,
        lambda x, a: a[0] + a[1] * normal_score_beyond(x + _cut(a)),
    ),
    "uniform": Law(
        2,
        _uniform_exposure,
        _uniform_log_density,
        lambda x, a: a[0] - (a[1] - a[0]) * jnp.expm1(-x),
    ),
    "gamma": _solved(
        2,
        lambda age, a: gamma_exposure(a[0], age / a[1]),
        _gamma_log_density,
        lambda _, a: a[0] * a[1],
        has_loops=True,
    ),
}


def law_named(kind: str, arity: int) -> Law:
    return _hyperexponential(arity) if kind == "hyperexponential" else _LAWS[kind]
