"""The variance of a reward's mean over an interval.

With G the resolvent and R the rates of payment, the total's first two moments have the transforms
p G R 1 / s and (2 p G R G R + p G R2) 1 / s, where R2 has the squares of what transitions pay
(Smith, Trivedi and Ramesh, 1988). The mean rate is first taken off the reward, so that the second
moment is the variance itself, and hardly anything cancels.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.batching import folded_over
from jaxrel.solvers.sparse.laguerre import Window, integrated
from jaxrel.solvers.sparse.shape import Flows
from jaxrel.solvers.sparse.systems import Way, solved

_DAMPING = 5.0  # it puts the bulk of t^5 at the time that is asked for

_Sums = tuple[Array, Array, Array, Array]


class Payments(NamedTuple):
    in_states: Array  # (states, batch)
    on_moves: Callable[[Array], Array]  # from the time in each state to what arrives there, paid
    squares: Array  # the rate of the squared amounts of each state's transitions


def variance_of_the_mean(
    way: Way, flows: Flows, pay: Payments, time: Array, window: Window
) -> Array:
    """(2, batch), by the better window and by the earlier one."""
    system = flows.killed((_DAMPING + window.pace) / time)
    solver, feedback = way.solver(system, flows.initial), -2 * window.pace / time
    none = jnp.zeros_like(system.leaks)

    def moments(centre: Array) -> Array:
        """(window, moment, batch)"""

        def paid(spent: Array) -> Array:
            return (spent * (pay.in_states - centre) + pay.on_moves(spent)) / time

        def term(carry: _Sums, weights: Array) -> _Sums:
            start, fed, coefficients, total = carry
            spent = solved(system, solver, start + fed[0])
            weighted = solved(system, solver, (once := paid(spent)) + fed[1])
            twice = 2 * paid(weighted) + spent * pay.squares / time / time
            found = jnp.stack([once.sum(axis=0), twice.sum(axis=0)])
            coefficients = integrated(coefficients, found, _DAMPING, window.pace)
            fed += feedback * jnp.stack([spent, weighted])
            return none, fed, coefficients, total + weights[:, None, None] * coefficients

        pair = jnp.zeros((2, none.shape[1]))
        first = (flows.initial + none, jnp.stack([none, none]), pair, jnp.stack([pair, pair]))
        return jnp.exp(_DAMPING) * folded_over(term, first, jnp.asarray(window.weights))[-1]

    at_first = (flows.initial * pay.in_states).sum(axis=0)
    found = moments(jax.lax.stop_gradient(at_first + moments(at_first)[0, 0]))
    return found[:, 1] - found[:, 0] ** 2
