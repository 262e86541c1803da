"""When a system is up, as a condition on which of its groups are."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import lark

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.expressions import NAME_PATTERN

Structure = Callable[[Sequence[bool]], bool]

_GRAMMAR = rf"""
?start: either
?either: both | both (("or" | "|" | "||") both)+ -> parallel
?both: negated | negated (("and" | "&" | "&&") negated)+ -> series
?negated: atom | ("not" | "!") negated -> negation
?atom: NAME -> name | "(" either ")"
    | "series" ("(" either ("," either)* ")")? -> series
    | "parallel" ("(" either ("," either)* ")")? -> parallel
    | "k_of_n" "(" (COUNT | NAME) ("," either)* ")" -> k_of_n
COUNT: /[0-9]+/
NAME: /{NAME_PATTERN}/
%ignore /\s+/
"""


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr")


def parse_structure(text: str, groups: Sequence[str], constants: dict[str, Any]) -> Structure:
    """`series`, `parallel` and `k_of_n(k)` with no members span all the groups."""
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedInput as error:
        raise JaxrelError(
            f"cannot read the structure '{text}' at column {error.column}. Use group names with "
            "and, or, not, series(...), parallel(...) and k_of_n(k, ...)."
        ) from None

    def member(name: str) -> Structure:
        if name not in groups:
            raise JaxrelError(unknown("group", name, groups))
        position = groups.index(name)
        return lambda is_up: is_up[position]

    def build(node: Any) -> Structure:
        if node.data == "name":
            return member(str(node.children[0]))
        branches = [child for child in node.children if isinstance(child, lark.Tree)]
        parts = [build(branch) for branch in branches] or [member(name) for name in groups]
        if node.data == "negation":
            return lambda is_up: not parts[0](is_up)
        needed = len(parts) if node.data == "series" else 1
        if node.data == "k_of_n":
            given = str(node.children[0])
            needed = int(given) if given.isdigit() else constants.get(given, 0)
            if needed not in range(1, len(parts) + 1):
                raise JaxrelError(f"k_of_n needs a k from 1 to {len(parts)}, not {given}")
        return lambda is_up: sum(part(is_up) for part in parts) >= needed

    return build(tree)
