"""Integrals of curves that are worked out on the host, with all intervals marching side by side."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jaxrel.solvers.integration.marching import NODES, Integrand, Panel, march
from jaxrel.solvers.jets import Jet, constant

_TOLERANCE = 1e-10  # for the coarse rule's error; the promise is 1e-8
_GROWTH = 16.0  # such curves are costly, so the panels grow faster than on a device

Reals = NDArray[np.float64]


def over_intervals(
    curves: Callable[[Reals], Jet],
    count: int,
    starts: Reals,
    ends: Reals,
    first_share: float = 1.0,
    parameters: Reals | tuple[()] = (),
) -> Jet:
    """(1 + slopes, count, intervals), or NaN where an integral did not reach the accuracy.

    `curves` gives jets of (count, times), with a derivative by each of the `parameters`. They are
    smooth within each interval, whose first panel takes `first_share` of it.
    """
    sizes = np.reshape(parameters, (-1, 1))
    last = constant(ends, np.zeros((1 + len(sizes), len(ends))))

    def at(panel: Panel) -> tuple[Jet, int]:
        found = np.zeros((len(last), count, len(NODES), len(ends)))
        times = panel.nodes[0][:, panel.is_active]
        found[..., panel.is_active] = curves(times.ravel()).reshape(len(last), count, *times.shape)
        return found, 0

    first_widths = first_share * (ends - starts)
    integrand = Integrand(at, lambda *_: last, first_widths, sizes, _TOLERANCE, _GROWTH)
    return march(integrand, starts, last[:, None], count).totals[:, :, 0]
