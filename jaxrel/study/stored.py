"""A study that is resolved once and stored beside its parts, and one that is found stored."""

import json
import math
from collections.abc import Mapping
from typing import Any

from jaxrel.cube.axis_values import LISTED, shared_values, stored_values
from jaxrel.cube.parts import Parts
from jaxrel.cube.recipe import sweep_arguments
from jaxrel.errors import JaxrelError
from jaxrel.study.arguments import make_study
from jaxrel.study.study import Study

_LAST_BITS = 1e-14  # how far a geomspace may differ between CPUs
_MODEL_ATTRIBUTES = ("model_format", "model_text", "model_options", "fixed_parameters")


def _listed_names(record: Mapping[str, Any]) -> list[str]:
    return [*record["grid"], *record["points"]]


def store_beside(parts: Parts, study: Study) -> None:
    """The parts' layout holds all but these columns."""
    columns = {name: read for axis in study.axes for name, read in axis.columns.items()}
    listed = {name: columns[name](slice(None)) for name in _listed_names(study.record)}
    shared_values(parts.folder / LISTED, listed)


def study_beside(parts: Parts) -> Study:
    attrs = parts.layout.attrs
    columns = stored_values(parts.folder / LISTED, _listed_names(json.loads(attrs["study"])))
    if columns is not None:
        arguments = sweep_arguments(attrs, columns)
        arguments["grid"] = {name: columns[name] for name in arguments.get("grid", ())}
        study = make_study(**arguments, checks_points=False)
        if attrs.get("fingerprint_of_values") in (None, study.fingerprint_of_values):
            return study
    raise JaxrelError(
        f"the study in {parts.folder} is damaged, or this node has other packages. Submit it "
        "again; finished chunks are kept."
    )


def differs_in_last_bits(study: Study, own: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    """Whether the stored attributes are this study's from another CPU. Only those without a
    `fingerprint_of_values` need this, as their fingerprint took in a geomspace's last bits."""
    has_unrecorded_values = study.record["points"] or "coordinate" in study.record["grid"].values()
    if "fingerprint_of_values" in stored or not study.computed or has_unrecorded_values:
        return False
    if any(own[key] != stored.get(key) for key in _MODEL_ATTRIBUTES):
        return False
    ours, theirs = (json.loads(attrs["study"]) | {"model": ""} for attrs in (own, stored))
    for key, (values, _) in study.computed.items():
        section, _, name = key.partition(".")
        if section != "grid":  # a grid is recorded by its recipe
            holder, entry = (theirs[section], name) if name else (theirs, section)
            other = holder.get(entry, ())
            if len(other) == len(values) and all(
                math.isclose(x, y, rel_tol=_LAST_BITS) for x, y in zip(other, values)
            ):
                holder[entry] = values.tolist()
    return json.dumps(ours) == json.dumps(theirs)
