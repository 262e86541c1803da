"""What the methods on a sparse chain share."""

from abc import abstractmethod
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Method, Verdict, derivative_by, unstack
from jaxrel.methods.problem import Params, Probed
from jaxrel.methods.sparse.chain import SparseChain
from jaxrel.solvers.sparse.systems import Way

MOST_EXACT_STATES = 200  # docs/methods.md promises more digits up to here


class SparseMethod(Method):
    """It is given the derivatives of the weights, and judges those of its results itself."""

    suits_lanes = True
    shares_tables = True
    cancels_in_slopes = True

    def __init__(self, sparse: SparseChain, way: Way) -> None:
        super().__init__(sparse.problem)
        self.sparse, self.shape, self.way = sparse, sparse.shape, way
        is_small = self.chain.graph.size <= MOST_EXACT_STATES
        self.promise, self.promise_for_slopes = (1e-12, 1e-10) if is_small else (1e-8, 1e-8)

    @property
    def applies(self) -> bool:
        return self.problem.model.conserves_probability

    @abstractmethod
    def jets(self, weights: Array, tangents: Array, times: Array) -> tuple[Probed, Verdict]:
        """Each tangent is a parameter's change by its own size."""

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        weights = self.sparse.weights(atoms)
        jets, verdict = self._jets(weights, jnp.zeros((0, *weights.shape)), times)
        return {probe: jet[0] for probe, jet in jets.items()}, verdict

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Probed, Verdict, list[Probed]]:
        def weights_at(point: Params) -> Array:
            return self.sparse.weights(self.problem.atoms(point, size))

        if not wrt:
            return (*self.solve(self.problem.atoms(params, size), times), [])
        weights = weights_at(params)
        slopes = jnp.stack([derivative_by(name, weights_at, params) for name in wrt])
        # An elasticity says nothing at a parameter of 0. There, the slowest rate takes its place.
        own = jnp.abs(jnp.stack([params[name] for name in wrt]))
        slowest = jnp.where(weights > 0, weights, 1.0).min(axis=0)
        sizes = jax.lax.stop_gradient(jnp.where(own > 0, own, slowest))
        is_smooth = jnp.isfinite(slopes).all(axis=1)
        tangents = jnp.where(is_smooth[:, None], slopes * sizes[:, None], 0.0)
        jets, verdict = self._jets(weights, tangents, times)

        units = jnp.where(is_smooth, 1 / sizes, jnp.nan)
        by_parameter = [
            {probe: x * unit for probe, x in row.items()}
            for row, unit in zip(unstack({x: jet[1:] for x, jet in jets.items()}, len(wrt)), units)
        ]
        return {probe: jet[0] for probe, jet in jets.items()}, verdict, by_parameter

    def _jets(self, weights: Array, tangents: Array, times: Array) -> tuple[Probed, Verdict]:
        if self.way.fits:
            # An invalid point must not keep its neighbours waiting, so it solves another chain.
            is_valid = ((weights >= 0) & (weights < jnp.inf)).all(axis=0)
            jets, verdict = self.jets(jnp.where(is_valid, weights, 1.0), tangents, times)
            return jets, verdict._replace(valid=is_valid)

        def blank(rows: int) -> Array:
            by_time = (len(times),) * self.problem.question.timed
            return jnp.ones((1 + len(tangents), *by_time, *(rows,) * (rows > 0), weights.shape[1]))

        rows = {probe: x.sums.size * x.is_vector for probe, x in self.problem.observables.items()}
        unsolved = Verdict(jnp.zeros(weights.shape[1], dtype=bool))
        return {probe: blank(rows.get(probe, 0)) for probe in self.problem.probes}, unsolved

    def by_probe(self, jets: Sequence[Array]) -> Probed:
        """From the readers' jets, whose rows are the last axis but one."""
        observables = self.problem.observables
        return {
            x: jet if observables[x].is_vector else jet[..., 0, :]
            for x, jet in zip(observables, jets)
        }

    @property
    def has_rows(self) -> bool:
        return any(x.is_vector for x in self.problem.observables.values())
