"""Plot a cube: choose a chart from its shape, and cut away what the chart cannot show."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.analysis.cubes.errors import INTERVAL, elasticity_error, errors_of
from jaxrel.analysis.cubes.expressions import with_expressions
from jaxrel.analysis.cubes.phases import schedule_in
from jaxrel.analysis.cubes.slicing import (
    is_categorical,
    select_slice,
    slice_caption,
    thinned,
    typical_slice,
    variable_of,
)
from jaxrel.analysis.cubes.verdicts import graded
from jaxrel.analysis.importance.causes import may_have_blocks
from jaxrel.analysis.sensitivity.ranking import elasticities_in
from jaxrel.analysis.sensitivity.samples import independent_points, sample_of
from jaxrel.cube.outputs import Output
from jaxrel.cube.reading import CubeLike, PathLike, measure_names, opened
from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.fits import Fit, load_fit
from jaxrel.measures.catalogue import COMPLEMENTS
from jaxrel.views.plots import grid_charts
from jaxrel.views.plots.bars import draw_signed, draw_values
from jaxrel.views.plots.canvas import literal, new_figure, save_figure
from jaxrel.views.plots.fit_charts import fit_figure
from jaxrel.views.plots.phase_marks import mark_phases
from jaxrel.views.plots.probability_paper import ranking_figure
from jaxrel.views.plots.sample_charts import draw_bands, draw_histogram
from jaxrel.views.wording import failed_in

KINDS = ("curves", "heatmap", "surface", "tornado", "bars", "scatter", "histogram", "bands")
_MOST_CURVES, _MOST_LABELLED_CURVES = 8, 24
_MOST_ALONG = {"curves": 2000, "heatmap": 300, "surface": 50, "scatter": 4000, "bands": 60}
_MOST_SAMPLES = 200_000


@dataclass(frozen=True)
class _Panel:
    measure: str
    kind: str
    x: str | None = None  # a dimension; for a scatter, a parameter
    by: str | None = None  # the second dimension shown


def plot(
    cube: CubeLike | Fit | dict[str, list[Fit]],
    measures: str | Sequence[str] | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    select: Mapping[str, Any] | None = None,
    title: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Figure:
    """Draw one panel for each measure, and return the matplotlib figure.

    Args:
        cube: a Dataset or a path; or a fit or its file, whose checks are then drawn; or the
            result of `rank_laws`, for its probability plots.
        measures: variables of the cube, derivatives included; by default all its measures.
        kind: one of `KINDS`; by default it follows from the cube's shape.
        x: the dimension or parameter on the horizontal axis.
        select: dimension -> value or values; the nearest are taken. Other dimensions that the
            chart cannot show are cut in the middle, and the panel says where.
        title: by default the model's name.
        out: a .png, .svg or .pdf file to write.
        overwrite: replace a file there even if jaxrel did not write it.

    Example:
        >>> cube = jaxrel.sweep("duplex", "mttf", grid={"mu": {"geomspace": [0.01, 1, 20]}})
        >>> len(jaxrel.plot(cube, out="mttf.png").axes)
        1
    """
    if kind is not None and kind not in KINDS:
        raise JaxrelError(unknown("kind of plot", kind, KINDS))
    if isinstance(cube, str | os.PathLike) and os.fspath(cube).lower().endswith(".json"):
        cube = load_fit(cube)
    if isinstance(cube, Fit):
        figure = fit_figure(cube, title)
    elif isinstance(cube, dict):
        figure = ranking_figure(cube, title)
    else:
        with opened(cube) as data:
            figure = _cube_figure(select_slice(graded(data), select), measures, kind, x, title)
    if out is not None:
        save_figure(figure, Output.of(out, overwrite))
    return figure


def _cube_figure(
    data: xr.Dataset,
    measures: str | Sequence[str] | None,
    kind: str | None,
    x: str | None,
    title: str | None,
) -> Figure:
    names = [measures] if isinstance(measures, str) else list(measures or measure_names(data))
    data = with_expressions(data, names)
    columns = min(len(names), 2 if len(names) == 4 else 3)
    rows = -(-len(names) // columns)
    figure = new_figure((6.6 if len(names) == 1 else 5.4) * columns, 4.2 * rows + 0.3)
    for k, name in enumerate(names):
        draw_panel(figure, (rows, columns, k + 1), data, name, kind, x)
    heading = title or data.attrs.get("model_name", "")
    figure.suptitle(literal(textwrap.fill(heading, 75 * columns)), fontsize=11)
    return figure


def draw_panel(
    figure: Figure,
    position: tuple[int, int, int],
    cube: xr.Dataset,
    measure: str,
    kind: str | None = None,
    x: str | None = None,
) -> Axes:
    if (
        "varied" in cube.coords
        and "wrt" in variable_of(cube, measure).dims
        and cube.sizes["wrt"] > 1
    ):
        # One at a time, the derivative of interest is by the parameter that is varied.
        by_own = cube["varied"].isin(cube["wrt"].values).values
        if by_own.ndim and by_own.any():
            cube = cube.isel(point=by_own)
            cube = cube.sel(wrt=cube["varied"])
    panel = _choose(cube, measure, kind, x)
    axes: Axes = figure.add_subplot(*position, projection="3d" if panel.kind == "surface" else None)
    _draw(axes, cube, panel)
    return axes


def _choose(cube: xr.Dataset, measure: str, kind: str | None, x: str | None) -> _Panel:
    array = variable_of(cube, measure)
    free = [str(dim) for dim in array.dims if cube.sizes[dim] > 1]
    labelled = [dim for dim in free if is_categorical(cube, dim)]
    numeric = [dim for dim in free if dim not in labelled and dim != "point"]
    along_points = [
        str(name)
        for name, c in array.coords.items()
        if c.dims == ("point",) and c.dtype.kind == "f"
    ]
    if x is not None and x not in (*numeric, *along_points):
        raise JaxrelError(unknown(f"axis of {measure}", x, [*numeric, *along_points]))
    # The horizontal axis: the one asked for, else time if it is well resolved, else the longest.
    numeric.sort(
        key=lambda dim: (dim != x, not (dim == "time" and cube.sizes[dim] > 5), -cube.sizes[dim])
    )

    is_sampled = kind is None and sample_of(cube) and x not in along_points
    if is_sampled or kind in ("histogram", "bands"):
        if "point" not in array.dims or (kind == "bands" and not numeric):
            raise JaxrelError("a histogram needs a cube of samples; bands need times or a grid too")
        return (
            _Panel(measure, "bands", numeric[0], "point")
            if numeric and kind != "histogram"
            else _Panel(measure, "histogram", by="point")
        )
    if "point" in free and kind in (None, "curves", "scatter") and x not in numeric:
        if "varied" in cube.coords and kind != "scatter":
            return _Panel(measure, "curves", "point")
        if (
            kind == "scatter"
            or x
            or len(along_points) > 1
            or cube.sizes["point"] > _MOST_ALONG["curves"]
        ):
            return _Panel(measure, "scatter", x or along_points[0])
        return _Panel(measure, "curves", along_points[0])
    if kind is None:
        if len(numeric) > 1 and not labelled and cube.sizes[numeric[1]] > _MOST_CURVES:
            kind = "heatmap"
        else:
            kind = (
                "curves"
                if numeric
                else "tornado"
                if f"d_{measure}" in cube and not labelled
                else "bars"
            )
    if kind == "tornado":
        if f"d_{measure}" not in cube:
            raise JaxrelError(f"a tornado needs derivatives of {measure}; run the study with wrt")
        return _Panel(measure, kind)
    if kind == "bars":
        return _Panel(measure, kind, by=labelled[-1] if labelled else None)
    if kind == "scatter":
        raise JaxrelError("a scatter needs a cube of points, not a grid")
    if len(numeric) < (1 if kind == "curves" else 2):
        raise JaxrelError(f"{measure} varies along too few numeric dimensions for {kind}")
    others = (labelled if kind == "curves" else []) + numeric[1:]
    return _Panel(measure, kind, numeric[0], others[0] if others else None)


def _draw(axes: Axes, cube: xr.Dataset, panel: _Panel) -> None:
    x = "point" if panel.x is not None and panel.x not in cube.dims else panel.x
    cut = [str(dim) for dim in cube[panel.measure].dims if dim not in (x, panel.by)]
    cube = typical_slice(cube, cut)
    if panel.by == "point":
        # The first samples: those at a stride of a Sobol sequence would be far from even.
        cube = independent_points(cube).isel(point=slice(_MOST_SAMPLES))
    elif panel.kind == "scatter" and sample_of(cube):
        cube = independent_points(cube).isel(point=slice(_MOST_ALONG["scatter"]))
    most = {dim: _MOST_ALONG.get(panel.kind, cube.sizes[dim]) for dim in (x, panel.by) if dim}
    most |= {"point": _MOST_SAMPLES} if panel.by == "point" else {}
    if panel.kind == "curves" and panel.by:
        most[panel.by] = (
            _MOST_LABELLED_CURVES if is_categorical(cube, panel.by) else _MOST_CURVES + 2
        )
    before = cube.sizes[panel.by] if panel.by else 0
    cube = thinned(cube, most)
    array = cube[panel.measure].compute()
    if panel.by in ("state", "mode") and "model_text" in cube.attrs and may_have_blocks(cube):
        array = array.assign_coords(
            {panel.by: [failed_in(x, "," not in x) for x in array[panel.by].values]}
        )
    caption = slice_caption(array)
    if panel.kind == "curves" and panel.by and cube.sizes[panel.by] < before:
        caption = f"{caption}; {cube.sizes[panel.by]} of {before:,} curves".lstrip("; ")
    if (errors := errors_of(cube, panel.measure)) is not None:
        is_drawn = panel.kind in ("curves", "bars", "scatter", "tornado")
        if is_drawn:
            array = array.assign_coords({grid_charts.MARGIN: INTERVAL * errors.variable})
        note = (
            "with 95% intervals" if is_drawn else f"standard errors up to {float(errors.max()):.1g}"
        )
        caption = f"{caption}; simulated, {note}".lstrip("; ")
    axes.set_title(literal(textwrap.fill(caption, 70)), fontsize=8)

    if panel.kind == "tornado":
        _draw_tornado(axes, cube, panel.measure)
    elif panel.kind == "bars":
        labels = array[panel.by].values.tolist() if panel.by else [panel.measure]
        draw_values(axes, labels, array)
    elif panel.kind == "histogram":
        draw_histogram(axes, array)
    elif panel.kind == "bands":
        draw_bands(axes, array, str(panel.x))
    elif panel.kind == "scatter":
        grid_charts.draw_scatter(axes, array, str(panel.x))
    elif panel.x == "point":
        _draw_one_at_a_time(axes, array)
    elif panel.kind == "curves":
        array = array.swap_dims(point=panel.x) if x == "point" else array
        grid_charts.draw_family(axes, array, str(panel.x), panel.by)
    else:
        draw = grid_charts.draw_heat_map if panel.kind == "heatmap" else grid_charts.draw_surface
        draw(axes, array, str(panel.x), str(panel.by))
    if panel.x == "time" and panel.kind != "surface" and (schedule := schedule_in(cube)):
        mark_phases(axes, schedule)


def _draw_tornado(axes: Axes, cube: xr.Dataset, measure: str) -> None:
    found = {name: values.item() for name, values in elasticities_in(cube, measure)}
    meaning = cube[measure].attrs.get("long_name", measure)
    label = f"% change of {'1 - ' * (measure in COMPLEMENTS)}{meaning} per % change of each"
    names, values = list(found), np.array(list(found.values()))
    errors = np.array([elasticity_error(cube, measure, name) or 0.0 for name in names])
    draw_signed(axes, names, values, literal(textwrap.fill(label, 55)), INTERVAL * errors)


def _draw_one_at_a_time(axes: Axes, array: xr.DataArray) -> None:
    curves = []
    for name in dict.fromkeys(map(str, array["varied"].values)):
        own = array[array["varied"].values == name]
        curves.append(
            grid_charts.Curve(name, own[name].values, own.values, grid_charts.margins_of(own))
        )
    grid_charts.draw_curves(axes, array, curves, "value of the varied parameter", "varied")
