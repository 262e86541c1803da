"""What the files define, and which definition a name means."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxrel.errors import unknown
from jaxrel.formats.open_psa.elements import Element

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_KINDS = ("gate", "basic-event", "house-event", "parameter")


class Definition(NamedTuple):
    kind: str  # one of _KINDS
    name: str  # a private one's has its path
    element: Element  # for a member of a common-cause group, the group's
    path: tuple[str, ...]


class Names:
    def __init__(self, roots: Sequence[Element]) -> None:
        self.definitions: list[Definition] = []
        self._known: dict[tuple[bool, str], Definition] = {}  # parameters have their own names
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
            else:
                raise element.error(
                    f"<{element.tag}> is not supported. jaxrel reads fault trees, with their "
                    "events, parameters and common-cause groups."
                )

    def _define(
        self, kind: str, name: str, element: Element, path: tuple[str, ...], role: str
    ) -> None:
        full = ".".join((*path, name))
        definition = Definition(kind, full if role == "private" else name, element, path)
        for key in {(kind == "parameter", x) for x in (definition.name, full)}:
            if first := self._known.get(key):
                place = f"{first.element.origin}:{first.element.line}"
                raise element.error(f"'{name}' is defined twice; first at {place}")
            self._known[key] = definition
        self.definitions.append(definition)

    def of_kind(self, kind: str) -> Iterator[Definition]:
        return (x for x in self.definitions if x.kind == kind)

    def find(self, reference: Element, path: tuple[str, ...]) -> Definition:
        """The nearest container's names come first."""
        kind = (
            reference.attributes.get("type", "event") if reference.tag == "event" else reference.tag
        )
        for depth in range(len(path), -1, -1):
            key = (kind == "parameter", ".".join((*path[:depth], reference["name"])))
            if (found := self._known.get(key)) and kind in ("event", found.kind):
                return found
        rivals = (x.name for x in self.definitions if kind in ("event", x.kind))
        raise reference.error(
            unknown(kind, reference["name"], rivals) + " If another file defines it, list both."
        )


def members_of(group: Element) -> list[Element]:
    return [member for x in group.children if x.tag == "members" for member in x.counted()]
