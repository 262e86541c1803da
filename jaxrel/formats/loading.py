"""Hand a model's source, with the options given, to its reader."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, inform, notify
from jaxrel.formats.galileo.reading import read_galileo
from jaxrel.formats.model_file.blocks import overhaul_options, time_options
from jaxrel.formats.model_file.sections import read_document
from jaxrel.formats.open_psa.reading import read_open_psa
from jaxrel.formats.prism.reading import read_prism
from jaxrel.formats.properties.reading import options_of_the_model, with_properties
from jaxrel.formats.sources import ModelLike as ModelLike
from jaxrel.formats.sources import reference_key, source_of
from jaxrel.formats.strict_yaml import Entry, parse_yaml
from jaxrel.formats.tables.transitions import read_transition_list
from jaxrel.formats.text import read_text
from jaxrel.model.chain import WRITTEN_TIME
from jaxrel.model.model import Model
from jaxrel.model.source import ModelOptions, Options, Source

_NO_TOP = {"top": "only a fault tree has gates to choose from"}
_NO_STATES = dict.fromkeys(("up", "initial", "durations"), "a fault tree has no states")
_REFUSED = {
    "yaml": {"up": "a model file lists its up states itself", **_NO_TOP},
    "csv": {"constants": "a transition list has none; its names are parameters", **_NO_TOP},
    "prism": _NO_TOP,
    "open-psa": _NO_STATES,
    "galileo": {"constants": "a Galileo file has none; its names are parameters", **_NO_STATES},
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
    top: str | None = None,
) -> Model:
    """Load a bundled model by name, or a YAML, CSV, Excel, PRISM, Open-PSA or Galileo file.

    Args:
        model: a name, a path, or a Model to load again with other options. An Open-PSA model
            may be a list of paths.
        constants: values for the model's structural constants.
        up: for a table, the up states. For a PRISM file, an expression or a quoted label;
            by default the label "up", or else every state.
        initial: a state, or {state: probability}, in place of the model's own.
        durations: event -> law, such as {"repair": {"law": "weibull", "shape": 2, "scale": 1}}.
        params: defaults for parameters, in place of the model's own.
        top: for a fault tree, the gate or the sequence that is its top event.

    Example:
        >>> jaxrel.load_model("erasure_code", constants={"n": 6, "k": 4}).constants["n"]
        6
    """
    return load_with(
        model,
        {
            "constants": constants,
            "up": up,
            "initial": initial,
            "durations": durations,
            "params": params,
            "top": top,
        },
    )


def load_with(model: ModelLike, options: ModelOptions) -> Model:
    given = {key: plain_data(value) for key, value in options.items() if value is not None}
    given = {key: value for key, value in given.items() if value != {}}
    if isinstance(model, Model) and not given:
        return model
    if isinstance(model, Model) and given.keys() == {"properties"} and not model.properties:
        stored: Options = model.source.options | {"properties": given["properties"]}
        return with_properties(model, replace(model.source, options=stored))
    loaded = _loaded(source_of(model), given)
    for account in dict.fromkeys(loaded.remarks.accounts):
        inform(account)
    for notice in dict.fromkeys(loaded.remarks.notices):
        notify(notice)
    return loaded


def with_overhauls(model: Model, names: Iterable[str]) -> Model:
    """The model in which these parameters may take any value. An overhaul interval of 0 means no
    overhaul, so any other value needs another chain."""
    options = overhaul_options(model, names)
    return _loaded(model.source, options) if options else model


def with_time(model: Model, given: Iterable[str]) -> Model:
    """Every name in a table is a parameter. But a `t` that is `given` no value is the time."""
    if not (options := time_options(model, given)):
        return model
    inform(f"{model.source.origin}: {WRITTEN_TIME} has no value, so it is the time")
    return _loaded(model.source, options)


def _loaded(source: Source, given: Mapping[str, Any]) -> Model:
    if source.format not in _REFUSED:
        raise JaxrelError(
            "a model made from a Python function cannot be loaded again; make it with "
            "jaxrel.model_from_generator, and pass that to jaxrel.sweep"
        )
    merged: dict[str, Any] = dict(source.options)
    for key, value in given.items():
        if reason := _REFUSED[source.format].get(key):
            raise JaxrelError(f"{source.origin} takes no '{key}': {reason}", (key,))
        is_table = key not in ("up", "initial", "top", "awake", "has_time")
        if is_table and not isinstance(value, dict):
            raise JaxrelError(f"{key} must map names to values, but is {value!r}", (key,))
        merged[key] = merged.get(key, {}) | value if is_table else value
    if source.format == "prism" and "constants" in merged and "properties" not in merged:
        merged["constants"] = _without_property_constants(merged["constants"], source)
    return _read(source.format, source.text, json.dumps(merged), source.origin)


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


@lru_cache(maxsize=64)
def _read(format_: str, text: str, options: str, origin: str) -> Model:
    source = Source(format_, text, json.loads(options), origin)
    readers = {
        "csv": read_transition_list,
        "prism": read_prism,
        "open-psa": read_open_psa,
        "galileo": read_galileo,
    }
    try:
        if "properties" in source.options:
            own = json.dumps(options_of_the_model(source.options))
            return with_properties(_read(format_, text, own, origin), source)
        if format_ in readers:
            return readers[format_](source)
        return read_document(parse_yaml(text, origin), source, partial(_block_model, source))
    except RecursionError:
        raise JaxrelError(f"{origin}: an expression or definition is nested too deeply") from None


def _block_model(user: Source, entry: Entry, options: Options) -> Model:
    files = user.options.get("files", {})
    if entry.is_mapping:
        for key in options.keys() & _REFUSED["yaml"].keys():
            raise entry.error(f"this model takes no '{key}': {_REFUSED['yaml'][key]}")
        # Its text serves to tell it from the others; its lines are those of the user's file.
        source = Source("yaml", entry.content(), options | {"files": files}, user.origin)
        return read_document(entry, source, partial(_block_model, source))
    key = reference_key(entry)
    with entry.blamed():
        if key not in files:
            raise JaxrelError(f"the text of the model '{key}' is not stored with this one")
        model = _loaded(Source(**files[key], origin=key.split(", ")[0]), options)
        if model.sequences:
            raise JaxrelError(f"{key} is an event tree; name a gate or a sequence with top")
        return model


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
