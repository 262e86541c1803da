"""One self-contained HTML page about a cube."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from jaxrel.analysis.differences import aligned, difference_ranges
from jaxrel.analysis.pieces import pieces_of, read_piece
from jaxrel.analysis.samples import sample_of
from jaxrel.analysis.slicing import value_text
from jaxrel.analysis.summary import Summary, summarise, value_range
from jaxrel.cube.files import user_file
from jaxrel.cube.reading import CubeLike, PathLike, as_cube, measure_names
from jaxrel.cube.recipe import stored_source
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import load_with
from jaxrel.measures.status import EXPLANATIONS, Status
from jaxrel.model.model import Model
from jaxrel.views import tables
from jaxrel.views.diagram import MOST_DRAWN_STATES, diagram_figure
from jaxrel.views.plots.canvas import literal, new_figure
from jaxrel.views.plots.panels import draw_panel
from jaxrel.views.plots.sample_charts import draw_sobol
from jaxrel.views.report import markup
from jaxrel.views.report.blocks import blocks_section
from jaxrel.views.tables import Table, figure, size_of

_MOST_PICTURES = 18
_MOST_PICTURE_BYTES = 2_500_000
_MOST_LISTED_POINTS = 10
_PANEL = (5.8, 4.0)


def report(cube: CubeLike, out: PathLike, *, against: CubeLike | None = None) -> None:
    """Write a page that works offline and stays under 5 MB. `against` adds a comparison."""
    data = as_cube(cube)
    summary, measures = summarise(data), measure_names(data)
    model, why_absent = _stored_model(data)
    indices = list(tables.sobol_results(data, measures))
    differences = {} if against is None else difference_ranges(*aligned(against, data))
    comparison = tables.difference_table(differences)._replace(
        caption="This cube less, and over, the other"
    )

    introduction = markup.paragraph(model.description if model else "")
    introduction += markup.paragraph(
        f"{tables.shape_text(data)}. {tables.flagged_text(summary)}.",
        "warning" if summary.flagged or summary.gaps else "caption",
    )
    if not data.attrs["conserves_probability"]:
        introduction += markup.paragraph(
            "The model states its outflows, and does not conserve probability.", "warning"
        )
    findings = (tables.range_table(data, summary), tables.uncertainty_table(data, measures))
    sections = {
        "Results": "".join(map(markup.table, findings)),
        "What matters most": markup.table(tables.sobol_table(indices))
        + markup.table(tables.ranking_table(summary)),
        "Blocks and cut sets": blocks_section(data, model),
        "Comparison": markup.table(comparison),
        "Plots": _plots(data, summary, indices),
        "Flagged points": markup.table(_flagged_table(data)) if summary.flagged else "",
        "Undefined results": markup.table(tables.gap_table(summary)),
        "Study": _study(data, model),
        "Model": _model(data, model, why_absent),
        "Provenance": markup.table(_provenance(data)),
    }
    with user_file(Path(out).expanduser()) as temporary:
        temporary.write_text(
            markup.page(data.attrs["model_name"], introduction, sections), encoding="utf-8"
        )


def _stored_model(cube: xr.Dataset) -> tuple[Model | None, str]:
    source = stored_source(cube.attrs)
    if source.format == "python":
        return None, "The generator was a Python function, which a cube cannot hold."
    try:
        return load_with(source, {}), ""
    except JaxrelError as error:  # an earlier release may have misread it
        return None, f"Check these results, as the model is now refused: {error}"


def _pictures(
    cube: xr.Dataset, summary: Summary, indices: Sequence[tuple[str, xr.Dataset]]
) -> Iterator[str]:
    def panel(measure: str, kind: str | None = None, x: str | None = None) -> str:
        drawn = new_figure(*_PANEL)
        draw_panel(drawn, (1, 1, 1), cube, measure, kind, x)
        meaning = cube[measure].attrs["long_name"]
        drawn.suptitle(
            literal(
                f"What moves the {meaning}"
                if kind == "tornado"
                else meaning[0].upper() + meaning[1:]
            ),
            fontsize=11,
        )
        return markup.picture(drawn, f"{kind or 'plot'} of {measure}")

    for measure in summary.ranges:
        varies = cube[measure].size > 1
        if varies or measure in summary.rankings:
            yield panel(measure)
        # With few times, the first chart is over the parameters instead.
        if (
            1 < cube[measure].sizes.get("time", 0) <= 5
            and cube["status"].ndim > 1
            and not sample_of(cube)
        ):
            yield panel(measure, "curves", "time")
    for label, found in indices:
        if found.sizes and not found["total_order"].isnull().all():
            drawn = new_figure(*_PANEL)
            draw_sobol(drawn.add_subplot(), found, f"Sobol indices of {label}")
            yield markup.picture(drawn, f"Sobol indices of {label}")
    # One random point would be a poor place for a tornado.
    for measure in summary.rankings if not sample_of(cube) else ():
        if cube[measure].size > 1:
            yield panel(measure, "tornado")


def _plots(cube: xr.Dataset, summary: Summary, indices: Sequence[tuple[str, xr.Dataset]]) -> str:
    kept: list[str] = []
    for picture in _pictures(cube, summary, indices):
        if len(kept) == _MOST_PICTURES or sum(map(len, (*kept, picture))) > _MOST_PICTURE_BYTES:
            return markup.gallery(kept) + markup.paragraph(
                "More plots fit this cube; `jaxrel plot` draws them.", "caption"
            )
        kept.append(picture)
    note = "The small line above a plot says where the cube's other dimensions were cut."
    return markup.paragraph(note, "caption") * (len(cube.dims) > 2 and bool(kept)) + markup.gallery(
        kept
    )


def _flagged_table(cube: xr.Dataset) -> Table:
    status, rows = cube["status"], list[Sequence[str]]()
    for piece in pieces_of(status):
        for place in np.argwhere(read_piece(status, piece))[: _MOST_LISTED_POINTS - len(rows)]:
            point = status.isel(
                {dim: span.start + k for (dim, span), k in zip(piece.items(), place)}
            )
            rows.append(
                [
                    *(value_text(c.item()) for c in point.coords.values()),
                    EXPLANATIONS[Status(point.item())],
                ]
            )
        if len(rows) == _MOST_LISTED_POINTS:
            break
    return Table(
        f"Every result is NaN at these points. At most {_MOST_LISTED_POINTS} are listed.",
        [*map(str, status.coords), "reason"],
        rows,
    )


def _setting(cube: xr.Dataset, name: str, fixed: dict[str, Any]) -> str:
    if law := sample_of(cube).get("distributions", {}).get(name):
        return f"{law['law']}: " + ", ".join(
            f"{key} {x if isinstance(x, str) else format(x, 'g')}"
            for key, x in law.items()
            if key != "law"
        )
    if name in fixed:
        return (
            "differs between the models" if isinstance(fixed[name], dict) else figure(fixed[name])
        )
    tally = value_range(cube[name])
    low, high, count = tally.low, tally.high, cube[name].size
    return f"{count:,} values from {figure(low)} to {figure(high)}" if count > 1 else figure(low)


def _study(cube: xr.Dataset, model: Model | None) -> str:
    fixed = json.loads(cube.attrs["fixed_parameters"])
    swept = [str(x) for x, c in cube.coords.items() if c.dtype.kind == "f" and x != "time"]
    known = model.parameters if model else {}
    rows: list[Sequence[str]] = [
        (
            name,
            _setting(cube, name, fixed),
            *((known[name].unit, known[name].description) if name in known else ("", "")),
        )
        for name in (*swept, *fixed)
    ]
    if "time" in cube.coords:
        rows.insert(
            len(swept),
            ("time", _setting(cube, "time", {}), cube["time"].attrs.get("units", ""), ""),
        )
    sample = sample_of(cube)
    drawn = (
        f"Samples: method {sample['method']}, n = {sample['n']:,}, seed {sample['seed']}."
        if sample
        else ""
    )
    record = {key: value for key, value in json.loads(cube.attrs["study"]).items() if value}
    text = yaml.safe_dump(record, sort_keys=False, allow_unicode=True, default_flow_style=None)
    table = Table(drawn, ("parameter", "setting", "unit", "meaning"), rows)
    return markup.table(table) + markup.folded("The study in full", text)


def _model(cube: xr.Dataset, model: Model | None, why_absent: str) -> str:
    text = markup.folded("The model's text", cube.attrs["model_text"])
    if model is None:
        return markup.paragraph(why_absent) + text
    facts = f"{size_of(model)}."
    facts += "".join(f" {name} = {value}." for name, value in model.constants.items())
    facts += "".join(
        f" The time to {event} is {law.kind}." for event, law in model.durations.items()
    )
    study = json.loads(cube.attrs["study"])
    if study["constants"] or any("model" in scenario for scenario in study["scenarios"].values()):
        facts = f"The first of the study's models, {model.name}: {facts}"
    diagram = markup.paragraph("The chain is too large to draw.", "caption") * bool(model.size)
    if 0 < model.size <= MOST_DRAWN_STATES:
        drawn = markup.picture(diagram_figure(model), "state diagram")
        diagram = drawn if len(drawn) < _MOST_PICTURE_BYTES / 3 else diagram
    return markup.paragraph(facts) + markup.paragraph(model.citation, "caption") + diagram + text


def _provenance(cube: xr.Dataset) -> Table:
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
