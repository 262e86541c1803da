"""An approximate inverse of I - P for chains that mix slowly, or on many scales of time.

Sweeps settle the shares of states that trade much, but hardly move mass between such groups. So
each state is merged with its busiest partner, and the groups make a smaller chain, whose jumps are
weighed by a guess at the visits. That chain is treated likewise. It is the aggregation of Horton
and Leutenegger, and of De Sterck and others, used to improve the guess and then as a
preconditioner.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from jaxrel.solvers.graph import Indices
from jaxrel.solvers.sparse.factors import Direct, Factors, Sweeps
from jaxrel.solvers.sparse.numbers import FLOOR, Vector

_MOST_DIRECT_STATES = 400  # a level this small is quicker to factorise than to merge
_LEAST_SHRINKAGE = 0.9  # states with no partner stay alone, and need no further level
_MOST_FITS = 20  # rounds of improving the guess
_SETTLED_RATIO = 3.0  # the weights need be no closer to the visits


def fitted(
    jumps: sparse.csr_array,
    leaks: Vector,
    given: Vector,
    guess: Vector,
    progress: Callable[[], None],
) -> tuple[Factors, Vector]:
    """For right-hand sides like `given`, which is non-negative; and a better guess for that."""
    sweeps = Sweeps(jumps)
    for _ in range(_MOST_FITS):
        progress()
        factors, better = _cycle(jumps, sweeps, leaks, given, guess)
        ratios, guess = better / (guess + FLOOR), better
        if max(ratios.max(), 1 / ratios.min()) < _SETTLED_RATIO:
            break
    return factors, guess


def _cycle(
    jumps: sparse.csr_array, sweeps: Sweeps, leaks: Vector, given: Vector, guess: Vector
) -> tuple[Factors, Vector]:
    guess = sweeps.smoothed(sweeps.smoothed(guess, given), given) + FLOOR
    flows = (jumps @ sparse.diags_array(guess)).tocoo()
    group = _groups(flows)
    count = int(group.max()) + 1
    if count > _LEAST_SHRINKAGE * len(guess):
        return sweeps, guess

    source, target = group[flows.col], group[flows.row]
    crosses = source != target
    source, target, crossing = source[crosses], target[crosses], flows.data[crosses]
    lost = np.bincount(group, leaks * guess, count)
    departures = np.bincount(source, crossing, count) + lost + np.finfo(float).tiny
    coarse = sparse.csr_array((crossing / departures[source], (target, source)), (count, count))
    arrivals = np.bincount(group, given, count)
    if count <= _MOST_DIRECT_STATES:
        inner: Factors = Direct(coarse)
        visits = np.abs(inner.solve(arrivals, False))
    else:
        inner, visits = _cycle(coarse, Sweeps(coarse), lost / departures, arrivals, departures)
    shares = guess / departures[group]
    better = sweeps.smoothed(shares * visits[group], given) + FLOOR
    return _Level(jumps, sweeps, group, shares, inner), better


def _groups(flows: sparse.coo_array) -> Indices:
    """Busiest partners make trees. Cut at every second depth, those leave groups of a few."""
    trade = sparse.triu(flows + flows.T, format="csr")
    trade.data *= np.random.default_rng(0).uniform(0.5, 1, trade.nnz)  # breaks ties
    trade = (trade + trade.T).tocsr()
    states = np.arange(trade.shape[0])
    rows, most = np.repeat(states, np.diff(trade.indptr)), np.zeros(len(states))
    np.maximum.at(most, rows, trade.data)
    partner, is_busiest = states.copy(), trade.data == most[rows]
    partner[rows[is_busiest]] = trade.indices[is_busiest]

    parent = np.where((partner[partner] == states) & (states < partner), states, partner)
    is_odd, ancestor = parent != states, parent
    for _ in range(len(states).bit_length()):
        is_odd, ancestor = is_odd ^ is_odd[ancestor], ancestor[ancestor]
    leads = ~is_odd & (np.bincount(parent, minlength=len(states)) > 0)
    leader = np.where(leads, states, parent)
    leader = np.where(leads[leader], leader, parent[leader])
    return np.unique(leader, return_inverse=True)[1]


class _Level:
    def __init__(
        self,
        jumps: sparse.csr_array,
        sweeps: Sweeps,
        group: Indices,
        shares: Vector,
        inner: Factors,
    ) -> None:
        self._jumps, self._sweeps, self._inner = (jumps, jumps.T), sweeps, inner
        self._group, self._shares = group, shares

    def solve(self, given: Vector, transposed: bool) -> Vector:
        def residual(found: Vector) -> Vector:
            return np.asarray(given - found + self._jumps[transposed] @ found)

        gathering, spreading = (self._shares, 1.0) if transposed else (1.0, self._shares)
        found = self._sweeps.solve(given, transposed)
        coarse = np.bincount(self._group, gathering * residual(found))
        found += spreading * self._inner.solve(coarse, transposed)[self._group]
        return found + self._sweeps.solve(residual(found), transposed)
