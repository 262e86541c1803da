"""Measures over time with general durations, by inverting their Laplace transforms.

With every pair value discounted by exp(-s u), the embedded chain's equations give the transform of
each reading. Its inverse comes with a rival for each kind of error: truncation, a jump, rounding
with aliases, and the panels. A result is trusted if no rival, put in the readings' place, moves a
measure or its derivative by more than the tolerances here.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.measures.quantities import ANY, SCALE, Probe
from jaxrel.methods.chains import Atoms
from jaxrel.methods.durations.clock import Clock
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.method import Assessment, Cost, Measured, Verdict
from jaxrel.methods.over_time.transient import Transient
from jaxrel.methods.problem import Problem, Readings
from jaxrel.solvers.inversion import best_tilt, frequencies, inverse, series
from jaxrel.solvers.panels import ORDER, Panels, coarsened, panels_for, transform_weights
from jaxrel.solvers.resolvent import occupation

TERM_COUNTS = (256, 4096, 65536)  # the first suits smooth functions; the others come near kinks
_VALUE_TOLERANCE = 2e-7  # the promise is 1e-6, and the errors of four rivals may add up
_SLOPE_TOLERANCE = 1e-6  # of an elasticity, or of 1 if that is smaller
_RIVALS = 4
_MOST_ENTRIES = 200  # each term solves a dense system of this size
_ALIVE = Probe("level", ANY)
_NODES = 50 * ORDER  # about as many as a law has on its panels


class _Sampled(NamedTuple):
    """A clock's pair values as densities in the time since the cycle began."""

    panels: Panels
    spent: Array  # (panels, ORDER, pairs)
    rung: Array
    rung_at_once: Array  # (pairs,) for a fixed duration, whose ring has no density


class Inverting(Transient):
    name = "Laplace inversion"
    most_points = 1

    def __init__(self, problem: Problem, embedding: Embedding, terms: int) -> None:
        super().__init__(problem)
        if embedding.size > _MOST_ENTRIES:
            raise JaxrelError(
                f"with general durations, measures over time take at most {_MOST_ENTRIES} states "
                f"where a cycle can begin, and this model has {embedding.size:,}. Use Erlang laws."
            )
        self._embedding, self._terms = embedding, terms

    def cost(self, times: int) -> Cost:
        size, pairs = self._embedding.size, len(self._embedding.pair_state)
        each = 8 * size**3 + _NODES * (100 * len(self._embedding.clocks) + 8 * pairs)
        return Cost(times * self._terms * each, TERM_COUNTS[0] * (4 * _NODES + 4 * size**2))

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        readings = jax.vmap(self._solve_point, (-1, None), -1)(jnp.asarray(atoms), times)
        return readings, Verdict(jnp.ones(len(atoms[0]), dtype=bool))

    def assess(self, measured: Callable[[int], Measured], sizes: Sequence[Array]) -> Assessment:
        values, slopes = measured(0)
        values_hold = slopes_hold = jnp.ones((), dtype=bool)
        for others, other_slopes in map(measured, range(1, _RIVALS + 1)):
            for key, value in values.items():
                allowed = _VALUE_TOLERANCE * jnp.abs(value)
                values_hold &= _everywhere(_agrees(value, others[key], allowed))
                for size, own, other in zip(sizes, slopes, other_slopes):
                    scale = jnp.where(size == 0, 0.0, jnp.abs(value / size))
                    allowed = _SLOPE_TOLERANCE * jnp.maximum(jnp.abs(own[key]), scale)
                    agrees = _agrees(own[key], other[key], allowed)
                    own[key] = jnp.where(agrees, own[key], jnp.nan)
                    slopes_hold &= _everywhere(agrees)
        return Assessment(values, slopes, values_hold, slopes_hold)

    def _solve_point(self, atoms: Array, times: Array) -> Readings:
        positive = jnp.where(times > 0, times, jnp.where(times.max() > 0, times.max(), 1.0))
        sampled = [self._sample(clock, atoms, positive) for clock in self._embedding.clocks]
        later = jax.lax.map(lambda time: self._invert(atoms, sampled, time), positive)
        at_start = self._at_start(atoms, sampled)
        readings = {}
        for probe, found in later.items():
            is_later = (times > 0).reshape(-1, *(1,) * (found.ndim - 2))
            for rival, values in enumerate(jnp.moveaxis(found, 1, 0)):
                readings[probe._replace(rival=rival)] = jnp.where(is_later, values, at_start[probe])
                readings[SCALE._replace(rival=rival)] = jnp.ones_like(times)
        return readings

    def _sample(self, clock: Clock, atoms: Array, times: Array) -> _Sampled:
        arguments = [atoms[k] for k in clock.arguments]
        fastest = clock.rates.terms(atoms).sum() + clock.exits.terms(atoms).sum()
        quickest = jax.lax.stop_gradient(1 / (1 / times.min() + fastest))
        panels = panels_for(clock.law.kind, arguments, quickest, times.max())
        ring = jnp.where(clock.law.kind == "deterministic", panels.earliest, 0.0)
        instants = jnp.r_[panels.times.ravel(), ring]
        present = clock.evolve(atoms[:, None], instants[:, None], quickest[None])[:, 1, :, 0]
        curves = present[:-1].reshape(*panels.times.shape, -1)
        at_once = present[-1] * (clock.law.kind == "deterministic")
        return _Sampled(
            panels, panels.survival[..., None] * curves, panels.density[..., None] * curves, at_once
        )

    def _transforms(
        self, atoms: Array, sampled: list[_Sampled], s: Array, time: Array
    ) -> tuple[Readings, Array]:
        embedding, chain = self._embedding, self._embedding.chain
        spent, rung = [jnp.zeros(0)], [jnp.zeros(0)]
        for clock in sampled:
            weights = transform_weights(clock.panels, s, 2 * time)
            # A clock that cannot have rung yet is left out, so that what is exactly 0 stays so.
            # Its cycle then begins again instead, which changes nothing before `time`.
            may_ring = clock.panels.earliest <= time * (1 + 1e-14)
            delay = jnp.exp(-s * jnp.where(may_ring, clock.panels.earliest, 0.0))
            spent.append(jnp.tensordot(weights, clock.spent, 2))
            rung.append(
                jnp.where(
                    may_ring, jnp.tensordot(weights, clock.rung, 2) + delay * clock.rung_at_once, 0
                )
            )
        derived = embedding.derived_atoms(atoms, jnp.concatenate(spent), jnp.concatenate(rung))
        holding = embedding.presence.by_state(embedding.size).stacked(derived)
        leaving = s * holding + chain.exits.stacked(derived)
        rates = jnp.zeros((embedding.size,) * 2, leaving.dtype)
        rates = rates.at[chain.graph.source, chain.graph.target].set(chain.rates.stacked(derived))
        begun, converges = occupation(rates, leaving, chain.initial.stacked(atoms))
        readings = {p: embedding.observables[p].read(derived, begun) for p in self.levels}
        return readings | {
            p: embedding.observables[p].read(derived, begun) / s for p in self.totals
        }, converges

    def _invert(self, atoms: Array, sampled: list[_Sampled], time: Array) -> Readings:
        """Each reading, then its rivals, on the first axis."""
        tilt = jnp.zeros(())
        if self.problem.question.until_failure:
            fixed = jax.lax.stop_gradient((atoms, sampled))

            def log_transform(s: Array) -> Array:
                readings, converges = self._transforms(*fixed, s, time)
                return jnp.where(converges, jnp.log(readings[_ALIVE]), jnp.nan)

            tilt = best_tilt(log_transform, time)
        numbers = jnp.arange(self._terms)
        points = frequencies(numbers, time, tilt)
        both = [[jnp.stack([x, coarsened(x)]) for x in (c.spent, c.rung)] for c in sampled]

        def transforms_at(s: Array) -> Readings:
            def with_curves(curves: list[list[Array]]) -> Readings:
                changed = [c._replace(spent=a, rung=b) for c, (a, b) in zip(sampled, curves)]
                return self._transforms(atoms, changed, s, time)[0]

            return jax.vmap(with_curves, axis_size=2)(both)

        found = {}
        for probe, values in jax.lax.map(transforms_at, points, batch_size=TERM_COUNTS[0]).items():
            fine, coarse = (
                inverse(series(values[:, k], numbers, self._terms, time, tilt), self._terms)
                for k in range(2)
            )
            found[probe] = jnp.stack([*fine, coarse.value])
        if self.problem.question.until_failure:
            # The loss has a pole at 0, which a tilt may pass; but by then the loss is large.
            start = self._embedding.chain.initial.stacked(atoms).sum()
            for probe in self.totals:
                found[probe] = jnp.where(tilt > 2, start - found[_ALIVE], found[probe])
        return found

    def _at_start(self, atoms: Array, sampled: list[_Sampled]) -> Readings:
        embedding = self._embedding
        is_entry = embedding.pair_is_entry
        rates = [jnp.full(c.spent.shape[-1], c.panels.density_at_zero) for c in sampled]
        initial = embedding.chain.initial
        begins = is_entry & np.isin(embedding.pair_entry, initial.row)
        rung = jnp.where(begins, jnp.concatenate([jnp.zeros(0), *rates]), 0.0)
        derived = embedding.derived_atoms(atoms, jnp.asarray(is_entry, float), rung)
        levels = {
            p: embedding.observables[p].read(derived, initial.stacked(atoms)) for p in self.levels
        }
        return levels | dict.fromkeys(self.totals, jnp.zeros(()))


def _agrees(value: Array, other: Array, allowed: Array) -> Array:
    return (jnp.abs(value - other) <= allowed) | (value == other)


def _everywhere(holds: Array) -> Array:
    return holds.reshape(-1, holds.shape[-1]).all(axis=0)
