"""Plan a frontal elimination: an order of states that keeps the front narrow, as index tables.

The front holds the states that touch an eliminated one. Each has a slot in a dense window from
when it is first touched until it is eliminated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from jaxrel.solvers.graph import Graph, Indices, padded_groups


class Steps(NamedTuple):
    """One row per supernode of pivots. Padding points at the state or edge one past the last."""

    pivots: Indices
    pivot_slots: Indices
    remaining: Indices  # the state in each slot, once the pivots have left
    edges: Indices  # those that enter the window at this step
    source_slots: Indices
    target_slots: Indices


@dataclass(frozen=True, eq=False)
class FrontPlan:
    """The index tables of one elimination."""

    padded_size: int
    width: int
    steps: Steps


class Front(NamedTuple):
    """An order of the states, and the widest front that it makes."""

    order: Indices
    width: int


def _first_touch(graph: Graph, position: Indices) -> Indices:
    first = position.copy()
    np.minimum.at(first, graph.source, position[graph.target])
    np.minimum.at(first, graph.target, position[graph.source])
    return first


def _front_of(graph: Graph, order: Indices) -> Front:
    entered = np.bincount(_first_touch(graph, np.argsort(order)), minlength=graph.size)
    return Front(order, int((np.cumsum(entered) - np.arange(graph.size)).max()))


def narrow_front(graph: Graph) -> Front:
    """The best of several cheap orders. Hubs, such as the target of every reset, go last."""
    links = (graph.adjacency() + graph.adjacency().T).tocsr()
    degree = np.diff(links.indptr)
    is_hub = degree > 8 * max(np.median(degree), 2)
    plain, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    links = links[plain][:, plain]
    orders = [np.arange(len(plain)), csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)]
    depth_first = csgraph.depth_first_order(links, 0, return_predecessors=False)
    if len(depth_first) == len(plain):
        orders.append(depth_first)
    candidates: list[Indices] = [
        np.r_[plain[order[::way]], hubs] for order in orders for way in (-1, 1)
    ]
    return min((_front_of(graph, order) for order in candidates), key=lambda front: front.width)


def plan_fronts(graph: Graph, order: Indices, supernode: int) -> FrontPlan:
    count = -(-graph.size // supernode)
    padded = count * supernode
    pivots = np.r_[order, np.arange(graph.size, padded)].reshape(count, supernode)
    step_of = np.argsort(pivots.ravel()) // supernode
    entry = _first_touch(graph, step_of)
    entering = np.bincount(entry, minlength=count)
    width = int((np.cumsum(entering) - supernode * np.arange(count)).max())

    slot = np.zeros(padded, dtype=np.int64)
    window = np.full(width, padded)
    remaining = np.empty((count, width), dtype=np.int64)
    arrivals = np.split(np.argsort(entry, kind="stable"), np.cumsum(entering)[:-1])
    for step, states in enumerate(arrivals):
        slot[states] = np.flatnonzero(window == padded)[: len(states)]
        window[slot[states]] = states
        window[slot[pivots[step]]] = padded
        remaining[step] = window

    edges = padded_groups(np.minimum(step_of[graph.source], step_of[graph.target]), count)
    # Padding adds zero to a diagonal entry, which no real edge uses.
    sources, targets = (np.r_[slot[ends], 0][edges] for ends in (graph.source, graph.target))
    return FrontPlan(padded, width, Steps(pivots, slot[pivots], remaining, edges, sources, targets))
