"""The Laplace transforms of one clock's pair values, at one point."""

import copy

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.durations.clock import Clock
from jaxrel.model.chain import Reals
from jaxrel.solvers.durations.panels import (
    Panels,
    bulk_of,
    coarsened,
    panels_for,
    power_moments,
    transform_weights,
)
from jaxrel.solvers.durations.resolvent import occupation

# Up to |s| * duration = 3, this many terms of a power series leave 3^30 / 30! = 8e-19.
_SERIES_REACH, _SERIES_TERMS = 3.0, 30


class PairTransforms:
    """The pair values, as densities in the time since the cycle began, sampled on panels."""

    def __init__(self, clock: Clock, atoms: Array, times: Array, scores: Reals) -> None:
        self._clock, self._is_fixed = clock, clock.law.kind == "deterministic"
        self._rates, self._exits = clock.rates.stacked(atoms), clock.exits.stacked(atoms)
        laws = clock.distributions(atoms)
        self.typical, self.spread = jax.lax.stop_gradient(bulk_of(laws))
        fastest = self._rates.sum() + self._exits.sum()
        quickest = jax.lax.stop_gradient(1 / (1 / times.min() + fastest))
        self.panels = panels = panels_for(laws, quickest, times.max(), scores)

        instants = jnp.r_[panels.times.ravel(), panels.earliest * self._is_fixed]
        present = clock.evolve(atoms[:, None], instants[:, None], quickest[None])[:, 1, :, 0]
        curves, self._at_ring = present[:-1].reshape(*panels.times.shape, -1), present[-1]
        weighed = [panels.survival] if self._is_fixed else [panels.survival, panels.density]
        fine = jnp.concatenate([weight[..., None] * curves for weight in weighed], axis=-1)
        self._curves = jnp.concatenate([fine, coarsened(fine)], axis=-1)
        if self._is_fixed:
            self._moments = power_moments(panels, self._curves, panels.earliest, _SERIES_TERMS)

    def without_derivatives(self) -> "PairTransforms":
        fixed = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Array | Panels):
                setattr(fixed, name, jax.lax.stop_gradient(value))
        return fixed

    def at(self, s: Array, time: Array) -> tuple[Array, Array]:
        """The time spent and the rings, each (frequencies, 2, pairs): as sampled, then coarsened.

        They hold for what happens up to `time`.
        """
        # A clock that cannot have rung yet is left out, so that what is exactly 0 stays so.
        # Its cycle then begins again instead, which changes nothing before `time`.
        earliest = self.panels.earliest
        may_ring = earliest <= time * (1 + 1e-14)
        if not self._is_fixed:
            spent, rung = jnp.split(self._by_panels(s, time), 2, axis=-1)
            return spent, jnp.where(may_ring, rung, 0)

        delay = jnp.exp(-s * jnp.where(may_ring, earliest, 0.0))[:, None]
        rung = jnp.where(may_ring, delay * self._at_ring, 0)
        if jnp.iscomplexobj(s):
            # The resolvent cancels near the rates out of the states, on the negative axis.
            turns = s * earliest
            is_safe = (turns.real > -1) | (jnp.abs(turns.imag) > _SERIES_REACH)
            spent = jax.lax.cond(
                may_ring & is_safe.all(),
                lambda: self._in_closed_form(s, rung),
                lambda: self._by_panels(s, time),
            )
        else:
            spent = self._by_panels(s, time)
        return spent, jnp.broadcast_to(rung[:, None], spent.shape)

    def _by_panels(self, s: Array, time: Array) -> Array:
        weights = jax.vmap(lambda x: transform_weights(self.panels, x, 2 * time))(s)
        return _times_real(weights, self._curves, 2).reshape(len(s), 2, -1)

    def _in_closed_form(self, s: Array, rung: Array) -> Array:
        """For a fixed duration d: (I - exp(-sd) exp(Sd)) (sI - S)^-1, or a series in sd."""
        clock, size = self._clock, len(self._clock.states)
        entry, state = clock.pairs
        rates = jnp.zeros((size, size), s.dtype)
        rates = rates.at[clock.graph.source, clock.graph.target].set(self._rates)
        starts = jnp.eye(size, dtype=s.dtype)[clock.entries]

        def solved(s: Array, rung: Array) -> Array:
            net = starts.at[entry, state].add(-rung)
            return occupation(rates, s + self._exits, net)[0][entry, state]

        turns = s * self.panels.earliest
        is_slow = jnp.abs(turns) <= _SERIES_REACH

        def summed() -> Array:
            powers = jnp.vander(jnp.where(is_slow, -turns, 0), _SERIES_TERMS, increasing=True)
            return _times_real(powers, self._moments, 1).reshape(len(s), 2, -1)

        series = jax.lax.cond(is_slow.any(), summed, lambda: jnp.stack([0 * rung] * 2, 1))
        return jnp.where(is_slow[:, None, None], series, jax.vmap(solved)(s, rung)[:, None])


def _times_real(left: Array, right: Array, axes: int) -> Array:
    """A tensor product, without making `right` complex."""
    real = jnp.tensordot(left.real, right, axes)
    return real + 1j * jnp.tensordot(left.imag, right, axes) if jnp.iscomplexobj(left) else real
