"""Measures over time under fixed or narrow durations, at any horizon.

One series over the whole horizon needs terms in proportion to the cycles, and has no digits for
the troughs between rings. So each of the `Bands` is inverted alone, over its own short span and
with the tilt that suits it. No band is negative, so their sum keeps their relative accuracy.

Chernoff's bound shows most bands to be negligible. Of the others, the one with the largest error
is inverted with more terms, until all the errors are small. `error_estimates` says when a result
can be trusted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.durations.bands import bands_of, counted_clock, ring_to_ring
from jaxrel.methods.durations.error_estimates import PERTURBATIONS, ByTransforms, with_perturbations
from jaxrel.methods.durations.oscillation import needed_terms
from jaxrel.methods.durations.transforms import Cycles, Transforms
from jaxrel.methods.method import Verdict
from jaxrel.methods.problem import Probed
from jaxrel.solvers.durations.inversion import ALIAS_SHARE, CHUNK, inverse
from jaxrel.solvers.durations.panels import FINE_SCORES
from jaxrel.solvers.durations.powers import powers
from jaxrel.solvers.durations.resolvent import small_product

MOST_COUNTED_ENTRIES = 32  # each term takes some 50 products of matrices of this size
# The first is always usable. Below the lowest, what comes before a band's start could alias.
_TILTS = np.r_[-2.0, -8 * np.arange(1, 31), 8 * np.arange(65)]
_TOLERANCE = 2e-6  # for one band, over the least number of terms
_MOST_INVERSIONS = 400
# A second or so for one band: fixed durations have closed forms, and other laws need panels.
_MOST_TERMS_IF_FIXED, _MOST_TERMS = 1 << 21, 1 << 16
_ZERO = 1e-105  # a reading that is proved to be below this is given as 0


class _Work(NamedTuple):
    found: Array  # (bands, 1 + perturbations, rows)
    error: Array  # (bands, rows)
    terms: Array  # (bands, rows) last used at this row's own tilt; inf if more is futile
    inversions: Array


class Counting(ByTransforms):
    """One series for each band of counts."""

    name = "Laplace inversion by counts of rings"
    scores = FINE_SCORES

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        # The bands are planned by the values, so they would miss what lies behind a zero rate.
        readings, verdict = super().solve(atoms, times)
        return readings, verdict._replace(fragile=True)

    def invert(self, transforms: Transforms, time: Array) -> tuple[Probed, Array]:
        is_fixed = all(clock.law.kind == "deterministic" for clock in self.embedding.clocks)
        banded = _Banded(
            transforms, time, self.terms, _MOST_TERMS_IF_FIXED if is_fixed else _MOST_TERMS
        )
        work = jax.lax.while_loop(banded.goes_on, banded.refined, banded.unstarted())
        total, error = work.found.sum(axis=0), work.error.sum(axis=0)
        total = total.at[1].set(total[1] + jnp.where(total[1] < total[0], -error, error))
        total = jnp.where(jnp.abs(total).max(axis=0) < _ZERO, 0.0, total)
        return transforms.split(total), banded.bands.is_complete


class _Banded:
    """The bands of one point at one time."""

    def __init__(self, transforms: Transforms, time: Array, least: int, most: int) -> None:
        self._transforms, self._time, self._least, self._most = transforms, time, least, most
        self._counted = counted_clock(transforms.fixed, time)
        self.bands = bands_of(transforms.fixed, time, self._counted)
        self._spans = time - self.bands.start
        self._bounds = jax.lax.map(self._bounds_of, jnp.arange(len(self._spans)))

    def _transform(self, transforms: Transforms, band: Array, s: Array) -> tuple[Array, Array]:
        """Of the band's readings, from its start; and which rows converge."""
        first, length, start = (x[band] for x in self.bands[:3])

        def summed(s: Array, cycles: Cycles) -> tuple[Array, Array]:
            step, readings, converges = ring_to_ring(transforms, cycles)
            # Each ring takes its share of the shift, which keeps the power within range.
            shifted = step * jnp.exp(s * start / jnp.maximum(first, 1))
            vector = powers(transforms.initial.astype(s.dtype), shifted, first)[0]
            return small_product(powers(vector, step, length)[1], readings), converges

        return transforms.over(summed, s, self._time, self._counted)

    def _bounds_of(self, band: Array) -> Array:
        """(tilts, rows): what the band can add at most; inf where that tilt cannot be used."""
        fixed, span = self._transforms.fixed, self._spans[band]

        def bounds() -> Array:
            rows, converges = (x[:, 0] for x in self._transform(fixed, band, -_TILTS / span))
            # An integral bounds a value only with the narrowest width that a peak can have.
            sharpest = fixed.embedding.endings.sums.terms(self._at_rates()).sum() + 1e4 / span
            found = rows * np.exp(-_TILTS)[:, None] * sharpest
            is_usable = converges & ((rows > 0) | ((rows == 0) & (rows[0] == 0)))
            return jnp.where(is_usable, found, jnp.inf)

        rows = sum(x.sums.size for x in fixed.observables)
        empty = jnp.zeros((len(_TILTS), rows))
        result: Array = jax.lax.cond(self.bands.length[band] > 0, bounds, lambda: empty)
        return result

    def _at_rates(self) -> Array:
        """Derived atoms with which the endings are the chain's exponential rates."""
        fixed = self._transforms.fixed
        ones = jnp.ones(len(fixed.embedding.pair_state))
        return fixed.embedding.derived_atoms(fixed.atoms, ones, 0 * ones)

    def unstarted(self) -> _Work:
        error = self._bounds.min(axis=1)
        found = jnp.zeros((len(error), 1 + PERTURBATIONS, error.shape[1]))
        return _Work(found, error, jnp.where(error < jnp.inf, 0.0, jnp.inf), jnp.zeros((), int))

    def _urgency(self, work: _Work) -> Array:
        """(bands, rows): above 1 where an error matters and more terms may help."""
        total = jnp.abs(jax.lax.stop_gradient(work.found[:, 0]).sum(axis=0))
        allowed = jnp.maximum(_TOLERANCE / self._least * total, _ZERO / 100)
        return jnp.where(work.terms < self._most, work.error / allowed, 0.0)

    def goes_on(self, work: _Work) -> Array:
        return (self._urgency(work).max() > 1) & (work.inversions < _MOST_INVERSIONS)

    def refined(self, work: _Work) -> _Work:
        band, row = jnp.unravel_index(jnp.argmax(self._urgency(work)), work.error.shape)
        choice, span = jnp.argmin(self._bounds[band, :, row]), self._spans[band]
        tilt = jnp.asarray(_TILTS)[choice]
        needed = needed_terms(
            self._transforms.fixed, self._time, span, tilt, self._least, self._counted
        )
        terms = jnp.maximum(jnp.maximum(needed, self._least), 4 * work.terms[band, row])
        is_possible = needed <= self._most
        count = CHUNK * jnp.ceil(jnp.where(is_possible, jnp.minimum(terms, self._most), 1) / CHUNK)

        def transform(s: Array) -> Array:
            return self._transform(self._transforms, band, s)[0]

        # Each product rounds, but at random, while the terms' sizes are simply added.
        noise = 1 + (self.bands.first[band] + self.bands.length[band]) / 64
        bound = self._bounds[band, choice]
        inverted = inverse(transform, count.astype(int), span, tilt, noise)
        found = with_perturbations(inverted._replace(alias=ALIAS_SHARE * bound[None]))
        # Jumps are left out here: at a ring, those of two bands may cancel.
        cut, _, rounding, panels = jnp.abs(jax.lax.stop_gradient(found[1:] - found[0]))
        error = cut + rounding + panels
        is_better = is_possible & (error < work.error[band])
        is_futile = ~is_possible | ~(cut[row] > rounding[row] + panels[row])
        return _Work(
            work.found.at[band].set(jnp.where(is_better, found, work.found[band])),
            work.error.at[band].set(jnp.where(is_better, error, work.error[band])),
            work.terms.at[band, row].set(jnp.where(is_futile, jnp.inf, count)),
            work.inversions + 1,
        )
