"""The distribution of the time that a chain spends in its down states.

More than x of the time t is spent there just if the time spent up, when x is reached, is below
t - x. Kill the chain at one rate while it is up and at another while it is down. The time that it
then spends down is the Laplace transform of that chance's density, in both of those times (Takacs,
1957; Darroch and Morris, 1968). It is inverted in both by `laguerre`.

The rates at the middle of the series are those of the saddle point. The function that is expanded
then has its bulk near the times that are asked for, so that a small chance keeps its digits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.batching import folded_over
from jaxrel.solvers.sparse.factors import Elimination, Factors
from jaxrel.solvers.sparse.laguerre import Window, integrated
from jaxrel.solvers.sparse.shape import Flows
from jaxrel.solvers.sparse.systems import solved

_MOST_TRIALS, _SHORTEST_STEP = 200, 1e-9
_CLOSE_ENOUGH = 0.02  # the logarithm that is left to gain
_NOTHING = -720.0  # a logarithm
_MARGIN = 1.0  # of further damping, as the saddle may lie against a pole

_Sums = tuple[Array, Array, Array, Array]


class _Search(NamedTuple):
    """Points and steps are (2, batch): the rates of killing, times the times up and down."""

    best: Array
    height: Array
    step: Array
    share: Array  # of the step, for the next trial; 0 once it has ended
    trials: Array


class Occupation:
    """`is_down` is (states, 1), and `spans` is (2, batch): the times up and down."""

    def __init__(self, way: Elimination, flows: Flows, is_down: Array, spans: Array) -> None:
        self._way, self._flows = way, flows
        self._sides = [(1 - is_down) / spans[0], is_down / spans[1]]

    def _killing(self, rates: Array) -> Array:
        return rates[0] * self._sides[0] + rates[1] * self._sides[1]

    def _newton(self, at: Array) -> tuple[Array, Array, Array]:
        """The logarithm of the inversion's integrand, the step to its least value, and the gain."""
        flows = self._flows
        solver = self._way.solver(flows.killed(self._killing(at)), flows.initial)
        assert isinstance(solver, Factors)
        spent, ahead = solver.solve(flows.initial), solver.solve(self._sides[1], transposed=True)
        transform = (spent * self._sides[1]).sum(axis=0)
        weights = [ahead * side / transform for side in self._sides]
        up, down = ((spent * x).sum(axis=0) for x in weights)
        later = [solver.solve(spent * side) for side in self._sides]
        (uu, ud), (du, dd) = (((x * y).sum(axis=0) for y in weights) for x in later)
        a, b, c = 2 * uu - up**2 + 1 / at[0] ** 2, ud + du - up * down, 2 * dd - down**2
        f, g = 1 - up - 1 / at[0], 1 - down
        step = jnp.stack([b * g - c * f, b * f - a * g]) / (a * c - b * b)
        converges = (solver.stays.min(axis=0) > 0) & (at[0] > 0)
        height = jnp.where(converges, at[0] + at[1] + jnp.log(transform / at[0]), jnp.inf)
        return height, step, -(step[0] * f + step[1] * g) / 2

    def saddle(self) -> Array:
        """By Newton's method, with steps halved until they gain."""

        def tried(search: _Search) -> _Search:
            at = search.best + search.share * search.step
            height, step, gain = self._newton(at)
            gains = (height < search.height) & (search.share > 0)
            goes_on = jnp.where(
                gains, (gain > _CLOSE_ENOUGH) & (height > _NOTHING), search.share > _SHORTEST_STEP
            )
            share = jnp.where(gains, jnp.minimum(4 * search.share, 1.0), search.share / 2)
            return _Search(
                jnp.where(gains, at, search.best),
                jnp.where(gains, height, search.height),
                jnp.where(gains & goes_on, step, search.step),
                jnp.where(goes_on, share, 0.0),
                search.trials + 1,
            )

        def is_open(search: _Search) -> Array:
            return (search.share > 0).any() & (search.trials < _MOST_TRIALS)

        one = jnp.ones(self._flows.rates.shape[1])
        first = _Search(
            jnp.stack([one, one]), jnp.inf * one, jnp.zeros((2, len(one))), one, jnp.zeros((), int)
        )
        return jax.lax.while_loop(is_open, tried, first).best + _MARGIN

    def exceedance(self, damping: Array, up: Window, down: Window) -> Array:
        """(2, batch), by the better windows and by the earlier ones."""
        flows, (of_up, of_down) = self._flows, self._sides
        system = flows.killed(self._killing(damping + jnp.array([[up.pace], [down.pace]])))
        solver = self._way.solver(system, flows.initial)
        # Each coefficient is fed by the sums of all before it, in its row and in its column.
        from_up, from_down = -2 * up.pace * of_up, -2 * down.pace * of_down
        none, pair = jnp.zeros_like(system.leaks), jnp.zeros((2, system.leaks.shape[1]))

        def along_down(carry: _Sums, own: tuple[Array, Array]) -> tuple[_Sums, Array]:
            (start, fed_by_down, coefficient, total), (fed_by_up, weights) = carry, own
            spent = solved(system, solver, start + fed_by_down + fed_by_up)
            coefficient += 2 * down.pace * (spent * of_down).sum(axis=0)
            total += weights[:, None] * coefficient
            return (
                none,
                fed_by_down + from_down * spent,
                coefficient,
                total,
            ), fed_by_up + from_up * spent

        def along_up(carry: _Sums, weights: Array) -> _Sums:
            start, fed_by_up, coefficient, total = carry
            first = (start, none, pair[0], pair)
            row, fed_by_up = jax.lax.scan(along_down, first, (fed_by_up, jnp.asarray(down.weights)))
            coefficient = integrated(coefficient, row[-1], damping[0], up.pace)
            return none, fed_by_up, coefficient, total + weights[:, None] * coefficient

        first = (flows.initial + none, jnp.zeros((len(down.weights), *none.shape)), pair, pair)
        total = folded_over(along_up, first, jnp.asarray(up.weights))[-1]
        return total * jnp.exp(damping[0] + damping[1])
