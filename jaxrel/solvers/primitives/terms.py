"""Sparse sums of products, which serve as a matrix's product, a gather and a sum by groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.interpreters import ad
from numpy.typing import NDArray

from jaxrel.solvers.graph import gather_table
from jaxrel.solvers.primitives.defining import batch_shape, gained, new_primitive, taken

Table = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k adds left[places[1][k]] * right[places[2][k]] to the result's entry places[0][k]."""

    places: tuple[Table, Table, Table]
    sizes: tuple[int, int, int]  # of the result, and of the two factors
    _turned: dict[int, "Terms"] = field(default_factory=dict, repr=False)

    @staticmethod
    def of(*columns: tuple[Any, int]) -> "Terms":
        """From the places and the size of each of the three. One number serves all terms."""
        row, left, right = np.broadcast_arrays(*(np.asarray(x, np.int32) for x, _ in columns))
        return Terms((row, left, right), (columns[0][1], columns[1][1], columns[2][1]))

    def __len__(self) -> int:
        return len(self.places[0])

    def __repr__(self) -> str:
        return f"<{len(self)} terms>"

    def turned(self, factor: int) -> "Terms":
        """With the result and factor 1 or 2 exchanged, as a transposition needs."""
        if factor not in self._turned:
            order = (1, 0, 2) if factor == 1 else (2, 1, 0)
            other = Terms.of(*((self.places[k], self.sizes[k]) for k in order))
            self._turned[factor], other._turned[factor] = other, self
        return self._turned[factor]

    @cached_property
    def by_rows(self) -> tuple[Table, Table]:
        """Where each row's terms start, and the two places of each term in that order."""
        row, left, right = self.places
        order = np.argsort(row, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(row, minlength=self.sizes[0]))]
        return starts.astype(np.int32), np.column_stack([left[order], right[order]])


def contract(terms: Terms, left: Array, right: Array) -> Array:
    result: Array = _CONTRACT.bind(left, right, gains=terms, losses=None)[0]
    return result


def net(gains: Terms, losses: Terms, left: Array, right: Array) -> Array:
    """One contraction less another, in twice the precision, so that what cancels leaves nothing.

    The native routine is Dot2 of Ogita, Rump and Oishi (2005). XLA may fuse a product into a sum,
    so its rule takes only products that are exact.
    """
    result: Array = _CONTRACT.bind(left, right, gains=gains, losses=losses)[0]
    return result


def summed_by_xla(terms: Terms, left: Array, right: Array, is_largest: bool = False) -> Array:
    """The first few terms of each row are gathered from a table. The rest, of hubs, are
    scattered."""
    (row, first, second), size = terms.places, terms.sizes[0]
    table = gather_table(row.astype(int), size)
    total = jnp.zeros((size, *batch_shape([left, right])))
    if table.size:
        padded = jnp.concatenate([left, jnp.zeros_like(left[:1])])
        lefts, rights = np.append(first, np.int32(len(left))), np.append(second, np.int32(0))
        products = taken(padded, lefts[table.T]) * taken(right, rights[table.T])
        total = products.max(axis=0) if is_largest else products.sum(axis=0)
    rest = np.bincount(table.ravel(), minlength=len(row) + 1)[:-1] == 0
    if rest.any():
        products = taken(left, first[rest]) * taken(right, second[rest])
        total = gained(total, row[rest], products, is_largest)
    return total


def _net_by_xla(gains: Terms, losses: Terms, left: Array, right: Array) -> Array:
    """Leading halves multiply exactly. Those products are cut at a grid for each row, above which
    they add exactly (Rump, Ogita and Oishi, 2008)."""
    row, first, second = map(np.concatenate, zip(gains.places, losses.places))
    if not len(row):
        return summed_by_xla(gains, left, right)
    signs = np.repeat(np.array([1, -1], np.int8), [len(gains), len(losses)])
    a, b = taken(left, first) * signs.reshape(-1, *[1] * (left.ndim - 1)), taken(right, second)
    a_high, b_high = (jax.lax.reduce_precision(x, 11, 25) for x in (a, b))
    large, small = a_high * b_high, a_high * (b - b_high) + (a - a_high) * b

    def by_row(terms: Array) -> Array:
        return gained(jnp.zeros((gains.sizes[0], *terms.shape[1:])), row, terms)

    grid = taken(jax.lax.reduce_precision(4 * by_row(jnp.abs(large)), 11, 0), row)
    above = (large + grid) - grid
    return by_row(above) + by_row((large - above) + small)


def _by_xla(left: Array, right: Array, *, gains: Terms, losses: Terms | None) -> list[Array]:
    if losses is None:
        return [summed_by_xla(gains, left, right)]
    return [_net_by_xla(gains, losses, left, right)]


def _derivative(
    factors: Sequence[Array], changes: Sequence[Any], **params: Any
) -> tuple[Any, list[Array]]:
    pairs = ((changes[0], factors[1]), (factors[0], changes[1]))
    first, *rest = (
        _CONTRACT.bind(*pair, **params)[0]
        for pair, change in zip(pairs, changes)
        if not isinstance(change, ad.Zero)
    )
    return _CONTRACT.bind(*factors, **params), [sum(rest, first)]


def _transposed(
    wanted: Sequence[Any], left: Any, right: Any, *, gains: Terms, losses: Terms | None
) -> list[Array | None]:
    if isinstance(wanted[0], ad.Zero):
        return [None, None]
    factor = 1 if isinstance(left, ad.UndefinedPrimal) else 2
    shape = (left, right)[factor - 1].aval.shape
    [found] = _CONTRACT.bind(
        *((wanted[0], right) if factor == 1 else (left, wanted[0])),
        gains=gains.turned(factor),
        losses=None if losses is None else losses.turned(factor),
    )
    found = found.sum([k for k, n in enumerate(shape) if n != found.shape[k]], keepdims=True)
    return [found, None] if factor == 1 else [None, found]


_CONTRACT = new_primitive("contract", _by_xla, lambda gains, losses: [gains.sizes[0]])
ad.primitive_jvps[_CONTRACT] = _derivative
ad.primitive_transposes[_CONTRACT] = _transposed
