"""A Galileo file as its statements."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxrel.errors import JaxrelError

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/)
    |(?P<end>;)
    |"(?P<quoted>[^"\n]*)"
    |(?P<key>[\w-]+)\s*=\s*(?P<value>"[^"\n]*"|(?:(?!//|/\*|\s+[\w-]+\s*=|\s+")[^;"\n])+)
    |(?P<plain>(?:(?!//|/\*)[^\s;"])+)""",
    re.VERBOSE | re.DOTALL,
)
_PDEP = re.compile(r"(pdep)\s*=\s*([^\s;]+)", re.IGNORECASE)


class Statement(NamedTuple):
    place: str
    words: list[str]
    keys: dict[str, str]
    is_keyword: bool  # its first word has no quotes

    def error(self, message: str) -> JaxrelError:
        return JaxrelError(f"{self.place}: {message}")


def statements_in(text: str, origin: str) -> Iterator[Statement]:
    position, line, current = 0, 1, None
    while position < len(text):
        if gate := _PDEP.match(text, position):  # its inputs follow its value, perhaps unquoted
            token, key, value = gate, gate[1], gate[2]
        elif found := _TOKEN.match(text, position):
            token, key, value = found, found["key"], found["value"]
        else:
            raise JaxrelError(f"{origin}:{line}: a quotation mark is not closed")
        if token.lastgroup == "end":
            yield from [current] if current else []
            current = None
        elif token.lastgroup != "skip":
            current = current or Statement(f"{origin}:{line}", [], {}, token.lastgroup == "plain")
            if key and key.lower() in current.keys:
                raise current.error(f"{key} is given twice. Is a semicolon missing?")
            if key:
                current.keys[key.lower()] = value.strip().strip('"')
            else:
                current.words.append(token[token.lastgroup or 0])
        position, line = token.end(), line + token[0].count("\n")
    if current:
        raise current.error("this statement does not end with a semicolon")
