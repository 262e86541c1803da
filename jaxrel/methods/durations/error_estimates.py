"""What the methods that invert Laplace transforms share: when a result can be trusted.

Each reading comes with a perturbation for each kind of error: truncation, a jump, rounding with
aliases, and the panels. A result is trusted if its series was long enough to see any
oscillation, and if no perturbation, put in the readings' place, moves a measure or its
derivative by more than these tolerances.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.transforms import Transforms
from jaxrel.methods.method import Assessment, Cost, Measured, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import Transient
from jaxrel.methods.probes import SCALE
from jaxrel.methods.problem import Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.batching import for_each_point
from jaxrel.solvers.durations.inversion import CHUNK, Inverse
from jaxrel.solvers.durations.panels import ORDER, SCORES

_VALUE_TOLERANCE = 2e-7  # the promise is 1e-6, and the errors of four perturbations may add up
_SLOPE_TOLERANCE = 1e-6  # of an elasticity, or of 1 if that is smaller
PERTURBATIONS = 4


def with_perturbations(found: Inverse) -> Array:
    """(1 + PERTURBATIONS, rows), from the inverses of the transforms as sampled and coarsened."""
    value, with_truncation, with_jump, rounding, alias = (x[0] for x in found)
    return jnp.stack([value, with_truncation, with_jump, value + rounding + alias, found.value[1]])


class ByTransforms(Transient):
    """A method that inverts Laplace transforms, with series of about so many `terms`."""

    family: Family = "laplace_inversion"
    failure = Reason.CORNER_OR_OSCILLATION
    takes_turns = True
    scores = SCORES

    def __init__(self, problem: Problem, embedding: Embedding, terms: int) -> None:
        super().__init__(problem)
        self.embedding, self.terms = embedding, terms

    @abstractmethod
    def invert(self, transforms: Transforms, time: Array) -> tuple[Probed, Array]:
        """Each reading and its perturbations, on the first axis; and whether oscillations were
        seen."""

    def cost(self, times: int) -> Cost:
        size, pairs = self.embedding.size, len(self.embedding.pair_state)
        nodes = (32 + len(self.scores)) * ORDER
        each = 8 * size**3 + nodes * (100 * len(self.embedding.clocks) + 8 * pairs)
        return Cost(times * self.terms * each, CHUNK * (4 * nodes + 4 * size**2))

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        solve_point = partial(self._solve_point, times=times)
        readings, settled = for_each_point(solve_point, jnp.asarray(atoms))
        return readings, Verdict(settled)

    def _solve_point(self, atoms: Array, times: Array) -> tuple[Probed, Array]:
        positive = jnp.where(times > 0, times, jnp.where(times.max() > 0, times.max(), 1.0))
        probes = (*self.levels, *self.totals)
        transforms = Transforms(self.embedding, probes, atoms, positive, self.scores)
        later, is_resolved = jax.lax.map(partial(self.invert, transforms), positive)
        at_start, settled, readings = transforms.at_start(), is_resolved | (times == 0), {}
        for probe, found in later.items():
            is_later = (times > 0).reshape(-1, *(1,) * (found.ndim - 2))
            for perturbation, values in enumerate(jnp.moveaxis(found, 1, 0)):
                reading = jnp.where(is_later, values, at_start[probe])
                settled &= (jnp.isfinite(reading) | ~is_later).reshape(len(times), -1).all(axis=1)
                readings[probe._replace(perturbation=perturbation)] = reading
                readings[SCALE._replace(perturbation=perturbation)] = jnp.ones_like(times)
        return readings, settled

    def assess(
        self, measured: Callable[[int], Measured], sizes: Sequence[Array], times: Array
    ) -> Assessment:
        values, slopes = measured(0)
        values_hold = {key: jnp.ones(x.shape, dtype=bool) for key, x in values.items()}
        slopes_hold, guarded = dict(values_hold), dict(values)
        for others, other_slopes in map(measured, range(1, PERTURBATIONS + 1)):
            for key, value in values.items():
                values_hold[key] &= _agrees(value, others[key], _VALUE_TOLERANCE * jnp.abs(value))
                guarded[key] += _guard(
                    value, others[key], times.reshape(-1, *(1,) * (value.ndim - 1))
                )
                for size, own, other in zip(sizes, slopes, other_slopes):
                    scale = jnp.where(size == 0, 0.0, jnp.abs(value / size))
                    allowed = _SLOPE_TOLERANCE * jnp.maximum(jnp.abs(own[key]), scale)
                    agrees = _agrees(own[key], other[key], allowed)
                    own[key] = jnp.where(agrees, own[key], jnp.nan)
                    slopes_hold[key] &= agrees
        return Assessment(guarded, slopes, values_hold, slopes_hold)


@jax.custom_jvp
def _guard(value: Array, other: Array, times: Array) -> Array:
    """Zero; but its derivative by the times is NaN where those of the two values disagree."""
    return jnp.zeros_like(value)


@_guard.defjvp
def _guard_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (value, _, times), (slope, other, shift) = primals, tangents
    allowed = _SLOPE_TOLERANCE * jnp.maximum(jnp.abs(slope), jnp.abs(value * shift / times))
    return _guard(*primals), jnp.where((shift == 0) | _agrees(slope, other, allowed), 0.0, jnp.nan)


def _agrees(value: Array, other: Array, allowed: Array) -> Array:
    """Both are NaN where a measure is 0/0."""
    is_undefined = jnp.isnan(value) & jnp.isnan(other)
    return (jnp.abs(value - other) <= allowed) | (value == other) | is_undefined
