"""What the methods that invert Laplace transforms share: when a result can be trusted.

Each reading comes with a rival for each kind of error: truncation, a jump, rounding with aliases,
and the panels. A result is trusted if its series was long enough to see any oscillation, and if no
rival, put in the readings' place, moves a measure or its derivative by more than these tolerances.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.quantities import SCALE
from jaxrel.methods.chains import Atoms
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.transforms import Transforms
from jaxrel.methods.method import Assessment, Cost, Measured, Verdict
from jaxrel.methods.over_time.transient import Transient
from jaxrel.methods.problem import Problem, Readings
from jaxrel.solvers.batching import for_each_point
from jaxrel.solvers.inversion import CHUNK, Inverse
from jaxrel.solvers.panels import ORDER, SCORES

_VALUE_TOLERANCE = 2e-7  # the promise is 1e-6, and the errors of four rivals may add up
_SLOPE_TOLERANCE = 1e-6  # of an elasticity, or of 1 if that is smaller
RIVALS = 4


def with_rivals(found: Inverse) -> Array:
    """(1 + RIVALS, rows), from the inverses of the transforms as sampled and coarsened."""
    value, with_truncation, with_jump, rounding, alias = (x[0] for x in found)
    return jnp.stack([value, with_truncation, with_jump, value + rounding + alias, found.value[1]])


class ByTransforms(Transient):
    takes_turns = True
    scores = SCORES

    def __init__(self, problem: Problem, embedding: Embedding, terms: int) -> None:
        super().__init__(problem)
        self.embedding, self.terms = embedding, terms

    @abstractmethod
    def invert(self, transforms: Transforms, time: Array) -> tuple[Readings, Array]:
        """Each reading and its rivals, on the first axis; and whether oscillations were seen."""

    def cost(self, times: int) -> Cost:
        size, pairs = self.embedding.size, len(self.embedding.pair_state)
        nodes = (32 + len(self.scores)) * ORDER
        each = 8 * size**3 + nodes * (100 * len(self.embedding.clocks) + 8 * pairs)
        return Cost(times * self.terms * each, CHUNK * (4 * nodes + 4 * size**2))

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        solve_point = partial(self._solve_point, times=times)
        readings, settled = for_each_point(solve_point, jnp.asarray(atoms))
        return readings, Verdict(settled)

    def _solve_point(self, atoms: Array, times: Array) -> tuple[Readings, Array]:
        positive = jnp.where(times > 0, times, jnp.where(times.max() > 0, times.max(), 1.0))
        probes = (*self.levels, *self.totals)
        transforms = Transforms(self.embedding, probes, atoms, positive, self.scores)
        later, is_resolved = jax.lax.map(partial(self.invert, transforms), positive)
        at_start, settled, readings = transforms.at_start(), (is_resolved | (times == 0)).all(), {}
        for probe, found in later.items():
            is_later = (times > 0).reshape(-1, *(1,) * (found.ndim - 2))
            for rival, values in enumerate(jnp.moveaxis(found, 1, 0)):
                reading = jnp.where(is_later, values, at_start[probe])
                settled &= (jnp.isfinite(reading) | ~is_later).all()
                readings[probe._replace(rival=rival)] = reading
                readings[SCALE._replace(rival=rival)] = jnp.ones_like(times)
        return readings, settled

    def assess(self, measured: Callable[[int], Measured], sizes: Sequence[Array]) -> Assessment:
        values, slopes = measured(0)
        values_hold = slopes_hold = jnp.ones((), dtype=bool)
        for others, other_slopes in map(measured, range(1, RIVALS + 1)):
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


def _agrees(value: Array, other: Array, allowed: Array) -> Array:
    """Both are NaN where a measure is 0/0."""
    is_undefined = jnp.isnan(value) & jnp.isnan(other)
    return (jnp.abs(value - other) <= allowed) | (value == other) | is_undefined


def _everywhere(holds: Array) -> Array:
    return holds.reshape(-1, holds.shape[-1]).all(axis=0)
