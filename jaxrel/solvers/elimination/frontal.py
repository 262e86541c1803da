"""State elimination for one point of any chain, as a loop over a dense front.

It is the subtraction-free elimination of `unrolled`, a supernode of pivots at a time, with the plan
as data: the program's size does not grow with the chain.

A pivot is zero just when its state is the last of a closed class. That state, the class's root, is
given an exit at rate 1. Its expected time is then the probability of ending in the class, and mass
placed on it spreads over the class in the stationary proportions.

The front is that of Irons (1970).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.arithmetic import Number, concatenate, invert, is_positive, like, put, select
from jaxrel.solvers.elimination.fronts import FrontPlan, Steps


class Settled(NamedTuple):
    """Where a chain spends its time, and where it ends."""

    time_spent: Number  # (n,) until the exit; it has no meaning within a closed class
    limit: Number  # (n,) the long-run probability of each state
    residual: Number  # () the mean of the remaining time to the exit, over the time spent
    is_root: Array  # (n,) in the order of elimination
    longest_stay: Number  # (n,) huge if floats may have overflowed or underflowed


class _Supernode(NamedTuple):
    times: Number  # (p, p) time in each pivot, from each pivot, until the supernode is left
    inflows: Number  # (w, p) rates from the window into the supernode
    shares: Number  # (p, w) where the supernode is left to
    is_root: Array
    stay: Number


def _invert_supernode(inner: Number, leaving: Number, size: int) -> tuple[Number, Array]:
    """(diag(outflow) - inner)^-1 by Gauss-Jordan, with each pivot a sum of outgoing rates."""
    index = np.arange(2 * size + 1)

    def pivot_on(k: Array, carry: tuple[Number, Array]) -> tuple[Number, Array]:
        table, is_root = carry
        row = select(index != k, table[k], 0.0)
        pivot = row[: size + 1].sum(axis=0)
        flows = is_positive(pivot)
        row = select(flows | (index != size), row, 1.0) * invert(select(flows, pivot, 1.0))
        table = select(index != k, table + table[:, k][:, None] * row[None], 0.0)
        return put(table, k, row), is_root.at[k].set(~flows)

    table = concatenate([inner, leaving[:, None], like(inner, np.eye(size))], axis=1)
    table, is_root = jax.lax.fori_loop(0, size, pivot_on, (table, jnp.zeros(size, dtype=bool)))
    return table[:, size + 1 :], is_root


def _pushed(mass: Number, step: Steps, shares: Number) -> Number:
    return put(mass, step.remaining, mass[step.remaining] + (mass[step.pivots][None] @ shares)[0])


def _factorise(
    plan: FrontPlan, rates: Number, exits: Number, initial: Number
) -> tuple[_Supernode, Number]:
    """The factors, and the initial mass that each state holds when it is eliminated."""
    supernode = plan.steps.pivots.shape[1]
    rates = concatenate([rates, like(rates, [0.0])])

    def eliminate(carry: tuple[Number, ...], step: Steps) -> tuple[Any, _Supernode]:
        window, sides, mass = carry
        cells = (step.source_slots, step.target_slots)
        window = put(window, cells, window[cells] + rates[step.edges])
        stays = step.remaining < plan.padded_size
        rows, own = window[step.pivot_slots], sides[step.pivots]
        outflows = select(stays, rows, 0.0)
        inflows = select(stays[:, None], window[:, step.pivot_slots], 0.0)
        leaving = outflows.sum(axis=1) + own[:, 0]
        times, is_root = _invert_supernode(rows[:, step.pivot_slots], leaving, supernode)
        shares = times @ outflows
        passed = times @ select(~is_root[:, None] | np.array([False, True]), own, 1.0)
        window = select(stays[:, None] & stays, window + inflows @ shares, 0.0)
        sides = put(sides, step.remaining, sides[step.remaining] + inflows @ passed)
        factors = _Supernode(times, inflows, shares, is_root, passed[:, 1])
        return (window, sides, _pushed(mass, step, shares)), factors

    # Two columns ride along: the exit rate, and the time spent in and behind each state.
    sides = concatenate([exits[:, None], like(rates, np.ones((plan.padded_size + 1, 1)))], axis=1)
    window = like(rates, jnp.zeros((plan.width, plan.width)))
    (_, _, mass), supernodes = jax.lax.scan(eliminate, (window, sides, initial), plan.steps)
    return supernodes, mass


def _substitute(plan: FrontPlan, supernodes: _Supernode, mass: Number) -> Number:
    def solve_supernode(times: Number, data: tuple[Steps, Number, Number]) -> tuple[Number, None]:
        step, inflows, supernode_times = data
        inflow = times[step.pivots][None] + times[step.remaining][None] @ inflows
        return put(times, step.pivots, (inflow @ supernode_times)[0]), None

    data = (plan.steps, supernodes.inflows, supernodes.times)
    return jax.lax.scan(solve_supernode, mass, data, reverse=True)[0]


def settle(plan: FrontPlan, size: int, rates: Number, exits: Number, initial: Number) -> Settled:
    """Where a chain spends its time and where it ends. Rates are (edges,), the others (size,)."""
    padding = np.ones(plan.padded_size + 1 - size)
    exits = concatenate([exits, like(rates, padding)])
    initial = concatenate([initial, like(rates, 0 * padding)])
    supernodes, mass = _factorise(plan, rates, exits, initial)
    spent = _substitute(plan, supernodes, mass)

    pivots = plan.steps.pivots
    at_roots = select(supernodes.is_root, spent[pivots] * invert(supernodes.stay), 0.0)
    limit = _substitute(
        plan, supernodes, put(like(rates, np.zeros(size + len(padding))), pivots, at_roots)
    )

    def push(mass: Number, data: tuple[Steps, Number]) -> tuple[Number, None]:
        return _pushed(mass, *data), None

    lifetime = spent.sum(axis=0)
    weights = spent * invert(select(is_positive(lifetime), lifetime, 1.0))
    weights = jax.lax.scan(push, weights, (plan.steps, supernodes.shares))[0]
    residual = _substitute(plan, supernodes, weights).sum(axis=0)
    stays = jax.tree.map(jnp.ravel, supernodes.stay)
    return Settled(spent[:size], limit[:size], residual, supernodes.is_root.ravel()[:size], stays)
