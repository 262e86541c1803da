"""Solve by sparse elimination. Nothing is subtracted, so stiffness costs no digit and no time."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.primitives.eliminating import Pivoting, eliminate
from jaxrel.solvers.primitives.fill import Fill, fill_of
from jaxrel.solvers.primitives.sweeps import Rows, sweep
from jaxrel.solvers.primitives.terms import Terms
from jaxrel.solvers.sparse.systems import (
    FLOOR,
    ROUNDING,
    STATIC,
    Leaky,
    Links,
    Proved,
    Solver,
    Way,
)

MOST_ENTRIES = 6e7  # with their tables, some 3 GB
_MOST_PRODUCTS = 3e10  # half a minute
_MOST_PLANNED_AT_ONCE = 3e6  # states x front; a plan then takes a fraction of a second
# Least degree takes this many products, in cubes of the front's width, and so many entries for each
# state. Fitted to grids, queues and clusters of 2,000 to 100,000 states.
_PRODUCTS_PER_CUBE, _ENTRIES_PER_WIDTH = 8.0, 0.6
_MOST_JUMPS = 1e190  # beyond, mass that has underflowed on its way could gather and matter


class _Tables(NamedTuple):
    pivoting: Pivoting
    upper: dict[bool, Rows]  # by whether they are transposed
    lower: dict[bool, Rows]


def _tables(links: Links, fill: Fill) -> _Tables:
    size, is_lower = len(fill.order), fill.columns < fill.rows

    def triangle(is_kept: np.ndarray, order: np.ndarray) -> dict[bool, Rows]:
        source, target = (fill.order[x[is_kept]] for x in (fill.rows, fill.columns))
        terms = Terms.of((target, size), (np.flatnonzero(is_kept), len(is_kept)), (source, size))
        return {False: Rows(terms, order), True: Rows(terms.turned(2), order[::-1])}

    upper, lower = triangle(~is_lower, fill.order), triangle(is_lower, fill.order[::-1])
    return _Tables(Pivoting(links.outgoing, fill), upper, lower)


class Elimination(Way):
    """Its fill is known before any number is worked out."""

    name = "sparse elimination"
    accuracy = 4 * ROUNDING

    @cached_property
    def _fill(self) -> Fill | None:
        return fill_of(self.links.graph, MOST_ENTRIES)

    @cached_property
    def tables(self) -> _Tables:
        assert self._fill is not None
        return _tables(self.links, self._fill)

    @cached_property
    def _needs(self) -> tuple[float, float]:
        """Products and entries."""
        size, width = self.links.graph.size, self.width
        if size * width <= _MOST_PLANNED_AT_ONCE and self._fill:
            return self._fill.products, len(self._fill.rows)
        products = min(size * width**2, _PRODUCTS_PER_CUBE * width**3 + size * width)
        return products, _ENTRIES_PER_WIDTH * size * width

    @property
    def may_fit(self) -> bool:
        return self._needs[0] <= _MOST_PRODUCTS

    @property
    def fits(self) -> bool:
        return self.may_fit and self._fill is not None

    def operations(self, solutions: float) -> float:
        products, entries = self._needs
        return products + (2 + solutions) * (entries + 6 * self.links.graph.size)

    @property
    def floats(self) -> float:
        return min(self._needs[1], MOST_ENTRIES) + 4 * self.links.graph.size

    def _solver(self, system: Leaky, typical: Array) -> "Factors":
        return Factors(self, system, *eliminate(self.tables.pivoting, system.rates, system.leaks))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Factors(Solver):
    """A system as (1 - lower) (pivots - upper)."""

    way: Elimination = field(metadata=STATIC)
    system: Leaky
    entries: Array
    stays: Array

    def solve(self, given: Array, transposed: bool = False) -> Array:
        tables = self.way.tables
        upper = partial(sweep, tables.upper[transposed], self.entries, self.stays, start=0.0)
        lower = partial(sweep, tables.lower[transposed], self.entries, 1.0, start=0.0)
        return upper(lower(given)) if transposed else lower(upper(given))

    estimate = solve

    def prove(self, given: Array, aim: float, transposed: bool = False) -> Proved:
        """The factors are exact for rates that differ by rounding. Only the range can fail."""
        found = self.solve(given, transposed)
        sizes = self.system.sizes(given, found, transposed, FLOOR)
        jumps = (self.solve(sizes, transposed) * self.system.diagonal / sizes).max(axis=0)
        return Proved(found, jnp.where(jumps < _MOST_JUMPS, self.way.accuracy, jnp.inf), jumps)
