"""Cut a dynamic fault tree into a static condition and its dynamic modules.

A module is an element through which alone the rest depends on all behind it. Each dynamic element
belongs to the smallest module around it (Gulati and Dugan, 1997). Elsewhere only the set of
failures counts and not their order, so a dependency is just a further cause of its event.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from jaxrel.model.trees.elements import Event, Gate, Tree
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.logic.gates import Condition, any_of, at_least, bottom_up, connected


def grouped(tree: Tree) -> Tree:
    """The inputs of an `and` or an `or` that are tied to each other get a gate of their own, which
    may then be a module."""
    elements = dict(tree.elements)
    for name in tree.behind(tree.top) if _dynamic(tree) else ():
        gate = tree.elements[name]
        if not isinstance(gate, Gate) or gate.kind != "vote" or 1 < gate.fewest < len(gate.inputs):
            continue
        if len(groups := connected(gate.inputs, tree.behind)) == 1:
            continue
        inputs = [own[0] if len(own) == 1 else f"{name} ({', '.join(own)})" for own in groups]
        for label, own in [(name, inputs), *(x for x in zip(inputs, groups) if x[1][1:])]:
            elements[label] = Gate("vote", tuple(own), 1 if gate.fewest == 1 else len(own))
    return replace(tree, elements=elements)


def _dynamic(tree: Tree) -> set[str]:
    found = {x for restriction in tree.restrictions for x in restriction.inputs}
    for name, element in tree.elements.items():
        if element.kind != "vote" if isinstance(element, Gate) else element.phases > 1:
            found.add(name)
    return found


def dynamic_modules(tree: Tree) -> list[str]:
    """The outermost ones."""
    names = tree.behind(tree.top)
    if not (dynamic := _dynamic(tree).intersection(names)):
        return []
    users: dict[str, set[str]] = {name: set() for name in names}
    for name in names:
        for other in tree.influences[name]:
            users[other].add(name)
    users[tree.top].add("")  # the world outside
    behind = {name: set(tree.behind(name)) for name in names}
    modules = [x for x, own in behind.items() if all(users[y] <= own for y in own if y != x)]
    modules.sort(key=lambda name: len(behind[name]))
    owners = {next(x for x in modules if name in behind[x]) for name in dynamic}
    inner = {name for owner in owners for name in behind[owner] if name != owner}
    return [name for name in names if name in owners - inner]


def static_condition(tree: Tree, modules: Collection[str]) -> Condition:
    """On the events and the modules. Dependencies may form a cycle. That is unrolled once for each
    of them, from a start at which none has struck."""

    def causes(name: Condition) -> list[str]:
        return [] if name in modules else tree.influences[str(name)]

    names = list(map(str, bottom_up(tree.top, causes)))
    number = {name: k for k, name in enumerate(names)}
    edges = np.array([(number[x], number[y]) for x in names for y in causes(x)], int).reshape(-1, 2)
    cycle = csgraph.connected_components(
        Graph(len(names), *edges.T).adjacency(), connection="strong"
    )[1]
    # A cycle is complete once the walk has left its last member.
    last = {label: k for k, label in enumerate(cycle.tolist())}
    found: dict[str, Condition] = {}
    for label in sorted(last, key=last.__getitem__):
        members = [names[k] for k in np.flatnonzero(cycle == label)]
        events = [x for x in members if isinstance(tree.elements[x], Event)]
        inside = (
            dict.fromkeys(y for x in members for y in tree.below(x) if y in members)
            if members[1:]
            else members
        )
        for _ in range(1 + len(events) * bool(members[1:])):
            for name in inside:
                inputs, element = [found.get(x, False) for x in causes(name)], tree.elements[name]
                if isinstance(element, Gate) and name not in modules:
                    found[name] = at_least(element.fewest, inputs)
                else:
                    found[name] = any_of([name, *inputs])
    return found[tree.top]
