"""Elimination on germs: for points where floats overflow, or a zero rate splits the chain.

Germs neither overflow nor cancel, so values are always trusted. Each derivative follows the
readings to their limit as the parameter leaves its value. If the limit is not the value, the
measure jumps there, and the derivative is NaN.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.method import Cost, Verdict, derivative_by, stack
from jaxrel.methods.names import Family
from jaxrel.methods.probes import ANY, RESIDUAL, Probe
from jaxrel.methods.problem import Params, Probed
from jaxrel.solvers.autodiff import kink
from jaxrel.solvers.elimination.germs import Germ

_CONTINUITY_TOLERANCE = 1e-12  # the accuracy of the values
_PROBING_STEP = 1e-3  # tells a rate that stays 0 from one that starts as a cube


class OneSided(Frontal):
    """Frontal elimination in the arithmetic of germs."""

    name = "elimination on germs"
    family: Family = "elimination_on_germs"
    follows_zero_rates = True
    pivots_per_supernode = 1

    @property
    def applies(self) -> bool:
        return self.suits_germs

    def cost(self, times: int) -> Cost:
        plain = super().cost(times)
        return Cost(100 * plain.operations, 4 * plain.floats)

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Probed, Verdict, list[Probed]]:
        fixed = jax.lax.stop_gradient(dict(params))
        moves = [self._germs_along(name, fixed, size) for name in wrt]
        germs = stack([Germ.of(self._atoms(fixed, size)), *(germ for germ, _, _ in moves)])
        over_points = jax.vmap(self._limits, in_axes=-1, out_axes=-1)
        limits, slopes = jax.vmap(over_points)(germs)
        # Germs carry no second derivative, so differentiating them again must give NaN.
        poison = kink(
            sum((0 * params[name] for name in self.problem.solver_parameters), jnp.zeros(()))
        )

        def derivative(probe: Probe, k: int, side: Array, known: Array) -> Array:
            value, limit = limits[probe][0], limits[probe][k]
            continuous = jnp.abs(limit - value) <= _CONTINUITY_TOLERANCE * value
            return jnp.where(known & continuous, side * slopes[probe][k], jnp.nan) + poison

        derivatives = [
            {probe: derivative(probe, k + 1, side, known) for probe in limits}
            for k, (_, side, known) in enumerate(moves)
        ]
        readings = {probe: limit[0] + poison for probe, limit in limits.items()}
        return readings, Verdict(jnp.ones(size, dtype=bool)), derivatives

    def _atoms(self, params: Params, size: int) -> Array:
        return jnp.asarray(self.problem.atoms(params, size))

    def _germs_along(self, name: str, params: Params, size: int) -> tuple[Germ, Array, Array]:
        """The atoms as `name` moves to the side where no rate turns negative, that side, and
        whether every rate's leading term is known."""

        def slope_at(point: Params) -> Array:
            return derivative_by(name, lambda x: self._atoms(x, size), point)

        value, slope = self._atoms(params, size), slope_at(params)
        bend = derivative_by(name, slope_at, params) / 2
        zero = value == 0
        side = jnp.where((zero & (slope < 0)).any(axis=0), -1.0, 1.0)
        slope = side * slope
        step = side * _PROBING_STEP * jnp.where(params[name] == 0, 1.0, jnp.abs(params[name]))
        moved = self._atoms({**params, name: params[name] + step}, size)
        order = jnp.where(zero, jnp.where(slope == 0, 2, 1), 0)
        lead = jnp.choose(order, [value, slope, bend], mode="clip")
        usable = jnp.isfinite(lead) & ((lead > 0) | ((lead == 0) & (moved == 0)))
        follower = jnp.choose(order, [slope, bend, jnp.full_like(bend, jnp.nan)], mode="clip")
        return Germ.of(jnp.where(usable, lead, 0.0), follower, order), side, usable.all(axis=0)

    def _limits(self, atoms: Germ) -> tuple[Probed, Probed]:
        readings, settled = self.settle(atoms)
        limits = {probe: germ.limit() for probe, germ in readings.items()}
        slopes = {probe: germ.derivative() for probe, germ in readings.items()}
        for probe in readings:
            if probe.reading != "level":
                observable = self.problem.observables[
                    Probe("total", ANY) if probe == RESIDUAL else probe
                ]
                endless = observable.read(atoms, settled.limit).lead > 0
                slopes[probe] = jnp.where(endless, jnp.nan, slopes[probe])
            elif self.problem.question.until_failure:
                # However unlikely, a life without end makes the mean infinite.
                limits[probe] = jnp.where(
                    (readings[probe].order == 0) & (limits[probe] == 0), 1e-300, limits[probe]
                )
        return limits, slopes
