"""Missions in phases, against a product of matrix exponentials in mpmath."""

import itertools
from typing import NamedTuple

import mpmath as mp
import numpy as np

from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, PLAIN, Trial


class Phase(NamedTuple):
    duration: object
    moves: list  # (from, to, rate)
    is_up: list
    pay: object  # for each unit of time down


def _generator(phase, absorbing):
    """Further columns gather the mass that is lost, the time down, the failures and the pay."""
    size = len(phase.is_up)
    q = mp.zeros(size + 4)
    for a, b, rate in phase.moves:
        fails = phase.is_up[a] and not phase.is_up[b]
        if phase.is_up[a] or not absorbing:
            q[a, a] -= rate
            q[a, size if fails and absorbing else b] += rate
            q[a, size + 2] += rate * fails
    for a in range(size):
        is_counted = phase.is_up[a] == absorbing  # until failure, that column has the time up
        q[a, size + 1], q[a, size + 3] = int(is_counted), phase.pay * is_counted
    return q


def _boundary(before, after, absorbing):
    size = len(after.is_up)
    step = mp.eye(size + 4)
    for a in (a for a in range(size) if not after.is_up[a]):
        step[a, size + 2] = int(before is not None and before.is_up[a])
        if absorbing:
            step[a, a], step[a, size] = 0, 1
    return step


def _whole(phases, k, absorbing):
    """Phase k, and the change to the next."""
    following = phases[(k + 1) % len(phases)]
    flow = mp.expm(_generator(phases[k], absorbing) * phases[k].duration)
    return flow * _boundary(phases[k], following, absorbing)


def _start(phases, absorbing):
    return mp.eye(len(phases[0].is_up) + 4)[0, :] * _boundary(None, phases[0], absorbing)


def _cycle(phases, absorbing):
    return mp.fprod(_whole(phases, k, absorbing) for k in range(len(phases)))


def _at(phases, repeats, time, absorbing):
    row, time = _start(phases, absorbing), mp.mpf(time)
    if repeats and (count := int(time / (span := sum(x.duration for x in phases)))):
        row, time = row * _cycle(phases, absorbing) ** count, time - count * span
    k = 0
    while k + 1 < len(phases) and time >= phases[k].duration:
        row, time, k = row * _whole(phases, k, absorbing), time - phases[k].duration, k + 1
    return row * mp.expm(_generator(phases[k], absorbing) * time), phases[k]


def survival(phases, repeats, time):
    (row, phase), size = _at(phases, repeats, time, True), len(phases[0].is_up)
    alive, failing = mp.fsum(row[:size]), (row * _generator(phase, True))[size]
    hazard = failing / alive if alive > 1e-250 else None
    return {"reliability": alive, "unreliability": row[size], "hazard": hazard}


def transient(phases, repeats, time):
    (row, phase), size = _at(phases, repeats, time, False), len(phases[0].is_up)
    return {
        "unavailability": mp.fsum(row[a] for a in range(size) if not phase.is_up[a]),
        "interval_unavailability": row[size + 1] / time,
        "expected_failures": row[size + 2],
        "cumulative_pay": row[size + 3],
    }


def mission(phases, _):
    size, losses = len(phases[0].is_up), []
    row = mp.eye(size + 4)[0, :]
    for phase in phases:
        row[size] = 0
        row *= _boundary(None, phase, True) * mp.expm(_generator(phase, True) * phase.duration)
        losses.append(row[size])
    return {
        "mission_reliability": mp.fsum(row[:size]),
        "mission_unreliability": mp.fsum(losses),
        "phase_unreliability": losses,
    }


def lifetime(phases, repeats):
    size, row = len(phases[0].is_up), _start(phases, True)
    if repeats:
        cycle = _cycle(phases, True)
        visits = row[0, :size] * (mp.eye(size) - cycle[:size, :size]) ** -1
        return {"mttf": (visits * cycle[:size, size + 1])[0]}
    for k in range(len(phases) - 1):
        row *= _whole(phases, k, True)
    last = _generator(phases[-1], True)[:size, :size] - mp.diag([not x for x in phases[-1].is_up])
    return {"mttf": row[size + 1] - mp.fsum(row[0, :size] * last**-1)}


def long_run(phases, _):
    size, cycle = len(phases[0].is_up), _cycle(phases, False)
    balance = (cycle[:size, :size] - mp.eye(size)).T
    balance[0, :] = mp.ones(1, size)
    settled = mp.lu_solve(balance, mp.eye(size)[:, 0]).T
    means = settled * cycle[:size, size + 1 :] / sum(x.duration for x in phases)
    return dict(zip(("steady_unavailability", "failure_frequency", "steady_pay"), means))


def _schedule(rng):
    """Each phase multiplies the failures, the repairs and the price by factors of its own."""
    count = int(rng.integers(1, 4))
    durations = [f"{pick(rng, [2**-10, 1, 1, 7])} * {pick(rng, 'de')}" for _ in range(count)]
    factors = [{x: pick(rng, [1, 1, 0.1, 30]) for x in ("lam", "mu", "price")} for _ in durations]
    factors[0]["mu"] *= pick(rng, [1, 0]) if count > 1 else 1
    listed = [
        {
            "name": f"p{k}",
            "duration": x,
            "params": {a: f"{b} * {a}" for a, b in y.items() if b != 1},
        }
        for k, (x, y) in enumerate(zip(durations, factors))
    ]

    def values(p):
        for text, own in zip(durations, factors):
            share, _, name = text.split()
            yield mp.mpf(float(share)) * p[name], {x: y * p[x] for x, y in own.items()}

    return listed, values


def _trial(rng, sections, phases_at, questions, unknown=(), is_structure=False):
    repeats = bool(rng.random() < 0.4)
    question = pick(rng, [x for x in questions if repeats or x is not long_run])
    sections |= {
        "parameters": dict.fromkeys(("lam", "mu", "price", "d", "e"), 1),
        "rewards": {"pay": [{"in": "down", "rate": "price"}]},
        "repeat_phases": repeats,
    }
    slowest = -1.5 if is_structure and question is lifetime else -9
    points = [
        {"lam": 10 ** rng.uniform(slowest, -0.5), "mu": 10 ** rng.uniform(-2, 3), "price": 2.5}
        | {x: int(rng.integers(5, 500)) / 16 for x in "de"}  # so that their sums do not round
        for _ in range(2)
    ]
    if is_structure and question is lifetime:  # it is integrated over every cycle
        points = [x | {"mu": min(x["mu"], 0.1)} for x in points]
    is_timed = question in (survival, transient)
    times = (10 ** rng.uniform(-2, 2.5 if is_structure else 5, 2)).tolist() if is_timed else None

    def oracle(p, *time):
        found = question(phases_at(p), repeats, *time)
        return {name: x for name, x in found.items() if name not in unknown}

    is_plain = question in (survival, mission) or (question is transient and not is_structure)
    wrt = [pick(rng, ["lam", "mu", "price"]), pick(rng, "de")]
    return Trial(
        sections, points, wrt, oracle, PLAIN if is_plain else INTEGRATED, times, digits=130
    )


def phased_chain(rng):
    size, (listed, values) = int(rng.integers(2, 6)), _schedule(rng)
    pairs = {(a, a + 1) for a in range(size - 1)} | {(a + 1, a) for a in range(size - 1)}
    pairs |= {tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(2)}
    moves = [(a, b, pick(rng, [1, 2, 5]), "lam" if b > a else "mu") for a, b in sorted(pairs)]
    ups = [int(rng.integers(1, size)) for _ in listed]
    for phase, count in zip(listed, ups):
        phase["up"] = [f"s{a}" for a in range(count)]

    def phases_at(p):
        return [
            Phase(
                duration,
                [(a, b, factor * own[rate]) for a, b, factor, rate in moves],
                [a < count for a in range(size)],
                own["price"],
            )
            for (duration, own), count in zip(values(p), ups)
        ]

    sections = {
        "up": ["s0"],
        "down": [f"s{a}" for a in range(1, size)],
        "transitions": [(f"s{a}", f"s{b}", f"{x} * {rate}") for a, b, x, rate in moves],
        "phases": listed,
    }
    return _trial(rng, sections, phases_at, [survival, transient, mission, lifetime, long_run])


_CONDITIONS = {
    "a and b": lambda a, b: a and b,
    "a or b": lambda a, b: a or b,
    "a": lambda a, _: a,
    "b": lambda _, b: b,
}


def phased_blocks(rng):
    """Two kinds of unit, as blocks or as groups. The oracle counts the failed units of each."""
    counts, (listed, values) = [int(rng.integers(1, 4)), int(rng.integers(1, 3))], _schedule(rng)
    repaired = pick(rng, [(0, 0), (0, 0), (1, 0), (1, 2)])
    as_groups, is_steady = rng.random() < 0.3, rng.random() < 0.3
    asked = [
        (pick(rng, list(_CONDITIONS)), [int(rng.integers(1, n + 1)) for n in counts])
        for _ in listed
    ]
    asked = asked[:1] * len(asked) if is_steady else asked
    for phase, (text, needed) in zip(listed, asked):
        phase |= {"structure": text, "needed": dict(zip("ab", needed))}
    units = {
        name: {"count" if as_groups else "copies": count, "failure": f"{share} * lam"}
        | ({"repair": f"{mended} * mu"} if mended else {})
        | ({"crews": count} if mended and as_groups else {})
        for name, count, share, mended in zip("ab", counts, (1, 3), repaired)
    }
    states = list(itertools.product(*(range(n + 1) for n in counts)))

    def moves_of(own):
        for (k, state), j in itertools.product(enumerate(states), range(2)):
            rates = {
                1: (counts[j] - state[j]) * (1, 3)[j] * own["lam"],
                -1: state[j] * repaired[j] * own["mu"],
            }
            for step in (x for x in rates if 0 <= state[j] + x <= counts[j]):
                yield k, states.index((*state[:j], state[j] + step, *state[j + 1 :])), rates[step]

    def phases_at(p):
        return [
            Phase(
                duration,
                list(moves_of(own)),
                [_CONDITIONS[text](*(np.subtract(counts, x) >= needed).tolist()) for x in states],
                own["price"],
            )
            for (duration, own), (text, needed) in zip(values(p), asked)
        ]

    sections = {"components": {"groups": units}} if as_groups else {"blocks": units}
    questions = [survival, transient, mission, mission, lifetime, *[long_run] * (2 * all(repaired))]
    unknown = () if as_groups or is_steady else ("expected_failures", "failure_frequency")
    return _trial(rng, sections | {"phases": listed}, phases_at, questions, unknown, not as_groups)
