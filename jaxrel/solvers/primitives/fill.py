"""Plan a sparse elimination: an order of the states, and every entry that it makes.

The order is SuperLU's multiple minimum degree (Liu, 1985). The entries are found by passing each
pivot's row and column on to later ones, with the symmetric pruning of Eisenstat and Liu (1992).
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from jaxrel.solvers.graph import Graph, Indices


@dataclass(frozen=True, eq=False, repr=False)
class Fill:
    """The entries off the diagonal, by row and then by column, both in the order of elimination."""

    order: Indices
    rows: Indices  # as places in that order, like the columns
    columns: Indices

    def __repr__(self) -> str:
        return f"<{len(self.rows)} entries>"

    @cached_property
    def counts(self) -> tuple[Indices, Indices]:
        """For each pivot, the later states that lead to it, and those that it leads to."""
        is_lower, size = self.columns < self.rows, len(self.order)
        ends = (self.columns[is_lower], self.rows[~is_lower])
        return np.bincount(ends[0], minlength=size), np.bincount(ends[1], minlength=size)

    @property
    def products(self) -> float:
        return float(self.counts[0] @ self.counts[1])


def _least_degree_first(graph: Graph) -> Indices:
    links = graph.adjacency() + graph.adjacency().T
    matrix = sparse.csc_matrix(sparse.diags_array(links.sum(axis=1) + 1) - links)
    # SciPy gives the order only with factors, so it is asked for ones that drop every entry.
    factors = spilu(matrix, 1.0, 1.0, None, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def fill_of(graph: Graph, most_entries: float) -> Fill | None:
    """None as soon as it has more entries than that."""
    order = _least_degree_first(graph)
    place = np.argsort(order)
    targets: list[set[int]] = [set() for _ in order]
    sources: list[set[int]] = [set() for _ in order]
    for i, j in zip(place[graph.source].tolist(), place[graph.target].tolist()):
        targets[i].add(j) if i < j else sources[j].add(i)

    rows: list[list[int]] = []
    columns: list[list[int]] = []
    entries = 0
    for pivot in range(graph.size):
        row, column = sorted(targets[pivot]), sorted(sources[pivot])
        # A later state that is linked both ways will pass these on to all states beyond it.
        heir = next((x for x in row if x in sources[pivot]), graph.size)
        for states, others, into in ((column, row, targets), (row, column, sources)):
            for state in itertools.takewhile(heir.__ge__, states):
                into[state].update(filter(state.__lt__, others))
        targets[pivot] = sources[pivot] = set()
        rows.append(row)
        columns.append(column)
        if (entries := entries + len(row) + len(column)) > most_entries:
            return None

    def listed(lists: list[list[int]]) -> tuple[Indices, Indices]:
        pivots = np.repeat(np.arange(graph.size), list(map(len, lists)))
        return pivots, np.fromiter(itertools.chain.from_iterable(lists), np.int64, len(pivots))

    (above, to), (below, origin) = listed(rows), listed(columns)
    keys = np.sort(np.r_[above * graph.size + to, origin * graph.size + below])
    return Fill(order, keys // graph.size, keys % graph.size)
