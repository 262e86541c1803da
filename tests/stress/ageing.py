"""Rates in the time: chains that run on a clock of their own, and repairable units that age."""

import mpmath as mp

from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, Trial

# A pace as a file has it; its value; and its integral. Each has a corner or a jump at c at most.
_PACES = [
    (
        "k / c * (t / c)^(k - 1)",
        lambda p, t: p["k"] / p["c"] * (t / p["c"]) ** (p["k"] - 1),
        lambda p, t: (t / p["c"]) ** p["k"],
    ),
    (
        "1 + k * min(floor(t / c), 1)",
        lambda p, t: 1 + p["k"] * (t >= p["c"]),
        lambda p, t: t + p["k"] * max(t - p["c"], 0),
    ),
    (
        "max(t - c, 0)^k",
        lambda p, t: (t - p["c"]) ** p["k"] if t > p["c"] else 0,
        lambda p, t: (t - p["c"]) ** (p["k"] + 1) / (p["k"] + 1) if t > p["c"] else 0,
    ),
    (
        "1 + sin(t / c) / (1 + k)",
        lambda p, t: 1 + mp.sin(t / p["c"]) / (1 + p["k"]),
        lambda p, t: t + p["c"] * (1 - mp.cos(t / p["c"])) / (1 + p["k"]),
    ),
    (
        "exp(-k * t / c)",
        lambda p, t: mp.exp(-p["k"] * t / p["c"]),
        lambda p, t: -p["c"] / p["k"] * mp.expm1(-p["k"] * t / p["c"]),
    ),
]


def _on_its_own_clock(rng, text, pace, worn):
    """Every rate has the same factor, so the chain is a plain one at another time."""
    size = pick(rng, [2, 3, 6, 15])
    moves = [(a, a + 1, size - a, "lam") for a in range(size)]
    moves += [(a, a - 1, 1, "mu") for a in range(1, size) if rng.random() < 0.8]

    def oracle(p, time):
        q = mp.zeros(size + 1)
        for a, b, factor, rate in moves:
            q[a, b] += factor * p[rate]
            q[a, a] -= factor * p[rate]
        row = mp.expm(q * worn(p, mp.mpf(time)))[0, :]
        alive, failing = mp.fsum(row[:size]), row[size - 1] * p["lam"] * pace(p, mp.mpf(time))
        hazard = failing / alive if alive > 1e-250 else None
        return {"reliability": alive, "unreliability": row[size], "hazard": hazard}

    transitions = [(a, b, f"{x} * {rate} * pace") for a, b, x, rate in moves]
    return {"up": list(range(size)), "down": [size], "transitions": transitions}, oracle, 160


def _repaired_units(rng, text, pace, worn):
    """Their failures age and their repairs do not. A unit's chance of being down is an integral."""
    count = pick(rng, [1, 2, 5, 14])
    needed = int(rng.integers(1, count + 1))

    def oracle(p, time):
        time = mp.mpf(time)

        def failed_at(s):
            hazard = p["lam"] * (worn(p, time) - worn(p, s)) + p["mu"] * (time - s)
            return pace(p, s) * mp.exp(-hazard)

        fastest = p["mu"] + p["lam"] * pace(p, time)
        edges = [p["c"], *(time - 4**j / fastest for j in range(5)), *mp.linspace(0, time, 9)]
        first, *edges = sorted({x for x in edges if 0 < x <= time})
        scale = failed_at(time) + failed_at(first / 2) or 1
        # At the start, t = first * u^10 makes any singularity mild.
        early = mp.quad(lambda u: failed_at(first * u**10) * 10 * u**9 / scale, [0, 1]) * first
        down = p["lam"] * scale * (early + mp.quad(lambda s: failed_at(s) / scale, [first, *edges]))
        lost = range(count - needed + 1, count + 1)
        chance = mp.fsum(mp.binomial(count, k) * down**k * (1 - down) ** (count - k) for k in lost)
        paid = {"instant_pay": chance * time, "cumulative_wear": worn(p, time)}
        return {"unavailability": chance, **paid}

    unit = {"needed": needed, "failure": "lam * pace", "repair": "mu"}
    rewards = {"pay": [{"in": "down", "rate": "t"}], "wear": [{"rate": "pace"}]}
    if rng.random() < 0.3:
        return {"blocks": {"unit": unit | {"copies": count}}, "rewards": rewards}, oracle, 36
    groups = {"unit": unit | {"count": count, "crews": count}}
    return {"components": {"groups": groups}, "rewards": rewards}, oracle, 36


def _life(rng, text, pace, worn):
    """Of units that are never repaired."""
    count = pick(rng, [1, 3])

    def oracle(p):
        def alive(t):
            return 1 - (-mp.expm1(-p["lam"] * worn(p, t))) ** count

        edges = [0, *(p["c"] * mp.mpf(2) ** j for j in range(-6, 30)), mp.inf]
        mean, square = (mp.quad(lambda t, k=k: t**k * alive(t), edges) for k in (0, 1))
        return {"mttf": mean, "ttf_std": mp.sqrt(2 * square - mean**2)}

    groups = {"unit": {"count": count, "failure": "lam * pace"}}
    return {"components": {"groups": groups}}, oracle, 36


def ageing(rng):
    kind = pick(
        rng, [_on_its_own_clock, _on_its_own_clock, _repaired_units, _repaired_units, _life]
    )
    text, pace, worn = pick(rng, _PACES[:3] if kind is _life else _PACES)
    sections, oracle, digits = kind(rng, text, pace, worn)
    sections |= {"parameters": dict.fromkeys(("lam", "mu", "k", "c"), 1), "let": {"pace": text}}
    points = [
        {"lam": 10 ** rng.uniform(-1 if kind is _life else -7, 0.5), "mu": 10 ** rng.uniform(-2, 5)}
        | {"k": pick(rng, [0.3, 0.8, 1.0, 1.7, 3.5]), "c": 10 ** rng.uniform(-0.3, 1)}
        for _ in range(2)
    ]
    times = None if kind is _life else (10 ** rng.uniform(-1, 1.4, 2)).tolist()
    wrt = [pick(rng, ["lam", "mu"]), pick(rng, "kc")]
    return Trial(sections, points, wrt, oracle, INTEGRATED, times, digits=digits)
