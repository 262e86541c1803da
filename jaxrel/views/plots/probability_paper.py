"""Probability plots: the lives on axes that make each fitted law a straight line."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy import special

from jaxrel.errors import JaxrelError
from jaxrel.formats.fits import Fit
from jaxrel.model.chain import Reals
from jaxrel.views.plots.canvas import literal, new_figure
from jaxrel.views.plots.grid_charts import LOWERS, RAISES

_PERCENTS = np.array([0.1, 1, 5, 10, 20, 30, 50, 70, 90, 95, 99, 99.9])
_CLOSEST_TICKS = 0.05  # of the axis


def ranking_figure(ranking: Mapping[str, Sequence[Fit]], title: str | None = None) -> Figure:
    rows = {subject: [x for x in fits if x.converged] for subject, fits in ranking.items()}
    if not (columns := max(map(len, rows.values()), default=0)):
        raise JaxrelError("no law could be fitted, so there is nothing to draw")
    figure = new_figure(3.4 * columns, 3.3 * len(rows) + 0.3)
    for row, (subject, fits) in enumerate(rows.items()):
        for column, fit in enumerate(fits):
            axes = figure.add_subplot(len(rows), columns, row * columns + column + 1)
            _draw(axes, fit)
            axes.set_title(
                literal(f"{subject}: {fit.model}\nAIC +{fit.aic - fits[0].aic:.1f}"), fontsize=9
            )
    figure.suptitle(literal(title or "Probability plots, with the best law first"), fontsize=11)
    return figure


def _height(fit: Fit, failed: Reals) -> Reals:
    with np.errstate(all="ignore"):
        if fit.model == "lognormal":
            return np.asarray(special.ndtri(failed))
        shape = fit.params["shape"] if fit.model == "gamma" else 1.0
        return np.asarray(np.log(special.gammaincinv(shape, failed)))


def _draw(axes: Axes, fit: Fit) -> None:
    curves = fit.checks[0]["curves"]
    (times, working), (smooth, expected) = (np.array(curves[x]) for x in ("observed", "expected"))
    before = np.r_[1.0, working[:-1]]
    falls = working < before
    axes.plot(times[falls], _height(fit, 1 - (before + working)[falls] / 2), ".", color=RAISES)
    axes.set(xscale="log", xlabel=f"time [{fit.time_unit}]", ylabel="failed [%]")
    limits = axes.get_xlim(), axes.get_ylim()
    axes.plot(smooth, _height(fit, 1 - expected), color=LOWERS)
    heights = _height(fit, _PERCENTS / 100)
    is_apart = np.diff(heights, prepend=-np.inf) > _CLOSEST_TICKS * np.ptp(limits[1])
    axes.set_yticks(heights[is_apart], [f"{x:g}" for x in _PERCENTS[is_apart]])
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1,) if limits[0][1] > 30 * limits[0][0] else (1, 2, 5))
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.3)
