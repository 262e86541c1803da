"""Long-run measures and mean times of a large chain, by iteration or by sparse factors.

A result is trusted if every state's weight is proved so closely that it is within 1e-8. Each
reading's derivatives by all parameters come from one adjoint solution; a vector's take one solution
for each parameter.
"""

import numpy as np

from jaxrel.methods.chains import Observable, Sums
from jaxrel.methods.method import Cost
from jaxrel.methods.names import Family
from jaxrel.methods.probes import RESIDUAL
from jaxrel.methods.sparse.method import Found, HostMethod, Request
from jaxrel.reasons import Reason
from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.moving import Moving
from jaxrel.solvers.sparse.numbers import Progress, Vector
from jaxrel.solvers.sparse.settling import PROMISE, Flows, Settling

_AIM = 1e-9  # a tenth of the promise


class Balancing(HostMethod):
    """Solves the balance equations, and proves a bound on the error."""

    name = "iteration with bounds"
    family: Family = "iteration"
    failure = Reason.TOO_STIFF

    def cost(self, times: int) -> Cost:
        costs = Costs(self.chain.graph.size, len(self.chain.graph.source), self.chain.front.width)
        return Cost(costs.operations, costs.floats)

    def floats_per_point(self, times: int, directions: int) -> float:
        return self.cost(times).floats + directions * self.problem.outputs(times)

    def found(self, request: Request, times: Vector, progress: Progress) -> Found:
        chain, atoms = self.chain, Moving.of(request.atoms, request.slopes.T)
        inputs = (_summed(sums, atoms) for sums in (chain.rates, chain.exits, chain.initial))
        wants_spread = RESIDUAL in self.problem.probes  # a difference, so it needs every digit
        aim = 0.0 if wants_spread else _AIM
        settling = Settling(Flows(chain.graph, *inputs), chain.front.width, aim, progress)
        readings = {
            probe: _read(
                x, atoms, settling.limit if probe.reading == "level" else settling.time_spent
            )
            for probe, x in self.problem.observables.items()
        }
        doubts = {}
        if wants_spread:
            readings[RESIDUAL] = settling.residual
            twice, mean = 2 * settling.residual.value[0], settling.time_spent.value.sum()
            if settling.error * twice > PROMISE * (twice - mean):
                doubts[RESIDUAL] = Reason.NARROW_LIFE

        is_endless = self.problem.question.until_failure and bool(settling.classes)
        layers = {}
        for probe, reading in readings.items():
            table = np.vstack([reading.value.astype(float), reading.jacobian(len(request.slopes))])
            is_vector = probe != RESIDUAL and self.problem.observables[probe].is_vector
            layers[probe] = table if is_vector else table[:, 0]
        return Found(layers, doubts, settling.is_fragile or is_endless)


def _terms(sums: Sums, atoms: Moving) -> Moving:
    return atoms.taken(sums.atom).scaled(sums.factor)


def _summed(sums: Sums, atoms: Moving) -> Moving:
    return _terms(sums, atoms).summed(sums.row, sums.size)


def _read(observable: Observable, atoms: Moving, vector: Moving) -> Moving:
    terms = vector.taken(observable.state) * _terms(observable.sums, atoms)
    return terms.summed(observable.sums.row, observable.sums.size)
