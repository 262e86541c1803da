"""Every measure of a `System` by textbook linear algebra."""

import mpmath as mp
import numpy as np

from tests.stress import linear
from tests.stress.system import FEE

_DISCOUNT, _NOTHING = "1e-150", 1e-100  # the long run is Abel's limit of a discounted sum


def _law_transform(law, d):
    """x -> E[exp(x T)]. A law with no closed form is a fine mixture of fixed durations."""
    kind = law["law"]
    if kind == "gamma":
        return lambda x: (1 - x * d / law["shape"]) ** -mp.mpf(law["shape"])
    if kind == "uniform":
        low = d * law["share"]
        return lambda x: mp.exp(x * low) * mp.expm1(x * (d - low)) / (x * (d - low))
    if kind == "weibull":
        steps = np.arange(-70, 5, 0.2 * min(law["shape"], 1))
        times, weights = np.exp(steps / law["shape"]), np.exp(steps - np.exp(steps))
    else:
        steps = np.arange(-16, 16, 0.15)
        times, weights = np.exp(law["sigma"] * steps), np.exp(-(steps**2) / 2)
    return lambda x: mp.fdot(weights, [mp.exp(x * d * t) for t in times]) / mp.fsum(weights)


def _generator(system, p, alive):
    """The moves within a cycle, those that end one, and the rings."""
    like = p["d"]
    inner, drops, rings = (linear.zeros((system.size,) * 2, like) for _ in range(3))
    for move in (m for m in system.moves if alive[m.source]):
        is_inner = system.keeps_clock(move) or not system.law
        table = rings if move.rings else inner if is_inner else drops
        table[move.source, move.target] += move.rate(p) * alive[move.target]
        inner[move.source, move.source] -= 0 if move.rings else move.rate(p)
    return inner, drops, rings


def _start(system, p, alive):
    return np.array([system.start.get(k, 0) * alive[k] + 0 * p["d"] for k in range(system.size)])


def _discounted(system, p, alive, s):
    """The discounted time in each state, and the discounted rings there."""
    inner, drops, rings = _generator(system, p, alive)
    one = linear.identity(system.size, s)
    inner, ringing = inner - s * one, 0 * one
    if clocked := [k for k in system.clocked if alive[k]]:
        block = np.ix_(clocked, clocked)
        if system.law["law"] == "deterministic":
            ringing[block] = np.array(mp.expm(mp.matrix(inner[block].tolist()) * p["d"]).tolist())
        else:
            ringing[block] = linear.function_of(inner[block], _law_transform(system.law, p["d"]))
    spent = (one - ringing) @ linear.inverse(-inner)
    visits = _start(system, p, alive) @ linear.inverse(one - spent @ drops - ringing @ rings)
    return visits @ spent, visits @ ringing


def _readings(system, p, time, rings):
    """From the time, or the probability, in each state; and the rings there."""
    shown = np.array(system.shown or range(system.size))
    is_up = np.array(system.is_up)
    failures, fees = linear.zeros(system.size, p["d"]), 0
    for move in system.moves:
        flow = (rings if move.rings else time)[move.source] * move.rate(p)
        failures[move.target] += flow * (
            system.is_up[move.source] and not system.is_up[move.target]
        )
        fees += FEE * flow * move.is_paid
    states = 2 * time[is_up].sum() + p["price"] * time[system.earns].sum()
    return {
        "up": time[is_up].sum(),
        "down": time[~is_up].sum(),
        "each": np.array([time[shown == k].sum() for k in np.unique(shown)]),
        "failures": failures.sum(),
        "modes": np.array([failures[shown == k].sum() for k in np.unique(shown[~is_up])]),
        "states": states,
        "pay": states + fees,
    }


def _ratio(top, bottom):
    return top / bottom if bottom != 0 else mp.inf if top != 0 else mp.nan


def _endless(x):
    return mp.inf if x > 1 / _NOTHING else x


def _cleared(vector):
    return np.where(np.abs(vector) < _NOTHING, mp.mpf(0), vector)


def lifetime(system, p):
    s, shown = mp.mpf(_DISCOUNT), np.array(system.shown or range(system.size))
    time, rings = _discounted(system, p, system.is_up, s)
    later = _discounted(system, p, system.is_up, 2 * s)[0]
    found, mean = _readings(system, p, time, rings), time.sum()
    down = _start(system, p, [not x for x in system.is_up])
    modes = [down[shown == k].sum() for k in np.unique(shown[~np.array(system.is_up)])]
    variance = 2 * (mean - later.sum()) / s - mean**2
    return {
        "mttf": _endless(mean),
        "ttf_std": mp.inf if _endless(mean) == mp.inf else mp.sqrt(_cleared(variance).item()),
        "failure_mode_probability": _cleared(found["modes"] + modes),
        "lifetime_pay": _endless(found["pay"]),
    }


def long_run(system, p):
    s = mp.mpf(_DISCOUNT)
    found = _readings(
        system, p, *(_cleared(s * x) for x in _discounted(system, p, [1] * system.size, s))
    )
    return {
        "steady_availability": found["up"],
        "steady_unavailability": found["down"],
        "steady_probability": found["each"],
        "failure_frequency": found["failures"],
        "mut": _ratio(found["up"], found["failures"]),
        "mdt": _ratio(found["down"], found["failures"]),
        "mtbf": _ratio(1, found["failures"]),
        "steady_pay": found["pay"],
    }


def _flow(inner, time):
    """exp(Q t) and its integral."""
    size = len(inner)
    block = linear.zeros((2 * size,) * 2, inner[0, 0])
    block[:size, :size], block[:size, size:] = inner * time, linear.identity(size, inner[0, 0])
    both = linear.exponential(block)
    return both[:size, :size], both[:size, size:] * time


def _until(system, p, alive, time):
    """The readings at a time, and up to it: of a plain chain, or under a periodic clock."""
    inner, _, rings = _generator(system, p, alive)
    now = _start(system, p, alive)
    begun = rung = spent = 0 * now
    if system.law:
        periods = int(time / p["d"])
        time = time - periods * p["d"]
        moved, stayed = _flow(inner, p["d"])
        power, series = moved @ rings, linear.identity(system.size, p["d"])
        for digit in reversed(f"{periods:b}"):
            if digit == "1":
                begun, now = begun + now @ series, now @ power
            power, series = power @ power, series + series @ power
        rung, spent = begun @ moved, begun @ stayed
    moved, stayed = _flow(inner, time)
    level = _readings(system, p, now @ moved, 0 * now)
    return level, _readings(system, p, spent + now @ stayed, rung)


def survival(system, p, time):
    now, total = _until(system, p, system.is_up, time)
    started_down = sum(share for k, share in system.start.items() if not system.is_up[k])
    is_known = abs(now["up"]) > 1e-180 or started_down == 1
    return {
        "reliability": now["up"],
        "unreliability": total["failures"] + started_down,
        "hazard": _ratio(now["failures"], now["up"]) if is_known else None,
    }


def transient(system, p, time):
    now, total = _until(system, p, [1] * system.size, time)
    return {
        "availability": now["up"],
        "unavailability": now["down"],
        "probability": now["each"],
        "interval_availability": total["up"] / time,
        "interval_unavailability": total["down"] / time,
        "expected_failures": total["failures"],
        "instant_pay": now["pay"],
        "state_reward_pay": now["states"],
        "cumulative_pay": total["pay"],
    }


def survival_curve(system, p):
    """The reliability of a plain chain, as a sum of exponentials."""
    ups = np.flatnonzero(system.is_up)
    inner = _generator(system, p, system.is_up)[0][np.ix_(ups, ups)]
    roots, vectors = mp.eig(mp.matrix(inner.tolist()))
    left = mp.matrix([_start(system, p, system.is_up)[ups].tolist()]) * vectors
    right = mp.lu_solve(vectors, mp.ones(len(ups), 1))
    terms = [(a * b, root) for a, b, root in zip(left, right, roots)]
    return lambda t: mp.re(mp.fsum(weight * mp.exp(root * t) for weight, root in terms))
