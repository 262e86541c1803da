"""The chances that a structure's blocks are down, at one point."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.backends.once import run_once
from jaxrel.engine.sweep import sweep
from jaxrel.errors import JaxrelError, Notice
from jaxrel.formats.loading import ModelLike, load_model
from jaxrel.measures.catalogue import find_measure
from jaxrel.measures.status import EXPLANATIONS, Status
from jaxrel.measures.structures import cycles_together, why_not
from jaxrel.measures.times import checked_times
from jaxrel.methods.structures.batches import Effort
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.instants import MOST_PERIODS_IN_COMMON
from jaxrel.methods.structures.kernel import is_valid
from jaxrel.methods.structures.snapshot import Regime, Snapshot
from jaxrel.model.chain import Reals
from jaxrel.model.components.parts import Components
from jaxrel.model.conditions import condition_text
from jaxrel.model.model import Model, Source
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Structure
from jaxrel.solvers.logic.gates import Condition, all_of, any_of, evaluator
from jaxrel.study.parameter_values import fixed_values

# Between two tests, panels that shrink by 4 towards the first catch a transient of any length.
_EDGES = np.r_[0.0, 4.0 ** np.arange(-15, 1)]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class BlockChances:
    def __init__(
        self, model: ModelLike, time: float | None, params: Mapping[str, Any] | None
    ) -> None:
        plant = load_model(model)
        if not isinstance(plant, Plant):
            raise JaxrelError(
                f"{plant.name} is one chain, with no blocks or groups. Use "
                "jaxrel.transition_importance."
            )
        self.plant, self.time = plant, _one_time(plant, time)
        self.params = fixed_values(plant, params, "params")
        plant.require_values(self.params)
        self.structure = plant.structure
        if reason := why_not(plant, self._measure("unavailability"), ""):
            raise JaxrelError(f"{plant.name} has no {self._measure('unavailability')}: {reason}.")
        if not (plant.starts_new and plant.conserves_probability):
            raise JaxrelError("this takes groups that start new, and no stated outflows")
        members = plant.components.split[1] if plant.components else {}
        self.dependent = {name for names in members.values() if len(names) > 1 for name in names}
        self.fails = plant.components.system.fails if plant.components else self.structure.fails

    def _measure(self, name: str) -> str:
        return name if self.time is not None else f"steady_{name}"

    @cached_property
    def cases(self) -> tuple[Reals, dict[str, Reals], dict[str, Reals]]:
        """Weights that sum to 1, and each block's chances of being down and up. There are several
        cases if the long run is a mean over the period of some tests."""
        every = Structure(self.structure.blocks, any_of(self.structure.blocks))
        values = self.plant.defaults | self.params
        regime, times, weights = Regime.PASSING, np.array([self.time or 0.0]), np.ones(1)
        if self.time is None:
            regime = Regime.CYCLING if cycles_together(every) else Regime.SETTLED
        if regime is Regime.CYCLING:
            times, weights = self._period_rule(every)

        def solve(snapshot: Snapshot) -> tuple[Array, Array]:
            inputs = Inputs(self.plant, {x: jnp.asarray(y) for x, y in values.items()}, (), 1)
            found, status = snapshot.blocks_at(inputs, jnp.asarray(times[:, None]))
            return found[..., 0], jnp.where(
                is_valid(self.plant, inputs), status, Status.INVALID.value
            )

        for is_thorough in (False, True):
            snapshot = Snapshot(every, regime, False, Effort(frozenset(), True, is_thorough))
            (down, up), status = run_once(partial(solve, snapshot))
            if status != Status.INACCURATE:
                break
        _require_good(status)
        return weights, dict(zip(every.used, down)), dict(zip(every.used, up))

    def _period_rule(self, every: Structure) -> tuple[Reals, Reals]:
        scope = self.plant.numpy_scope(self.params)
        clocks = {(float(scope(a)), float(scope(b))) for x in every.leaves for a, b in x.cycles}
        base = max(period for _, period in clocks)
        _require_good(Status.GOOD if min(x for _, x in clocks) > 0 else Status.INVALID)
        ratios = {
            base / x: Fraction(base / x).limit_denominator(MOST_PERIODS_IN_COMMON)
            for _, x in clocks
        }
        count = math.lcm(*(x.denominator for x in ratios.values()))
        is_exact = all(math.isclose(x, y, rel_tol=1e-14) for x, y in ratios.items())
        if not is_exact or count * max(ratios) > MOST_PERIODS_IN_COMMON:
            raise JaxrelError("the tests have no short period in common. Give a time.")
        span = count * base
        rings = np.sort(
            [t for first, x in clocks for t in first % x + x * np.arange(round(span / x))]
        )
        gaps = np.diff(rings, append=rings[0] + span)
        rings, gaps = (x[gaps > 1e-12 * span, None] for x in (rings, gaps))
        widths = np.diff(_EDGES)[:, None]
        shares, weights = _EDGES[:-1, None] + widths * (_NODES + 1) / 2, widths * _WEIGHTS / 2
        return (rings + gaps * shares.ravel()).ravel(), (gaps * weights.ravel()).ravel() / span

    def all_down(self, names: Collection[str]) -> float:
        if self.dependent.isdisjoint(names):
            weights, down, _ = self.cases
            return float(weights @ math.prod((down[x] for x in names), start=np.ones(len(weights))))
        return self.chance_of(all_of(names))

    def chance_of(self, condition: Condition) -> float:
        """Of a condition on the groups that are down."""
        assert self.plant.components is not None
        if not self.plant.states:
            return self.unavailability_of(self.plant.components.failing_when(condition))
        holds = evaluator(condition)
        return math.fsum(chance for failed, chance in self._by_state if holds(failed))

    @cached_property
    def _by_state(self) -> list[tuple[list[str], float]]:
        assert self.plant.components is not None
        system = self.plant.components.system
        chances = dict(zip(self.plant.states, self._solved(self.plant, "probability")))
        return [(system.failed_groups(x), chances[system.name_of(x)]) for x in system.explored[0]]

    def unavailability_of(self, components: Components) -> float:
        system = components.system
        if isinstance(system.fails, bool):
            return float(system.fails)
        names = [group.name for group in system.groups]
        text = f"{self.plant.fingerprint} {names} {condition_text(system.fails)}"
        changed = replace(
            self.plant, states=(), given=None, components=components, source=Source("part", text)
        )
        return float(self._solved(changed, "unavailability")[0])

    def _solved(self, model: Model, measure: str) -> Reals:
        name = self._measure(measure)
        with warnings.catch_warnings(action="ignore", category=Notice):
            cube = sweep(model, name, params=self.params, times=self.time)
        _require_good(int(cube["status"]))
        return cube[name].values.ravel()


def _one_time(plant: Plant, time: Any) -> float | None:
    if time is None:
        leaves = plant.structure.leaves if plant.source.format == "open-psa" else ()
        if any(leaf.is_lasting and not leaf.is_static for leaf in leaves):
            raise JaxrelError("this tree's events depend on the mission time. Give a time.")
        find_measure(plant, "steady_unavailability")
        return None
    times = checked_times(time, [find_measure(plant, "unavailability")])
    if times.size != 1:
        raise JaxrelError("time is one number, or None for the long run")
    return float(times.item())


def _require_good(status: int) -> None:
    if status != Status.GOOD:
        raise JaxrelError(f"at these values, {EXPLANATIONS[Status(status)]}")
