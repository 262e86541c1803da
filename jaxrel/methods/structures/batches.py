"""Blocks that are the same chain, solved side by side as if they were further points."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure, measures_for
from jaxrel.methods.chain_kernel import ChainKernel
from jaxrel.methods.chain_selection import Wishes, chain_kernels
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.periodic import SettledCycle
from jaxrel.methods.fallback import first_solution, worst
from jaxrel.methods.kernels import Results
from jaxrel.methods.method import Cost
from jaxrel.methods.over_time.squaring import Squaring
from jaxrel.methods.over_time.transient import MOST_ELEMENTWISE_STATES
from jaxrel.methods.problem import Problem
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.varying.piecewise import Piecewise
from jaxrel.model.expressions import names_in
from jaxrel.model.jax_values import stacked_values
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import ByContent
from jaxrel.model.structures.leaves import Submodel

# How far a method's results at neighbouring times may scatter, where that is more than rounding.
_NOISE = {"laplace_inversion": 1e-7, "collocation": 2e-9}


class Effort(NamedTuple):
    """How the blocks are to be solved."""

    wrt: frozenset[str]
    in_lanes: bool
    is_thorough: bool  # it takes the methods that few points need as well


class Batch:
    """Some measures of blocks that differ only in their arguments."""

    def __init__(
        self,
        members: Sequence[Submodel],
        names: Sequence[str],
        effort: Effort,
        cycles: bool = False,
    ) -> None:
        """With `cycles`, measures over time are those of the settled period."""
        self.members, model = members, members[0].model
        self._parameters = list(model.parameters)
        by_parameter = list(zip(*(member.arguments for member in members)))
        self._arguments = [x for arguments in by_parameter for x in arguments]
        self._wrt = tuple(
            name
            for name, arguments in zip(self._parameters, by_parameter)
            if any(names_in(x) & effort.wrt for x in arguments)
        )
        catalogue = measures_for(model.rewards)
        measures = tuple(catalogue[name] for name in dict.fromkeys(names))
        self.is_timed = measures[0].question.timed
        if cycles:
            kernels = _cycle_kernels(ByContent(model), measures, self._wrt)
        else:
            kernels = chain_kernels(
                model, measures, Wishes(self._wrt, 1, forward_only=True, in_lanes=effort.in_lanes)
            )
        first = kernels[0].method
        is_piecewise = isinstance(first, Piecewise)
        is_plain = self.is_timed and not (first.problem.model.durations or is_piecewise)
        if is_plain and kernels[0].problem.chain.graph.size <= MOST_ELEMENTWISE_STATES:
            kernels = [x for x in kernels if isinstance(x.method, Squaring)]  # at any horizon
        self.kernels = kernels if effort.is_thorough else kernels[: 1 + is_plain]
        self.noise = _NOISE.get(first.family, 0.0)
        self.has_more = len(self.kernels) < len(kernels)

    def cost(self, times: int) -> Cost:
        operations, floats = self.kernels[0].cost(times if self.is_timed else 0)
        return Cost(
            len(self.members) * operations * (1 + len(self._wrt)), len(self.members) * floats
        )

    def arguments(self, inputs: Inputs, moving: Array) -> dict[str, Array]:
        """(members, times, batch) for each of the model's parameters."""
        values = inputs.values(self._arguments, moving)
        rows = values.reshape(len(self._parameters), len(self.members), *values.shape[1:])
        return {name: rows[k] for k, name in enumerate(self._parameters)}

    def _as_points(self, inputs: Inputs) -> dict[str, Array]:
        return {name: x.ravel() for name, x in self.arguments(inputs, inputs.moving).items()}

    def rates(self, inputs: Inputs) -> Array:
        """(kinds, members, batch): for each distinct expression, its largest rate."""
        model, count = self.kernels[0].problem.model, len(self.members) * inputs.size
        params = self._as_points(inputs)
        rated = (
            ~model.rings & (model.transitions.factor > 0) & ~model.is_timed[model.transitions.atom]
        )
        factors = np.zeros(len(model.atoms))
        np.maximum.at(factors, model.transitions.atom[rated], model.transitions.factor[rated])
        used = np.flatnonzero(factors)
        values = stacked_values(model, [model.atoms[k] for k in used], params, count)
        return (values * factors[used, None]).reshape(len(used), len(self.members), inputs.size)

    def solved(self, inputs: Inputs, times: Array) -> "Solved":
        """The times are (times, 1), or (times, batch) if each point has its own."""
        shape = (len(self.members), inputs.size)
        params = self._as_points(inputs)

        def run(kernel: ChainKernel) -> Results:
            if not self.is_timed or times.shape[1] == 1:
                return kernel.evaluate(
                    params, times[: len(times) * self.is_timed, 0], shape[0] * shape[1]
                )

            def alone(point: dict[str, Array], own: Array) -> Results:
                found = kernel.evaluate(point, own, 1)
                return jax.tree.map(lambda x: x[..., 0], found)  # type: ignore[no-any-return]

            return jax.vmap(alone, -1, -1)(params, jnp.tile(times, (1, shape[0])))

        results = first_solution(self.kernels, run)
        # From (times, members x batch), or (members x batch,).
        values, slopes = jax.tree.map(
            lambda x: jnp.moveaxis(x.reshape(-1, *shape), 0, 1), (results.values, results.slopes)
        )
        return Solved(
            self, inputs, values, dict(zip(self._wrt, slopes)), worst(results.reason.reshape(shape))
        )


class Solved(NamedTuple):
    """A batch's results, each (members, times, batch); NaN where its methods gave up."""

    batch: Batch
    inputs: Inputs
    values: dict[str, Array]
    slopes: dict[str, dict[str, Array]]  # by the model's parameter
    reason: Array  # (batch,)

    def read(self, name: str, moving: Array) -> Array:
        """(members, times, batch), as a function of `moving` that can be passed in reverse."""
        value = jnp.broadcast_to(self.values[name], (len(self.batch.members), *moving.shape[1:]))
        if not self.slopes:
            return value
        arguments = self.batch.arguments(self.inputs, moving)
        slopes = [by_measure[name] for by_measure in self.slopes.values()]
        return _with_slopes(value, slopes, [arguments[x] for x in self.slopes])


@jax.custom_jvp
def _with_slopes(value: Array, slopes: list[Array], arguments: list[Array]) -> Array:
    return value


@_with_slopes.defjvp
def _with_slopes_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    first, *rest = (slope * change for slope, change in zip(primals[1], tangents[2]))
    return primals[0], sum(rest, first)


@lru_cache(maxsize=64)
def _cycle_kernels(
    key: ByContent[MarkovChain], measures: tuple[Measure, ...], wrt: tuple[str, ...]
) -> list[ChainKernel]:
    problem = Problem(key.model, measures)
    if problem.model.timeline:
        return [ChainKernel(Piecewise(problem, False, is_settled=True), wrt, True, False)]
    embedding = Embedding(problem)
    return [ChainKernel(SettledCycle(problem, embedding, x), wrt, x, False) for x in (False, True)]


def batches_of(leaves: Iterable[Submodel]) -> list[list[Submodel]]:
    by_model: dict[str, list[Submodel]] = {}
    for leaf in dict.fromkeys(leaves):
        by_model.setdefault(leaf.fingerprint, []).append(leaf)
    return list(by_model.values())
