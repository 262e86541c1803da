"""The study that a cube was made from, read back out of it."""

import json
from typing import Any

import xarray as xr

from jaxrel.model.model import Source


def stored_source(cube: xr.Dataset) -> Source:
    attrs = cube.attrs
    name = json.loads(attrs["study"])["model"]
    return Source(
        attrs["model_format"],
        attrs["model_text"],
        json.loads(attrs["model_options"]),
        f"{name}.{attrs['model_format']}",
    )


def stored_study(cube: xr.Dataset) -> dict[str, Any]:
    """The arguments of `sweep` that give this cube again. Columns are still unread."""
    study: dict[str, Any] = json.loads(cube.attrs["study"])
    study["model"] = stored_source(cube)
    study["grid"] = {
        x: cube[x] if axis == "coordinate" else axis for x, axis in study["grid"].items()
    }
    study["points"] = {name: cube[name] for name in study["points"]}
    for scenario in study["scenarios"].values():
        if "model" in scenario:
            scenario["model"] = Source(**scenario["model"])
    study |= {"dtype": cube.attrs.get("dtype"), "compress": bool(cube.attrs.get("compress"))}
    return {key: value for key, value in study.items() if value}
