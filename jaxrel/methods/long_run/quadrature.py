"""Mean times with hazards in series: the integral of the whole system's reliability.

A result is trusted if nested rules agree on every panel, the chain's own solution settled at every
node, and what lies beyond the last panel is either negligible or plainly endless.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.hazards import CERTAIN_FAILURE, cumulative_hazard, series_survival
from jaxrel.measures.quantities import ANY, LOSS, RELATIVE_VARIANCE, Probe
from jaxrel.methods.chains import Atoms
from jaxrel.methods.long_run.breakpoints import Breakpoints
from jaxrel.methods.method import Cost, Method, Verdict, derivative_by, stack
from jaxrel.methods.over_time.transient import AtAnyTimes
from jaxrel.methods.problem import Params, Problem, Readings
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.quadrature import FAR, Survival, lifetime_moments

_ALIVE, _LOST = Probe("level", ANY), Probe("total", LOSS)
_TRIAL_TIMES = 16.0 ** np.arange(-30, 31)[:, None]
_TYPICAL_PANELS, _NODES = 20, 33  # for the cost alone
_LONGEST_HIDDEN_LIFE = 1e25  # in mean lives
_FARTHEST = 1e300
_TOLERANCE = 1e-9  # for the tail and the sum of the panels' errors; the promise is 1e-8


class _Life(Breakpoints):
    def __init__(self, problem: Problem, transient: AtAnyTimes, atoms: Array) -> None:
        self.params = {name: atoms[atom] for name, atom in problem.hazard_atoms.items()}
        super().__init__(problem.model, self.params, problem.model.hazards.values())
        self._transient, self._atoms = transient, atoms
        self.has_zero_rate = (atoms[problem.chain.atoms] == 0).any(axis=0)

    def survival(self, inside: Array, times: Array, mean_so_far: Array) -> Survival:
        readings, settled = self._transient.read_at(self._atoms, times)
        spared, struck = series_survival(self._model, self.params, times, self.branches_at(inside))
        alive = readings[_ALIVE] * spared
        failed = readings[_LOST] + readings[_ALIVE] * struck if _LOST in readings else None
        # Behind a zero rate may lie long lives that only the derivative sees.
        hidden = self.has_zero_rate & (times[-1] < _LONGEST_HIDDEN_LIFE * mean_so_far)
        valid = (spared[1:] <= spared[:-1] * (1 + 1e-9)).all(axis=0)
        return Survival(alive, failed, jnp.where(hidden, spared[-1], alive[-1]), settled, valid)


class Integrating(Method):
    name = "quadrature"

    def __init__(self, problem: Problem, transient: type[AtAnyTimes]) -> None:
        super().__init__(problem)
        self._wants_spread = RELATIVE_VARIANCE in problem.probes
        inner = copy.copy(problem)
        inner.observables = problem.observables | {_LOST: problem.observable(LOSS)}
        self.transient = transient(inner, [_ALIVE, _LOST] if self._wants_spread else [_ALIVE])

    def cost(self, times: int) -> Cost:
        panel = self.transient.cost(_NODES)
        return Cost(_TYPICAL_PANELS * panel.operations, panel.floats)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        stacked = jnp.asarray(atoms)
        return self._solve(stacked, jnp.zeros((0, *stacked.shape)), stacked[:0])[:2]

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Readings, Verdict, list[Readings]]:
        """The march carries the derivatives itself, so that it can judge them."""

        def atoms_at(point: Params) -> Array:
            return jnp.asarray(self.problem.atoms(point, size))

        if not wrt:
            return (*self.solve(atoms_at(params), times), [])
        tangents = stack([derivative_by(name, atoms_at, params) for name in wrt])
        sizes = jax.lax.stop_gradient(stack([params[name] for name in wrt]))
        return self._solve(atoms_at(params), tangents, sizes)

    def _solve(
        self, atoms: Array, tangents: Array, sizes: Array
    ) -> tuple[Readings, Verdict, list[Readings]]:
        def linearised(function: Callable[..., Any], sums: Array, slopes: Array) -> Any:
            def panel(atoms: Array, sums: Array) -> Any:
                return function(_Life(self.problem, self.transient, atoms), sums)

            if not len(tangents):
                found, survival = panel(atoms, sums)
                return found, survival, jax.tree.map(lambda x: x[None][:0], found)
            found, moved, survival = self.along_each(
                panel, (atoms, sums), (tangents, slopes), _NODES
            )
            return found, survival, moved

        life = _Life(self.problem, self.transient, jax.lax.stop_gradient(atoms))
        moments = lifetime_moments(life, linearised, self._scale(life, atoms), sizes)
        size = jnp.abs(moments.integrals)
        converges = moments.beyond + moments.errors <= _TOLERANCE * size
        diverges = (moments.beyond > 1e-3 * size) & self._never_falls_fast(life)

        def readings_of(integrals: Array) -> Readings:
            mean, half_variance = jnp.where(diverges, jnp.inf, integrals)
            per_mean = reciprocal(jnp.where(mean > 0, mean, 1.0))
            return {
                _ALIVE: jnp.zeros_like(mean),
                Probe("total", ANY): mean,
                RELATIVE_VARIANCE: 2 * half_variance * per_mean * per_mean,
            }

        is_known = converges | diverges
        settled = moments.settled & is_known[0] & (is_known[1] | (not self._wants_spread))
        may_live_on = self._hazard(life, FAR) < CERTAIN_FAILURE
        verdict = Verdict(settled, moments.valid, may_live_on & bool(self.chain.closed_classes))
        slopes = [jax.jvp(readings_of, (moments.integrals,), (x,))[1] for x in moments.slopes]
        return readings_of(moments.integrals), verdict, slopes

    def _hazard(self, life: _Life, times: Any) -> Array:
        return cumulative_hazard(self.problem.model, life.params, jnp.asarray(times))

    def _scale(self, life: _Life, atoms: Array) -> Array:
        exit_rate = jnp.abs(self.chain.exits.stacked(jax.lax.stop_gradient(atoms))).max(axis=0)
        risk = self._hazard(life, _TRIAL_TIMES) + exit_rate * _TRIAL_TIMES
        return jnp.where(risk <= 1, _TRIAL_TIMES, _TRIAL_TIMES[0]).max(axis=0)

    def _never_falls_fast(self, life: _Life) -> Array:
        """Whether R stays above 1 / t, and above 1 / t^2, far beyond the march. A tail that is
        only slow must not be taken for an endless one."""
        power = (self._hazard(life, _FARTHEST) - self._hazard(life, FAR)) / np.log(_FARTHEST / FAR)
        chain_may_last = life.has_zero_rate | bool(self.chain.closed_classes)
        chain_may_last |= not self.problem.model.conserves_probability
        return jnp.logical_and(chain_may_last, ~(power > np.array([[1], [2]]) + 1e-12))
