"""Measures over time of a large chain, at a cost that does not grow with its fastest rate.

A result is trusted if lower orders agree with it to 2e-9, its derivatives likewise, and no swing
can be hidden between the steps. Derivatives are carried along, one solution for each parameter.
"""

import numpy as np
from scipy import sparse

from jaxrel.methods.chains import Sums
from jaxrel.methods.method import Cost
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import SMALLEST_SAFE_MASS
from jaxrel.methods.probes import ANY, LOSS, Probe
from jaxrel.methods.sparse.method import Found, HostMethod, Request
from jaxrel.reasons import Reason
from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.dynamics import Dynamics, Layer
from jaxrel.solvers.sparse.numbers import Progress, Vector, sums
from jaxrel.solvers.sparse.transient import readings_at

_TYPICAL_STEPS = 200  # for the cost alone
_NEGLIGIBLE = 1e-110  # the promise ends at 1e-100, and asks for 8 digits there
# A hazard is the ratio of a flow to a mass as small as 1e-280. This leaves it 25 more decades, and
# is still above the least normal float.
_NEGLIGIBLE_FOR_HAZARDS = 1e-25 * SMALLEST_SAFE_MASS


class Stepping(HostMethod):
    """Explicit steps to near times, and implicit ones to far times."""

    name = "sparse steps"
    family: Family = "sparse_steps"
    failure = Reason.TOO_SHARP

    def cost(self, times: int) -> Cost:
        graph = self.chain.graph
        costs = Costs(graph.size, len(graph.source), self.chain.front.width, _TYPICAL_STEPS)
        return Cost(costs.operations, costs.floats)

    def floats_per_point(self, times: int, directions: int) -> float:
        rows = sum(observable.sums.size for observable in self.problem.observables.values())
        layer = 4 * len(self.chain.graph.source) + 12 * self.chain.graph.size
        return self.cost(times).floats + (1 + directions) * (layer + 6 * _TYPICAL_STEPS * rows)

    def found(self, request: Request, times: Vector, progress: Progress) -> Found:
        observables = self.problem.observables
        counts = [observable.sums.size for observable in observables.values()]
        is_total = np.repeat([probe.reading == "total" for probe in observables], counts)
        # The hazard divides by the surviving mass, however small.
        is_conditional = Probe("level", LOSS) in observables
        layers = [self._layer(x) for x in (request.atoms, *request.slopes * request.sizes[:, None])]
        negligible = _NEGLIGIBLE_FOR_HAZARDS if is_conditional else _NEGLIGIBLE
        dynamics = Dynamics(self.chain.graph, self.chain.front.width, layers, is_total, negligible)

        table, reasons = readings_at(dynamics, times, progress)
        table = table.swapaxes(0, 1)
        table[1:] /= request.sizes[:, None, None]
        parts = np.split(table, np.cumsum(counts)[:-1], axis=-1)
        readings = {
            probe: part if observable.is_vector else part[..., 0]
            for (probe, observable), part in zip(observables.items(), parts)
        }
        doubts = dict.fromkeys(readings, reasons)
        if is_conditional and layers[0].initial.any():
            underflows = readings[Probe("level", ANY)][0] <= SMALLEST_SAFE_MASS
            doubts[Probe("level", LOSS)] = np.where(underflows, Reason.UNDERFLOW, reasons)
        return Found(readings, doubts)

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
