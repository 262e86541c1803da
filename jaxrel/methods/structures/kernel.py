"""The kernels of a structure: its readings, put through the measures' formulas."""

from functools import lru_cache

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.formulas import apply_formula
from jaxrel.measures.readings import Reading, Readings
from jaxrel.methods.chain_selection import Wishes
from jaxrel.methods.fallback import standing
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.method import Cost, Values
from jaxrel.methods.names import Family
from jaxrel.methods.problem import Params
from jaxrel.methods.structures.batches import Effort
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.problem import StructureProblem
from jaxrel.methods.validity import is_rate
from jaxrel.model.namespace import ByContent
from jaxrel.model.structures.plant import Plant
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.integration.marching import NODES


class StructureKernel(Kernel):
    """Its blocks try their own methods in turn, within this one program."""

    name = "decision diagram"
    family: Family = "decision_diagram"

    def __init__(
        self,
        plant: Plant,
        problem: StructureProblem,
        wrt: tuple[str, ...],
        is_last: bool,
        hessian: bool,
    ) -> None:
        super().__init__(wrt, is_last, hessian)
        self._plant, self._problem = plant, problem
        self.suits_lanes = all(x.suits_lanes for batch in problem.batches for x in batch.kernels)
        self._is_timed = problem.question.timed

    def shapes(self, times: int) -> dict[str, tuple[int, ...]]:
        sizes = {"time": times, "phase": len(self._plant.phases)}
        sizes["sequence"] = len(self._plant.written[0].sequences)
        return {x.name: tuple(sizes[dim] for dim in x.dims) for x in self._problem.measures}

    def cost(self, times: int) -> Cost:
        operations, floats = self._problem.cost(times)
        jets = 8 * len(self.wrt) * (len(NODES) if self._problem.integrates else max(times, 1))
        return Cost(operations, (floats + jets) * (1 + self.directions))

    @property
    def directions(self) -> int:
        return bool(self.wrt) + 2 * len(self.wrt) * self.hessian

    def _first_order(self, params: Params, times: Array, size: int) -> Results:
        inputs = Inputs(self._plant, params, self.wrt, size)
        instants = times[:, None] if self._is_timed else jnp.zeros((1, 1))
        jets, reason = self._problem.solve(inputs, instants)

        def measured(found: dict[Reading, Array]) -> Values:
            unit = self._plant.time_unit
            readings = Readings(found.__getitem__, instants, unit, jnp.where, reciprocal)
            values = {x.name: apply_formula(x, readings) for x in self._problem.measures}
            return {
                x.name: values[x.name][() if x.question.timed or x.axis == "phase" else 0]
                for x in self._problem.measures
            }

        at, changes = ({x: jet[part] for x, jet in jets.items()} for part in (0, slice(1, None)))
        values, slopes = measured(at), {}
        if self.wrt:
            stacked = jax.vmap(lambda change: jax.jvp(measured, (at,), (change,))[1])(changes)
            for name, value in values.items():
                slopes[name] = jnp.unstack(jnp.where(jnp.isfinite(value), stacked[name], jnp.nan))
        valid = is_valid(self._plant, inputs)
        return Results(
            values,
            [{name: rows[k] for name, rows in slopes.items()} for k in range(len(self.wrt))],
            jnp.where(valid, standing(reason, values), Reason.INVALID_RATE.value).astype(jnp.int8),
        )


def is_valid(plant: Plant, inputs: Inputs) -> Array:
    return is_rate(inputs.values(plant.limits, inputs.moving)).all(axis=(0, 1))


def structure_kernels(
    plant: Plant, measures: tuple[Measure, ...], wishes: Wishes
) -> list[StructureKernel]:
    return _kernels(ByContent(plant), measures, wishes.wrt, wishes.hessian, wishes.in_lanes)


@lru_cache(maxsize=16)
def _kernels(
    key: ByContent[Plant],
    measures: tuple[Measure, ...],
    wrt: tuple[str, ...],
    hessian: bool,
    in_lanes: bool,
) -> list[StructureKernel]:
    """The quickest first: one side of the circuit, then both, then every method of the blocks."""

    def problem(is_thorough: bool) -> StructureProblem:
        return StructureProblem(key.model, measures, Effort(frozenset(wrt), in_lanes, is_thorough))

    problems = [problem(False)]
    if problems[0].halve():
        problems.append(problem(False))
    if any(batch.has_more for batch in problems[0].batches):
        problems.append(problem(True))
    return [StructureKernel(key.model, x, wrt, x is problems[-1], hessian) for x in problems]
