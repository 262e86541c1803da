"""From a batch of parameters to measures, derivatives and a status, by one method at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.status import Status
from jaxrel.methods.method import Measured, Method, Values, Verdict, derivative_by
from jaxrel.methods.problem import Params, Readings
from jaxrel.methods.stiffness import Stiffness
from jaxrel.methods.validity import all_of, is_valid


class Results(NamedTuple):
    """Arrays have the batch axis last. Where the status is not good, they hold nonsense."""

    values: Values
    slopes: list[Values]  # one for each parameter in `wrt`
    status: Array
    bends: tuple[Values, ...] = ()  # second derivatives, for each pair in `wrt`

    def rows(self) -> Iterator[tuple[str, tuple[int, ...], Array]]:
        """Each array, with its measure and the places in `wrt` that it is a derivative by."""
        every = (self.values, *self.slopes, *self.bends)
        for by, arrays in zip(derivative_places(len(self.slopes), bool(self.bends)), every):
            yield from ((name, by, arrays[name]) for name in sorted(arrays))


def derivative_places(count: int, hessian: bool) -> list[tuple[int, ...]]:
    return [place for order in range(2 + hessian) for place in np.ndindex((count,) * order)]


class Kernel:
    def __init__(self, method: Method, wrt: Sequence[str], is_last: bool, hessian: bool) -> None:
        self.method = method
        self.problem = method.problem
        self.wrt = tuple(wrt)
        self.is_last = is_last
        self.hessian = hessian
        self.jitted = jax.jit(self.evaluate, static_argnames="size")

    @cached_property
    def stiffness(self) -> Stiffness:
        return Stiffness(self.problem)

    def evaluate(self, given: Mapping[str, Array], times: Array, size: int) -> Results:
        """Each parameter is a scalar or (size,)."""
        with jax.default_matmul_precision("highest"):  # whatever the host program has set
            return self._evaluate(given, times, size)

    def _evaluate(self, given: Mapping[str, Array], times: Array, size: int) -> Results:
        params = {
            name: jnp.broadcast_to(value, size) if name in self.wrt else value
            for name, value in given.items()
        }
        if not self.hessian:
            return self._first_order(params, times, size)

        def slopes_at(moving: Array) -> tuple[list[Values], Results]:
            results = self._first_order({**params, **dict(zip(self.wrt, moving))}, times, size)
            return results.slopes, results

        def along(direction: Array) -> tuple[list[Values], Results]:
            at = jnp.stack([params[name] for name in self.wrt])
            tangent = jnp.broadcast_to(direction[:, None], at.shape)
            return jax.jvp(slopes_at, (at,), (tangent,), has_aux=True)[1:]

        rows, results = jax.vmap(along, out_axes=(0, None))(jnp.eye(len(self.wrt)))
        bends = (
            {
                key: jnp.where(jnp.isnan(own[key] + other[key]), jnp.nan, x[j])
                for key, x in row.items()
            }
            for row, own in zip(rows, results.slopes)
            for j, other in enumerate(results.slopes)
        )
        return Results(results.values, results.slopes, results.status, tuple(bends))

    @property
    def directions(self) -> int:
        return len(self.wrt) * (len(self.wrt) + 2 if self.hessian else 1)

    def _first_order(self, params: Params, times: Array, size: int) -> Results:
        has_few_results = self.problem.outputs(len(times)) < len(self.wrt)
        is_reverse = self.method.mode == "reverse" or (
            self.method.mode == "either" and has_few_results
        )
        differentiate = self._in_reverse if is_reverse else self._forward
        values, slopes, verdict = differentiate(params, times, size)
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
        status = jnp.where(
            verdict.valid & is_valid(self.problem, params, times, size), status, int(Status.INVALID)
        )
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

    def _forward(
        self, params: Params, times: Array, size: int
    ) -> tuple[Values, list[Values], Verdict]:
        solved = [name for name in self.wrt if name in self.problem.solver_parameters]
        readings, verdict, tangents = self.method.linearise(params, solved, times, size)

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
