"""Mean times with hazards in series: the integral of the whole system's reliability.

A result is trusted if nested rules agree on every panel, the chain's own solution settled at every
node, and what lies beyond the last panel is either negligible or plainly endless.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.methods.breakpoints import Breakpoints
from jaxrel.methods.chains import Atoms
from jaxrel.methods.hazards import CERTAIN_FAILURE, cumulative_hazard, series_survival
from jaxrel.methods.method import Cost, Method, Verdict, derivative_by, stack
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import AtAnyTimes
from jaxrel.methods.probes import ANY, LOSS, RELATIVE_VARIANCE, Probe
from jaxrel.methods.problem import Params, Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.integration.lifetime import FAR, lifetime_moments
from jaxrel.solvers.integration.marching import NODES, TYPICAL_PANELS, Integrand, Panel
from jaxrel.solvers.jets import Jet

_ALIVE, _LOST = Probe("level", ANY), Probe("total", LOSS)
_TRIAL_TIMES = 16.0 ** np.arange(-30, 31)[:, None]  # to find the scale of a life, within 1e+-36
_LONGEST_HIDDEN_LIFE = 1e25  # in mean lives
_FARTHEST = 1e300
_ENDLESS_TAIL = 1e-3  # t R(t) beside the integral so far; for R = 1 / t that is 1 / 276 at `FAR`


class Integrating(Method):
    """The chain is solved at every node of the march, by another method."""

    name = "quadrature"
    family: Family = "quadrature"
    failure = Reason.UNRESOLVED_INTEGRAL

    def __init__(self, problem: Problem, transient: type[AtAnyTimes]) -> None:
        super().__init__(problem)
        self._wants_spread = RELATIVE_VARIANCE in problem.probes
        inner = copy.copy(problem)
        inner.observables = problem.observables | {_LOST: problem.observable(LOSS)}
        self.transient = transient(
            inner, probes=[_ALIVE, _LOST] if self._wants_spread else [_ALIVE]
        )

    def cost(self, times: int) -> Cost:
        panel = self.transient.cost(len(NODES))
        return Cost(TYPICAL_PANELS * panel.operations, panel.floats)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        stacked = jnp.asarray(atoms)
        return self._solve(stacked, jnp.zeros((0, *stacked.shape)), stacked[:0])[:2]

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Probed, Verdict, list[Probed]]:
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
    ) -> tuple[Probed, Verdict, list[Probed]]:
        fixed = jax.lax.stop_gradient(atoms)
        has_zero_rate = (fixed[self.chain.atoms] == 0).any(axis=0)

        def hidden(time: Array, mean: Array) -> Array:
            """Behind a zero rate may lie long lives that only derivatives see."""
            may_hide = has_zero_rate & (time < _LONGEST_HIDDEN_LIFE * mean)
            return jnp.where(may_hide, jnp.exp(-self._hazard(fixed, time)), 0.0)

        integrand = Integrand(
            partial(self._curves, atoms, tangents),
            partial(self._next_breakpoint, atoms, tangents),
            self._scale(fixed) / np.pi**3,  # an odd width keeps nodes off round times
            sizes,
            self.transient.noise,
            follows_nodes=True,
        )
        moments = lifetime_moments(integrand, self._wants_spread, hidden)
        is_endless = self._never_falls_fast(fixed, has_zero_rate)[: len(moments.tails)]
        integrals = jnp.where(
            (moments.tails > _ENDLESS_TAIL) & is_endless, jnp.inf, moments.integrals
        )

        is_known = ~jnp.isnan(integrals[0])
        verdict = Verdict(
            is_known[0],
            valid=moments.reason != Reason.INVALID_RATE.value,
            fragile=(self._hazard(fixed, FAR) < CERTAIN_FAILURE) & bool(self.chain.closed_classes),
            doubts={RELATIVE_VARIANCE: ~is_known[-1] * self.failure.value},
        )
        slopes = [jax.jvp(_probes_of, (integrals[0],), (x,))[1] for x in integrals[1:]]
        return _probes_of(integrals[0]), verdict, slopes

    def _jets(
        self, function: Callable[..., Any], at: tuple[Array, ...], tangents: tuple[Array, ...]
    ) -> tuple[Jet, Array]:
        """Of a function's first result; and its second."""
        if not len(tangents[0]):
            value, other = function(*at)
            return value[None], other
        value, slopes, other = self.along_each(function, at, tangents, len(NODES))
        return jnp.concatenate([value[None], slopes]), other

    def _curves(self, atoms: Array, tangents: Array, panel: Panel) -> tuple[Jet, Array]:
        def survival(atoms: Array, times: Array) -> tuple[Array, Array]:
            readings, settled = self.transient.read_at(atoms, times)
            spared, struck = series_survival(
                self.problem.model, self.problem.params_in(atoms), times
            )
            curves = [readings[_ALIVE] * spared]
            curves += [readings[_LOST] + readings[_ALIVE] * struck] if self._wants_spread else []
            # A cumulative hazard must not fall: within the panel, or in the jump before it.
            before = jnp.exp(-self._hazard(atoms, times[:1] * (1 - 1e-12)))
            rises = (spared > jnp.concatenate([before, spared[:-1]]) * (1 + 1e-9)).any(axis=0)
            reason = jnp.where(settled, Reason.NONE.value, self.transient.failure.value)
            reason = jnp.where(
                rises | jnp.isnan(spared).any(axis=0), Reason.INVALID_RATE.value, reason
            )
            return jnp.where(reason == 0, jnp.stack(curves), jnp.nan), reason

        return self._jets(survival, (atoms, panel.nodes[0]), (tangents, panel.nodes[1:]))

    def _next_breakpoint(self, atoms: Array, tangents: Array, now: Array, nodes: Array) -> Jet:
        model = self.problem.model

        def following(atoms: Array) -> tuple[Array, Array]:
            breakpoints = Breakpoints(model, self.problem.params_in(atoms), model.hazards.values())
            return breakpoints.following(now, nodes), now

        return self._jets(following, (atoms,), (tangents,))[0]

    def _hazard(self, atoms: Array, times: ArrayLike) -> Array:
        return cumulative_hazard(
            self.problem.model, self.problem.params_in(atoms), jnp.asarray(times)
        )

    def _scale(self, atoms: Array) -> Array:
        """A time that most lives outlast."""
        exit_rate = jnp.abs(self.chain.exits.stacked(atoms)).max(axis=0)
        risk = self._hazard(atoms, _TRIAL_TIMES) + exit_rate * _TRIAL_TIMES
        return jnp.where(risk <= 1, _TRIAL_TIMES, _TRIAL_TIMES[0]).max(axis=0)

    def _never_falls_fast(self, atoms: Array, has_zero_rate: Array) -> Array:
        """Whether R stays above 1 / t, and above 1 / t^2, far beyond the march. A tail that is
        only slow must not be taken for an endless one."""
        gain = self._hazard(atoms, _FARTHEST) - self._hazard(atoms, FAR)
        power = gain / np.log(_FARTHEST / FAR)
        chain_may_last = has_zero_rate | bool(self.chain.closed_classes)
        chain_may_last |= not self.problem.model.conserves_probability
        return jnp.logical_and(chain_may_last, ~(power > np.array([[1], [2]]) + 1e-12))


def _probes_of(integrals: Array) -> Probed:
    mean, half_variance = integrals[0], integrals[-1]
    per_mean = reciprocal(jnp.where(mean > 0, mean, 1.0))
    return {
        _ALIVE: jnp.zeros_like(mean),
        Probe("total", ANY): mean,
        RELATIVE_VARIANCE: 2 * half_variance * per_mean * per_mean,
    }
