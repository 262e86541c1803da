"""The distribution of the downtime and the variances of totals, on random small chains.

The distribution is by uniformisation (de Souza e Silva and Gail, 1986): the jumps cut the time at
uniform points, so k stays in down states pass a level just if fewer than k points lie below it.
The moments are blocks of one matrix exponential (Van Loan, 1978).
"""

import mpmath as mp
import numpy as np
from scipy import stats

from tests.stress import linear
from tests.stress.drawing import RATES, draw_chain, draw_points, pick
from tests.stress.system import FEE
from tests.stress.trials import INVERTED, Trial

_MOST_JUMPS = 400  # on average


def _rates(system, p, like, paid_only=False):
    found = linear.zeros((system.size, system.size), like)
    for move in (x for x in system.moves if x.is_paid or not paid_only):
        found[move.source, move.target] += move.rate(p)
    return found


def _start(system):
    return np.array([system.start.get(k, 0) for k in range(system.size)])


def exceedances(system, p, time, levels):
    rates, is_down = _rates(system, p, 0j), ~np.array(system.is_up)
    pace = 1.1 * rates.sum(axis=1).real.max() + 1 / time
    step = np.eye(system.size) + (rates - np.diag(rates.sum(axis=1))) / pace
    shares, found = np.minimum(np.array(levels) / time, 1.0), 0j
    by_stays = _start(system)[None] + 0j  # (stays in down states so far, state)
    for jumps in range(int(pace * time + 25 * np.sqrt(pace * time) + 100)):
        none = np.zeros((1, system.size))
        by_stays = np.r_[by_stays * ~is_down, none] + np.r_[none, by_stays * is_down]
        passes = stats.binom.cdf(np.arange(-1, jumps + 1)[:, None], jumps, shares) * (shares < 1)
        found += stats.poisson.pmf(jumps, pace * time) * (by_stays.sum(axis=1) @ passes)
        by_stays = by_stays @ step
    return found


def _deviation(system, p, time, in_states, fee):
    """In mpmath, as the variance is a small difference. A complex step keeps its meaning."""
    size, zero = system.size, mp.mpf(0)
    with mp.workdps(150):

        def at(point):
            rates, paid = _rates(system, point, zero), fee * _rates(system, point, zero, True)
            own, none = rates - np.diag(rates.sum(axis=1)), 0 * rates
            once = np.diag([mp.mpf(x) for x in in_states(point)]) + paid
            blocks = np.block([[own, once, fee * paid / 2], [none, own, once], [none, none, own]])
            row = _start(system) @ linear.exponential(blocks * time)[:size]
            return mp.sqrt(abs(2 * row[2 * size :].sum() - row[size : 2 * size].sum() ** 2))

        value = at({name: mp.mpf(x.real) for name, x in p.items()})
        moved = at({name: mp.mpf(x.real) + x.imag for name, x in p.items()})
        return complex(value, moved - value) if value > 1e-60 else None


def spreads(rng):
    system, sections = draw_chain(rng, int(rng.integers(2, 7)))
    points = draw_points(rng, 2, (-6, 1))
    fastest = max(sum(move.rate(p) for move in system.moves) for p in points)
    time = _MOST_JUMPS * 10 ** rng.uniform(-2.5, 0) / fastest
    levels = [0.0, *(time * 10 ** rng.uniform(-4, 0, 2)), time * rng.uniform(0, 1.1)]

    def down(_):
        return [int(not x) for x in system.is_up]

    def pay(p):
        return [2 * x + p["price"] * (k in system.earns) for k, x in enumerate(system.is_up)]

    def oracle(p, time):
        of_downtime = _deviation(system, p, time, down, 0)
        return {
            "downtime_exceedance": exceedances(system, p, time, levels),
            "interval_availability_std": of_downtime and of_downtime / time,
            "cumulative_pay_std": _deviation(system, p, time, pay, FEE),
        }

    wrt = [pick(rng, RATES), "price"]
    return Trial(
        sections, points, wrt, oracle, INVERTED, [time], "complex", more={"levels": levels}
    )
