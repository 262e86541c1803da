"""A sweep of Gauss-Seidel. On a triangular table, that is a substitution."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.graph import Indices
from jaxrel.solvers.primitives.defining import batch_shape, gained, new_primitive, taken
from jaxrel.solvers.primitives.levels import Pieces, levels_of
from jaxrel.solvers.primitives.terms import Table, Terms, summed_by_xla


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The terms of a square table, and the order in which its rows are taken."""

    terms: Terms
    order: Indices

    def __repr__(self) -> str:
        return f"<{len(self.order)} rows>"

    @cached_property
    def by_levels(self) -> tuple[Terms, list[Table], Pieces]:
        """The terms that read the old vector; and the others, level by level."""
        (row, _, column), position = self.terms.places, np.argsort(self.order)
        is_new = position[column] < position[row]
        old = Terms.of(*((x[~is_new], n) for x, n in zip(self.terms.places, self.terms.sizes)))
        level = levels_of(self.order, row[is_new], column[is_new])[row[is_new]]
        new = [x[is_new][np.argsort(level, kind="stable")] for x in self.terms.places]
        return old, new, Pieces.of(np.bincount(level))


def sweep(
    rows: Rows,
    weights: Array,
    scales: Array | float,
    given: Array | float,
    start: Array | float,
    repeats: int = 1,
    is_largest: bool = False,
) -> Array:
    """Row after row, x[i] = scales[i] * (given[i] + the sum of its terms of weights times x).

    With `is_largest`, the largest of these takes the place of the sum. None may be negative then.
    """
    shape = (len(rows.order), *[1] * (weights.ndim - 1))
    vectors = (x if jnp.ndim(x) else jnp.full(shape, x, float) for x in (scales, given, start))
    result: Array = _SWEEP.bind(
        weights, *vectors, rows=rows, repeats=repeats, is_largest=is_largest
    )[0]
    return result


def _by_xla(
    weights: Array,
    scales: Array,
    given: Array,
    start: Array,
    *,
    rows: Rows,
    repeats: int,
    is_largest: bool,
) -> list[Array]:
    old, new, pieces = rows.by_levels
    size, tables = len(start), [jnp.asarray(x) for x in new]

    def add_piece(sums: Array, numbers: Array, is_real: Array) -> Array:
        row, weight, column = (taken(x, numbers) for x in tables)
        terms = taken(weights, weight) * (taken(scales, column) * taken(sums, column))
        return gained(sums, jnp.where(is_real, row, size), terms, is_largest)

    def once(_: Array, vector: Array) -> Array:
        known = summed_by_xla(old, weights, vector, is_largest)
        sums = jnp.maximum(given, known) if is_largest else given + known
        return scales * pieces.through(add_piece, sums)

    shape = (size, *batch_shape([weights, scales, given, start]))
    return [jax.lax.fori_loop(0, repeats, once, jnp.broadcast_to(start, shape))]


_SWEEP = new_primitive("sweep", _by_xla, lambda rows, **_: [len(rows.order)])
