"""Long-run measures and mean times, by sparse elimination or by iteration.

A result is trusted if every state's time is proved so closely that it is within 1e-8. A reading's
derivatives by all parameters come from one solution of the transposed system. Those are solved to a
small residual, and not proved.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.probes import RESIDUAL
from jaxrel.methods.problem import Probed
from jaxrel.methods.sparse.chain import SparseChain
from jaxrel.methods.sparse.method import SparseMethod
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.sparse.settling import Settling, ThoroughSettling
from jaxrel.solvers.sparse.shape import Flows
from jaxrel.solvers.sparse.systems import Way

SOLUTIONS = 2  # typical, with the proof
_PROMISE = 1e-8
_AIM = 1e-9  # for each solution, of which a result may combine four
_AIM_FOR_SPREAD = 1e-14  # that is a difference, so it needs every digit


class _Notes(NamedTuple):
    error: Array
    is_narrow: Array  # the life's spread has lost its digits
    is_fragile: Array
    cancelling: Array


class Balancing(SparseMethod):
    """For a chain with one closed class, or one that surely fails."""

    def __init__(self, sparse: SparseChain, way: Way) -> None:
        super().__init__(sparse, way)
        is_direct = way is sparse.elimination
        self.name, self.family = way.name, "elimination" if is_direct else "iteration"
        self.failure = Reason.OUT_OF_RANGE if is_direct else Reason.TOO_STIFF
        self._wants_spread = RESIDUAL in self.problem.probes
        self._aim = _AIM_FOR_SPREAD if self._wants_spread else _AIM

    @property
    def applies(self) -> bool:
        ends = 0 if self.problem.question.until_failure else 1
        return super().applies and len(self.chain.closed_classes) == ends

    def cost(self, times: int) -> Cost:
        return Cost(self.way.operations(SOLUTIONS), self.way.floats + 10 * self.chain.graph.size)

    def floats_per_point(self, times: int, directions: int) -> float:
        return self.cost(times).floats + directions * self.problem.outputs(times)

    def _settling(self, flows: Flows) -> Settling:
        classes = self.chain.closed_classes
        closed = np.isin(np.arange(self.chain.graph.size), classes[0]) if classes else None
        return Settling(self.way, flows, self._aim, closed)

    def jets(self, weights: Array, tangents: Array, times: Array) -> tuple[Probed, Verdict]:
        shape = self.shape

        def read(weights: Array) -> tuple[list[Array], _Notes]:
            settling = self._settling(shape.flows(weights))
            found = [
                reader.read(weights, settling.time_spent if reader.is_total else settling.limit)
                for reader in shape.readers
            ]
            is_narrow = jnp.array(False)
            if self._wants_spread:
                found.append(settling.residual[None])
                twice, mean = 2 * settling.residual, settling.time_spent.sum(axis=0)
                is_narrow = settling.anchored.error * twice > _PROMISE * (twice - mean)
            until_failure = self.problem.question.until_failure
            is_fragile = settling.is_endless if until_failure else settling.has_many_ends
            cancelling = settling.anchored.cancelling(tangents) if len(tangents) else jnp.zeros(())
            notes = _Notes(settling.anchored.error, is_narrow, is_fragile, cancelling)
            return found, jax.lax.stop_gradient(notes)

        results = len(shape.readers) + self._wants_spread
        if self.has_rows or len(shape.passes(results)) >= len(tangents):
            jets, notes = jets_of(read, [weights], [tangents], has_notes=True)
        else:
            values, pull_back, notes = jax.vjp(read, weights, has_aux=True)
            slopes = shape.slopes_in_reverse(
                [x[0] for x in values],
                lambda seeds: pull_back([x[None] for x in seeds])[0],
                tangents,
            )
            jets = [jnp.concatenate([x[None], y[:, None]]) for x, y in zip(values, slopes)]

        readings, doubts = self.by_probe(jets), {}
        if self._wants_spread:
            readings[RESIDUAL] = jets[-1][:, 0]
            doubts[RESIDUAL] = notes.is_narrow * Reason.NARROW_LIFE.value
        has_slopes = jnp.stack([jnp.isfinite(x[1:]).all(axis=(0, 1)) for x in jets]).all(axis=0)
        return readings, Verdict(
            notes.error <= _PROMISE,
            fragile=notes.is_fragile,
            doubts=doubts,
            slopes_hold=has_slopes & (notes.cancelling <= self.promise_for_slopes),
        )


class ThoroughBalancing(Balancing):
    """For any closed classes, also those that a rate of 0 makes."""

    @property
    def applies(self) -> bool:
        return self.problem.model.conserves_probability

    def cost(self, times: int) -> Cost:
        plain = super().cost(times)
        return Cost(4 * plain.operations, 2 * plain.floats)

    def _settling(self, flows: Flows) -> Settling:
        return ThoroughSettling(self.way, flows, self._aim)
