"""Means over the common period of a structure's tests, of curves that are worked out on the host.

The period is cut at every test, and the curves are integrated between them.
"""

import itertools
import math
from collections.abc import Callable, Collection
from fractions import Fraction

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.methods.structures.periods import MOST_PERIODS_IN_COMMON
from jaxrel.model.chain import Reals
from jaxrel.solvers.integration.intervals import over_intervals
from jaxrel.solvers.integration.marching import SAME_TIME

_FIRST_SHARE = 2.0**-12  # of a gap; its nodes see a repair of minutes after a yearly test
_FEWEST_NODES = 100  # in one gap
_MOST_REFINEMENT = 10  # a stiff block takes a few times the fewest nodes
_GAPS_AT_ONCE = 16  # the curves are held as decimals of many digits


def gaps_between_tests(clocks: Collection[tuple[float, ...]]) -> Reals:
    """(gaps, 2), their starts and ends. Each clock has the fields of a `Clock`."""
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
    return np.column_stack([tests, tests + gaps])[gaps > SAME_TIME * span]


def _instants(span: float, first: float, period: float, *inner: float) -> Reals:
    outer = first % period + period * np.arange(round(span / period))
    edges = np.array([0.0, period])
    for start, step in zip(inner[::2], inner[1::2]):
        gaps = itertools.pairwise(edges)
        edges = np.unique(
            np.concatenate([edges, *(np.arange(min(a + start, b), b, step) for a, b in gaps)])
        )
    return np.ravel((outer[:, None] + edges[:-1]) % span)


def mean_over(
    gaps: Reals, curves: Callable[[Reals], Reals], count: int, most_nodes: float
) -> Reals:
    """`curves` gives (count, times)."""
    nodes = 0

    def check(needed: int) -> None:
        if needed > most_nodes:
            raise JaxrelError("this structure is too large to average over its tests. Give a time.")

    def counted(times: Reals) -> Reals:
        nonlocal nodes
        nodes += times.size
        check(nodes // _MOST_REFINEMENT)
        return curves(times)[None]

    check(_FEWEST_NODES * len(gaps))

    def total(some: Reals) -> Reals:
        starts, ends = some.T
        found = over_intervals(counted, count, starts, ends, _FIRST_SHARE)
        return np.asarray(found[0].sum(axis=1))

    totals = sum(map(total, np.array_split(gaps, -(-len(gaps) // _GAPS_AT_ONCE))))
    if np.isnan(totals).any():
        raise JaxrelError(
            "the mean over the tests' period did not reach the accuracy. Give a time."
        )
    return np.asarray(totals / np.diff(gaps).sum())
