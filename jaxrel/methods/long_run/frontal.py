"""Elimination over a dense front, for any chain.

Nothing is subtracted, so a result is trusted unless floats may have left their range: a mean stay
exceeds `LONGEST_SAFE_TIME`, or a way out of a class of states may have underflowed to zero.
"""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.probes import RESIDUAL, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.arithmetic import Number
from jaxrel.solvers.elimination.frontal import Settled, settle
from jaxrel.solvers.elimination.fronts import FrontPlan, plan_fronts
from jaxrel.solvers.elimination.unrolled import LONGEST_SAFE_TIME
from jaxrel.solvers.graph import Mask

_MOST_FRONT_OPERATIONS, _MOST_FRONT_FLOATS = 1e12, 2e8  # minutes, and gigabytes
_MOST_GERM_OPERATIONS = 2e9  # germs cost about 100 times as much as floats; this is minutes


class Frontal(Method):
    """It takes any number of closed classes, and rates of 0."""

    name = "frontal elimination"
    family: Family = "elimination"
    failure = Reason.OUT_OF_RANGE
    is_sure = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.order, self.width = self.chain.front

    @property
    def pivots_per_supernode(self) -> int:
        return 1 if self.width < 12 else 8 if self.width < 100 else 32 if self.width < 1000 else 128

    @cached_property
    def plan(self) -> FrontPlan:
        return plan_fronts(self.chain.graph, self.order, self.pivots_per_supernode)

    @cached_property
    def _planned_roots(self) -> Mask:
        """Where the pivots are zero when no rate is: at the last state of each closed class."""
        position = np.argsort(self.order)
        roots = [position[members].max() for members in self.chain.closed_classes]
        return np.isin(np.arange(len(position)), roots)

    @property
    def suits_germs(self) -> bool:
        is_cheap = self.chain.graph.size * self.width**2 <= _MOST_GERM_OPERATIONS
        return is_cheap and self.problem.model.conserves_probability  # germs must not cancel

    @property
    def applies(self) -> bool:
        operations, floats = Frontal.cost(self, 0)
        return operations <= _MOST_FRONT_OPERATIONS and floats <= _MOST_FRONT_FLOATS

    def cost(self, times: int) -> Cost:
        size, width = self.chain.graph.size, self.width + self.pivots_per_supernode
        return Cost(size * (width**2 + 500), 2 * size * width + 4 * width**2)

    def settle(self, atoms: Number) -> tuple[dict[Probe, Number], Settled]:
        """The readings at one point."""
        chain = self.chain
        inputs = (sums.stacked(atoms) for sums in (chain.rates, chain.exits, chain.initial))
        settled = settle(self.plan, chain.graph.size, *inputs)
        readings = {
            probe: observable.read(
                atoms, settled.limit if probe.reading == "level" else settled.time_spent
            )
            for probe, observable in self.problem.observables.items()
        }
        if RESIDUAL in self.problem.probes:
            readings[RESIDUAL] = settled.residual
        return readings, settled

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        return jax.vmap(self._solve_point, in_axes=-1, out_axes=-1)(jnp.asarray(atoms))

    def _solve_point(self, atoms: Array) -> tuple[Probed, Verdict]:
        readings, settled = self.settle(atoms)
        chain = self.chain
        rates = jnp.concatenate([chain.rates.terms(atoms), chain.exits.terms(atoms)])
        # A new closed class comes from a zero rate, or from a way out that underflowed.
        spread = jnp.where(rates > 0, rates, jnp.inf).min(initial=jnp.inf) / rates.sum()
        may_underflow = chain.graph.size * jnp.log10(spread) < -280
        has_new_class = (settled.is_root & ~self._planned_roots).any()
        doubtful = has_new_class & may_underflow
        if not self.suits_germs:
            doubtful &= (rates != 0).all()
        in_range = (settled.longest_stay < LONGEST_SAFE_TIME).all()
        fragile = settled.is_root.any() if self.problem.question.until_failure else has_new_class
        return readings, Verdict(in_range & ~doubtful, fragile=fragile)
