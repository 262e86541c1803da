"""The fixed shape of a chain: which state leads to which."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
_SCATTER_COST = 4  # of one scattered term, in gathered ones


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge e leads from source[e] to target[e]."""

    size: int
    source: Indices
    target: Indices

    def adjacency(self) -> csr_array:
        entries = (np.ones(len(self.source)), (self.source, self.target))
        return csr_array(entries, shape=(self.size, self.size))

    def reachable(self, starts: Indices) -> Mask:
        origin = np.full(len(starts), self.size)
        rooted = Graph(self.size + 1, np.r_[self.source, origin], np.r_[self.target, starts])
        found = csgraph.breadth_first_order(
            rooted.adjacency(), self.size, return_predecessors=False
        )
        is_found = np.zeros(self.size + 1, dtype=bool)
        is_found[found] = True
        return is_found[:-1]

    def depths_from(self, start: int) -> Indices:
        """The fewest steps to each state; one more than to any, if there is no way."""
        found = csgraph.dijkstra(self.adjacency(), indices=start, unweighted=True)
        return np.asarray(np.minimum(found, found[found < np.inf].max() + 1), np.int64)

    def has_loop(self) -> bool:
        parts = csgraph.connected_components(self.adjacency(), connection="strong")[0]
        return bool(parts < self.size or (self.source == self.target).any())

    def closed_classes(self, leaking: Indices | None = None) -> list[Indices]:
        """The sets of states that are never left. `leaking` states have a way out of the graph."""
        count, label = csgraph.connected_components(self.adjacency(), connection="strong")
        is_open = np.zeros(count, dtype=bool)
        is_open[label[self.source[label[self.source] != label[self.target]]]] = True
        if leaking is not None:
            is_open[label[leaking]] = True
        members, ends = np.argsort(label, kind="stable"), np.cumsum(np.r_[0, np.bincount(label)])
        return [members[ends[k] : ends[k + 1]] for k in np.flatnonzero(~is_open)]


def padded_groups(group: Indices, groups: int, width: int | None = None) -> Indices:
    """Row g lists the first `width` positions where group == g, padded with len(group)."""
    order = np.argsort(group, kind="stable")
    counts = np.bincount(group, minlength=groups)
    rank = np.arange(len(group)) - np.repeat(np.cumsum(counts) - counts, counts)
    width = int(counts.max(initial=0)) if width is None else width
    table = np.full((groups, width), len(group))
    kept = rank < width
    table[group[order][kept], rank[kept]] = order[kept]
    return table


def gather_table(group: Indices, groups: int) -> Indices:
    """`padded_groups` at the width that costs least, if what it leaves out is scattered."""
    counts = np.bincount(group, minlength=groups)
    width = min(
        np.unique(np.r_[0, counts]).tolist(),
        key=lambda w: w * groups + _SCATTER_COST * int(np.maximum(counts - w, 0).sum()),
    )
    return padded_groups(group, groups, width)
