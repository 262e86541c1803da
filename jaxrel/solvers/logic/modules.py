"""Cut a condition into modules: gates that share nothing with the rest, and so act as events."""

import itertools
from collections import defaultdict
from typing import NamedTuple

from jaxrel.solvers.logic.diagrams import Diagram, diagram_of
from jaxrel.solvers.logic.gates import (
    Condition,
    Gate,
    all_of,
    any_of,
    bottom_up,
    flattened,
    inputs_of,
    remade,
)

_WIDEST = 16  # a wider gate is grouped, which keeps the arithmetic shallow
_MOST_GROUPINGS = 4  # each may make new modules, and few trees need more than two


class Module(NamedTuple):
    """A gate that shares no event with the rest, and its diagram."""

    variables: list[str | int]  # by level: an event, or the number of an earlier module
    diagram: Diagram
    is_monotone: bool  # it has no gate that negates


def modules_of(top: Condition) -> list[Module]:
    """The last one is the whole."""
    top = flattened(top)
    for _ in range(_MOST_GROUPINGS):
        top = _grouped(top)
    independent, modules = independent_parts(top), list[Module]()
    names: dict[Condition, str | int] = {x: x for x in independent if isinstance(x, str)}
    for node in bottom_up(top):
        if node is top or (isinstance(node, Gate) and node in independent):
            order, diagram = diagram_of(node, names.keys())
            inside = bottom_up(node, lambda x: () if x in names else inputs_of(x))
            gates = (x for x in inside if isinstance(x, Gate) and x not in names)
            is_monotone = all(gate.kind == "at least" for gate in gates)
            modules.append(Module([names[x] for x in order], diagram, is_monotone))
            names[node] = len(modules) - 1
    return modules


def independent_parts(top: Condition) -> set[Condition]:
    """Events, and each gate whose descendants a depth-first walk meets only while it is within
    that gate (Dutuit and Rauzy, 1996)."""
    clock = itertools.count(1)
    first, last, left = {top: 0}, {top: 0}, {}
    path = [(top, iter(inputs_of(top)))]
    while path:
        node = next(path[-1][1], None)
        if node is None:
            done = path.pop()[0]
            left[done] = last[done] = next(clock)
            continue
        last[node] = next(clock)
        if node not in first:
            first[node] = last[node]
            path.append((node, iter(inputs_of(node))))

    found, earliest, latest = set(), dict(first), dict(last)
    for node in left:
        low = min((earliest[x] for x in inputs_of(node)), default=first[node])
        high = max((latest[x] for x in inputs_of(node)), default=left[node])
        if first[node] <= low and high <= left[node]:
            found.add(node)
        earliest[node], latest[node] = min(low, first[node]), max(high, last[node])
    return found


def _grouped(top: Condition) -> Condition:
    """Independent inputs that always stand together, in gates of one kind, get a gate."""
    nodes, independent = list(bottom_up(top)), independent_parts(top)
    users = defaultdict(list)
    for gate in (x for x in nodes if isinstance(x, Gate)):
        for node in gate.inputs:
            users[node].append(gate)
    companions = defaultdict(list)
    for node in (x for x in nodes if x in independent):
        if {gate.junction for gate in users[node]} in ({"and"}, {"or"}):
            companions[tuple(users[node])].append(node)
    group_of: dict[Condition, Gate] = {}
    for gates, members in companions.items():
        if len(members) <= _WIDEST and len(gates) == 1 and len(members) == len(gates[0].inputs):
            continue
        for start in range(0, len(members) - 1, _WIDEST):
            chunk = tuple(members[start : start + _WIDEST])
            count = 1 if gates[0].junction == "or" else len(chunk)
            group_of |= dict.fromkeys(chunk, Gate("at least", chunk, count))

    new: dict[Condition, Condition] = {}
    for node in nodes:
        if not isinstance(node, Gate):
            new[node] = node
            continue
        for group in (group_of[x] for x in node.inputs if x in group_of):
            if group not in new:
                new[group] = remade(group, [new[x] for x in group.inputs])
        inputs = [new[group_of.get(x, x)] for x in node.inputs]
        join = {"and": all_of, "or": any_of}.get(node.junction)
        new[node] = join(inputs) if join else remade(node, inputs)
    return new[top]
