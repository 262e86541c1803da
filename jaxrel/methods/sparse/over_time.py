"""Measures over time of a large chain, at a cost that does not grow with its fastest rate.

A result is trusted if lower orders agree with it to 2e-9, its derivatives likewise, and no swing
can be hidden between the steps. Derivatives are carried along, one solution for each parameter.
"""

import numpy as np
from scipy import sparse

from jaxrel.measures.quantities import ANY, LOSS, Probe
from jaxrel.methods.chains import Sums
from jaxrel.methods.method import Cost
from jaxrel.methods.over_time.transient import SMALLEST_SAFE_MASS
from jaxrel.methods.sparse.method import Found, HostMethod, Question
from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.dynamics import Dynamics, Layer
from jaxrel.solvers.sparse.numbers import Pulse, UnsolvedError, Vector, sums
from jaxrel.solvers.sparse.transient import readings_at

_TYPICAL_STEPS = 200  # for the cost alone
_NEGLIGIBLE = 1e-110  # the promise ends at 1e-100


class Stepping(HostMethod):
    name = "sparse steps"

    def cost(self, times: int) -> Cost:
        graph = self.chain.graph
        costs = Costs(graph.size, len(graph.source), self.chain.front.width, _TYPICAL_STEPS)
        return Cost(costs.operations, costs.floats)

    def floats_per_point(self, times: int, directions: int) -> float:
        rows = sum(observable.sums.size for observable in self.problem.observables.values())
        layer = 4 * len(self.chain.graph.source) + 12 * self.chain.graph.size
        return self.cost(times).floats + (1 + directions) * (layer + 6 * _TYPICAL_STEPS * rows)

    def found(self, question: Question, times: Vector, pulse: Pulse) -> Found:
        observables = self.problem.observables
        counts = [observable.sums.size for observable in observables.values()]
        is_total = np.repeat([probe.reading == "total" for probe in observables], counts)
        # The hazard divides by the surviving mass, however small.
        is_conditional = Probe("level", LOSS) in observables
        layers = [
            self._layer(x) for x in (question.atoms, *question.slopes * question.sizes[:, None])
        ]
        negligible = _NEGLIGIBLE * (SMALLEST_SAFE_MASS / 1e-85 if is_conditional else 1)
        dynamics = Dynamics(self.chain.graph, self.chain.front.width, layers, is_total, negligible)

        table = readings_at(dynamics, times, pulse).swapaxes(0, 1)
        table[1:] /= question.sizes[:, None, None]
        parts = np.split(table, np.cumsum(counts)[:-1], axis=-1)
        readings = {
            probe: part if observable.is_vector else part[..., 0]
            for (probe, observable), part in zip(observables.items(), parts)
        }
        divides = is_conditional and layers[0].initial.any()
        if divides and readings[Probe("level", ANY)][0].min() <= SMALLEST_SAFE_MASS:
            raise UnsolvedError("reliability is below 1e-280; ask for the hazard at earlier times")
        return Found(readings)

    def _layer(self, atoms: Vector) -> Layer:
        def summed(x: Sums) -> Vector:
            return sums(x.row, atoms[x.atom] * x.factor, x.size)

        chain = self.chain
        readers = [
            sparse.csr_array(
                (atoms[x.sums.atom] * x.sums.factor, (x.sums.row, x.state)),
                shape=(x.sums.size, chain.graph.size),
            )
            for x in self.problem.observables.values()
        ]
        reader = sparse.vstack(readers, format="csr")
        reader.eliminate_zeros()
        return Layer(summed(chain.rates), summed(chain.exits), summed(chain.initial), reader)
