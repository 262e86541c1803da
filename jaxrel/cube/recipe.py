"""The study that a cube was made from, read back out of it."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from jaxrel.cube.schema import LABELS
from jaxrel.measures.expressions import variable_name
from jaxrel.model.source import Source


class Verbatim(NamedTuple):
    """Stored data that no config may take apart, or read interpolations in."""

    content: Any


def stored_source(attrs: Mapping[Any, Any]) -> Source:
    name = json.loads(attrs["study"])["model"]
    return Source(
        attrs["model_format"],
        attrs["model_text"],
        json.loads(attrs["model_options"]),
        f"{name}.{attrs['model_format']}",
    )


def sweep_arguments(attrs: Mapping[Any, Any], columns: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that say what is computed. `columns` has what is too long for the attributes."""
    study: dict[str, Any] = json.loads(attrs["study"])
    study["model"] = stored_source(attrs)
    texts = study.pop("expressions", {})
    study["measures"] = [_entry(name, texts.get(name)) for name in study["measures"]]
    study["grid"] = {
        x: columns[x] if axis == "coordinate" else axis for x, axis in study["grid"].items()
    }
    study["points"] = {name: columns[name] for name in study["points"]}
    if "fit" in study.get("sample", {}):
        study["sample"]["fit"] = Verbatim(study["sample"]["fit"])
    for scenario in study["scenarios"].values():
        if "model" in scenario:
            scenario["model"] = Source(**scenario["model"])
    return {key: value for key, value in study.items() if value}


def stored_study(cube: xr.Dataset) -> dict[str, Any]:
    """The arguments of `sweep` that give this cube again. Columns are still unread."""
    storage = {"dtype": cube.attrs.get("dtype"), "compress": bool(cube.attrs.get("compress"))}
    labels = {key: cube.attrs.get(attribute) for key, attribute in LABELS.items()}
    labels["targets"] = json.loads(labels["targets"] or "[]")
    return sweep_arguments(cube.attrs, cube) | {k: x for k, x in (storage | labels).items() if x}


def _entry(name: str, text: str | None) -> str | dict[str, str]:
    """Of `measures`, as it was given."""
    if text is None:
        return name
    return text if name == variable_name(text) else {name: text}
