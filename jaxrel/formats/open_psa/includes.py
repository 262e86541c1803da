"""Files that an Open-PSA file includes. They must lie within the model's own folder."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from jaxrel.formats.open_psa.elements import ROOTS, Element, parse_xml, xml_text

_WHOLE = ("", "xpointer(/opsa-mef/*)", "xpointer(/*/*)")
_DEEPEST = 20


def _includes(element: Element) -> Iterator[Element]:
    waiting = [element]
    while waiting:
        yield from [waiting[-1]] * (waiting[-1].tag == "include")
        waiting += waiting.pop().children


def _key(user: str, include: Element) -> str:
    """The names that lead to it, by which its text is stored."""
    if (
        include.attributes.get("xpointer", "") not in _WHOLE
        or include.attributes.get("parse") == "text"
    ):
        raise include.error("an include takes a whole XML file, and no part of one")
    return f"{user} > {include['href' if 'href' in include.attributes else 'file']}"


def included_texts(path: Path, text: str, key: str, folder: Path) -> dict[str, str]:
    found: dict[str, str] = {}
    for include in _includes(parse_xml(text, str(path), is_part=True)) if "include" in text else ():
        own = _key(key, include)
        file = (path.parent / own.removeprefix(f"{key} > ")).resolve()
        if not file.is_relative_to(folder.resolve()) or not file.is_file():
            raise include.error(
                f"there is no file {own.rpartition(' > ')[2]} within the model's folder"
            )
        if own.count(" > ") > _DEEPEST:
            raise include.error("the includes are nested too deeply, or go round in a circle")
        found[own] = xml_text(file)
        found |= included_texts(file, found[own], own, folder)
    return found


def with_includes(root: Element, key: str, texts: Mapping[str, str]) -> Element:
    waiting = [root]
    while waiting:
        element, children = waiting.pop(), []
        waiting += (x for x in element.children if x.tag != "include")
        for child in element.children:
            if child.tag != "include":
                children.append(child)
                continue
            if (own := _key(key, child)) not in texts:
                raise child.error("the included file is not stored with this model")
            part = parse_xml(texts[own], own.rpartition(" > ")[2], is_part=True)
            part = with_includes(part, own, texts)
            children += part.children if part.tag in ROOTS else [part]
        element.children = children
    return root
