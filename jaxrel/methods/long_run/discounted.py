"""Elimination that cannot overflow, for the long run of a chain that is too large for germs.

Every state gets a way out, so slow that the chain has long settled when it is taken. No stay then
exceeds its mean, whichever state is eliminated last, and the shares of the time spent are the
long-run probabilities. A result is trusted if a way out that is 1e20 times as fast gives the same.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.problem import Probed
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.elimination.frontal import settle

_WAYS_OUT = (1e-170, 1e-150)  # beside the fastest rate; flows of 1e-130 of these still fit a float
_TOLERANCE = 1e-10
_NEGLIGIBLE = 1e-110


class Discounted(Frontal):
    """Frontal elimination, twice, with two slow ways out."""

    name = "discounted elimination"
    family: Family = "discounted_elimination"

    @property
    def applies(self) -> bool:
        return super().applies and not self.problem.question.until_failure

    def cost(self, times: int) -> Cost:
        plain = super().cost(times)
        return Cost(len(_WAYS_OUT) * plain.operations, plain.floats)

    def _solve_point(self, atoms: Array) -> tuple[Probed, Verdict]:
        both = jax.lax.map(partial(self._shares, atoms), jnp.array(_WAYS_OUT))
        agree = [
            (jnp.abs(slow - fast) <= _TOLERANCE * slow + _NEGLIGIBLE).all()
            for slow, fast in both.values()
        ]
        has_zero_rate = (self.chain.rates.terms(atoms) == 0).any()
        # What shrinks with the way out is 0 in the limit, as in a state that is left for good.
        readings = {x: jnp.where(slow < fast / 2, 0.0, slow) for x, (slow, fast) in both.items()}
        return readings, Verdict(jnp.array(agree).all(), fragile=has_zero_rate)

    def _shares(self, atoms: Array, way_out: Array) -> Probed:
        size, rates = self.chain.graph.size, self.chain.rates.stacked(atoms)
        exits = jnp.full(size, way_out * jax.lax.stop_gradient(rates.max()))
        spent = settle(self.plan, size, rates, exits, self.chain.initial.stacked(atoms)).time_spent
        shares = spent * reciprocal(spent.sum())
        return {probe: x.read(atoms, shares) for probe, x in self.problem.observables.items()}
