"""Means over the common period of a structure's tests, of curves that are worked out on the host.

The period is cut at every test. A panel is halved until nested Clenshaw-Curtis rules agree on it,
for every curve.
"""

import math
from collections.abc import Callable, Collection
from fractions import Fraction

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.methods.structures.periods import MOST_PERIODS_IN_COMMON
from jaxrel.model.chain import Reals
from jaxrel.solvers.marching import NUDGE, SAME_TIME
from jaxrel.solvers.quadrature import COARSE_RULE, FINE_RULE, NODES

# After a test, short panels keep a quick transient from hiding between the nodes.
_FIRST_EDGES = np.array([0.0, 2.0**-12, 2.0**-6, 1.0])
_TOLERANCE = 1e-10  # for the coarse rule's error; the fine rule's is far smaller
_MOST_HALVINGS = 40
_PANELS_AT_ONCE = 16


def first_panels(clocks: Collection[tuple[float, ...]]) -> Reals:
    """(panels, 2), their starts and ends. Each clock has the fields of a `Clock`."""
    periods = [clock[1] for clock in clocks]
    base = max(periods)
    ratios = {
        base / x: Fraction(base / x).limit_denominator(MOST_PERIODS_IN_COMMON) for x in periods
    }
    count = math.lcm(*(x.denominator for x in ratios.values()))
    is_exact = all(math.isclose(x, y, rel_tol=1e-14) for x, y in ratios.items())
    if not is_exact or count * max(ratios) > MOST_PERIODS_IN_COMMON:
        raise JaxrelError("the tests have no short period in common. Give a time.")
    span = count * base
    tests = np.sort(np.concatenate([_instants(span, *clock) for clock in clocks]))
    gaps = np.diff(tests, append=tests[0] + span)
    tests, gaps = (x[gaps > SAME_TIME * span, None] for x in (tests, gaps))
    edges = tests + gaps * _FIRST_EDGES
    return np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])


def _instants(span: float, first: float, period: float, *inner: float) -> Reals:
    outer = first % period + period * np.arange(round(span / period))
    between = np.arange(min(inner[0], period), period, inner[1])
    return np.ravel((outer[:, None] + np.r_[0.0, between]) % span)


def mean_over(panels: Reals, curves: Callable[[Reals], Reals], most_nodes: float) -> Reals:
    """`curves` gives (curves, times)."""
    span, total, size, nodes = np.diff(panels).sum(), 0.0, 0.0, 0
    for _ in range(_MOST_HALVINGS):
        if (nodes := nodes + len(panels) * len(NODES)) > most_nodes:
            raise JaxrelError("this structure is too large to average over its tests. Give a time.")
        batches = np.array_split(panels, -(-len(panels) // _PANELS_AT_ONCE))
        fine, coarse, sizes = np.concatenate([_rules(x, curves) for x in batches], axis=-1)
        allowed = _TOLERANCE * (size + sizes.sum(axis=1))
        holds = (np.abs(fine - coarse) <= allowed[:, None]).all(axis=0)
        total, size = total + fine[:, holds].sum(axis=1), size + sizes[:, holds].sum(axis=1)
        if holds.all():
            return np.asarray(total / span)
        start, end = panels[~holds].T
        middle = (start + end) / 2
        panels = np.column_stack([np.r_[start, middle], np.r_[middle, end]])
    raise JaxrelError("the mean over the tests' period did not reach the accuracy. Give a time.")


def _rules(panels: Reals, curves: Callable[[Reals], Reals]) -> Reals:
    """(3, curves, panels): the fine rule, the coarse one, and the integral of the size."""
    start, end = panels.T[..., None]
    times = np.clip(start + (end - start) * NODES.T, start + NUDGE * end, end - NUDGE * end)
    values = curves(times.ravel()).reshape(-1, *times.shape) * (end - start)
    fine, coarse = FINE_RULE[-1], COARSE_RULE[-1]
    return np.stack([values @ fine, values[..., ::2] @ coarse, np.abs(values) @ fine])
