"""One resolvent, made ready for a series. Single steps and many share this."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.sparse.shape import Shape
from jaxrel.solvers.sparse.systems import FLOOR, ROUNDING, Solver, Way

_ROUGH = 1e-6  # for bounds and counts
_COARSE_FLOOR = 1e-3  # their vectors have no tails that matter


class Resolvent(NamedTuple):
    """The solver of a killed chain, and the most jumps that it makes from any state."""

    solver: Solver
    jumps: Array

    @staticmethod
    def of(way: Way, shape: Shape, weights: Array, pace: Array) -> "Resolvent":
        flows = shape.flows(jax.lax.stop_gradient(weights))
        system = flows.killed(pace)
        solver = way.solver(system, flows.initial)
        paces = system.diagonal.max(axis=0)
        counts = solver.prove(system.diagonal / paces, 0.1, transposed=True)
        return Resolvent(
            solver, jnp.where(counts.error < 1, counts.values.max(axis=0) * paces, jnp.nan)
        )

    @property
    def rough(self) -> Solver:
        return self.solver.within(_ROUGH, self.jumps, _COARSE_FLOOR)

    def exact(self, way: Way, least_mass: Array) -> Solver:
        """For readings that so much mass could make."""
        floor = jnp.maximum(jax.lax.stop_gradient(least_mass), FLOOR)
        return self.solver.within(way.accuracy, self.jumps, floor)

    def cancelling(self, tangents: Array) -> Array:
        """The rounding of a derivative in one solution, beside the value. It is a difference of the
        flows that the parameter moves, and so errs by one rounding for each jump along them."""
        moved = self.solver.system.links.moved_outflow(tangents)
        return ROUNDING * self.rough.solve(moved, transposed=True).max(axis=0)
