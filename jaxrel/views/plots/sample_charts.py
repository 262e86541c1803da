"""Charts of sampled cubes: histograms, bands and Sobol indices."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxrel.views.plots.canvas import literal
from jaxrel.views.plots.grid_charts import LOWERS, RAISES, axis_label, scale_axis, scale_values
from jaxrel.views.plots.scales import value_scale
from jaxrel.views.plots.sil_bands import shade_sil_bands

_BINS = 40
_MOST_PARAMETERS = 20


def draw_histogram(axes: Axes, array: xr.DataArray) -> None:
    values = array.values[np.isfinite(array.values)]
    axes.set(xlabel=axis_label(array), ylabel="share of the samples")
    if not len(values) or np.ptp(values) <= 1e-14 * np.abs(values).max():
        text = f"always {values[0]:.6g}" if len(values) else "no finite values"
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center")
        return
    low, high = values.min(), values.max()
    if value_scale(values, array.attrs.get("units") == "1") == "logit" and high < 1:
        axes.set_xscale("logit")
        edges = 1 - np.geomspace(1 - low, 1 - high, _BINS + 1)
    elif low > 0 and (high > 30 * low or "sil_measure" in array.attrs):
        axes.set_xscale("log")
        edges = np.geomspace(low, high, _BINS + 1)
    else:
        axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5), useMathText=True)
        axes.locator_params(axis="x", nbins=5)
        edges = np.linspace(low, high, _BINS + 1)
    axes.stairs(
        np.histogram(values, edges)[0] / array.size, edges, fill=True, color=RAISES, alpha=0.75
    )
    first, median, last = np.quantile(values, [0.05, 0.5, 0.95])
    axes.axvline(median, color="black", linewidth=1.2, label="median")
    axes.axvline(first, color="black", linewidth=0.8, linestyle="--")
    axes.axvline(last, color="black", linewidth=0.8, linestyle="--", label="5% to 95%")
    shade_sil_bands(axes, array, "x")
    axes.legend(fontsize=8)


def draw_bands(axes: Axes, array: xr.DataArray, x: str) -> None:
    table = array.sortby(x).transpose(x, "point")
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    rows = [row[~np.isnan(row)] for row in table.values]
    bands = np.array(
        [
            np.quantile(row, levels, method="inverted_cdf") if len(row) else [np.nan] * 5
            for row in rows
        ]
    ).T
    along = table[x].values
    axes.fill_between(
        along, bands[0], bands[4], color=RAISES, alpha=0.18, linewidth=0, label="5% to 95%"
    )
    axes.fill_between(
        along, bands[1], bands[3], color=RAISES, alpha=0.35, linewidth=0, label="25% to 75%"
    )
    axes.plot(along, bands[2], color=RAISES, label="median")
    scale_axis(axes, along, axis_label(table[x]))
    scale_values(axes, array, bands.ravel())
    axes.legend(fontsize=8)


def draw_sobol(axes: Axes, indices: xr.Dataset, title: str) -> None:
    shown = indices.isel(parameter=slice(_MOST_PARAMETERS))
    places = np.arange(shown.sizes["parameter"])
    for name, shift, colour in (("first_order", -0.2, RAISES), ("total_order", 0.2, LOWERS)):
        margin = (shown[f"{name}_high"] - shown[name]).values
        axes.barh(
            places + shift,
            shown[name].values,
            0.38,
            xerr=margin,
            color=colour,
            label=name.replace("_", " "),
        )
    axes.set_yticks(places, [literal(name) for name in shown["parameter"].values])
    axes.invert_yaxis()
    axes.set_xlabel("share of the variance, with 95% intervals")
    axes.set_title(literal(textwrap.fill(title, 60)), fontsize=11)
    axes.legend(fontsize=8)
