"""Measures with their derivatives and standard errors, from the sums of the batches.

A `Spread` is a mean, with what each batch adds to its error. A measure is a function of such means,
so to first order each batch adds the function's derivative along its own share (the delta method).
That holds for the derivatives of the measure too, and for a user's expression in several.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.formulas import apply_formula
from jaxrel.measures.readings import Question, Readings
from jaxrel.methods.derived import value_of
from jaxrel.methods.simulation.outputs import Figure
from jaxrel.methods.simulation.readings import read
from jaxrel.methods.simulation.sampling import Sampler, Sums
from jaxrel.model.chain import TIME, Reals
from jaxrel.model.expressions import names_in
from jaxrel.solvers.simulation.tables import ROOT

Key = tuple[Question, Figure]
# (look, row, 1 + batches, 1 + parameters): the mean and then the shares, of a value and its slopes.
Spread = Reals


def spreads_of(sampler: Sampler, sums: Sums) -> dict[Figure, Spread]:
    """The score has the mean 0, so taking a result's mean from it changes only the variance."""
    histories, batches = sums.counts.sum(), len(sums.counts)
    mean = sums.totals.sum(axis=0, keepdims=True) / histories
    shares = (sums.totals - sums.counts[:, None, None, None] * mean) / histories
    found = np.r_[mean, shares * np.sqrt(batches / (batches - 1))]
    values, scores = found[..., :1], found[:, :, ROOT : ROOT + 1, 1:].copy()
    found[..., 1:] -= values[:1] * scores
    found[1:, ..., 1:] -= values[1:] * scores[:1]
    if sampler.parameters:
        for (output, parameter), paid in sampler.outputs.direct.items():
            found[:, :, output, 1 + parameter] += found[:, :, paid, 0]
    return {x: np.moveaxis(found[:, :, rows], 0, 2) for x, rows in sampler.outputs.rows.items()}


class Estimate(NamedTuple):
    """Each is (time, row, 1 + parameters)."""

    value: Reals
    error: Reals


class Estimator:
    """For some measures, with derivatives by `wrt`."""

    def __init__(
        self, measures: Sequence[Measure], wrt: Sequence[str], times: Reals, time_unit: str
    ) -> None:
        self._measures, self._wrt = measures, wrt
        self._times, self._time_unit = times[:, None, None], time_unit
        self._with_errors = jax.jit(self._traced, static_argnums=0)
        self._of_each = jax.jit(self._listed_values, static_argnums=(0, 1))

    def _values(
        self, measures: Sequence[Measure], figures: Mapping[Key, Array], params: Mapping[str, Array]
    ) -> dict[str, Array]:
        def solved(measure: Measure) -> Array:
            own = {figure: x for (asked, figure), x in figures.items() if asked == measure.question}
            reader = partial(read, measure.question, own, self._times)
            readings = Readings(reader, self._times, self._time_unit, jnp.where, jnp.reciprocal)
            return jnp.asarray(apply_formula(measure, readings))

        def value(measure: Measure) -> Array:
            if measure.expression is None:
                return solved(measure)
            inputs = {**params, TIME: self._times} | {x.key: solved(x) for x in measure.parts}
            used = {name: jnp.asarray(inputs[name]) for name in names_in(measure.expression)}
            return value_of(measure.expression, used) * jnp.ones((1, 1, 1))

        return {measure.name: value(measure) for measure in measures}

    def _with_slopes(
        self, keys: Sequence[Key], params: Mapping[str, Array], means: Sequence[Array]
    ) -> dict[str, Array]:
        def values(figures: Sequence[Array], moving: Array) -> dict[str, Array]:
            at = {**params, **dict(zip(self._wrt, moving))}
            return self._values(self._measures, dict(zip(keys, figures)), at)

        count = len(self._wrt)
        moving = jnp.array([params[name] for name in self._wrt]).reshape(count, 1)
        found = values([x[..., :1] for x in means], moving)
        if not count:
            return found
        at = [jnp.repeat(x[..., :1], count, axis=-1) for x in means], jnp.repeat(moving, count, 1)
        slopes = jax.jvp(values, at, ([x[..., 1:] for x in means], jnp.eye(count)))[1]
        return {
            name: jnp.concatenate([x, jnp.broadcast_to(slopes[name], (*x.shape[:2], count))], -1)
            for name, x in found.items()
        }

    def _traced(
        self,
        keys: tuple[Key, ...],
        spreads: Sequence[Array],
        bounds: Sequence[Array],
        params: Mapping[str, Array],
    ) -> dict[str, tuple[Array, Array]]:
        means = [x[:, :, 0] for x in spreads]
        # Each bound is an error of its own, beside those of the batches.
        shares = [
            jnp.concatenate([x[:, :, 1:], y[:, :, None] * own[:, None]], axis=2)
            for x, y, own in zip(spreads, bounds, np.eye(len(keys)))
        ]
        found, along = jax.linearize(partial(self._with_slopes, keys, params), means)
        errors = (
            jax.vmap(along, in_axes=2)(shares)
            if keys
            else {x: 0 * y[None] for x, y in found.items()}
        )
        return {name: (x, jnp.linalg.norm(errors[name], axis=0)) for name, x in found.items()}

    def estimates(
        self,
        spreads: Mapping[Key, Spread],
        bounds: Mapping[Key, Reals],
        params: Mapping[str, float],
    ) -> dict[str, Estimate]:
        """`bounds` stand for the errors of means that no history has varied."""
        arrays = list(spreads.values()), [bounds[key] for key in spreads]
        found = self._with_errors(tuple(spreads), *arrays, dict(params))
        return {name: Estimate(*map(np.array, pair)) for name, pair in found.items()}

    def _listed_values(
        self,
        measures: tuple[Measure, ...],
        keys: tuple[Key, ...],
        figures: Sequence[Array],
        params: Mapping[str, Array],
    ) -> dict[str, Array]:
        return self._values(measures, dict(zip(keys, figures)), params)

    def of_histories(
        self, measures: Sequence[Measure], figures: Mapping[Key, Reals], params: Mapping[str, float]
    ) -> dict[str, Reals]:
        """(time, row, history), from each history's own figures."""
        found = self._of_each(tuple(measures), tuple(figures), list(figures.values()), dict(params))
        return {name: np.asarray(values) for name, values in found.items()}
