"""The embedded chain of one point, with every pair value discounted by exp(-s u)."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.chains import Observable
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.pair_transforms import PairTransforms
from jaxrel.methods.method import T
from jaxrel.methods.probes import Probe
from jaxrel.methods.problem import Probed
from jaxrel.model.chain import Mask, Reals
from jaxrel.solvers.durations.resolvent import occupation
from jaxrel.solvers.graph import Graph


class Cycles(NamedTuple):
    """One cycle from each entry, at one frequency. A plain state's row is in rates."""

    endings: Array  # (entries, entries) where it leads, without the rings that were set apart
    rings: Array  # those rings
    leaving: Array  # (entries,) the discount, and what leaves the chain
    totals: Array  # the sum of all three: 1, or s plus a plain state's outflow
    readings: Array  # (entries, rows)


class Transforms:
    """The Laplace transforms of one cycle from each entry."""

    def __init__(
        self,
        embedding: Embedding,
        probes: Sequence[Probe],
        atoms: Array,
        times: Array,
        scores: Reals,
    ) -> None:
        self.embedding, self.atoms, self._probes = embedding, atoms, probes
        self.clocks = [PairTransforms(clock, atoms, times, scores) for clock in embedding.clocks]
        self.observables = [embedding.observables[probe] for probe in probes]
        self.initial = embedding.chain.initial.stacked(atoms)
        self.fixed = copy.copy(self)  # without derivatives, for planning
        self.fixed.atoms, self.fixed.initial = jax.lax.stop_gradient((atoms, self.initial))
        self.fixed.clocks = [clock.without_derivatives() for clock in self.clocks]

    @cached_property
    def leads_to_rows(self) -> Mask:
        """(entries, rows): which entries bear on a reading. A state that is never left then limits
        the tilt of its own readings alone."""
        graph = self.embedding.chain.graph
        back = Graph(graph.size, graph.target, graph.source)
        read = (x.state[x.sums.row == row] for x in self.observables for row in range(x.sums.size))
        return np.column_stack([back.reachable(entries) for entries in read])

    def pairs_at(self, s: Array, time: Array) -> tuple[Array, Array]:
        """All the clocks' `PairTransforms.at`."""
        none = jnp.zeros((len(s), 2, 0), s.dtype)
        spent, rung = zip((none, none), *(clock.at(s, time) for clock in self.clocks))
        return jnp.concatenate(spent, axis=-1), jnp.concatenate(rung, axis=-1)

    def cycles(self, s: Array, spent: Array, rung: Array, apart: Array) -> Cycles:
        """From the pair values at one frequency. `apart` marks clocks."""
        embedding, size = self.embedding, self.embedding.size
        derived = embedding.derived_atoms(self.atoms, spent, rung)
        endings = embedding.endings
        # The last place is for the endings that no clock sets off.
        is_apart = jnp.append(apart, False)[embedding.ringing_clock]
        kept, rings = (
            _by_entry(endings, size, jnp.where(chosen, endings.sums.terms(derived), 0))
            for chosen in (~is_apart, is_apart)
        )
        holding = embedding.presence.by_state(size).stacked(derived)
        leaving = s * holding + kept[:, size] + rings[:, size]
        totals = jnp.where(embedding.is_plain, leaving + kept[:, :size].sum(axis=1), 1)
        readings = [
            _by_entry(x, size, x.sums.terms(derived)) / (s if probe.reading == "total" else 1)
            for probe, x in zip(self._probes, self.observables)
        ]
        return Cycles(kept[:, :size], rings[:, :size], leaving, totals, jnp.hstack(readings))

    def over(
        self, function: Callable[[Array, Cycles], T], s: Array, time: Array, apart: Array
    ) -> T:
        """`function` at each frequency, as sampled and coarsened: the first two axes."""

        def one(s: Array, spent: Array, rung: Array) -> T:
            return function(s, self.cycles(s, spent, rung, apart))

        return jax.vmap(jax.vmap(one, (None, 0, 0)))(s, *self.pairs_at(s, time))

    def split(self, rows: Array) -> Probed:
        """Each probe's own rows, from the last axis."""
        parts = jnp.split(rows, np.cumsum([x.sums.size for x in self.observables])[:-1], axis=-1)
        return {
            probe: part if observable.is_vector else part[..., 0]
            for probe, observable, part in zip(self._probes, self.observables, parts)
        }

    def at_start(self) -> Probed:
        embedding, is_entry = self.embedding, self.embedding.pair_is_entry
        densities = jnp.array([clock.panels.density_at_zero for clock in self.clocks])
        begins = is_entry & np.isin(embedding.pair_entry, embedding.chain.initial.row)
        rung = jnp.where(begins, densities[embedding.pair_clock], 0.0)
        derived = embedding.derived_atoms(self.atoms, jnp.asarray(is_entry, float), rung)
        return {
            probe: embedding.observables[probe].read(derived, self.initial)
            if probe.reading == "level"
            else jnp.zeros(())
            for probe in self._probes
        }


def _by_entry(observable: Observable, entries: int, terms: Array) -> Array:
    """(entries, rows)"""
    table = jnp.zeros((entries, observable.sums.size), terms.dtype)
    return table.at[observable.state, observable.sums.row].add(terms)


def visits(cycles: Cycles, initial: Array) -> tuple[Array, Array]:
    """The visits to each entry before any ring that was set apart; and which converge."""
    leaving = cycles.leaving + cycles.rings.sum(axis=1)
    return occupation(cycles.endings, leaving, initial, cycles.totals)
