"""Measures over time by simulation, for the laws that have no exact oracle."""

import numpy as np

from tests.stress.system import FEE

HISTORIES = 40_000
SCORE = 5.5  # standard errors; a right result falls outside once in 26 million times


def _durations(law, d, rng):
    count = HISTORIES
    return {
        "deterministic": lambda: np.full(count, d),
        "uniform": lambda: rng.uniform(law["share"] * d, d, count),
        "gamma": lambda: rng.gamma(law["shape"], d / law["shape"], count),
        "weibull": lambda: d * rng.weibull(law["shape"], count),
        "lognormal": lambda: d * rng.lognormal(0, law["sigma"], count),
    }[law["law"]]()


def _histories(system, p, horizon, rng):
    moves, is_up = system.moves, np.array(system.is_up)
    target, is_paid = (np.array([getattr(m, x) for m in moves]) for x in ("target", "is_paid"))
    keeps = np.array([system.keeps_clock(move) for move in moves])
    weights = np.zeros((2, system.size, len(moves)))
    for k, move in enumerate(moves):
        weights[int(move.rings), move.source, k] = move.rate(p)
    outflow, running = weights[0].sum(axis=1), weights.cumsum(axis=2)
    income = 2 * is_up + p["price"] * np.isin(np.arange(system.size), system.earns)

    state = rng.choice(list(system.start), HISTORIES, p=list(system.start.values()))
    now, alarm = np.zeros(HISTORIES), _durations(system.law, p["d"], rng)
    up_time, pay, failures = np.zeros((3, HISTORIES))
    has_failed = ~is_up[state]
    while (now < horizon).any():
        with np.errstate(divide="ignore"):
            jump = now + rng.exponential(size=HISTORIES) / outflow[state]
        ring = np.where(np.isin(state, system.clocked), alarm, np.inf)
        later = np.minimum(np.minimum(jump, ring), horizon)
        up_time, pay = up_time + (later - now) * is_up[state], pay + (later - now) * income[state]
        chances, moved = running[(ring < jump).astype(int), state], later < horizon
        move = np.argmax(chances > rng.random((HISTORIES, 1)) * chances[:, -1:], axis=1)
        fails = moved & is_up[state] & ~is_up[target[move]]
        failures, has_failed = failures + fails, has_failed | fails
        pay += FEE * (moved & is_paid[move])
        alarm = np.where(keeps[move], alarm, later + _durations(system.law, p["d"], rng))
        state, now = np.where(moved, target[move], state), later
    return {
        "reliability": ~has_failed,
        "unreliability": has_failed,
        "availability": is_up[state],
        "unavailability": ~is_up[state],
        "probability": state == np.arange(system.size)[:, None],
        "interval_availability": up_time / horizon,
        "interval_unavailability": 1 - up_time / horizon,
        "expected_failures": failures,
        "state_reward_pay": income[state],
        "cumulative_pay": pay,
    }


def simulated(system, p, horizon, rng):
    """For each measure: its mean, and how far the truth may lie from that."""
    found = {}
    for name, sample in _histories(system, p, horizon, rng).items():
        # An event that no history met may still have a chance of about SCORE^2 / HISTORIES.
        size = max(np.abs(sample * 1.0).max(), 5.0 if "pay" in name else 1.0)
        margin = SCORE * sample.std(axis=-1) / np.sqrt(HISTORIES) + size * SCORE**2 / HISTORIES
        found[name] = sample.mean(axis=-1), margin
    return found
