"""Means over a random duration, by the trapezoid rule in a variable where it converges fast.

The batch axis is last.

For an integrand that is analytic in a strip and decays at both ends, the rule's error falls
exponentially with the nodes (Trefethen and Weideman, 2014).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.durations.distributions import Distribution, distributions_of
from jaxrel.solvers.durations.races import LEAST_CHANCE, Race, double_exponential

# The first rule covers the bulk of a law. The others reach 1e-100 into its tails, where a stiff
# chain or a rare event may have all its weight.
NODE_COUNTS = (49, 1025, 8193)
_TAIL = 240.0  # exp(-240) is 6e-105


class Rule(NamedTuple):
    """The nodes and weights for one law."""

    times: Array  # (nodes, batch)
    weights: Array
    typical: Array  # (batch,)


def _gamma_nodes(shape: Array, count: int) -> tuple[Array, Array]:
    """log(x / shape) for a standard gamma variable x, and log weights."""
    fixed = jax.lax.stop_gradient(shape)
    grid = np.linspace(0, 1, count)[:, None]
    if count == NODE_COUNTS[0]:
        # Doubly exponential to the left, where the density falls only like exp(shape * d).
        width = jnp.minimum(1.0, 1.5 / jnp.sqrt(fixed))
        first = -jnp.log(30 / (fixed * width) + 4)
        v = first + (jnp.log1p(9 / jnp.sqrt(fixed) + 36 / fixed) / width - first) * grid
        d, stretch = width * (v - jnp.exp(-v)), jnp.log1p(jnp.exp(-v))
    else:
        reach = jnp.sqrt(2 * _TAIL / fixed)
        first = -_TAIL / fixed - reach
        d, stretch = first + (jnp.log1p(reach + 2 * _TAIL / fixed) - first) * grid, jnp.zeros(())
    return d, shape * (d - jnp.expm1(d)) + stretch


def is_by_pieces(laws: Sequence[Distribution]) -> bool:
    return len(laws) > 1 or laws[0].kind in ("normal", "shifted weibull")


def rule_for(laws: Sequence[Distribution], count: int) -> Rule:
    """For the first law, given that it rings before the others."""
    (kind, arguments), is_wide = laws[0], count > NODE_COUNTS[0]
    a, b = arguments[0], arguments[-1]
    if kind == "deterministic":
        return Rule(a[None], jnp.ones_like(a)[None], a)
    if is_by_pieces(laws):
        race = Race(laws)
        ages, masses = race.rule(count, is_wide)
        times, weights = race.start + ages, masses * reciprocal(masses.sum(axis=0))
        return Rule(times, weights, jax.lax.stop_gradient((times * weights).sum(axis=0)))
    line = np.linspace(-1, 1, count)[:, None]
    if kind == "gamma":
        d, logs = _gamma_nodes(a, count)
        times, typical = a * b * jnp.exp(d), a * b
    elif kind == "weibull":
        d, logs = _gamma_nodes(jnp.ones(1), count)
        times, typical = b * jnp.exp(d / a), b
    elif kind == "lognormal":
        z = (30.0 if is_wide else 9.0) * line
        times, logs, typical = jnp.exp(a + b * z), jnp.asarray(-z * z / 2), jnp.exp(a)
    else:
        nodes, spacing = double_exponential(count, is_wide)
        times, logs, typical = a + (b - a) * nodes, jnp.asarray(np.log(spacing)), (a + b) / 2
    weights = jnp.exp(logs)
    return Rule(times, jnp.broadcast_to(weights / weights.sum(axis=0), times.shape), typical)


def expectation(weights: Array, values: Array) -> tuple[Array, Array]:
    """The mean of values (nodes, entries, batch), and whether every entry holds 1e-9.

    Halving the step squares the error, so the rules on every second and fourth node tell it.
    """
    terms = weights[:, None] * values
    if len(terms) == 1:
        return terms[0], jnp.ones(terms.shape[-1], dtype=bool)
    quarters = terms[:-1].reshape(-1, 4, *terms.shape[1:])
    a, b, c, d = sum(quarters[1:], quarters[0]) if len(quarters) < 16 else quarters.sum(axis=0)
    mean = a + b + c + d + terms[-1]
    size = mean + 1e-200
    # Errors of 1e-5 at twice the step, and 2e-2 at four times, point to 1e-10 or less here.
    is_resolved = (jnp.abs(a - b + c - d) <= 1e-5 * size) & (jnp.hypot(a - c, b - d) <= 2e-2 * size)
    is_covered = terms[0] + terms[-1] <= 1e-10 * size
    return mean, (is_resolved & is_covered).all(axis=0)


def chance_of_winning(kinds: Sequence[str], *arguments: Array | float) -> Array:
    """That the first of these laws rings before the others; NaN if it misses the accuracy."""
    every = jnp.broadcast_arrays(*arguments)
    race = Race(distributions_of(kinds, [x.ravel().astype(float) for x in every]))
    masses = race.rule(NODE_COUNTS[1], is_wide=True)[1]
    chance, is_accurate = expectation(masses, jnp.ones((1, 1, 1)))
    chance = jnp.where(chance[0] > 100 * LEAST_CHANCE, chance[0], 0.0)
    return jnp.where(is_accurate, chance, jnp.nan).reshape(every[0].shape)
