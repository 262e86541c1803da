"""The kinds of chart. Each draws an array that has been cut down to the dimensions it shows."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxrel.analysis.cubes.slicing import label_of, value_text
from jaxrel.model.chain import Reals
from jaxrel.views.plots.canvas import literal
from jaxrel.views.plots.scales import axis_scale, scale_of, value_scale
from jaxrel.views.plots.sil_bands import outline_sil_bands, shade_sil_bands

_MOST_MARKED_POINTS, _MOST_MARKED_CURVES = 15, 4
_DASHES = ("-", "--", ":", "-.")
MARGIN = "(margin)"  # a coordinate of simulated values: half the width of their 95% intervals
RAISES, LOWERS = "#2b7bba", "#d9772b"


class Curve(NamedTuple):
    label: str
    x: Reals
    y: Reals
    margin: Reals | None = None  # of a simulated curve


def margins_of(array: xr.DataArray) -> Reals | None:
    return (
        np.asarray(array[MARGIN].transpose(*array.dims).values) if MARGIN in array.coords else None
    )


def axis_label(array: xr.DataArray, width: int = 48) -> str:
    return literal(textwrap.fill(label_of(array), width))


def _finite(values: Reals) -> Reals:
    return np.where(np.isfinite(values), values, np.nan)


def scale_values(axes: Axes, array: xr.DataArray, values: Reals) -> None:
    scale = scale_of(array, values)
    axes.set_yscale(scale, **({} if scale == "linear" else {"nonpositive": "mask"}))
    if scale == "linear":
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 6), useMathText=True)
    axes.set_ylabel(axis_label(array, 40))
    axes.grid(alpha=0.3)
    shade_sil_bands(axes, array, "y")
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "no finite values", transform=axes.transAxes, ha="center")


def scale_axis(axes: Axes, values: Reals, label: str) -> None:
    if axis_scale(values) == "log":
        axes.set_xscale("log", nonpositive="mask")
    axes.set_xlabel(label)


def draw_curves(
    axes: Axes,
    array: xr.DataArray,
    curves: Sequence[Curve],
    x_label: str,
    legend: str = "",
    ordered: bool = False,
) -> None:
    """`ordered` curves belong to rising values of a parameter, and get a colour ramp."""
    for k, curve in enumerate(curves):
        order = np.argsort(curve.x)
        ramp = matplotlib.colormaps["viridis"](0.88 * k / max(len(curves) - 1, 1))
        colour = ramp if ordered else f"C{k % 10}"
        if curve.margin is not None:
            low, high = (_finite((curve.y + x * curve.margin)[order]) for x in (-1, 1))
            axes.fill_between(curve.x[order], low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(
            curve.x[order],
            _finite(curve.y[order]),
            linestyle="-" if ordered else _DASHES[k // 10 % 4 if len(curves) > 4 else k],
            color=colour,
            marker="o" if len(order) <= _MOST_MARKED_POINTS else "",
            markersize=3.5,
            label=literal(curve.label),
        )
    if len(curves) <= _MOST_MARKED_CURVES and "time" not in array.dims:
        for curve in curves:
            _mark_the_best(axes, curve)
    settings = np.concatenate([curve.x for curve in curves])
    scale_axis(axes, settings, x_label)
    if settings.dtype.kind == "i" and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    scale_values(axes, array, np.concatenate([curve.y for curve in curves]))
    if len(curves) > 1:
        beside: dict[str, Any] = (
            {"loc": "upper left", "bbox_to_anchor": (1 + 0.12 * ("sil_measure" in array.attrs), 1)}
            if len(curves) > 6
            else {}
        )
        axes.legend(
            title=literal(legend),
            fontsize=8,
            title_fontsize=8,
            ncols=1 + len(curves) // 22,
            **beside,
        )


def _mark_the_best(axes: Axes, curve: Curve) -> None:
    """Whether less or more is better, a setting at which the curve turns is the one to know."""
    order = np.argsort(curve.x)
    x, y = curve.x[order], curve.y[order]
    if not np.isfinite(y).all():
        return
    noise = 1e-9 * abs(y).max() + (0.0 if curve.margin is None else curve.margin.max())
    for word, sign in (("lowest", 1), ("highest", -1)):
        best = int(np.argmin(sign * y))
        if (sign * (y[[0, -1]] - y[best]) > noise).all():
            axes.scatter(x[best], y[best], s=110, facecolors="none", edgecolors="black", zorder=3)
            text, place = f"{word} at {value_text(x[best])}", (x[best], y[best])
            axes.annotate(
                text,
                place,
                (0, 14 * sign),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=9,
            )


def draw_family(axes: Axes, array: xr.DataArray, x: str, by: str | None) -> None:
    array = array.transpose(*([by] if by else []), x)
    labels, margins = array[by].values.tolist() if by else [""], margins_of(array)
    table = array.values.reshape(len(labels), -1)
    curves = [
        Curve(
            value_text(label),
            array[x].values,
            table[k],
            None if margins is None else margins.reshape(table.shape)[k],
        )
        for k, label in enumerate(labels)
    ]
    draw_curves(axes, array, curves, axis_label(array[x]), by or "", not isinstance(labels[0], str))


def _sheet(array: xr.DataArray, x: str, y: str) -> tuple[Reals, Reals, Reals]:
    ordered = array.load().sortby([x, y]).transpose(y, x).dropna(x, how="all").dropna(y, how="all")
    ordered = ordered if ordered.size else array.transpose(y, x)
    return ordered[x].values, ordered[y].values, _finite(ordered.values)


def _edges(centres: Reals, log: bool) -> Reals:
    scaled = np.log(centres) if log else centres
    if len(scaled) == 1:
        edges = scaled[0] + np.array([-0.5, 0.5])
    else:
        edges = np.r_[scaled[0], (scaled[1:] + scaled[:-1]) / 2, scaled[-1]]
    return np.asarray(np.exp(edges) if log else edges)


def draw_heat_map(axes: Axes, array: xr.DataArray, x: str, y: str) -> None:
    xs, ys, values = _sheet(array, x, y)
    log_x, log_y = (axis_scale(along) == "log" and along.min() > 0 for along in (xs, ys))
    norm = LogNorm() if scale_of(array, values) == "log" else Normalize()
    mesh = axes.pcolormesh(_edges(xs, log_x), _edges(ys, log_y), values, norm=norm, rasterized=True)
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    axes.set(xlabel=axis_label(array[x]), ylabel=axis_label(array[y], 40), facecolor="#dddddd")
    outline_sil_bands(axes, array, xs, ys, values)
    bar = axes.figure.colorbar(mesh, ax=axes, label=axis_label(array, 40))
    if not isinstance(norm, LogNorm):
        bar.ax.ticklabel_format(useOffset=False, scilimits=(-4, 6), useMathText=True)


def draw_surface(axes: Any, array: xr.DataArray, x: str, y: str) -> None:
    sheet = list(_sheet(array, x, y))
    scales = (axis_scale(sheet[0]), axis_scale(sheet[1]), value_scale(sheet[2]))
    for k, (axis, source) in enumerate(
        zip((axes.xaxis, axes.yaxis, axes.zaxis), (array[x], array[y], array))
    ):
        axis.set_label_text(axis_label(source, 34), fontsize=8)
        if scales[k] == "log":  # matplotlib's 3D axes have no logarithmic scale
            sheet[k] = np.log10(np.where(sheet[k] > 0, sheet[k], np.nan))
            axis.set_major_locator(MaxNLocator(5, integer=True))
            axis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"))
        else:
            axis.set_major_locator(MaxNLocator(5))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}"))
    axes.plot_surface(*np.meshgrid(sheet[0], sheet[1]), sheet[2], cmap="viridis", linewidth=0)
    # Look from the low corner, so that the peak hides nothing.
    heights = np.nan_to_num(sheet[2], nan=np.nanmean(sheet[2]))
    toward = [1 if along[-1].mean() < along[0].mean() else -1 for along in (heights.T, heights)]
    axes.view_init(elev=24, azim=np.degrees(np.arctan2(toward[1], toward[0])) - 12)
    axes.tick_params(labelsize=7)
    axes.zaxis.labelpad = 10
    axes.set_box_aspect(None, zoom=0.88)


def draw_scatter(axes: Axes, array: xr.DataArray, x: str) -> None:
    if (margins := margins_of(array)) is not None:
        axes.errorbar(
            array[x].values, _finite(array.values), _finite(margins), fmt="none", alpha=0.3
        )
    axes.scatter(
        array[x].values,
        _finite(array.values),
        s=6 if array.size > 200 else 20,
        alpha=0.6,
        linewidths=0,
        rasterized=True,
    )
    scale_axis(axes, array[x].values, axis_label(array[x]))
    scale_values(axes, array, array.values)
