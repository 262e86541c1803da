"""A sum over many times, as a weighted sum over a few.

A log likelihood is the sum of a smooth function over the rows' times. On each panel of a geometric
grid, that function is a polynomial in the log of the time, to rounding. So the sum is a fixed mix
of its values at Chebyshev nodes, and each step of a fit costs the same for any number of rows. The
polynomials' last terms tell the error. A panel with few distinct times keeps those.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from jaxrel.model.chain import Indices, Reals

_NODES = 20
_PLACES = chebyshev.chebpts2(_NODES)
_TERMS_FROM_VALUES = np.linalg.inv(chebyshev.chebvander(_PLACES, _NODES - 1))
_WIDEST = np.log(4.0)  # of a panel
_TOLERANCE, _ROUNDING = 1e-8, 1e-13


class Nodes(NamedTuple):
    times: Reals
    weights: Reals  # (times, groups)
    doubts: Reals  # the part of the weights that comes from the last two terms
    halvings: int

    def is_rough(self, terms: Reals) -> bool:
        """`terms` (times, groups) are the function's values."""
        terms = np.where(self.weights != 0, terms, 0.0)
        allowed = _TOLERANCE + _ROUNDING * np.abs(self.weights * terms).sum()
        return bool(self.doubts.any()) and not abs((self.doubts * terms).sum()) <= allowed


def nodes_for(times: Reals, group: Indices, groups: int, counts: Reals, halvings: int = 0) -> Nodes:
    """Row k adds counts[k] times the function of its group at its time."""
    if not len(times):
        return Nodes(times, np.zeros((0, groups)), np.zeros((0, groups)), halvings)
    order = np.argsort(times)
    with np.errstate(divide="ignore"):
        panel = np.floor(np.log(times[order]) * 2**halvings / _WIDEST)
    rows_by_panel = np.split(order, 1 + np.flatnonzero(panel[1:] != panel[:-1]))
    pieces = [_panel(times[x], group[x], groups, counts[x]) for x in rows_by_panel]
    places, weights, doubts = (np.concatenate(parts) for parts in zip(*pieces))
    return Nodes(places, weights, doubts, halvings)


def _panel(times: Reals, group: Indices, groups: int, counts: Reals) -> tuple[Reals, Reals, Reals]:
    """The times are in order."""
    is_new = np.r_[True, times[1:] != times[:-1]]
    if (size := int(is_new.sum())) <= _NODES:
        cell = (np.cumsum(is_new) - 1) * groups + group
        weights = np.bincount(cell, counts, size * groups).reshape(size, groups)
        return times[is_new], weights.astype(float), np.zeros(weights.shape)
    logs = np.log1p((times - times[0]) / times[0])
    place = 2 * logs / logs[-1] - 1
    moments, term, following = np.empty((_NODES, groups)), counts, counts * place
    for moment in moments:
        moment[:] = np.bincount(group, term, groups)
        term, following = following, 2 * place * following - term
    nodes = times[0] * np.exp(logs[-1] * (_PLACES + 1) / 2)
    return nodes, _TERMS_FROM_VALUES.T @ moments, _TERMS_FROM_VALUES[-2:].T @ moments[-2:]
