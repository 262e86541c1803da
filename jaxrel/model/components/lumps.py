"""Find what a condition asks of each cluster of groups that depend on each other.

An event in a condition is a group's failure; that fewer than some number of its units work; or a
free one, such as maintenance, which is independent of all groups.
"""

from collections.abc import Collection, Iterator, Sequence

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


def _lumped(node: Condition, shared: dict[str, str], lumps: list[Condition]) -> Condition:
    """With a name in place of the least condition that holds all mentions of a cluster."""

    def ties(condition: Condition) -> list[str]:
        return [shared[x] for x in gates.events_in(condition) if x in shared]

    def lump(condition: Condition) -> Condition:
        lumps.append(condition)
        return ties(condition)[0]

    def pieces(gate: Gate) -> Iterator[Condition]:
        join = gates.any_of if gate.junction == "or" else gates.all_of
        for inputs in gates.connected(gate.inputs, ties):
            yield _lumped(inputs[0], shared, lumps) if len(inputs) == 1 else lump(join(inputs))

    if not ties(node):
        return node
    if not isinstance(node, Gate):
        return lump(node)
    if node.junction:
        return (gates.any_of if node.junction == "or" else gates.all_of)(pieces(node))
    if len(gates.connected(node.inputs, ties)) < len(node.inputs):
        return lump(node)
    return gates.remade(node, [_lumped(x, shared, lumps) for x in node.inputs])
