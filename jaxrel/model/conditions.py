"""When a system has failed, as a condition on which of its members have."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import lark

from jaxrel.errors import JaxrelError
from jaxrel.model.expressions import NAME_PATTERN
from jaxrel.solvers.logic.gates import Condition, Gate, at_least, negated

KEYWORDS = ("and", "or", "not", "series", "parallel", "k_of_n")
_GRAMMAR = rf"""
?start: either
?either: both | both (("or" | "|" | "||") both)+ -> either
?both: negated | negated (("and" | "&" | "&&") negated)+ -> both
?negated: atom | ("not" | "!") negated -> negation
?atom: NAME -> name | "(" either ")"
    | "series" ("(" either ("," either)* ")")? -> series
    | "parallel" ("(" either ("," either)* ")")? -> parallel
    | "k_of_n" "(" (COUNT | NAME) ("," either)* ")" -> k_of_n
COUNT: /[0-9]+/
NAME: /{NAME_PATTERN}|`[^`]+`/
%ignore /\s+/
"""


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr")


def _parsed(text: str) -> lark.Tree[lark.Token]:
    try:
        return _parser().parse(text)
    except lark.UnexpectedInput as error:
        raise JaxrelError(
            f"cannot read the structure '{text}' at column {error.column}. Use names with "
            "and, or, not, series(...), parallel(...) and k_of_n(k, ...). A name such as P-101 "
            "stands between backticks."
        ) from None


def names_used(text: str) -> list[str]:
    return [str(node.children[0]).strip("`") for node in _parsed(text).find_data("name")]


def parse_condition(
    text: str,
    member: Callable[[str], Condition],
    everyone: Sequence[str],
    constants: Mapping[str, Any],
    says_failed: bool = False,
    is_of_trips: bool = False,
) -> Condition:
    """The text tells when the system is up; or, if it `says_failed`, when it is down.

    `series`, `parallel` and `k_of_n(k)` with no members span `everyone`. The result tells when the
    system has failed, or else when it trips: a trip passes through `and` and `or` alike, as those
    join subsystems and redundant channels, and `k_of_n` takes as many trips as it needs inputs.
    """

    def build(node: Any) -> Condition:
        if node.data == "name":
            return member(str(node.children[0]).strip("`"))
        branches = [child for child in node.children if isinstance(child, lark.Tree)]
        parts = [build(branch) for branch in branches] or [member(name) for name in everyone]
        if node.data == "negation":
            return negated(parts[0])
        if says_failed and node.data in ("series", "parallel"):
            raise JaxrelError(
                f"with fails_when, names mean 'has failed', so {node.data} could be read two ways. "
                "Use and, or and k_of_n."
            )
        needed = len(parts) if node.data in ("series", "both") else 1
        if node.data == "k_of_n":
            given = str(node.children[0])
            needed = int(given) if given.isdigit() else constants.get(given, 0)
            if needed not in range(1, len(parts) + 1):
                raise JaxrelError(f"k_of_n needs a k from 1 to {len(parts)}, not {given}")
        fatal = needed if says_failed else len(parts) - needed + 1
        if is_of_trips:
            return at_least(len(parts) - fatal + 1 if node.data == "k_of_n" else 1, parts)
        return at_least(fatal, parts)

    return build(_parsed(text))


def condition_text(condition: Condition) -> str:
    if not isinstance(condition, Gate):
        return str(condition)
    name = condition.junction or f"{condition.kind} {condition.count or ''}".strip()
    return f"{name}({', '.join(map(condition_text, condition.inputs))})"
