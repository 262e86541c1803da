"""Methods for mean times and the long run."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.chains import Atoms, Observable
from jaxrel.measures.problem import Cost, Method, Problem, Readings, Verdict
from jaxrel.measures.quantities import ANY, RESIDUAL, Probe
from jaxrel.solvers.arithmetic import Number
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.frontal import Settled, settle
from jaxrel.solvers.fronts import FrontPlan, front_width, narrow_order, plan_fronts
from jaxrel.solvers.graph import Mask
from jaxrel.solvers.unrolled import LONGEST_SAFE_TIME, Sparse, add_up, eliminate, plan_order

# Beyond this, compiling the written-out arithmetic takes longer than it saves.
_MOST_UNROLLED_PRODUCTS = 250
_MOST_GERM_OPERATIONS = 2e9


class Unrolled(Method):
    name = "unrolled elimination"
    mode = "either"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        classes = self.chain.closed_classes
        self.root = int(classes[0][0]) if classes else None
        # With the start last, the mean life is simply that state's visit.
        last = self.root if classes else next(iter(self.chain.initial.row.tolist()), None)
        self.order = None
        if len(classes) == (0 if problem.question.until_failure else 1):
            self.order = plan_order(self.chain.graph, last, _MOST_UNROLLED_PRODUCTS)

    def cost(self, times: int) -> Cost:
        terms = self.chain.graph.size + len(self.chain.graph.source)
        return Cost(terms, terms)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        chain = self.chain
        order = [state for state in self.order or () if state != self.root]
        rates = list(chain.rates.unrolled(atoms).values())
        factors = eliminate(chain.graph, order, rates, chain.exits.unrolled(atoms))
        readings: Readings = {}
        if self.root is not None:
            vectors = {"level": factors.stationary(self.root)}
        else:
            start = chain.initial.unrolled(atoms)
            spent = factors.occupation(start)
            vectors = {"level": {}, "total": spent}
            if RESIDUAL in self.problem.probes:
                lifetime = add_up(spent.values())
                scale = reciprocal(jnp.where(lifetime > 0, lifetime, 1.0))
                again = factors.occupation({state: x * scale for state, x in spent.items()})
                readings[RESIDUAL] = add_up(again.values())
        for probe, observable in self.problem.observables.items():
            if probe == Probe("total", ANY):
                life = factors.expected(start, dict.fromkeys(order, jnp.ones(())))
                readings[probe] = jnp.broadcast_to(life, atoms[0].shape)
            else:
                readings[probe] = _read_unrolled(observable, atoms, vectors[probe.reading])
        return readings, Verdict(factors.healthy)


def _read_unrolled(observable: Observable, atoms: Atoms, vector: Sparse) -> Array:
    sums = observable.sums
    rows: list[list[Array]] = [[] for _ in range(sums.size)]
    for row, state, atom, factor in zip(sums.row, observable.state, sums.atom, sums.factor):
        if state in vector:
            rows[row].append(float(factor) * atoms[atom] * vector[state])
    entries = [jnp.broadcast_to(add_up(terms), atoms[0].shape) for terms in rows]
    return jnp.stack(entries) if observable.is_vector else entries[0]


class Frontal(Method):
    name = "frontal elimination"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.order = narrow_order(self.chain.graph)
        self.width = front_width(self.chain.graph, self.order)

    @property
    def pivots_per_block(self) -> int:
        return 1 if self.width < 12 else 8 if self.width < 100 else 32 if self.width < 1000 else 128

    @cached_property
    def plan(self) -> FrontPlan:
        return plan_fronts(self.chain.graph, self.order, self.pivots_per_block)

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

    def cost(self, times: int) -> Cost:
        size, width = self.chain.graph.size, self.width + self.pivots_per_block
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

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        return jax.vmap(self._solve_point, in_axes=-1, out_axes=-1)(jnp.asarray(atoms))

    def _solve_point(self, atoms: Array) -> tuple[Readings, Verdict]:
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
