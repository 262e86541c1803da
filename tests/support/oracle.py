"""Every measure by textbook linear algebra in mpmath, sharing no code with jaxrel."""

import mpmath as mp
import numpy as np

DIGITS = 200


def _array(matrix):
    return np.array(matrix.tolist(), dtype=object)


def generator(size, moves):
    q = np.full((size, size), mp.mpf(0), dtype=object)
    for source, target, rate in moves:
        q[source, target] += rate
        q[source, source] -= rate
    return q


def _over_time(q, start, time):
    """The distribution at a time, and its integral."""
    size = len(q)
    block = np.full((size + 1, size + 1), mp.mpf(0), dtype=object)
    block[0, 1:], block[1:, 1:] = start, q
    flow = _array(mp.expm(mp.matrix(block.tolist()) * time))
    return start @ flow[1:, 1:], flow[0, 1:]


def measures(q, ups, start, times, pay):
    """For an irreducible chain whose first `ups` states are up; `pay` is a reward rate by state."""
    size = len(q)
    balance = q.T.copy()
    balance[0] = 1
    steady = _array(mp.lu_solve(mp.matrix(balance.tolist()), [1] + [0] * (size - 1)))[:, 0]
    stay = _array(mp.inverse(mp.matrix((-q[:ups, :ups]).tolist())))
    spent, failing = start[:ups] @ stay, q[:ups, ups:].sum(axis=1)
    frequency = steady[:ups] @ failing
    found = {
        "mttf": spent.sum(),
        "ttf_std": mp.sqrt(2 * (spent @ stay).sum() - spent.sum() ** 2),
        "failure_mode_probability": spent @ q[:ups, ups:] + start[ups:],
        "lifetime_pay": spent @ pay[:ups],
        "steady_availability": steady[:ups].sum(),
        "steady_unavailability": steady[ups:].sum(),
        "steady_probability": steady,
        "steady_pay": steady @ pay,
        "failure_frequency": frequency,
        "mut": steady[:ups].sum() / frequency,
        "mdt": steady[ups:].sum() / frequency,
        "mtbf": 1 / frequency,
    }
    for time in map(mp.mpf, times):
        now, total = _over_time(q, start, time)
        alive = _over_time(q[:ups, :ups], start[:ups], time)[0]
        for name, value in {
            "availability": now[:ups].sum(),
            "unavailability": now[ups:].sum(),
            "probability": now,
            "reliability": alive.sum(),
            "unreliability": 1 - alive.sum(),
            "hazard": alive @ failing / alive.sum(),
            "interval_availability": total[:ups].sum() / time,
            "interval_unavailability": total[ups:].sum() / time,
            "expected_failures": total[:ups] @ failing,
            "instant_pay": now @ pay,
            "cumulative_pay": total @ pay,
        }.items():
            found.setdefault(name, []).append(value)
    return {name: np.array(value, dtype=object) for name, value in found.items()}


def with_slopes(function, params, wrt):
    """A dict of values, and for each name in `wrt` a dict of right-hand derivatives, as floats."""
    with mp.workdps(DIGITS):
        at = {name: mp.mpf(float(value)) for name, value in params.items()}
        values, slopes = function(at), {}
        for name in wrt:
            step = (at[name] or 1) * mp.mpf(10) ** -50
            moved = function(at | {name: at[name] + step})
            slopes[name] = {k: np.array((moved[k] - v) / step, float) for k, v in values.items()}
        return {k: np.array(v, float) for k, v in values.items()}, slopes
