"""A fit's checks: observed against expected."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.errors import JaxrelError
from jaxrel.formats.fits import Fit
from jaxrel.views.plots.canvas import literal, new_figure
from jaxrel.views.plots.grid_charts import LOWERS, RAISES
from jaxrel.views.wording import three_digits

_MOST_ROWS = 18


def fit_figure(fit: Fit, title: str | None = None) -> Figure:
    if not fit.converged:
        raise JaxrelError(fit.message)
    rows = max(min(len(check["rows"]), _MOST_ROWS) for check in fit.checks)
    figure = new_figure(6.6 * len(fit.checks), max(4.2, 1.2 + 0.34 * rows))
    for k, check in enumerate(fit.checks):
        axes = figure.add_subplot(1, len(fit.checks), k + 1)
        if "curves" in check:
            _draw_survival(axes, check["curves"], fit.time_unit)
            axes.set_title(literal(check["title"].rpartition(", observed")[0]), fontsize=9)
        else:
            _draw_counts(axes, check)
        axes.legend(fontsize=9)
    figure.suptitle(literal(title or f"Fit of {fit.model}"), fontsize=11)
    return figure


def _draw_survival(axes: Axes, curves: dict[str, Any], time_unit: str) -> None:
    times, shares = curves["observed"]
    axes.step([0, *times], [1, *shares], where="post", color=RAISES, label=curves["name"])
    axes.plot(*curves["expected"], color=LOWERS, label="fitted model")
    axes.set(xlabel=literal("time" + f" [{time_unit}]" * bool(time_unit)), ylabel="share")
    axes.grid(alpha=0.3)


def _draw_counts(axes: Axes, check: dict[str, Any]) -> None:
    rows = sorted(check["rows"], key=lambda row: -max(row[1:]))[:_MOST_ROWS]
    places = np.arange(len(rows))
    for column, label, colour, shift in (
        (1, "observed", RAISES, -0.2),
        (2, "expected", LOWERS, 0.2),
    ):
        values = [row[column] for row in rows]
        bars = axes.barh(places + shift, values, 0.38, color=colour, label=label)
        axes.bar_label(bars, list(map(three_digits, values)), padding=3, fontsize=8)
    axes.set_yticks(places, [literal(row[0][:44]) for row in rows])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_xlabel(literal(check["title"].lower()))
