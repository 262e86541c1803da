"""The chances that a structure's blocks are down, at one point."""

import itertools
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.analysis.importance.period_means import gaps_between_tests, mean_over
from jaxrel.backends.once import Mapped
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.measures.finding import find_measure
from jaxrel.measures.readings import DOWN, LONG_RUN, TRANSIENT, Reading
from jaxrel.measures.structures import cycles_together, why_not
from jaxrel.methods.fallback import first_solution
from jaxrel.methods.kernels import Results
from jaxrel.methods.structures.batches import Batch, Effort
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.kernel import is_valid
from jaxrel.methods.structures.leaf_values import Regime, View
from jaxrel.methods.structures.periods import (
    averaged_periods,
    units_by_period,
)
from jaxrel.methods.structures.snapshot import Snapshot
from jaxrel.methods.times import checked_times
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import Expression
from jaxrel.model.model import Model
from jaxrel.model.namespace import ByContent
from jaxrel.model.source import TREE_FORMATS
from jaxrel.model.structures.changing import ask_the_same
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.units.given import for_quantity
from jaxrel.reasons import EXPLANATIONS, Reason
from jaxrel.solvers.logic.gates import any_of, events_in
from jaxrel.study.parameter_values import model_at

_MOST_NODES = 2_000_000

# From the inputs and a time to an array, with the batch axis last, and a `Reason`.
_Solver = Callable[[Inputs, Array], tuple[Array, Array]]


def block_chances(
    model: ModelLike, time: float | str | None, params: Mapping[str, Any] | None
) -> "BlockChances":
    loaded, values = model_at(model, params)
    if loaded.plant is None:
        raise JaxrelError(
            f"{loaded.name} is one chain, with no blocks or groups. Use "
            "jaxrel.transition_importance."
        )
    return _block_chances(ByContent(loaded), _one_time(loaded, time), tuple(values.items()))


@lru_cache(maxsize=1)
def _block_chances(
    key: ByContent[Model], time: float | None, params: tuple[tuple[str, float], ...]
) -> "BlockChances":
    """A report asks twice, for the importance and for the cut sets."""
    return BlockChances(key.model, time, dict(params))


class BlockChances:
    """At one time, or through the tests' common period in the long run."""

    def __init__(self, model: Model, time: float | None, params: Mapping[str, float]) -> None:
        plant = model.plant
        assert plant is not None
        self.model, self.plant, self.time, self._params = model, plant, time, params
        plant.require_values(params)
        if not ask_the_same(plant.written):
            raise JaxrelError(
                "its phases ask different things of the blocks. Use phase_unreliability, and "
                "derivatives by the blocks' parameters."
            )
        self.structure = plant.structure
        question = LONG_RUN if time is None else TRANSIENT
        if reason := why_not(plant, question, [Reading("level", DOWN)]):
            measure = "steady_unavailability" if time is None else "unavailability"
            raise JaxrelError(f"{plant.name} has no {measure}: {reason}.")
        if not (model.starts_new and model.conserves_probability):
            raise JaxrelError("this takes groups that start new, and no stated outflows")
        parts = plant.components.split[1] if plant.components else {}
        # Those of several groups, and the part that each such group is in.
        self.parts = {name: part for name, part in parts.items() if len(part.groups) > 1}
        if self.parts and plant.changes:
            raise JaxrelError("this takes no shared crews, where values change with the time")
        asked = (x for part in parts.values() for x in events_in(part.fails))
        if plant.components and not set(asked) <= {x.name for x in plant.components.system.groups}:
            raise JaxrelError(
                "this takes no capacities of groups, no test_duration of a voted group, and no "
                "maintenance among groups that depend on each other. With a throughput, `jaxrel "
                "show` ranks the causes of the loss."
            )
        self.owner = {group: name for name, part in self.parts.items() for group in part.groups}
        self.fails = plant.fails

        self._every = Structure(self.structure.blocks, any_of(self.structure.blocks))
        self.cycles = time is None and cycles_together(self._every)
        self._regime = (
            Regime.CYCLING if self.cycles else Regime.SETTLED if time is None else Regime.PASSING
        )
        self._averaged = self._averaged_periods() if self.cycles else set()
        self._programs: dict[Hashable, Mapped] = {}

    def mean(
        self, curves: Callable[[Reals], Reals], count: int, most_nodes: float = _MOST_NODES
    ) -> Reals:
        """From (count, times): each curve at the time, or its mean in the long run."""
        if not self.cycles:
            return curves(np.array([self.time or 0.0]))[:, 0]
        scope = self.plant.numpy_scope(self._params)
        cycling = (x for leaf in self._every.leaves for x in leaf.cycles)
        clocks = {
            tuple(float(scope(x)) for x in clock)
            for clock in cycling
            if clock.period not in self._averaged
        }
        _require_good(Reason.NONE if all(x[1] > 0 for x in clocks) else Reason.INVALID_RATE)
        return mean_over(gaps_between_tests(clocks), curves, count, min(most_nodes, _MOST_NODES))

    def sides(self, times: Reals) -> dict[str, Reals]:
        """(2, times) for each block: its chances of being down and up."""
        found = self._run("blocks", partial(self._blocks_of, self._every), times)
        return dict(zip(self._every.used, found.swapaxes(0, 1)))

    def sides_without(self, group: str, has_failed: bool, times: Reals) -> Reals:
        """Those of its part."""

        def solver(effort: Effort) -> _Solver:
            assert self.plant.components is not None
            leaf = self.plant.components.without(self.parts[self.owner[group]], group, has_failed)
            return self._blocks_of(Structure({group: Block(leaf)}, group), effort)

        return self._run((group, has_failed), solver, times)[:, 0]

    def states(self, times: Reals) -> dict[str, Reals]:
        """(states, times) for each part."""
        found = {}
        for name in self.parts:
            leaf = self._leaf_of(name)
            is_settled = not leaf.cycles or leaf.cycles[0].period in self._averaged
            regime = Regime.SETTLED if self.cycles and is_settled else self._regime
            chances = self._run(("states", name), partial(_state_solver, leaf, regime), times)
            found[name] = chances.reshape(-1, len(times))
        return found

    def within_part(
        self, states: Mapping[str, Reals], groups: Sequence[str], is_up: bool | None = None
    ) -> Reals:
        """The chance that these groups of one part are down, and perhaps that it is up or not."""
        model = self._leaf_of(part := self.owner[groups[0]]).model
        chosen = np.all([model.labelled[name] for name in groups], axis=0)
        return np.asarray(
            (chosen & (True if is_up is None else model.is_up == is_up)) @ states[part]
        )

    def all_down(self, sets: Sequence[Collection[str]]) -> Reals:
        """For each set of blocks or groups, the chance that all are down."""

        def curves(times: Reals) -> Reals:
            sides, states = self.sides(times), self.states(times)
            found = np.ones((len(sets), len(times)))
            for row, names in zip(found, sets):
                for name in (x for x in names if x not in self.owner):
                    row *= sides[name][0]
                for part in {self.owner[name] for name in names if name in self.owner}:
                    row *= self.within_part(states, [x for x in names if self.owner.get(x) == part])
            return found

        return self.mean(curves, len(sets)) if sets else np.zeros(0)

    def _leaf_of(self, part: str) -> Submodel:
        leaf = self.structure.blocks[part].part
        assert isinstance(leaf, Submodel)
        return leaf

    def _blocks_of(self, structure: Structure, effort: Effort) -> _Solver:
        return Snapshot(structure, View(self._regime, averaged=self._averaged), effort).blocks_at

    def _inputs(self) -> Inputs:
        values = self.plant.defaults | dict(self._params)
        return Inputs(self.plant, {name: jnp.asarray(x) for name, x in values.items()}, (), 1)

    def _run(self, key: Hashable, make: Callable[[Effort], _Solver], times: Reals) -> Reals:
        def traced(is_thorough: bool, time: Array) -> tuple[Array, Array]:
            inputs = self._inputs()
            found, reason = make(Effort(frozenset(), True, is_thorough))(inputs, time[:, None])
            valid = is_valid(self.plant, inputs)
            return found[..., 0, 0], jnp.where(valid, reason, Reason.INVALID_RATE.value)

        def run(is_thorough: bool) -> Results:
            if (key, is_thorough) not in self._programs:
                self._programs[key, is_thorough] = Mapped(partial(traced, is_thorough))
            found: Any = self._programs[key, is_thorough](times)
            return Results({"chances": found[0]}, [], found[1])

        results = first_solution((False, True), run)
        _require_good(int(results.reason.max()))
        return np.asarray(results.values["chances"])

    def _averaged_periods(self) -> set[Expression]:
        def averaged(_: Array) -> tuple[Array, Array]:
            found = averaged_periods(self._every, self._inputs())
            return 1.0 * jnp.concatenate(list(found.values())), jnp.zeros(1, int)

        are_averaged = Mapped(averaged)(np.zeros(1))[0][:, 0]
        return set(itertools.compress(units_by_period(self._every), are_averaged))


def _state_solver(leaf: Submodel, regime: Regime, effort: Effort) -> _Solver:
    name = "steady_probability" if regime is Regime.SETTLED else "probability"
    batch = Batch([leaf], [name], effort, cycles=regime is Regime.CYCLING)

    def solve(inputs: Inputs, times: Array) -> tuple[Array, Array]:
        solved = batch.solved(inputs, times)
        return solved.values[name].reshape(-1, 1, 1), solved.reason

    return solve


def _one_time(model: Model, time: Any) -> float | None:
    if time is None:
        tree = model.structure_alone if model.source.format in TREE_FORMATS else None
        if tree and any(leaf.is_lasting and not leaf.is_static for leaf in tree.leaves):
            raise JaxrelError("this tree's events depend on the mission time. Give a time.")
        find_measure(model, "steady_unavailability")
        return None
    time = for_quantity(time, model.time_unit, "time")
    times = checked_times(time, [find_measure(model, "unavailability")])
    if times.size != 1:
        raise JaxrelError("time is one number, or None for the long run")
    return float(times.item())


def _require_good(reason: int) -> None:
    if reason:
        why, advice = EXPLANATIONS[Reason(reason)]
        raise JaxrelError(f"at these values, {why}. {advice}.")
