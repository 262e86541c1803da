"""The report's section on the downtime of a single period, such as the year of an agreement."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.downtime import EXCEEDANCE, distribution_in
from jaxrel.analysis.cubes.verdicts import Bar
from jaxrel.errors import JaxrelError
from jaxrel.model.model import Model
from jaxrel.views.plots.canvas import new_figure
from jaxrel.views.plots.panels import draw_panel
from jaxrel.views.report import markup
from jaxrel.views.wording import value_of

_MOST_MARKS = 5


def downtime_section(cube: xr.Dataset, model: Model | None, bars: Sequence[Bar]) -> str:
    try:
        found = distribution_in(cube, model)
    except JaxrelError as error:
        return markup.paragraph(f"There is no distribution of the downtime: {error}", "caption")
    if found is None:
        return ""
    drawn, levels = new_figure(7.0, 4.0), cube["level"]
    axes = draw_panel(drawn, (1, 1, 1), found.cube, EXCEEDANCE, "curves", "level")
    axes.set_xscale("linear")
    axes.axvline(found.mean, color="grey", linestyle=":", label="mean")
    for level in np.atleast_1d(levels.values) if levels.size <= _MOST_MARKS else ():
        axes.axvline(level, color="black", linewidth=0.8, label=f"level {value_of(levels, level)}")
    for bar in (x for x in bars if x.measure == EXCEEDANCE):
        axes.axhline(bar.level, color="C3", linestyle="--", linewidth=0.8, label="target")
    axes.legend(fontsize=8)
    text = (
        f"The downtime within {value_of(cube['time'], float(cube['time'].max()))} has a mean of "
        f"{value_of(levels, found.mean)} and a standard deviation of "
        f"{value_of(levels, found.deviation)}{f', {found.where}' * bool(found.where)}. The curve "
        "gives the probability that one such period has more downtime than each level."
    )
    return markup.paragraph(text) + markup.diagram(drawn, "distribution of the downtime")
