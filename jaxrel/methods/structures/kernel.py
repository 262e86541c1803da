"""The kernels of a structure."""

from functools import lru_cache

import jax.numpy as jnp
from jax import Array

from jaxrel.measures.catalogue import LONG_RUN, Measure
from jaxrel.measures.status import Status
from jaxrel.measures.structures import OVER_INTERVAL, UNTIL_FAILURE, cycles_together, why_not
from jaxrel.methods.chain_selection import ByContent
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.method import Cost
from jaxrel.methods.over_time.transient import MOST_DENSE_STATES
from jaxrel.methods.problem import Params
from jaxrel.methods.structures.batches import Effort
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.plan import Plan
from jaxrel.methods.validity import is_rate
from jaxrel.model.expressions import written_out
from jaxrel.model.model import Model
from jaxrel.model.structures.plant import Plant


class StructureKernel(Kernel):
    name = "decision diagram"

    def __init__(
        self, plant: Plant, plan: Plan, wrt: tuple[str, ...], is_last: bool, hessian: bool
    ) -> None:
        super().__init__(wrt, is_last, hessian)
        self._plant, self._plan = plant, plan
        self.suits_lanes = all(x.suits_lanes for batch in plan.batches for x in batch.kernels)
        self._is_timed = plan.measures[0].question.timed

    def shapes(self, times: int) -> dict[str, tuple[int, ...]]:
        return {measure.name: (times,) * self._is_timed for measure in self._plan.measures}

    def cost(self, times: int) -> Cost:
        operations, floats = self._plan.cost(times)
        jets = 8 * len(self.wrt) * (33 if self._plan.integrates else max(times, 1))
        return Cost(operations, (floats + jets) * (1 + self.directions))

    @property
    def directions(self) -> int:
        return bool(self.wrt) + 2 * len(self.wrt) * self.hessian

    def _first_order(self, params: Params, times: Array, size: int) -> Results:
        inputs = Inputs(self._plant, params, self.wrt, size)
        jets, status = self._plan.solve(inputs, times)
        rows = {}
        for name, jet in jets.items():
            jet = jet if self._is_timed else jet[:, 0]
            rows[name] = jet[0], jnp.unstack(jnp.where(jnp.isfinite(jet[0]), jet[1:], jnp.nan))
        status = jnp.where(is_valid(self._plant, inputs), status, Status.INVALID.value)
        return Results(
            {name: value for name, (value, _) in rows.items()},
            [{name: slopes[k] for name, (_, slopes) in rows.items()} for k in range(len(self.wrt))],
            status.astype(jnp.int8),
        )


def is_valid(plant: Plant, inputs: Inputs) -> Array:
    constraints = [written_out(x, plant.definitions) for x in dict.fromkeys(plant.constraints)]
    return is_rate(inputs.values(constraints, inputs.moving)).all(axis=(0, 1))


def is_solved_in_parts(model: Model, measures: tuple[Measure, ...]) -> bool:
    """A model that is one chain too leaves to that chain what the parts would have to integrate,
    unless it is too large for its clock."""
    if not isinstance(model, Plant) or not model.is_better_split:
        return False
    if not model.size:
        return True
    if any(x.axis or x.reward or x.name in UNTIL_FAILURE for x in measures):
        return False
    if any(why_not(model, x.name, "") for x in measures):
        return False
    is_cycling = measures[0].question == LONG_RUN and cycles_together(model.structure)
    is_integrated = is_cycling or any(x.name in OVER_INTERVAL for x in measures)
    return not is_integrated or (model.is_tested and model.size > MOST_DENSE_STATES)


def structure_kernels(
    model: Model,
    measures: tuple[Measure, ...],
    wrt: tuple[str, ...],
    hessian: bool,
    in_lanes: bool,
) -> list[StructureKernel]:
    return _kernels(ByContent(model.fingerprint, model), measures, wrt, hessian, in_lanes)


@lru_cache(maxsize=16)
def _kernels(
    key: ByContent,
    measures: tuple[Measure, ...],
    wrt: tuple[str, ...],
    hessian: bool,
    in_lanes: bool,
) -> list[StructureKernel]:
    plant = key.model
    assert isinstance(plant, Plant)

    def plan(is_thorough: bool) -> Plan:
        return Plan(plant, measures, Effort(frozenset(wrt), in_lanes, is_thorough))

    plans = [plan(False)]
    if plans[0].halve():
        plans.append(plan(False))
    if any(batch.has_more for batch in plans[0].batches):
        plans.append(plan(True))
    return [StructureKernel(plant, x, wrt, x is plans[-1], hessian) for x in plans]
