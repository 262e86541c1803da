"""The kernel of one method on one chain."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.status import Status
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.method import Cost, Measured, Method, Values, Verdict, derivative_by
from jaxrel.methods.problem import Params, Readings
from jaxrel.methods.stiffness import Stiffness
from jaxrel.methods.validity import all_of, is_valid


class ChainKernel(Kernel):
    def __init__(self, method: Method, wrt: Sequence[str], is_last: bool, hessian: bool) -> None:
        super().__init__(wrt, is_last, hessian)
        self.method, self.problem = method, method.problem
        self.name, self.suits_lanes = method.name, method.suits_lanes
        self.takes_turns = method.takes_turns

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
        self,
        values: Values,
        slopes: list[Values],
        verdict: Verdict,
        params: Params,
        times: Array,
        size: int,
    ) -> Results:
        settled = verdict.settled
        for k, name in enumerate(self.wrt):
            unknown = jnp.asarray(verdict.fragile)
            if verdict.fragile is not False:
                unknown &= self._moves_a_zero_rate(name, params, size)
            if not self.is_last:
                settled &= ~unknown
            slopes[k] = {
                key: jnp.where(jnp.isfinite(values[key]) & ~unknown, slope, jnp.nan)
                for key, slope in slopes[k].items()
            }
        status = jnp.where(settled, int(Status.GOOD), int(Status.INACCURATE))
        valid = is_valid(self.problem, params, times, size, not self.method.checks_reach)
        status = jnp.where(verdict.valid & valid, status, int(Status.INVALID))
        return Results(values, slopes, jnp.broadcast_to(status, size).astype(jnp.int8))

    def _in_reverse(
        self, params: Params, times: Array, size: int
    ) -> tuple[Values, list[Values], Verdict]:
        def solved(moving: Params) -> tuple[Readings, Verdict]:
            return self.method.solve(self.problem.atoms({**params, **moving}, size), times)

        def finished(key: str, moving: Params, readings: Readings) -> Array:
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
        return values, slopes, verdict

    def _measured(
        self,
        solution: tuple[Readings, Verdict, list[Readings]],
        params: Params,
        times: Array,
        size: int,
    ) -> tuple[Values, list[Values], Verdict]:
        (readings, verdict, tangents), solved = solution, self._solved_by

        def measured(rival: int) -> Measured:
            def finish(point: Params, readings: Readings = readings) -> Values:
                return self.problem.finish(point, readings, times, size, rival)

            def slope(name: str) -> Values:
                if name not in solved:
                    return derivative_by(name, finish, params)
                at = (params[name], readings)
                along = (jnp.ones(size), tangents[solved.index(name)])
                values: Values = jax.jvp(lambda x, r: finish({**params, name: x}, r), at, along)[1]
                return values

            return finish(params), [slope(name) for name in self.wrt]

        found = self.method.assess(measured, [params[name] for name in self.wrt])
        # After the last method, a derivative that misses is NaN, and the values stand.
        settled = verdict.settled & found.values_hold & (found.slopes_hold | self.is_last)
        return found.values, found.slopes, verdict._replace(settled=settled)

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
