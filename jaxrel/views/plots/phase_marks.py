"""Mark the phases of a mission on a chart over time."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.analysis.cubes.phases import Schedule
from jaxrel.views.plots.canvas import literal

_MOST_MARKS = 60  # more would hide the curves
_GREY = "#666666"
_LEAST_GAP = 0.03  # of the chart's width, between two names


def mark_phases(axes: Axes, schedule: Schedule) -> None:
    """A line where each begins, with its name in the first cycle."""
    low, high = axes.get_xlim()
    *starts, cycle = schedule.boundaries
    cycles = int(np.ceil(high / cycle)) if schedule.repeats else 1
    if cycles * len(starts) > _MOST_MARKS:
        return
    for time in (x + k * cycle for k in range(cycles) for x in starts):
        if max(low, 0) < time < high:
            axes.axvline(time, color=_GREY, linewidth=0.7, linestyle=":")
    ends = [*starts[1:], cycle if schedule.repeats else np.inf]
    to_share = axes.transScale + axes.transLimits
    last = -np.inf
    for name, start, end in zip(schedule.names, starts, ends):
        if start < high and end > low:
            last = max(to_share.transform((max(start, low), 1))[0] + 0.005, last + _LEAST_GAP)
            axes.text(
                last,
                0.98,
                literal(name),
                transform=axes.transAxes,
                rotation=90,
                va="top",
                fontsize=7,
                color=_GREY,
            )
