"""YAML without surprises: scalars stay text until asked, keys are unique, lines are known."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import yaml

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.numbers import check_separators

_INTEGER = re.compile(r"[-+]?[0-9]+")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SPECIAL = {"true": True, "false": False, ".inf": float("inf"), "-.inf": float("-inf")}
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map", "int", "float")}
_MERGE = "<<"
_DEEPEST = 20
_LONG_TEXT = 100_000


@dataclass(frozen=True)
class Entry:
    """A value in a document, which knows where it stands."""

    node: yaml.Node
    origin: str

    def error(self, message: str) -> JaxrelError:
        line = f":{self.node.start_mark.line + 1}" if self.node.start_mark else ""
        return JaxrelError(f"{self.origin}{line}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this entry's place in front of any complaint raised within."""
        try:
            yield
        except JaxrelError as error:
            raise self.error(str(error)) from None

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_null(self) -> bool:
        node = self.node
        return isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS

    def pairs(self, depth: int = 0) -> list[tuple[Entry, Entry]]:
        if self.is_null:
            return []
        if not self.is_mapping:
            raise self.error("expected 'key: value' entries here")
        pairs = [(self._child(key), self._child(value)) for key, value in self.node.value]
        seen: set[str] = set()
        for key, _ in pairs:
            if key.text() in seen:
                raise key.error(f"the key '{key.text()}' appears twice")
            seen.add(key.text())
        return self._with_merged(pairs, depth) if _MERGE in seen else pairs

    def _with_merged(
        self, pairs: list[tuple[Entry, Entry]], depth: int
    ) -> list[tuple[Entry, Entry]]:
        """`<<: *other` takes that mapping's entries. The own ones win, and then the earlier."""
        if depth > _DEEPEST:
            raise self.error("this is nested too deeply, or refers to itself")
        found = {key.text(): (key, value) for key, value in pairs}
        for other in found.pop(_MERGE)[1].items():
            for key, value in other.pairs(depth + 1):
                found.setdefault(key.text(), (key, value))
        return list(found.values())

    def fields(self, allowed: Collection[str], required: Sequence[str] = ()) -> dict[str, Entry]:
        found = {}
        for key, value in self.pairs():
            if key.text() not in allowed:
                split = value.is_null and self._is_inline
                hint = " Inside {...}, quote a value that has a comma." if split else ""
                raise key.error(unknown("key", key.text(), allowed) + hint)
            found[key.text()] = value
        for name in required:
            if name not in found:
                raise self.error(f"the key '{name}' is missing")
        return found

    def items(self) -> list[Entry]:
        """A list's items; a single value counts as a list of one."""
        if self.is_list:
            return [self._child(item) for item in self.node.value]
        return [] if self.is_null else [self]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value here, not a list or mapping")
        return unicodedata.normalize("NFC", str(self.node.value)).strip()

    def boolean(self) -> bool:
        if self.text().lower() not in ("true", "false"):
            raise self.error(f"expected true or false, not '{self.text()}'")
        return self.text().lower() == "true"

    def plain(self, depth: int = 0) -> Any:
        """Python data, typed as YAML 1.2 would: 1e-5 is a number, and `no` and 1:1 are text."""
        if depth > _DEEPEST:
            raise self.error("this is nested too deeply, or refers to itself")
        if self.is_mapping:
            for key, value in self.pairs():
                if key.text()[:1].isdigit() and value.is_null and self._is_inline:
                    raise key.error(
                        f"the comma before '{key.text()}' splits a number. Write numbers with a "
                        "decimal point and no thousands separators."
                    )
            return {key.text(): value.plain(depth + 1) for key, value in self.pairs()}
        if self.is_list:
            with self.blamed():
                check_separators(self._as_written())
            return [item.plain(depth + 1) for item in self.items()]
        text = self.text()
        if self.is_null:
            return None
        if getattr(self.node, "style", None):
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _REAL.fullmatch(text) else _SPECIAL.get(text.lower(), text)

    def content(self) -> str:
        """A text that is the same for entries that say the same."""
        return yaml.serialize(self.node)

    def states(self) -> Any:
        """As `plain`; but the names of states are text, whatever they look like."""
        if self.is_mapping or self.is_null:
            return self.plain()
        names = [item.text() for item in self.items()]
        return names if self.is_list else names[0]

    @property
    def _is_inline(self) -> bool:
        return bool(getattr(self.node, "flow_style", False))

    def _as_written(self) -> str:
        """An inline list of single values, with a space wherever it has any."""
        nodes = [item.node for item in self.items() if isinstance(item.node, yaml.ScalarNode)]
        if not self._is_inline or not nodes:
            return ""
        gaps = [b.start_mark.index - a.end_mark.index for a, b in itertools.pairwise(nodes)]
        rest = (("," if gap == 1 else ", ") + node.value for gap, node in zip(gaps, nodes[1:]))
        return f"[{nodes[0].value}{''.join(rest)}]"

    def find(self, path: Sequence[str]) -> Entry | None:
        """The key or list item at a path, if the document has it."""
        if self.is_list:
            scalars = (item for item in self.items() if isinstance(item.node, yaml.ScalarNode))
            return next((item for item in scalars if item.text() == path[0]), None)
        for key, value in self.pairs() if self.is_mapping else ():
            if key.text() == path[0]:
                if len(path) == 1:
                    return key
                return value.find(path[1:]) or (None if value.is_mapping else key)
        return None

    def _child(self, node: yaml.Node) -> Entry:
        child = Entry(node, self.origin)
        if node.tag not in _PLAIN_TAGS:
            raise child.error(f"the YAML tag '{node.tag}' is not supported; quote text with a '!'")
        return child


def parse_yaml(text: str, origin: str) -> Entry:
    # libyaml is far faster, and the Python parser explains mistakes better.
    loader = (
        getattr(yaml, "CBaseLoader", yaml.BaseLoader) if len(text) > _LONG_TEXT else yaml.BaseLoader
    )
    try:
        node = yaml.compose(text, Loader=loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f":{mark.line + 1}" if mark else ""
        opened = error.context_mark
        context = f" ({error.context}, from line {opened.line + 1})" if opened else ""
        hint = " Use spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise JaxrelError(
            f"{origin}{line}: not valid YAML: {error.problem}{context}.{hint}"
        ) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise JaxrelError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None
    if node is None:
        raise JaxrelError(f"{origin}: the file is empty")
    return Entry(node, origin)
