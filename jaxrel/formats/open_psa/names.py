"""What the files define, and which definition a name means."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxrel.errors import unknown
from jaxrel.formats.open_psa.elements import Element

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_KINDS = ("gate", "basic-event", "house-event", "parameter")
_OTHER_KINDS = ("event-tree", "initiating-event", "rule", "alignment", "substitution")


class Definition(NamedTuple):
    kind: str  # one of _KINDS
    name: str  # a private one's has its path
    element: Element  # for a member of a common-cause group, the group's
    path: tuple[str, ...]


class Names:
    def __init__(self, roots: Sequence[Element]) -> None:
        self.definitions: list[Definition] = []
        self._known: dict[tuple[bool, str], Definition] = {}  # parameters have their own names
        self.others: dict[str, dict[str, Element]] = {kind: {} for kind in _OTHER_KINDS}
        self.paths: dict[Element, tuple[str, ...]] = {}  # of those
        self.notices: list[str] = []
        for root in roots:
            self._collect(root, (), "public")

    def _collect(self, container: Element, path: tuple[str, ...], role: str) -> None:
        for element in container.children:
            own, kind = element.attributes.get("role", role), element.tag.removeprefix("define-")
            if element.tag in _CONTAINERS:
                inner = path if element.tag == "model-data" else (*path, element["name"])
                self._collect(element, inner, own)
            elif element.tag == "define-CCF-group":
                for member in members_of(element):
                    self._define("basic-event", member["name"], element, path, own)
            elif element.tag.startswith("define-") and kind in _KINDS:
                self._define(kind, element["name"], element, path, own)
            elif element.tag.startswith("define-") and kind in _OTHER_KINDS:
                name = (
                    element.attributes.get("name", "")
                    if kind == "substitution"
                    else element["name"]
                )
                if self.others[kind].setdefault(name or str(id(element)), element) is not element:
                    raise element.error(f"the {kind} {name} is defined twice")
                self.paths[element] = path
            else:
                raise element.error(
                    f"<{element.tag}> is not supported. jaxrel reads fault trees and event trees, "
                    "with their events, parameters, common causes, alignments and substitutions."
                )

    def _define(
        self, kind: str, name: str, element: Element, path: tuple[str, ...], role: str
    ) -> None:
        full = ".".join((*path, name))
        definition = Definition(kind, full if role == "private" else name, element, path)
        keys = {(kind == "parameter", x) for x in (definition.name, full)}
        for first in {id(x): x for key in keys if (x := self._known.get(key))}.values():
            problem = (
                f"'{name}' is defined twice; first at {first.element.origin}:{first.element.line}"
            )
            if first.kind != kind or "define-CCF-group" in (element.tag, first.element.tag):
                raise element.error(problem)
            # As the format's specification says.
            self.notices.append(str(element.error(f"{problem}. This last definition counts.")))
            self.definitions.remove(first)
            keys |= {key for key, x in self._known.items() if x is first}
        self._known |= dict.fromkeys(keys, definition)
        self.definitions.append(definition)

    def of_kind(self, kind: str) -> Iterator[Definition]:
        return (x for x in self.definitions if x.kind == kind)

    def find(self, reference: Element, path: tuple[str, ...]) -> Definition:
        """The container's own names come first, then the public ones, and then those of the
        containers around it. An event that nothing defines is a basic event with no value."""
        kind = (
            reference.attributes.get("type", "event") if reference.tag == "event" else reference.tag
        )
        for depth in (len(path), 0, *range(len(path) - 1, 0, -1)):
            key = (kind == "parameter", ".".join((*path[:depth], reference["name"])))
            if (found := self._known.get(key)) and kind in ("event", found.kind):
                return found
        name, candidates = (
            reference["name"],
            (x.name for x in self.definitions if kind in ("event", x.kind)),
        )
        problem = unknown(kind, name, candidates) + " If another file defines it, list both."
        if kind not in ("event", "basic-event") or (False, name) in self._known:
            raise reference.error(problem)
        self.notices.append(str(reference.error(f"{problem} It is a basic event with no value.")))
        bare = Element("define-basic-event", {"name": name}, reference.origin, reference.line)
        self._define("basic-event", name, bare, (), "public")
        return self.definitions[-1]


def members_of(group: Element) -> list[Element]:
    return [member for x in group.children if x.tag == "members" for member in x.counted()]
