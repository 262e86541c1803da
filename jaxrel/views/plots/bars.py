"""Bar charts, with the longest bar first."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxrel.analysis.cubes.errors import INTERVAL
from jaxrel.model.chain import Reals
from jaxrel.views.plots.canvas import literal
from jaxrel.views.plots.grid_charts import LOWERS, RAISES, axis_label, margins_of
from jaxrel.views.plots.scales import scale_of
from jaxrel.views.plots.sil_bands import shade_sil_bands
from jaxrel.views.wording import rounded, three_digits

_MOST_BARS = 14
_LONGEST_NAME = 44
_NEAR_ONE = 0.9


def draw_signed(
    axes: Axes, labels: Sequence[str], values: Reals, label: str, margins: Reals | None = None
) -> None:
    margins = np.zeros(len(values)) if margins is None else margins
    texts = [f"{rounded(x, y / INTERVAL) + 0.0:.3g}" for x, y in zip(values, margins)]
    _draw(axes, labels, values, texts, label, margins)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False


def draw_values(axes: Axes, labels: Sequence[str], array: xr.DataArray) -> None:
    values, label = np.atleast_1d(array.values), axis_label(array)
    margins = (
        np.zeros(len(values)) if (given := margins_of(array)) is None else np.atleast_1d(given)
    )
    texts = [three_digits(rounded(x, y / INTERVAL)) for x, y in zip(values, margins)]
    if array.attrs.get("units") == "1" and ((values > _NEAR_ONE) & (values < 1)).all():
        margins = margins / (1 - values) / np.log(10)
        values, label = -np.log10(1 - values), f"nines of the {label}"  # or all would look alike
    longest = _draw(axes, labels, values, texts, label, margins)
    if scale_of(array, longest) == "log":
        axes.set_xscale("log")
    shade_sil_bands(axes, array, "x")


def _draw(
    axes: Axes,
    labels: Sequence[str],
    values: Reals,
    texts: Sequence[str],
    label: str,
    margins: Reals,
) -> Reals:
    """Gives the values that it shows."""
    kept = np.argsort(-np.nan_to_num(np.abs(values), nan=-1), kind="stable")[:_MOST_BARS]
    shown, places = values[kept], range(len(kept))
    colours = [LOWERS if value < 0 else RAISES for value in shown]
    lengths, whiskers = (np.where(np.isfinite(x), x, 0) for x in (shown, margins[kept]))
    bars = axes.barh(
        places, lengths, 0.65, color=colours, xerr=whiskers if whiskers.any() else None
    )
    axes.bar_label(
        bars, [texts[k].replace("nan", "undefined") for k in kept], padding=3, fontsize=9
    )
    names = (
        textwrap.fill(str(labels[k]), _LONGEST_NAME, max_lines=1, placeholder=" ...") for k in kept
    )
    axes.set_yticks(places, list(map(literal, names)))
    spare = max(3 - len(kept), 0) / 2
    axes.set_ylim(len(kept) - 0.4 + spare, -0.6 - spare)
    axes.margins(x=0.25)
    axes.set_xlabel(
        label + f"\n(the largest {_MOST_BARS} of {len(values):,})" * (len(values) > len(kept))
    )
    return np.asarray(shown)
