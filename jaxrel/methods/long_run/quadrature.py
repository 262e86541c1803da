"""Mean times with hazards in series: the integral of the whole system's reliability.

A result is trusted if nested rules agree on every panel, the chain's own solution settled at every
node, and what lies beyond the last panel is either negligible or plainly endless.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.hazards import CERTAIN_FAILURE, cumulative_hazard, series_survival
from jaxrel.measures.quantities import ANY, RESIDUAL, Probe
from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.over_time.transient import AtAnyTimes
from jaxrel.methods.problem import Problem, Readings
from jaxrel.solvers.quadrature import FAR, Survival, lifetime_moments

_ALIVE = Probe("level", ANY)
_TRIAL_TIMES = 16.0 ** np.arange(-30, 31)[:, None]
_TYPICAL_PANELS, _NODES = 20, 33
_LONGEST_HIDDEN_LIFE = 1e25  # in mean lives


class Integrating(Method):
    name = "quadrature"

    def __init__(self, problem: Problem, transient: type[AtAnyTimes]) -> None:
        super().__init__(problem)
        self.transient = transient(problem, [_ALIVE])

    def cost(self, times: int) -> Cost:
        panel = self.transient.cost(_NODES)
        return Cost(_TYPICAL_PANELS * panel.operations, panel.floats)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        model, stacked = self.problem.model, jnp.asarray(atoms)
        params = {name: atoms[atom] for name, atom in self.problem.hazard_atoms.items()}
        has_zero_rate = (stacked[self.chain.atoms] == 0).any(axis=0)

        def survival(nodes: Array, mean: Array) -> Survival:
            readings, settled = self.transient.read_at(stacked, nodes)
            spared = series_survival(model, params, nodes)[0]
            values = readings[_ALIVE] * spared
            # Behind a zero rate may lie long lives that only the derivative sees.
            hidden = has_zero_rate & (nodes[-1] < _LONGEST_HIDDEN_LIFE * mean)
            valid = (spared[1:] <= spared[:-1] * (1 + 1e-9)).all(axis=0)
            return Survival(values, jnp.where(hidden, spared[-1], values[-1]), settled, valid)

        exit_rate = jnp.abs(self.chain.exits.stacked(stacked)).max(axis=0)
        risk = (
            cumulative_hazard(model, params, jnp.asarray(_TRIAL_TIMES)) + exit_rate * _TRIAL_TIMES
        )
        scale = jnp.where(risk <= 1, _TRIAL_TIMES, _TRIAL_TIMES[0]).max(axis=0)
        moments = lifetime_moments(survival, jax.lax.stop_gradient(scale))

        mean, half_square = moments.integrals
        readings = {
            _ALIVE: jnp.zeros_like(mean),
            Probe("total", ANY): mean,
            RESIDUAL: half_square / jnp.where(mean > 0, mean, 1.0),
        }
        settled = moments.settled[0] & (moments.settled[1] | (RESIDUAL not in self.problem.probes))
        may_live_on = cumulative_hazard(model, params, jnp.asarray(FAR)) < CERTAIN_FAILURE
        fragile = may_live_on & bool(self.chain.closed_classes)
        return readings, Verdict(settled, moments.valid, fragile)
