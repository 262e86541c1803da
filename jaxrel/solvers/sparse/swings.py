"""How fast a chain can still be swinging at a given time.

A long cycle of like stages keeps time, and its readings swing. Steps that are long beside the
period average that away without a sign, so the steps must be short enough, or the swing shown to be
over.

A stay of rate r blurs a swing of frequency w as if it were killed at the rate |r + iw| - r. If the
chain's mean life under that killing is short from every state, no such swing is left, nor a faster.
"""

import math

import numpy as np

from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.dynamics import Dynamics
from jaxrel.solvers.sparse.numbers import Progress, Wide, inflows
from jaxrel.solvers.sparse.visits import Visits

_LIVES = 20  # after so many, a swing is down to 2e-9
_LEAST_RISE = 1.15  # of the frequency in one round, so that the search ends


def fastest_swing(dynamics: Dynamics, time: float, least: float, progress: Progress) -> float:
    """A frequency of `least` or more, above which every swing is over by `time`."""
    own, graph = dynamics.layers[0], dynamics.graph
    leaving = dynamics.outflow(own._replace(exits=0 * own.exits), Wide)
    costs, frequency = Costs(graph.size, len(graph.source), dynamics.width), least
    certain = math.sqrt(_LIVES / time * (2 * dynamics.fastest + _LIVES / time))
    while frequency < certain:
        outflow = np.hypot(leaving, frequency)
        jumps = inflows(graph, own.rates / outflow[graph.source])
        leaks = frequency**2 / (outflow + leaving) / outflow
        lives = Visits(jumps, leaks, costs, progress).solve(1 / outflow, 1e-12, transposed=True)
        excess = float(lives.values.max()) * _LIVES / time
        if excess <= 1:
            return frequency
        frequency *= _LEAST_RISE * math.sqrt(excess)  # lives shorten as its square at best
    return max(certain, least)
