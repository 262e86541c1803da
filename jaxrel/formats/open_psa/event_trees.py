"""Walk the event trees, and gather what each path to a sequence collects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxrel.errors import unknown
from jaxrel.formats.open_psa.elements import Element
from jaxrel.formats.open_psa.fault_trees import FaultTrees, Houses
from jaxrel.formats.open_psa.names import Names
from jaxrel.formats.open_psa.values import Owner
from jaxrel.model.expressions import Expression, names_in
from jaxrel.solvers.logic.gates import Condition

_MOST_PATHS, _DEEPEST = 100_000, 200


class Path(NamedTuple):
    initiator: str
    formulas: tuple[Condition, ...] = ()
    factors: tuple[Expression, ...] = ()
    houses: Houses = frozenset()
    states: tuple[tuple[str, str], ...] = ()  # of the functional events so far
    link: Element | None = None  # the tree in which it goes on
    depth: int = 0


def sequences_of(names: Names, trees: FaultTrees, houses: Houses) -> dict[str, list[Path]]:
    """By name. With several initiating events, that of each stands before a slash."""
    walker, roots = _Walker(names, trees), {}
    for name, event in names.others["initiating-event"].items():
        event.counted(0)
        if "event-tree" in event.attributes:
            roots[name] = walker.find("event-tree", event, event["event-tree"])
    if not names.others["initiating-event"]:
        roots = dict(names.others["event-tree"])
    found: dict[str, list[Path]] = {}
    for initiator, tree in roots.items():
        own: dict[str, list[Path]] = {}
        for count, (sequence, path) in enumerate(
            walker.through(tree, Path(initiator, houses=houses))
        ):
            if count > _MOST_PATHS:
                raise tree.error(f"this tree has over {_MOST_PATHS:,} paths")
            own.setdefault(sequence, []).append(path)
        prefix = f"{initiator}/" * (len(roots) > 1)
        found |= {prefix + name: own[name] for name in walker.sequences if name in own}
    return found


class _Walker:
    def __init__(self, names: Names, trees: FaultTrees) -> None:
        self._names, self._trees = names, trees
        self.sequences: dict[str, Element] = {}
        for tree in names.others["event-tree"].values():
            for part in tree.children:
                if part.tag not in (
                    "define-functional-event",
                    "define-sequence",
                    "define-branch",
                    "initial-state",
                ):
                    raise part.unsupported()
            for name, sequence in _defined(tree, "sequence").items():
                if self.sequences.setdefault(name, sequence) is not sequence:
                    raise sequence.error(f"the sequence {name} is defined twice")

    def find(self, kind: str, user: Element, name: str) -> Element:
        return _one_of(self._names.others[kind], kind, user, name)

    def through(self, tree: Element, path: Path) -> Iterator[tuple[str, Path]]:
        starts = [x for x in tree.children if x.tag == "initial-state"]
        if len(starts) != 1:
            raise tree.error("an event tree has one <initial-state>")
        return self._branch(tree, starts[0], path._replace(link=None))

    def _branch(self, tree: Element, branch: Element, path: Path) -> Iterator[tuple[str, Path]]:
        *instructions, end = branch.counted()
        path = self._followed(instructions, _deeper(path, branch))
        if path.link is not None:
            raise branch.error("only a sequence can link to another event tree")
        if end.tag == "fork":
            event = end["functional-event"]
            _one_of(_defined(tree, "functional-event"), "functional event", end, event)
            for way in end.counted():
                if way.tag != "path":
                    raise way.unsupported()
                yield from self._branch(
                    tree, way, path._replace(states=(*path.states, (event, way["state"])))
                )
        elif end.tag == "branch":
            yield from self._branch(
                tree, _one_of(_defined(tree, "branch"), "branch", end, end["name"]), path
            )
        elif end.tag == "sequence":
            path = self._followed(
                _one_of(self.sequences, "sequence", end, end["name"]).children, path
            )
            yield from [(end["name"], path)] if path.link is None else self.through(path.link, path)
        else:
            raise end.error(f"a branch ends in a fork, a branch or a sequence, not in <{end.tag}>")

    def _followed(self, instructions: Sequence[Element], path: Path) -> Path:
        for element in instructions:
            if path.link is not None:
                raise element.error("nothing can follow a link to another event tree")
            path = self._carried_out(element, path)
        return path

    def _carried_out(self, element: Element, path: Path) -> Path:
        match element.tag:
            case "collect-formula":
                formula = self._trees.condition_of(element.counted(1)[0], path.houses)
                return path._replace(formulas=(*path.formulas, formula))
            case "collect-expression":
                return path._replace(
                    factors=(*path.factors, self._value(element.counted(1)[0], path))
                )
            case "set-house-event":
                return path._replace(houses=self._trees.with_house(element, path.houses))
            case "block":
                return self._followed(element.children, path)
            case "rule":
                rule = self.find("rule", element, element["name"])
                return self._followed(rule.children, _deeper(path, element))._replace(
                    depth=path.depth
                )
            case "event-tree":
                return path._replace(link=self.find("event-tree", element, element["name"]))
            case "if":
                test, *branches = element.counted(2, 3)
                if names_in(value := self._value(test, path)):
                    raise test.error(
                        "this <if> depends on a parameter or the time, which may be swept"
                    )
                return self._followed(
                    branches[:1] if self._trees.number(value) else branches[1:], path
                )
        raise element.unsupported()

    def _value(self, element: Element, path: Path) -> Expression:
        return self._trees.values.read(_with_tests(element, path), Owner(path.initiator, ())).now


def _with_tests(element: Element, path: Path) -> Element:
    """With the truth of each test of the path in its place."""
    if element.tag == "test-initiating-event":
        holds = element["name"] == path.initiator
    elif element.tag == "test-functional-event":
        holds = dict(path.states).get(element["name"]) == element["state"]
    else:
        return replace(element, children=[_with_tests(x, path) for x in element.children])
    return replace(element, tag="bool", attributes={"value": str(holds)})


def _deeper(path: Path, element: Element) -> Path:
    if path.depth > _DEEPEST:
        raise element.error("these branches, rules or links go round in a circle")
    return path._replace(depth=path.depth + 1)


def _defined(tree: Element, kind: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for part in (x for x in tree.children if x.tag == f"define-{kind}"):
        if found.setdefault(part["name"], part) is not part:
            raise part.error(f"the {kind} {part['name']} is defined twice")
    return found


def _one_of(known: Mapping[str, Element], kind: str, user: Element, name: str) -> Element:
    if name not in known:
        raise user.error(unknown(kind, name, known) + " If another file defines it, list both.")
    return known[name]
