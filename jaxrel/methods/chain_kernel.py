"""The kernel of one method on one chain."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.method import Assessment, Cost, Measured, Method, Values, Verdict, derivative_by
from jaxrel.methods.problem import Params, Probed
from jaxrel.methods.stiffness import Stiffness
from jaxrel.methods.validity import all_of, is_valid
from jaxrel.reasons import Reason


class ChainKernel(Kernel):
    """Adds derivatives to a method, applies the formulas, and makes NaN of what it missed."""

    def __init__(
        self,
        method: Method,
        wrt: Sequence[str],
        is_last: bool,
        hessian: bool,
        germs_follow: bool = False,
    ) -> None:
        super().__init__(wrt, is_last, hessian)
        self._germs_follow = germs_follow
        self.method, self.problem = method, method.problem
        self.name, self.suits_lanes = method.name, method.suits_lanes
        self.family, self.takes_turns = method.family, method.takes_turns
        self.shares_tables = method.shares_tables

    def shapes(self, times: int) -> dict[str, tuple[int, ...]]:
        return {m.name: self.problem.shape(m, times) for m in self.problem.measures}

    def cost(self, times: int) -> Cost:
        floats = self.method.floats_per_point(times, self.directions)
        return Cost(self.method.cost(times).operations, floats)

    @cached_property
    def stiffness(self) -> Stiffness | None:
        stiffness = Stiffness(self.problem)
        return stiffness if stiffness.is_useful else None

    @property
    def directions(self) -> int:
        return len(self.wrt) * (len(self.wrt) + 2 if self.hessian else 1)

    @property
    def _solved_by(self) -> list[str]:
        return [name for name in self.wrt if name in self.problem.solver_parameters]

    def _first_order(self, params: Params, times: Array, size: int) -> Results:
        has_few_results = self.problem.outputs(len(times)) < len(self.wrt)
        is_reverse = self.method.mode == "reverse" or (
            self.method.mode == "either" and has_few_results
        )
        if is_reverse:
            return self._judged(*self._in_reverse(params, times, size), params, times, size)
        solution = self.method.linearise(params, self._solved_by, times, size)
        return self._judged(*self._measured(solution, params, times, size), params, times, size)

    def _judged(
        self, found: Assessment, verdict: Verdict, params: Params, times: Array, size: int
    ) -> Results:
        # Where no later method would do better, a derivative that misses is NaN, and its value
        # stands.
        unknown: list[Array | bool] = [False] * len(self.wrt)
        settled = verdict.settled
        if verdict.fragile is not False:
            unknown = [verdict.fragile & self._moves_a_zero_rate(x, params, size) for x in self.wrt]
            settled = (
                reduce(lambda a, b: a & ~b, unknown, settled) if self._germs_follow else settled
            )
        if verdict.slopes_hold is not True and self._solved_by:
            is_lost = jnp.logical_not(verdict.slopes_hold)
            unknown = [y | (is_lost & (x in self._solved_by)) for x, y in zip(self.wrt, unknown)]
            settled = settled if self.is_last else settled & ~is_lost

        values, failure = {}, self.method.failure.value
        reason = _largest(jnp.where(settled, 0, failure))
        for name, value in found.values.items():
            holds = _aligned(settled, value)
            for own in self._misses(name, found, verdict):
                holds, reason = (
                    holds & _aligned(own == 0, value),
                    jnp.maximum(reason, _largest(own)),
                )
            values[name] = jnp.where(holds, value, jnp.nan)
        slopes = [
            {
                name: jnp.where(jnp.isfinite(values[name]) & ~jnp.asarray(lacks), slope, jnp.nan)
                for name, slope in by_measure.items()
            }
            for by_measure, lacks in zip(found.slopes, unknown)
        ]
        valid = is_valid(self.problem, params, times, size)
        reason = jnp.where(verdict.valid & valid, reason, Reason.INVALID_RATE.value)
        return Results(values, slopes, jnp.broadcast_to(reason, size).astype(jnp.int8))

    def _misses(self, measure: str, found: Assessment, verdict: Verdict) -> Iterator[Array]:
        """Arrays of a `Reason` against this measure alone."""
        doubts = verdict.doubts or {}
        for probe in (x for x in self.problem.probes_of[measure] if x in doubts):
            yield jnp.where(verdict.settled, doubts[probe], 0)
        for holds in (found.values_hold, None if self.is_last else found.slopes_hold):
            if holds is not None:
                yield jnp.where(holds[measure], 0, self.method.failure.value)

    def _in_reverse(self, params: Params, times: Array, size: int) -> tuple[Assessment, Verdict]:
        def solved(moving: Params) -> tuple[Probed, Verdict]:
            return self.method.solve(self.problem.atoms({**params, **moving}, size), times)

        def finished(key: str, moving: Params, readings: Probed) -> Array:
            return self.problem.finish({**params, **moving}, readings, times, size, only=key)[key]

        moving = {name: params[name] for name in self.wrt}
        readings, through_solver, verdict = jax.vjp(solved, moving, has_aux=True)
        values, seeded = {}, []
        # Each measure on its own, so that an infinite one cannot turn another's slope into NaN.
        for key in (measure.name for measure in self.problem.measures):
            values[key], pull_back = jax.vjp(partial(finished, key), moving, readings)
            # Points are independent, so one pass back from all of them gives each its own.
            seeds = jnp.eye(values[key].size // size).reshape(-1, *values[key].shape[:-1], 1)
            seeded.append(
                jax.vmap(pull_back)(jnp.broadcast_to(seeds, (len(seeds), *values[key].shape)))
            )
        direct, wanted = jax.tree.map(lambda *rows: jnp.concatenate(rows), *seeded)
        [indirect] = _for_each_row(through_solver, wanted)

        ends = np.cumsum([value.size // size for value in values.values()])[:-1]
        slopes = [
            {
                key: rows.reshape(values[key].shape)
                for key, rows in zip(values, jnp.split(direct[name] + indirect[name], ends))
            }
            for name in self.wrt
        ]
        return Assessment(values, slopes), verdict

    def _measured(
        self,
        solution: tuple[Probed, Verdict, list[Probed]],
        params: Params,
        times: Array,
        size: int,
    ) -> tuple[Assessment, Verdict]:
        (readings, verdict, tangents), solved = solution, self._solved_by

        def measured(perturbation: int) -> Measured:
            def finish(point: Params, readings: Probed = readings) -> Values:
                return self.problem.finish(point, readings, times, size, perturbation)

            def slope(name: str) -> Values:
                if name not in solved:
                    return derivative_by(name, finish, params)
                at = (params[name], readings)
                along = (jnp.ones(size), tangents[solved.index(name)])
                values: Values = jax.jvp(lambda x, r: finish({**params, name: x}, r), at, along)[1]
                return values

            return finish(params), [slope(name) for name in self.wrt]

        return self.method.assess(measured, [params[x] for x in self.wrt], times), verdict

    def _moves_a_zero_rate(self, name: str, params: Params, size: int) -> Array:
        model = self.problem.model
        rates = [model.atoms[k] for k in self.problem.chain.atoms]
        moved = [atom for atom in rates if name in model.parameters_in([atom])]
        return ~all_of(model, moved, params, size, lambda values: values != 0)


def _for_each_row(function: Callable[[Any], Any], rows: Any) -> Any:
    """vmap; but a single row is passed as it is, which XLA fuses better."""
    if len(jax.tree.leaves(rows)[0]) > 1:
        return jax.vmap(function)(rows)
    return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], rows)))


def _aligned(mask: Array, value: Array) -> Array:
    """A mask by time, for a value by time and state."""
    return mask[:, None] if (jnp.ndim(mask), value.ndim) == (2, 3) else mask


def _largest(reasons: Array) -> Array:
    """For each point."""
    return reasons.max(axis=tuple(range(reasons.ndim - 1))) if reasons.ndim > 1 else reasons
