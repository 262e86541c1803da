"""XML as elements that know their lines. Entities are refused, so a file cannot reach outside."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from jaxrel.errors import JaxrelError
from jaxrel.formats.text import read_text

ROOTS = ("opsa-mef", "open-psa")
_REMARKS = ("label", "attributes")
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    origin: str
    line: int
    children: list["Element"] = field(default_factory=list)  # without remarks
    text: str = ""
    label: str = ""

    def error(self, message: str) -> JaxrelError:
        return JaxrelError(f"{self.origin}:{self.line}: {message}")

    def unsupported(self) -> JaxrelError:
        return self.error(f"<{self.tag}> is not supported here")

    def __getitem__(self, name: str) -> str:
        if name not in self.attributes:
            raise self.error(f"<{self.tag}> lacks its attribute '{name}'")
        return self.attributes[name].strip()

    def counted(self, *counts: int) -> list["Element"]:
        """Its children: one of so many, or with no counts, at least one."""
        if len(self.children) not in counts if counts else not self.children:
            wanted = " or ".join(map(str, counts)) or "at least 1"
            raise self.error(f"<{self.tag}> takes {wanted} element(s), not {len(self.children)}")
        return self.children

    def whole(self, name: str) -> int:
        if not self[name].isdecimal():
            raise self.error(f"{name} must be a whole number, not '{self[name]}'")
        return int(self[name])

    def number(self, name: str) -> float:
        try:
            return float(self[name])
        except ValueError:
            raise self.error(f"{name} must be a number, not '{self[name]}'") from None

    def truth(self) -> bool:
        if self["value"].lower() not in ("true", "false", "1", "0"):
            raise self.error(f"expected true or false, not '{self['value']}'")
        return self["value"].lower() in ("true", "1")


def xml_text(path: Path) -> str:
    return read_text(path, declared=_DECLARED)


def _local(name: str) -> str:
    """Without the prefix of a namespace."""
    return name.rpartition(":")[2]


def parse_xml(text: str, origin: str, is_part: bool = False) -> Element:
    """A part, which another file includes, may have any root."""
    parser, path = expat.ParserCreate(), [Element("", {}, origin, 0)]
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        own = {_local(x): value for x, value in attributes.items() if not x.startswith("xmlns")}
        path.append(Element(_local(tag), own, origin, line))

    def end(_: str) -> None:
        element = path.pop()
        if element.tag == "label":
            path[-1].label = " ".join(element.text.split())
        elif element.tag not in _REMARKS:
            if element.text.strip() and not any(x.tag in _REMARKS for x in path):
                raise element.error(
                    f"<{element.tag}> cannot hold the text '{element.text.strip()[:40]}'"
                )
            path[-1].children.append(element)

    def characters(data: str) -> None:
        if path[-1].text or not data.isspace():
            path[-1].text += data

    def refuse_entity(name: str, *_: object) -> None:
        raise JaxrelError(
            f"{origin}:{parser.CurrentLineNumber + skipped}: the XML entity '{name}' is not read"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise JaxrelError(f"{origin}:{error.lineno + skipped}: not valid XML: {problem}") from None
    [root] = path[0].children or [path[0]]
    if root.tag not in ROOTS and not is_part:
        raise root.error(f"an Open-PSA file has the root <opsa-mef>, not <{root.tag}>")
    return root
