"""Elimination written out as arithmetic, for small chains.

Nothing is subtracted, so a result is trusted wherever every pivot is positive and no mean stay
exceeds `LONGEST_SAFE_TIME`.
"""

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms, Observable
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.probes import ANY, RESIDUAL, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.elimination.unrolled import Sparse, add_up, eliminate, plan_order

# Beyond this, compiling the written-out arithmetic takes longer than it saves.
_MOST_UNROLLED_PRODUCTS = 250


class Unrolled(Method):
    """For a chain with one closed class, or one that surely fails."""

    name = "unrolled elimination"
    family: Family = "elimination"
    failure = Reason.OUT_OF_RANGE
    mode = "either"
    suits_lanes = True

    def __init__(self, problem: Problem, most_products: int = _MOST_UNROLLED_PRODUCTS) -> None:
        super().__init__(problem)
        classes = self.chain.closed_classes
        self.root = int(classes[0][0]) if classes else None
        # With the start last, the mean life is simply that state's visit.
        last = self.root if classes else next(iter(self.chain.initial.row.tolist()), None)
        self.order = None
        if len(classes) == (0 if problem.question.until_failure else 1):
            self.order = plan_order(self.chain.graph, last, most_products)

    @property
    def applies(self) -> bool:
        return self.order is not None

    def cost(self, times: int) -> Cost:
        terms = self.chain.graph.size + len(self.chain.graph.source)
        return Cost(terms, terms)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        chain = self.chain
        order = [state for state in self.order or () if state != self.root]
        rates = list(chain.rates.unrolled(atoms).values())
        factors = eliminate(chain.graph, order, rates, chain.exits.unrolled(atoms))
        readings: Probed = {}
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
    sums, zero = observable.sums, jnp.zeros(atoms[0].shape)
    if observable.is_vector:  # as one array, so that the program does not grow with its rows
        states = range(observable.state.max(initial=0) + 1)
        stacked = jnp.stack([vector.get(state, 0.0) + zero for state in states])
        return jnp.asarray(observable.read(jnp.asarray(atoms), stacked))
    terms = zip(observable.state, sums.atom, sums.factor)
    return zero + add_up(
        float(x) * atoms[k] * vector[state] for state, k, x in terms if state in vector
    )
