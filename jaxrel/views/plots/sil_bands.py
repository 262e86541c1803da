"""The safety integrity levels of IEC 61508, drawn on the charts of PFDavg and PFH."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxrel.measures.safety import MODE_OF_FIGURE
from jaxrel.model.chain import Reals

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {"SIL 1": "#d55e00", "SIL 2": "#f0e442", "SIL 3": "#009e73", "SIL 4": "#56b4e9"}


def _bands(array: xr.DataArray) -> Iterator[tuple[str, float, float]]:
    if mode := MODE_OF_FIGURE.get(array.attrs.get("sil_measure", "")):
        yield from ((f"SIL {k}", mode.limit_of(k + 1), mode.limit_of(k)) for k in range(1, 5))


def shade_sil_bands(axes: Axes, array: xr.DataArray, along: Literal["x", "y"]) -> None:
    """The axis grows to whole decades, so that each band is seen with its edges."""
    is_upright = along == "y"
    axis = axes.yaxis if is_upright else axes.xaxis
    if "sil_measure" not in array.attrs or axis.get_scale() != "log":
        return
    least, most = np.log10(axes.get_ylim() if is_upright else axes.get_xlim())
    limits = 10 ** np.floor(least), 10 ** np.ceil(most)
    shade = axes.axhspan if is_upright else axes.axvspan
    for name, low, high in _bands(array):
        if limits[0] < (middle := np.sqrt(low * high)) < limits[1]:
            shade(low, high, color=_COLOURS[name], alpha=0.28, linewidth=0, zorder=0)
            if is_upright:
                axes.text(1.01, middle, name, va="center", transform=axes.get_yaxis_transform())
            else:
                axes.text(
                    middle,
                    1.01,
                    name,
                    ha="center",
                    va="bottom",
                    transform=axes.get_xaxis_transform(),
                )
    axes.set(**{f"{along}lim": limits})
    if not is_upright:
        axes.set_title(axes.get_title(), fontsize=8, pad=18)


def outline_sil_bands(axes: Axes, array: xr.DataArray, xs: Reals, ys: Reals, values: Reals) -> None:
    for name, low, high in _bands(array):
        rows, columns = np.nonzero((values >= low) & (values < high))
        if not len(rows):
            continue
        logs = np.log(np.where(values > 0, values, np.nan))
        axes.contour(
            xs, ys, logs, np.log([low, high]), colors="white", linewidths=1.2, linestyles="solid"
        )
        middle = np.argmin((rows - rows.mean()) ** 2 + (columns - columns.mean()) ** 2)
        backing = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 2}
        axes.text(
            xs[columns[middle]], ys[rows[middle]], name, ha="center", va="center", bbox=backing
        )
