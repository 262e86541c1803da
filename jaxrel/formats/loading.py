"""Find a model by name or path, and hand it to its reader."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, notify, unknown
from jaxrel.formats.bundled import bundled_models
from jaxrel.formats.model_file.sections import read_model_file
from jaxrel.formats.prism.reading import default_options, read_prism
from jaxrel.formats.tables.table import table_text
from jaxrel.formats.tables.transitions import header_score, read_transition_list
from jaxrel.formats.text import read_text
from jaxrel.model.model import Model, Source

ModelLike = Model | Source | str | os.PathLike[str]

_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"), "csv"),
    ".prism": "prism",
    ".sm": "prism",
    ".pm": "prism",
    ".nm": "prism",
}
_READERS = {"yaml": read_model_file, "csv": read_transition_list, "prism": read_prism}
_REFUSED = {
    "yaml": {"up": "a model file lists its up states itself"},
    "csv": {"constants": "a transition list has none; its names are parameters"},
    "prism": {},
}
_PROPERTY_SUFFIXES = (".props", ".csl", ".pctl")


def load_model(
    model: ModelLike,
    *,
    constants: Mapping[str, Any] | None = None,
    up: str | Sequence[Any] | None = None,
    initial: Any = None,
    durations: Mapping[str, Mapping[str, Any]] | None = None,
    params: Mapping[str, float] | None = None,
) -> Model:
    """Load a bundled model by name, or a YAML, CSV, Excel or PRISM file by path.

    Args:
        model: a name, a path, or a Model to load again with other options.
        constants: values for the model's structural constants.
        up: for a table, the up states. For a PRISM file, an expression or a quoted label;
            by default the label "up", or else every state.
        initial: a state, or {state: probability}, in place of the model's own.
        durations: event -> law, such as {"repair": {"law": "weibull", "shape": 2, "scale": 1}}.
        params: defaults for parameters, in place of the model's own.
    """
    return load_with(
        model,
        {
            "constants": constants,
            "up": up,
            "initial": initial,
            "durations": durations,
            "params": params,
        },
    )


def load_with(model: ModelLike, options: Mapping[str, Any]) -> Model:
    given = {key: plain_data(value) for key, value in options.items() if value is not None}
    given = {key: value for key, value in given.items() if value != {}}
    if isinstance(model, Model) and not given:
        return model
    source = source_of(model)
    if source.format not in _READERS:
        raise JaxrelError(
            "a model made from a Python function cannot be loaded again; make it with "
            "jaxrel.model_from_generator, and pass that to jaxrel.sweep"
        )
    merged = dict(source.options)
    for key, value in given.items():
        if reason := _REFUSED[source.format].get(key):
            raise JaxrelError(f"{source.origin} takes no '{key}': {reason}", (key,))
        is_table = key not in ("up", "initial")
        if is_table and not isinstance(value, dict):
            raise JaxrelError(f"{key} must map names to values, but is {value!r}", (key,))
        merged[key] = merged.get(key, {}) | value if is_table else value
    if source.format == "prism" and "constants" in merged:
        merged["constants"] = _without_property_constants(merged["constants"], source)
    loaded = _read(source.format, source.text, json.dumps(merged), source.origin)
    for notice in loaded.notices:
        notify(notice)
    return loaded


def source_of(model: ModelLike) -> Source:
    if isinstance(model, Model | Source):
        return model.source if isinstance(model, Model) else model
    path = _locate(model)
    format_ = _FORMATS.get(path.suffix.lower(), "yaml")
    if format_ == "csv":
        return Source(format_, table_text(path, header_score), origin=str(path))
    text = read_text(path, is_ascii_language=format_ == "prism")
    return Source(format_, text, default_options(text) if format_ == "prism" else {}, str(path))


def plain_data(data: Any) -> Any:
    """Lists, dicts and scalars that JSON can hold, from arrays, tuples, ranges and the like."""
    if hasattr(data, "tolist"):
        return data.tolist()
    if isinstance(data, Mapping):
        return {str(key): plain_data(value) for key, value in data.items()}
    if isinstance(data, str | int | float | None):
        return data
    if isinstance(data, Iterable):
        items = [plain_data(item) for item in data]
        return sorted(items, key=str) if isinstance(data, set | frozenset) else items
    raise JaxrelError(f"expected numbers, text, lists or dicts, not {data!r}")


@lru_cache(maxsize=16)
def _read(format_: str, text: str, options: str, origin: str) -> Model:
    try:
        return _READERS[format_](Source(format_, text, json.loads(options), origin))
    except RecursionError:
        raise JaxrelError(f"{origin}: an expression or definition is nested too deeply") from None


def _without_property_constants(constants: dict[str, Any], source: Source) -> dict[str, Any]:
    """Benchmark sets list a model's constants together with those of its property file."""
    beside = [Path(source.origin).with_suffix(suffix) for suffix in _PROPERTY_SUFFIXES]
    properties = "\n".join(read_text(path, True) for path in beside if path.is_file())

    def declares(text: str, name: str) -> bool:
        return bool(
            re.search(rf"^\s*const\s+(\w+\s+)?{re.escape(name)}\s*[;=]", text, re.MULTILINE)
        )

    return {
        name: value
        for name, value in constants.items()
        if declares(source.text, name) or not declares(properties, name)
    }


def _locate(model: object) -> Path:
    if not isinstance(model, str | os.PathLike):
        raise JaxrelError(f"a model is a Model, a bundled name or a path, not {model!r}")
    bundled = bundled_models()
    if isinstance(model, str) and model in bundled:
        return bundled[model]
    path = Path(model).expanduser()
    if path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        raise JaxrelError(f"there is no model file {path}")
    raise JaxrelError(unknown("model", model, bundled))
