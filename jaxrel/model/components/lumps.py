"""Find what a condition asks of each cluster of groups that depend on each other.

An event in a condition is a group's failure; that fewer than some number of its units work; or a
free one, such as maintenance, which is independent of all groups.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache

from jaxrel.model.components.groups import group_of
from jaxrel.solvers.logic import gates
from jaxrel.solvers.logic.gates import Condition, Gate


def as_blocks(
    tops: Sequence[Condition], clusters: list[list[str]], order: list[str], free: Collection[str]
) -> tuple[list[list[str]], list[Condition], list[list[Condition]]]:
    """Clusters that each condition asks one thing of, the conditions on those, and each thing."""
    events = {x for top in tops for x in gates.events_in(top) if x not in free}
    counted = {group_of(x) for x in events if x != group_of(x)}
    while True:
        blocks = {x: "+".join(own) for own in clusters for x in own if own[1:] or x in counted}
        shared = {x: blocks[group_of(x)] for x in events if group_of(x) in blocks}
        lumps: list[list[Condition]] = [[] for _ in tops]
        lumped = [_lumped(gates.flattened(x), shared, own) for x, own in zip(tops, lumps)]
        tied = (groups_in(lump, free) for own in lumps for lump in own)
        merged = gates.connected([*clusters, *tied], lambda x: x)
        if len(merged) == len(clusters):
            return clusters, lumped, lumps
        clusters = [sorted(set().union(*x), key=order.index) for x in merged]


def groups_in(condition: Condition, free: Collection[str]) -> list[str]:
    return [group_of(x) for x in gates.events_in(condition) if x not in free]


def _lumped(top: Condition, shared: dict[str, str], lumps: list[Condition]) -> Condition:
    """With a name in place of the least condition that holds all mentions of a cluster."""
    open_ties = _open_ties(top, shared)

    def lump(condition: Condition) -> Condition:
        lumps.append(condition)
        return next(shared[x] for x in gates.events_in(condition) if x in shared)

    @cache
    def pieces(node: Condition) -> list[list[Condition]]:
        return gates.connected(gates.inputs_of(node), open_ties.__getitem__)

    def is_one_lump(gate: Gate) -> bool:
        return not gate.junction and len(pieces(gate)) < len(gate.inputs)

    def kept_inputs(node: Condition) -> list[Condition]:
        is_opened = isinstance(node, Gate) and not is_one_lump(node)
        return [x[0] for x in pieces(node) if len(x) == 1 and is_opened]

    new: dict[Condition, Condition] = {}
    for node in gates.bottom_up(top, kept_inputs):
        if not isinstance(node, Gate):
            new[node] = lump(node) if node in shared else node
        elif node.junction:
            join = gates.any_of if node.junction == "or" else gates.all_of
            new[node] = join(lump(join(x)) if x[1:] else new[x[0]] for x in pieces(node))
        elif is_one_lump(node):
            new[node] = lump(node)
        else:
            new[node] = gates.remade(node, [new[x] for x in node.inputs])
    return new[top]


def _open_ties(top: Condition, shared: dict[str, str]) -> dict[Condition, set[str]]:
    """For each node, the clusters below it that are also asked something else elsewhere.

    A cluster is settled at a node that lies on every path from the top to it. Such a node may be
    used many times, as a train is in a sum, and is still one question.
    """
    nodes = list(gates.bottom_up(top))
    paths_to = Counter({top: 1})
    for node in reversed(nodes):
        for x in gates.inputs_of(node):
            paths_to[x] += paths_to[node]
    all_paths = Counter[str]()
    for event, cluster in shared.items():
        all_paths[cluster] += paths_to[event]
    paths_from: dict[Condition, dict[str, int]] = {}
    for node in nodes:
        below = Counter({shared[node]: 1} if isinstance(node, str) and node in shared else {})
        for x in gates.inputs_of(node):
            below.update(paths_from[x])
        paths_from[node] = {x: n for x, n in below.items() if n * paths_to[node] < all_paths[x]}
    return {node: set(paths) for node, paths in paths_from.items()}
