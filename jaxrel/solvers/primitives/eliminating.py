"""Sparse elimination in which each pivot is a sum of rates, so that nothing is subtracted.

That is the method of Grassmann, Taksar and Heyman (1985), for a chain whose states also leak.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.graph import Indices
from jaxrel.solvers.primitives.defining import batch_shape, gained, new_primitive, taken
from jaxrel.solvers.primitives.fill import Fill
from jaxrel.solvers.primitives.levels import Pieces, levels_of
from jaxrel.solvers.primitives.terms import Terms


@dataclass(frozen=True, eq=False)
class Pivoting:
    """One chain's elimination."""

    outgoing: Terms  # (source, rate, target)
    fill: Fill


def eliminate(plan: Pivoting, rates: Array, leaks: Array) -> tuple[Array, Array]:
    """The entries of the `Fill`, and for each state 1 over its pivot.

    An entry right of the diagonal is a rate to a later state. One left of it is a rate to an
    earlier state, over that state's pivot.
    """
    entries, stays = _ELIMINATE.bind(rates, leaks, plan=plan)
    return entries, stays


def _first_from(ascending: Array, start: Array, most: int, wanted: Array) -> Array:
    """The first place that holds at least the wanted number, within `most` places of the start."""
    for bit in reversed(range(int(most).bit_length())):
        tried = jnp.minimum(start + (1 << bit), len(ascending))
        start = jnp.where(taken(ascending, tried - 1) < wanted, tried, start)
    return jnp.minimum(start, len(ascending) - 1)


def _by_xla(rates: Array, leaks: Array, *, plan: Pivoting) -> list[Array]:
    """Each step is table[to] += table[a] * table[b] / table[c]. A level of pivots first sums its
    rows, and then reroutes its flows. The places are worked out from a step's number, as a list of
    them would be far larger than the fill."""
    fill, size = plan.fill, len(leaks)
    place, every = np.argsort(fill.order), np.arange(size)
    # The leaks are a last column. Behind the entries come the pivots, and then a 1.
    keys = np.sort(np.r_[fill.rows * (size + 1) + fill.columns, every * (size + 1) + size])
    row, column = np.divmod(keys, size + 1)
    pivots, one = len(keys), len(keys) + size

    def entry_of(rows: Indices, columns: Indices | int) -> Indices:
        return np.searchsorted(keys, rows * (size + 1) + columns)

    lower = np.flatnonzero(column < row)
    lower = np.r_[lower[np.argsort(column[lower], kind="stable")], 0]  # column by column
    heights, widths = fill.counts[0], fill.counts[1] + 1
    level = levels_of(
        every, np.maximum(fill.rows, fill.columns), np.minimum(fill.rows, fill.columns)
    )
    stage, steps = np.r_[2 * level, 2 * level + 1], np.r_[widths, heights * widths]
    jobs = np.argsort(stage, kind="stable")  # each is a pivot's sum, or its rerouting
    ends = np.cumsum(steps[jobs])
    pieces = Pieces.of(np.bincount(stage, steps).astype(np.int64))
    pivot_of = jobs % size
    facts = (
        ends - steps[jobs],
        (np.cumsum(heights) - heights)[pivot_of],
        entry_of(every, every)[pivot_of],
    )
    by_job = jnp.asarray(np.column_stack([jobs, *facts, widths[pivot_of]]))
    inflows = jnp.asarray(np.column_stack([lower, row[lower]]))
    all_keys, all_ends = jnp.asarray(keys), jnp.asarray(ends)
    most_jobs, longest_row = np.bincount(stage).max(), np.bincount(row).max()

    def take_steps(table: Array, numbers: Array, is_real: Array) -> Array:
        earliest = jnp.searchsorted(all_ends, numbers[0], "right", method="scan_unrolled")
        job, first, top, leftmost, width = taken(
            by_job, _first_from(all_ends, earliest, most_jobs, numbers + 1)
        ).T
        down, across = jax.lax.div(numbers - first, width), jax.lax.rem(numbers - first, width)
        is_sum = job < size
        pivot = pivots + jnp.where(is_sum, job, job - size)
        (inflow, source), outflow = taken(inflows, top + down).T, leftmost + across
        target = taken(all_keys, outflow) - (pivot - pivots) * (size + 1)
        to = _first_from(all_keys, inflow, longest_row, source * (size + 1) + target)
        to = jnp.where(
            is_real & (is_sum | (source != target)), jnp.where(is_sum, pivot, to), len(table)
        )
        a, c = (taken(table, jnp.where(is_sum, one, x)) for x in (inflow, pivot))
        return gained(table, to, a / c * taken(table, outflow))

    source, rate, target = plan.outgoing.places
    table = jnp.zeros((one + 1, *batch_shape([rates, leaks]))).at[one].set(1.0)
    table = table.at[entry_of(place[source], place[target])].add(rates[rate])
    table = table.at[entry_of(place, size)].add(leaks)
    table = pieces.through(take_steps, table)
    divisors = np.where(fill.columns < fill.rows, pivots + fill.columns, one)
    return [table[np.flatnonzero(column < size)] / table[divisors], 1 / table[pivots + place]]


_ELIMINATE = new_primitive(
    "eliminate", _by_xla, lambda plan: [len(plan.fill.rows), len(plan.fill.order)]
)
