"""Make Hydra's overrides behave as users expect: new keys need no `+`, and any letter will do."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.numbers import check_separators
from jaxrel.study.keys import STUDY_KEYS

_OVERRIDE = re.compile(r"(?P<sign>\+{0,2}|~)(?P<key>[^=\s+~-][^=\s]*)(?P<value>=.*)?", re.DOTALL)
_QUOTES = "'\""
_HYDRA_KEYS = ("experiment", "hydra")


def escaped(text: str) -> str:
    """Hydra's override grammar is ASCII."""
    return re.sub(
        r"[^\x00-\x7f]", lambda m: f"_u{ord(m[0]):06x}_", unicodedata.normalize("NFC", text)
    )


def literal_text(text: object) -> str:
    """Prose, in which Hydra must find no interpolation and no syntax of its own."""
    return re.sub(r"[^0-9A-Za-z ]", lambda m: f"_u{ord(m[0]):06x}_", str(text))


def unescaped(data: Any) -> Any:
    if isinstance(data, dict):
        return {unescaped(key): unescaped(value) for key, value in data.items()}
    if isinstance(data, list):
        return [unescaped(item) for item in data]
    if isinstance(data, str):
        return re.sub(r"_u([0-9a-f]{6})_", lambda m: chr(int(m[1], 16)), data)
    return data


def with_escaped_keys(data: Any) -> Any:
    if isinstance(data, dict):
        return {escaped(key): with_escaped_keys(value) for key, value in data.items()}
    return escaped(data) if isinstance(data, str) and "${" in data else data


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def is_override(argument: str) -> bool:
    match = _OVERRIDE.fullmatch(argument)
    return match is not None and bool(match["value"] or match["sign"] == "~")


def for_hydra(override: str) -> str:
    key = key_of(override)
    root = re.split(r"[./@]", key)[0]
    if root not in (*STUDY_KEYS, *_HYDRA_KEYS):
        raise JaxrelError(
            unknown("key", root, (*STUDY_KEYS, "experiment"))
            + f" To set a parameter, write params.{root}=VALUE."
        )
    if key in ("experiment", "site"):
        return override.lstrip("+")
    value = override.partition("=")[2]
    if key == "description" and ("${" in value or not re.fullmatch(r"[\w ,.]*|'.*'", value)):
        return f"++description={literal_text(value.strip(_QUOTES))}"
    if key == "targets" and value != "null":  # Hydra's grammar has no < or >
        texts = (x.strip(_QUOTES + " ") for x in value.strip("[]").split(","))
        return f"++targets=[{','.join(map(literal_text, texts))}]"
    if key != "up":
        check_separators(value)
    if key == "up" and not re.fullmatch(r"[\w,]*|\[.*\]|'.*'", value):
        # A PRISM expression, with quotes and operators that Hydra's grammar would take for its own.
        override = f"up='{value}'"
    is_plain = root in STUDY_KEYS and not override.startswith("~")
    return escaped("++" + override.lstrip("+") if is_plain else override)


def clear_replaced_axes(study: dict[str, Any], overrides: Sequence[str]) -> None:
    """An override replaces an axis. Hydra would merge {linspace: ...} with what comes after it."""
    for key in (key_of(override) for override in overrides if not override.startswith("~")):
        section, _, name = key.partition(".")
        entry = study.get(section)
        if key in ("times", "points", "initial") and key in study:
            study[key] = None
        elif (
            section in ("grid", "points", "one_at_a_time", "constants", "durations")
            and isinstance(entry, dict)
            and name in entry
        ):
            entry[name] = None
        elif section == "sample" and isinstance(entry, dict) and name.count(".") == 1:
            laws, parameter = entry.get("distributions"), name.partition(".")[2]
            if isinstance(laws, dict) and parameter in laws:
                laws[parameter] = None
