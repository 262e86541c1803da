"""The chances that a structure's blocks are down, at one point."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.backends.once import run_once
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.measures.catalogue import find_measure
from jaxrel.measures.status import EXPLANATIONS, Status
from jaxrel.measures.structures import cycles_together, why_not
from jaxrel.measures.times import checked_times
from jaxrel.methods.structures.batches import Batch, Effort
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.kernel import is_valid
from jaxrel.methods.structures.periods import (
    MOST_PERIODS_IN_COMMON,
    averaged_periods,
    units_by_period,
)
from jaxrel.methods.structures.snapshot import Regime, Snapshot
from jaxrel.model.chain import Mask, Reals
from jaxrel.model.expressions import Expression
from jaxrel.model.model import Model
from jaxrel.model.structures.leaves import Leaf, Submodel
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.units.given import for_quantity
from jaxrel.solvers.logic.gates import any_of
from jaxrel.study.parameter_values import model_at

# Between two tests, panels that shrink by 4 towards the first catch a transient of any length.
_EDGES = np.r_[0.0, 4.0 ** np.arange(-15, 1)]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class BlockChances:
    def __init__(
        self, model: ModelLike, time: float | str | None, params: Mapping[str, Any] | None
    ) -> None:
        plant, self.params = model_at(model, params)
        if not isinstance(plant, Plant):
            raise JaxrelError(
                f"{plant.name} is one chain, with no blocks or groups. Use "
                "jaxrel.transition_importance."
            )
        self.plant, self.time = plant, _one_time(plant, time)
        plant.require_values(self.params)
        self.structure = plant.structure
        if reason := why_not(plant, self._measure("unavailability"), ""):
            raise JaxrelError(f"{plant.name} has no {self._measure('unavailability')}: {reason}.")
        if not (plant.starts_new and plant.conserves_probability):
            raise JaxrelError("this takes groups that start new, and no stated outflows")
        parts = plant.components.split[1] if plant.components else {}
        # Those of several groups, and the part that each such group is in.
        self.parts = {name: part for name, part in parts.items() if len(part.groups) > 1}
        self.owner = {group: name for name, part in self.parts.items() for group in part.groups}
        self.fails = plant.components.system.fails if plant.components else self.structure.fails

        # There are several cases if the long run is a mean over the period of some tests.
        self._every = Structure(self.structure.blocks, any_of(self.structure.blocks))
        self._regime = Regime.SETTLED if self.time is None else Regime.PASSING
        self._times, self.weights = np.array([self.time or 0.0]), np.ones(1)
        self._averaged: dict[Expression, bool] = {}
        if self.time is None and cycles_together(self._every):
            self._regime = Regime.CYCLING
            self._times, self.weights = self._period_rule()
        self.sides = self._sides()

    def _measure(self, name: str) -> str:
        return name if self.time is not None else f"steady_{name}"

    def _inputs(self) -> Inputs:
        values = self.plant.defaults | self.params
        return Inputs(self.plant, {name: jnp.asarray(x) for name, x in values.items()}, (), 1)

    def _run(
        self, make: Callable[[Effort], Callable[[Inputs, Array], tuple[Array, Array]]]
    ) -> Reals:
        def run(solve: Callable[[Inputs, Array], tuple[Array, Array]]) -> tuple[Array, Array]:
            inputs = self._inputs()
            found, status = solve(inputs, jnp.asarray(self._times[:, None]))
            valid = is_valid(self.plant, inputs)
            return found[..., 0], jnp.where(valid, status, Status.INVALID.value)

        for is_thorough in (False, True):
            found, status = run_once(partial(run, make(Effort(frozenset(), True, is_thorough))))
            if status != Status.INACCURATE:
                break
        _require_good(status)
        return found

    def _sides(self) -> dict[str, Reals]:
        """(2, cases) for each block: its chances of being down and up."""
        found = self._run(lambda x: Snapshot(self._every, self._regime, False, x).blocks_at)
        return dict(zip(self._every.used, found.swapaxes(0, 1)))

    def _regime_of(self, leaf: Leaf) -> Regime:
        is_cycling = bool(leaf.cycles) and not self._averaged.get(leaf.cycles[0].period, True)
        return Regime.SETTLED if self.time is None and not is_cycling else self._regime

    def sides_without(self, group: str, has_failed: bool) -> Reals:
        """Those of its part."""
        assert self.plant.components is not None
        leaf = self.plant.components.without(self.parts[self.owner[group]], group, has_failed)
        alone = Structure({group: Block(leaf)}, group)
        return self._run(lambda x: Snapshot(alone, self._regime_of(leaf), False, x).blocks_at)[:, 0]

    @cached_property
    def _states(self) -> dict[str, tuple[Model, Reals]]:
        """Each part's chain, and the chances (cases, states)."""
        found = {}
        for name in self.parts:
            leaf = self.structure.blocks[name].part
            assert isinstance(leaf, Submodel)
            chances = self._run(partial(_state_solver, leaf, self._regime_of(leaf)))
            found[name] = leaf.model, chances.reshape(-1, leaf.model.size)
        return found

    @cached_property
    def _is_down(self) -> dict[str, Mask]:
        models = {group: self._states[part][0] for group, part in self.owner.items()}
        return {x: model.labelled[x] for x, model in models.items()}

    def within_part(self, groups: Sequence[str], is_up: bool | None = None) -> Reals:
        """The chance that these groups of one part are down, and perhaps that it is up or not."""
        model, chances = self._states[self.owner[groups[0]]]
        chosen = np.all([self._is_down[name] for name in groups], axis=0)
        return np.asarray(chances @ (chosen & (True if is_up is None else model.is_up == is_up)))

    def all_down(self, names: Collection[str]) -> float:
        chances = [self.sides[name][0] for name in names if name not in self.owner]
        for part in {self.owner[name] for name in names if name in self.owner}:
            chances.append(self.within_part([x for x in names if self.owner.get(x) == part]))
        return float(math.prod(chances, start=self.weights).sum())

    def _period_rule(self) -> tuple[Reals, Reals]:
        def averaged() -> tuple[Array, Array]:
            found = averaged_periods(self._every, self._inputs())
            return 1.0 * jnp.concatenate(list(found.values())), jnp.zeros(1, int)

        self._averaged = dict(zip(units_by_period(self._every), run_once(averaged)[0] > 0))
        scope = self.plant.numpy_scope(self.params)
        cycling = (x for leaf in self._every.leaves for x in leaf.cycles)
        clocks = {
            tuple(float(scope(x)) for x in clock)
            for clock in cycling
            if not self._averaged[clock.period]
        }
        periods = [clock[1] for clock in clocks]
        base = max(periods)
        _require_good(Status.GOOD if min(periods) > 0 else Status.INVALID)
        ratios = {
            base / x: Fraction(base / x).limit_denominator(MOST_PERIODS_IN_COMMON) for x in periods
        }
        count = math.lcm(*(x.denominator for x in ratios.values()))
        is_exact = all(math.isclose(x, y, rel_tol=1e-14) for x, y in ratios.items())
        if not is_exact or count * max(ratios) > MOST_PERIODS_IN_COMMON:
            raise JaxrelError("the tests have no short period in common. Give a time.")
        span = count * base
        rings = np.sort(np.concatenate([_instants(span, *clock) for clock in clocks]))
        gaps = np.diff(rings, append=rings[0] + span)
        rings, gaps = (x[gaps > 1e-12 * span, None] for x in (rings, gaps))
        widths = np.diff(_EDGES)[:, None]
        shares, weights = _EDGES[:-1, None] + widths * (_NODES + 1) / 2, widths * _WEIGHTS / 2
        return (rings + gaps * shares.ravel()).ravel(), (gaps * weights.ravel()).ravel() / span


def _instants(span: float, first: float, period: float, *inner: float) -> Reals:
    rings = first % period + period * np.arange(round(span / period))
    ticks = np.arange(min(inner[0], period), period, inner[1])
    return np.ravel(rings[:, None] + np.r_[0.0, ticks])


def _state_solver(
    leaf: Submodel, regime: Regime, effort: Effort
) -> Callable[[Inputs, Array], tuple[Array, Array]]:
    name = "steady_probability" if regime is Regime.SETTLED else "probability"
    batch = Batch([leaf], [name], effort, cycles=regime is Regime.CYCLING)

    def solve(inputs: Inputs, times: Array) -> tuple[Array, Array]:
        solved = batch.solved(inputs, times)
        return solved.values[name], solved.status

    return solve


def _one_time(plant: Plant, time: Any) -> float | None:
    if time is None:
        leaves = plant.structure.leaves if plant.source.format == "open-psa" else ()
        if any(leaf.is_lasting and not leaf.is_static for leaf in leaves):
            raise JaxrelError("this tree's events depend on the mission time. Give a time.")
        find_measure(plant, "steady_unavailability")
        return None
    time = for_quantity(time, plant.time_unit, "time")
    times = checked_times(time, [find_measure(plant, "unavailability")])
    if times.size != 1:
        raise JaxrelError("time is one number, or None for the long run")
    return float(times.item())


def _require_good(status: int) -> None:
    if status != Status.GOOD:
        raise JaxrelError(f"at these values, {EXPLANATIONS[Status(status)]}")
