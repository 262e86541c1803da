"""The causes of lost production, the largest first, with their running share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxrel.views.plant_tables import Loss
from jaxrel.views.plots.canvas import literal, new_figure
from jaxrel.views.plots.grid_charts import LOWERS, RAISES

_MOST_BARS = 14


def pareto_figure(losses: Sequence[Loss]) -> Figure:
    shown, rest = list(losses[:_MOST_BARS]), losses[_MOST_BARS:]
    if rest:
        shown.append(Loss(f"{len(rest)} others", *np.sum([x[1:] for x in rest], axis=0)))
    figure = new_figure(8.6, 4.2)
    axes, places = figure.add_subplot(), np.arange(len(shown))
    unplanned, planned = np.array([x[1:3] for x in shown]).T
    axes.bar(places, unplanned, 0.7, color=LOWERS, label="unplanned")
    axes.bar(places, planned, 0.7, bottom=unplanned, color=RAISES, label="planned")
    axes.set_xticks(places, [literal(x.name) for x in shown], rotation=40, ha="right")
    axes.set_ylabel("lost production [hours of full output a year]")
    axes.set_ylim(0, 1.08 * (unplanned + planned).max())
    axes.legend(loc="center right")
    running = axes.twinx()
    totals = np.cumsum(unplanned + planned)
    running.plot(
        places, 100 * totals / totals[-1], "o-", color="#333333", markersize=3.5, linewidth=1
    )
    running.set(ylim=(0, 105), ylabel="running share [%]")
    return figure
