"""The report's detail: flagged points, the study, the model and provenance."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
import yaml

from jaxrel.analysis.cubes.accounts import reasons_in
from jaxrel.analysis.cubes.pieces import pieces_of, read_piece
from jaxrel.analysis.cubes.slicing import value_text
from jaxrel.analysis.cubes.summary import value_range
from jaxrel.analysis.sensitivity.samples import sample_of
from jaxrel.cube.schema import QUANTILE
from jaxrel.model.model import Model
from jaxrel.views.diagrams.drawing import figure_of
from jaxrel.views.diagrams.states import is_drawable, readable_states
from jaxrel.views.report import markup
from jaxrel.views.tables import Table, size_of
from jaxrel.views.wording import figure

_MOST_LISTED_POINTS = 10
_MOST_DIAGRAM_BYTES = 800_000


def flagged_table(cube: xr.Dataset) -> Table:
    (status, explained), rows = reasons_in(cube), list[Sequence[str]]()
    for piece in pieces_of(status):
        for place in np.argwhere(read_piece(status, piece))[: _MOST_LISTED_POINTS - len(rows)]:
            point = status.isel(
                {dim: span.start + k for (dim, span), k in zip(piece.items(), place)}
            )
            rows.append(
                [
                    *(value_text(c.item()) for c in point.coords.values()),
                    *explained(point.item()),
                ]
            )
        if len(rows) == _MOST_LISTED_POINTS:
            break
    return Table(
        f"Results are NaN or in doubt at these points. At most {_MOST_LISTED_POINTS} are listed.",
        [*map(str, status.coords), "reason", "what would help"],
        rows,
    )


def _setting(cube: xr.Dataset, name: str, fixed: dict[str, Any]) -> str:
    if law := sample_of(cube).get("distributions", {}).get(name):
        return f"{law['law']}: " + ", ".join(
            f"{key} {x if isinstance(x, str) else format(x, 'g')}"
            for key, x in law.items()
            if key != "law"
        )
    if name in sample_of(cube).get("fit", {}).get("params", {}):
        return "drawn from the fit"
    if name in fixed:
        return (
            "differs between the models" if isinstance(fixed[name], dict) else figure(fixed[name])
        )
    tally = value_range(cube[name])
    low, high, count = tally.low, tally.high, cube[name].size
    return f"{count:,} values from {figure(low)} to {figure(high)}" if count > 1 else figure(low)


def _described(model: Model | None, name: str, value: Any) -> tuple[str, str, str]:
    if model is None or name not in model.parameters:
        return "", "", ""
    parameter, dimensions = model.parameters[name], model.dimensions
    written = dimensions.written.get(name, "") * (value == parameter.default)
    return dimensions.unit_of(name), written, parameter.description


def study_section(cube: xr.Dataset, model: Model | None) -> str:
    fixed = json.loads(cube.attrs["fixed_parameters"])
    swept = [
        str(x)
        for x, c in cube.coords.items()
        if c.dtype.kind == "f" and x not in ("time", QUANTILE)
    ]
    rows: list[Sequence[str]] = [
        (
            name,
            _setting(cube, name, fixed),
            *_described(model, name, fixed.get(name)),
        )
        for name in (*swept, *fixed)
    ]
    if "time" in cube.coords:
        rows.insert(
            len(swept),
            ("time", _setting(cube, "time", {}), cube["time"].attrs.get("units", ""), "", ""),
        )
    sample = sample_of(cube)
    drawn = (
        f"Samples: method {sample['method']}, n = {sample['n']:,}, seed {sample['seed']}."
        if sample
        else ""
    )
    record = {key: value for key, value in json.loads(cube.attrs["study"]).items() if value}
    text = yaml.safe_dump(record, sort_keys=False, allow_unicode=True, default_flow_style=None)
    table = Table(drawn, ("parameter", "setting", "unit", "as given", "meaning"), rows)
    return markup.table(table) + markup.folded("The study in full", text)


def model_section(cube: xr.Dataset, model: Model | None, why_absent: str) -> str:
    text = markup.folded("The model's text", cube.attrs["model_text"])
    if model is None:
        return markup.paragraph(why_absent) + text
    facts = f"{size_of(model)}."
    facts += "".join(f" {name} = {value}." for name, value in model.constants.items())
    laws = model.chain.durations if model.chain else {}
    facts += "".join(f" The time to {event} is {law.kind}." for event, law in laws.items())
    study = json.loads(cube.attrs["study"])
    if study["constants"] or any("model" in scenario for scenario in study["scenarios"].values()):
        facts = f"The first of the study's models, {model.name}: {facts}"
    drawn = (
        markup.diagram(figure_of(readable_states(model)), "state diagram")
        if is_drawable(model)
        else ""
    )
    diagram = drawn * (len(drawn) < _MOST_DIAGRAM_BYTES)
    return markup.paragraph(facts) + markup.paragraph(model.citation, "caption") + diagram + text


def provenance_table(cube: xr.Dataset) -> Table:
    attrs = cube.attrs
    versions = ", ".join(
        f"{name} {version}" for name, version in json.loads(attrs["versions"]).items()
    )
    rows: list[Sequence[str]] = [
        (key.replace("_", " "), str(attrs[key]))
        for key in ("created", "device", "backend", "fingerprint", "format_version")
        if key in attrs
    ]
    return Table(
        "",
        ("", ""),
        [*rows, ("versions", versions), ("to repeat", "jaxrel run CUBE.nc out=again.nc")],
    )
