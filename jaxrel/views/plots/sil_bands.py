"""The safety integrity levels of IEC 61508, drawn on the charts of PFDavg and PFH."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxrel.model.chain import Reals

_SIL_1_BELOW = {"PFDavg": 1e-1, "PFH": 1e-5}  # each further level is a decade lower


def _bands(array: xr.DataArray) -> Iterator[tuple[str, float, float]]:
    top = _SIL_1_BELOW.get(array.attrs.get("sil_measure", ""), 0.0)
    for level in range(1, 5) if top else ():
        yield f"SIL {level}", top / 10**level, top / 10 ** (level - 1)


def shade_sil_bands(axes: Axes, array: xr.DataArray) -> None:
    bottom, top = axes.get_ylim()
    for k, (name, low, high) in enumerate(_bands(array)):
        if low < top and high > bottom:
            axes.axhspan(low, high, color="tab:green", alpha=0.05 + 0.06 * k, linewidth=0, zorder=0)
            corner = (0.99, min(high, top))
            axes.annotate(
                name,
                corner,
                (0, -3),
                axes.get_yaxis_transform(),
                "offset points",
                ha="right",
                va="top",
            )
            axes.set_ylim(bottom, top)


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
