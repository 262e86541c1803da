"""A problem as the sparse solvers take it, and the ways to solve its linear systems."""

from functools import cached_property, lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.readings import DOWN, UP
from jaxrel.methods.chains import Atoms
from jaxrel.methods.probes import ANY, LOSS, Probe, paid
from jaxrel.methods.problem import Problem
from jaxrel.model.chain import Reals
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.primitives.terms import Terms, contract
from jaxrel.solvers.sparse.factors import Elimination
from jaxrel.solvers.sparse.iteration import GaussSeidel
from jaxrel.solvers.sparse.multilevel import Multilevel
from jaxrel.solvers.sparse.shape import Reader, Shape
from jaxrel.solvers.sparse.systems import Links, Way

Typical = tuple[tuple[str, float], ...]  # values of parameters, by name


class SparseChain:
    """Each distinct product of an atom and a factor is one of the `Shape`'s weights."""

    def __init__(self, problem: Problem) -> None:
        self.problem, chain = problem, problem.chain
        self.probes = list(problem.observables)
        self.multilevel = lru_cache(maxsize=4)(self._multilevel)
        observables, size = list(problem.observables.values()), chain.graph.size
        sums = [chain.rates, chain.exits, chain.initial, *(x.sums for x in observables)]
        factors, factor = np.unique(np.concatenate([x.factor for x in sums]), return_inverse=True)
        pairs = np.concatenate([x.atom for x in sums]) * len(factors) + factor
        kinds, kind = np.unique(pairs, return_inverse=True)
        self._atom, self._factor = (
            kinds // max(len(factors), 1),
            factors[kinds % max(len(factors), 1)],
        )
        count = len(kinds)
        every = np.arange(count), count
        self._weighing = Terms.of(every, (self._atom, len(problem.model.atoms)), every)

        moving, leaving, starting, *read = np.split(
            kind, np.cumsum([len(x.row) for x in sums])[:-1]
        )
        graph = Graph(
            size, chain.graph.source[chain.rates.row], chain.graph.target[chain.rates.row]
        )
        readers = [
            Reader(
                Terms.of((x.sums.row, x.sums.size), (own, count), (x.state, size)),
                probe.reading == "total",
            )
            for probe, x, own in zip(self.probes, observables, read)
        ]
        self.shape = Shape(
            Links(graph, moving, count, int(np.r_[chain.initial.row, 0][0])),
            Terms.of((chain.exits.row, size), (leaving, count), (0, 1)),
            Terms.of((chain.initial.row, size), (starting, count), (0, 1)),
            readers,
            self._complements(),
        )

    def _complements(self) -> list[tuple[int, int]]:
        question, place = self.problem.question, {probe: k for k, probe in enumerate(self.probes)}
        if question.until_failure:
            pairs = [(Probe("level", ANY), Probe("total", LOSS))] * question.timed
        else:
            pairs = [(x, x._replace(quantity=DOWN)) for x in place if x.quantity == UP]
            unpaid = (x for x in place if x.quantity.kind == "unpaid")
            pairs += [
                (x, x._replace(quantity=paid(x.quantity.reward, x.quantity.term))) for x in unpaid
            ]
        return [(place[a], place[b]) for a, b in pairs if a in place and b in place]

    def weights(self, atoms: Atoms) -> Array:
        return contract(self._weighing, jnp.asarray(atoms), jnp.asarray(self._factor[:, None]))

    @cached_property
    def elimination(self) -> Elimination:
        return Elimination(self.shape.links, self.problem.chain.front.width)

    @cached_property
    def sweeps(self) -> GaussSeidel:
        return GaussSeidel(self.shape.links, self.problem.chain.front.width)

    def _multilevel(self, typical: Typical) -> Multilevel:
        def rates() -> Reals:
            with np.errstate(all="ignore"):
                atoms = self.problem.model.atom_values(dict(typical))
            usable = np.where((atoms > 0) & (atoms < np.inf), atoms, 1.0)
            return np.asarray(usable[self._atom] * self._factor)

        return Multilevel(self.shape.links, self.problem.chain.front.width, rates)

    def ways(self, solutions: int, typical: Typical = ()) -> list[Way]:
        """The cheapest first. None follows elimination, which does not fail to converge."""
        found: list[Way] = [self.sweeps, self.multilevel(typical)]
        found += [self.elimination] * self.elimination.may_fit
        found.sort(key=lambda way: way.operations(solutions))
        if found[0] is self.elimination and self.elimination.fits:
            return found[:1]
        return found[found[0] is self.elimination :]
