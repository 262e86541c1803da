"""The cube that a study gives."""

import json
import math
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from jaxrel.cube.schema import (
    FORMAT_VERSION,
    LEVEL,
    MULTIRUN,
    NEAR_ONE,
    PHASE,
    QUANTILE,
    ROLE,
    SAFETY,
    SEQUENCE,
    Coordinate,
    Layout,
    bytes_per_point,
    labelled,
    variables_for,
)
from jaxrel.cube.tiling import Tiling
from jaxrel.model.expressions import to_text
from jaxrel.model.probabilities import probabilities_of
from jaxrel.study.study import Study
from jaxrel.version import __version__

_MOST_TILE_BYTES = 24 << 20
_MOST_TILE_POINTS = 1 << 17
_MOST_TILE_OPERATIONS = 2e10  # seconds of work, so that progress shows and little is lost
_MOST_INSPECTED = 1 << 14
_FEWEST_TILES = 16  # so that cores and shards all get some


def layout_of(
    study: Study,
    operations: float,
    chunk_size: int | None,
    memory_gb: float | None,
    notes: Mapping[str, str] | None = None,
) -> Layout:
    """`operations` is the rough cost of one point, and `notes` are attributes from its solvers."""
    model = study.model
    named = {m.axis: study.labels(m.axis) for m in study.measures if m.axis}
    inner: dict[str, tuple[Any, dict[str, str]]] = {
        "time": (study.times, labelled("time", study.time_unit)),
        "state": (named.get("state"), labelled("state")),
        "mode": (named.get("mode"), labelled("failure mode")),
        "phase": (named.get("phase"), labelled(PHASE)),
        "level": (named.get("level"), labelled(LEVEL, study.time_unit)),
        "sequence": (named.get("sequence"), labelled(SEQUENCE)),
        "wrt": (study.wrt, labelled("parameter that the derivative is taken by")),
        "wrt2": (study.wrt, labelled("parameter that the second derivative is taken by")),
        QUANTILE: (
            study.simulation and study.simulation.quantiles,
            labelled("share of the histories"),
        ),
    }
    names = [*(x for axis in study.axes for x in (*axis.columns, *axis.labels)), *study.job]
    texts = {name: to_text(x) for name, x in model.measures.items()}
    texts |= {name: x.text for name, x in model.properties.items()}
    texts |= study.record.get("expressions", {})
    variables = variables_for(
        study.safety, study.time_unit, study.measures, texts, study.order, names, study.simulation
    )
    used = [dim for dim in inner if any(dim in variable.inner_dims for variable in variables)]
    sizes = {axis.dim: axis.size for axis in study.axes} | {dim: len(inner[dim][0]) for dim in used}
    coordinates = [
        Coordinate(name, axis.dim, column, labelled(description or name, unit), is_column=True)
        for axis in study.axes
        for name, column in axis.columns.items()
        for description, unit in [
            (model.parameters[name].description, model.dimensions.unit_of(name))
        ]
    ]
    coordinates += [
        Coordinate(name, axis.dim, values.__getitem__, labelled(name))
        for axis in study.axes
        for name, values in axis.labels.items()
    ]
    coordinates += [Coordinate.listed(dim, *inner[dim]) for dim in used]
    taken = {*sizes, *(x.name for x in coordinates), *(x.name for x in variables)}
    job = {f"job_{name}" if name in taken else name: x for name, x in study.job.items()}
    most_bytes = min(_MOST_TILE_BYTES, (memory_gb or math.inf) * 1e9 / 8)
    most_points = most_bytes / bytes_per_point([x for x in variables if ROLE not in x.attrs], sizes)
    tile_points = chunk_size or _tile_points(study, operations, most_points)
    within_case = Tiling.balanced(study.shape[study.case_axes :], tile_points)
    return Layout(
        tuple(axis.dim for axis in study.axes),
        sizes,
        coordinates,
        variables,
        _attributes(study) | dict(notes or {}) | ({MULTIRUN: json.dumps(job)} if job else {}),
        Tiling(study.shape, (1,) * study.case_axes + within_case.tile),
    )


def _tile_points(study: Study, operations: float, most_points: float) -> int:
    """It depends on the study alone, so that every machine cuts the same tiles."""
    shared = math.prod(study.shape) / _FEWEST_TILES
    most = min(
        _MOST_TILE_POINTS,
        most_points,
        _MOST_TILE_OPERATIONS / operations,
        shared,
    )
    return 1 << max(int(math.log2(most)), 0)


@cache
def _versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "numpy", "scipy", "xarray", "h5py", "h5netcdf")
    own = {"jaxrel": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in libraries}


def _fixed_parameters(study: Study) -> dict[str, Any]:
    """Each is a number; or, where the models differ, {dims, labels, data} with gaps as null."""
    tables = {index: study.fixed(case) for index, case in study.cases.items()}
    axes = study.axes[: study.case_axes]
    frame = {"dims": [a.dim for a in axes], "labels": [a.labels[a.dim].tolist() for a in axes]}
    found: dict[str, Any] = {}
    for name in dict.fromkeys(name for table in tables.values() for name in table):
        values = {table.get(name) for table in tables.values()}
        data = np.full(study.shape[: study.case_axes], None)
        for index, table in tables.items():
            data[index] = table.get(name)
        found[name] = values.pop() if len(values) == 1 else {**frame, "data": data.tolist()}
    return found


def _attributes(study: Study) -> dict[str, Any]:
    model = study.model
    conserves = all(case.model.conserves_probability for case in study.cases.values())
    names = ", ".join(dict.fromkeys(case.model.name for case in study.cases.values()))
    return {
        "Conventions": "CF-1.8",
        "title": names,
        "history": f"computed by jaxrel {__version__}",
        "format_version": FORMAT_VERSION,
        "model_name": names,
        "model_format": model.source.format,
        "model_text": model.source.text,
        "model_options": json.dumps(model.source.options),
        "conserves_probability": int(conserves),
        "study": json.dumps(study.record),
        "fixed_parameters": json.dumps(_fixed_parameters(study)),
        "versions": json.dumps(_versions()),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        **study.texts,
        **({SAFETY: study.safety} if study.safety else {}),
        **({"proof_tested": int(bool(study.safety))} if model.is_tested else {}),
        **({NEAR_ONE: json.dumps(_near_one(study))} if study.wrt else {}),
    }


def _near_one(study: Study) -> list[str]:
    """The probabilities that are mostly above a half, judging by the first values of their axes."""
    values = study.fixed(next(iter(study.cases.values())))
    found = []
    for name in sorted(probabilities_of(study.model).intersection(study.wrt)):
        axis = next((axis for axis in study.axes if name in axis.columns), None)
        seen = (
            axis.columns[name](slice(0, min(axis.size, _MOST_INSPECTED))) if axis else values[name]
        )
        if np.mean((seen > 0.5) & (seen <= 1)) > 0.5:
            found.append(name)
    return found
