"""Conditions on named events, as graphs of gates. No walk here recurses, as trees can be deep."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Gate:
    kind: Literal["at least", "not", "differ"]
    inputs: tuple[Condition, ...]
    count: int = 0

    @property
    def junction(self) -> Literal["and", "or", ""]:
        if self.kind != "at least":
            return ""
        return "or" if self.count == 1 else "and" if self.count == len(self.inputs) else ""


Condition = Gate | str | bool


def at_least(count: int, inputs: Iterable[Condition]) -> Condition:
    """Like the other makers of gates, it leaves no constant among the inputs."""
    given = list(inputs)
    count -= sum(x is True for x in given)
    rest = [x for x in given if not isinstance(x, bool)]
    if not 0 < count <= len(rest):
        return count <= 0
    if count in (1, len(rest)):
        rest = list(dict.fromkeys(rest))
        count = min(count, len(rest))
    return rest[0] if len(rest) == 1 else Gate("at least", tuple(rest), count)


def any_of(inputs: Iterable[Condition]) -> Condition:
    return at_least(1, inputs)


def all_of(inputs: Iterable[Condition]) -> Condition:
    given = list(inputs)
    return at_least(len(given), given)


def negated(condition: Condition) -> Condition:
    if isinstance(condition, bool):
        return not condition
    if isinstance(condition, Gate) and condition.kind == "not":
        return condition.inputs[0]
    return Gate("not", (condition,))


def differing(first: Condition, second: Condition) -> Condition:
    for one, other in ((first, second), (second, first)):
        if isinstance(one, bool):
            return negated(other) if one else other
    return Gate("differ", (first, second))


def remade(gate: Gate, inputs: list[Condition]) -> Condition:
    if gate.kind == "at least":
        return at_least(gate.count, inputs)
    return negated(*inputs) if gate.kind == "not" else differing(*inputs)


def inputs_of(condition: Condition) -> tuple[Condition, ...]:
    return condition.inputs if isinstance(condition, Gate) else ()


def bottom_up(
    top: Condition, inputs: Callable[[Condition], Iterable[Condition]] = inputs_of
) -> Iterator[Condition]:
    """Each event and gate once, depth first, and after its inputs."""
    seen, path = {top}, [(top, iter(inputs(top)))]
    while path:
        following = next((x for x in path[-1][1] if x not in seen), None)
        if following is None:
            yield path.pop()[0]
        else:
            seen.add(following)
            path.append((following, iter(inputs(following))))


def events_in(top: Condition) -> list[str]:
    return [x for x in bottom_up(top) if isinstance(x, str)]


def replaced(top: Condition, event: Callable[[str], Condition]) -> Condition:
    """With a truth value for every event, the result is a truth value."""
    new: dict[Condition, Condition] = {}
    for node in bottom_up(top):
        if isinstance(node, Gate):
            new[node] = remade(node, [new[x] for x in node.inputs])
        else:
            new[node] = event(node) if isinstance(node, str) else node
    return new[top]


def flattened(top: Condition) -> Condition:
    """An `and` takes in each `and` that it alone uses, and so does an `or`."""
    uses = Counter(x for node in bottom_up(top) for x in inputs_of(node))
    new: dict[Condition, Condition] = {}
    for node in bottom_up(top):
        if not isinstance(node, Gate):
            new[node] = node
        elif node.junction:
            inputs: list[Condition] = []
            for old in node.inputs:
                inner = new[old]
                merges = isinstance(inner, Gate) and inner.junction == node.junction
                inputs += inputs_of(inner) if merges and uses[old] == 1 else [inner]
            new[node] = any_of(inputs) if node.junction == "or" else all_of(inputs)
        else:
            new[node] = remade(node, [new[x] for x in node.inputs])
    return new[top]


def negated_events(top: Condition) -> set[str]:
    """Those whose end may make the condition true."""
    senses = {top: {True}}
    for node in reversed(list(bottom_up(top))):
        passed = senses[node]
        if isinstance(node, Gate) and node.kind != "at least":
            passed = {not x for x in passed} if node.kind == "not" else {True, False}
        for x in inputs_of(node):
            senses.setdefault(x, set()).update(passed)
    return {x for x, found in senses.items() if isinstance(x, str) and False in found}


def evaluator(top: Condition) -> Callable[[Iterable[str]], bool]:
    """Whether the condition holds if just the given events do; for very many calls."""
    gates = [x for x in bottom_up(top) if isinstance(x, Gate)]

    def holds(events: Iterable[str]) -> bool:
        true: set[Condition] = {True, *events}
        for gate in gates:
            count = sum(map(true.__contains__, gate.inputs))
            if count >= gate.count if gate.kind == "at least" else count == (gate.kind == "differ"):
                true.add(gate)
        return top in true

    return holds


def holds_where(top: Condition, events: Mapping[str, Any]) -> Any:
    """The condition's truth, from arrays of the events' truth."""
    truth: dict[Condition, Any] = {}
    for node in bottom_up(top):
        if isinstance(node, Gate):
            count = sum(truth[x] for x in node.inputs)
            is_odd = node.kind == "differ"
            truth[node] = count >= node.count if node.kind == "at least" else count == is_odd
        else:
            truth[node] = events[node] if isinstance(node, str) else node
    return truth[top]


def connected(items: Iterable[T], ties: Callable[[T], Iterable[Hashable]]) -> list[list[T]]:
    """The items in classes, such that two with a tie in common are in one."""
    listed = list(items)
    leader, holder = list(range(len(listed))), dict[Hashable, int]()

    def leader_of(k: int) -> int:
        while leader[k] != k:
            leader[k] = leader[leader[k]]
            k = leader[k]
        return k

    for k, item in enumerate(listed):
        for tie in ties(item):
            leader[leader_of(k)] = leader_of(holder.setdefault(tie, k))
    classes: dict[int, list[T]] = {}
    for k, item in enumerate(listed):
        classes.setdefault(leader_of(k), []).append(item)
    return list(classes.values())
