"""Clocks that race, and units that wear out: against the integrals of one renewal cycle, and
against a delay equation that matrix exponentials solve."""

import itertools

import mpmath as mp

from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, INVERTED, Trial


def _weibull(shape, scale, location=0):
    return lambda t: mp.exp(-((max(t - location, 0) / scale) ** shape)), [location]


def _normal(mu, sigma):
    return lambda t: mp.ncdf(mu - t, 0, sigma) / mp.ncdf(mu, 0, sigma), [mu]


# As a file has it; and from its size x, its survival function and corners.
_LAWS = [
    lambda x: ({"law": "weibull", "shape": 2.3, "scale": x}, lambda x: _weibull(2.3, x)),
    lambda x: ({"law": "weibull", "shape": 0.6, "scale": x}, lambda x: _weibull(0.6, x)),
    lambda x: (
        {"law": "weibull", "shape": 1.5, "scale": x, "location": f"{x} / 4"},
        lambda x: _weibull(1.5, x, x / 4),
    ),
    lambda x: ({"law": "normal", "mu": x, "sigma": f"{x} / 2"}, lambda x: _normal(x, x / 2)),
    lambda x: ({"law": "normal", "mu": x, "sigma": f"{x} / 16"}, lambda x: _normal(x, x / 16)),
    lambda x: (
        {"law": "lognormal", "mu": f"log({x})", "sigma": 0.5},
        lambda x: (lambda t: mp.ncdf(mp.log(x / t), 0, 0.5) if t else 1, [x]),
    ),
    lambda x: (
        {"law": "uniform", "low": f"{x} / 2", "high": f"2 * {x}"},
        lambda x: (lambda t: min(max((2 * x - t) / (1.5 * x), 0), 1), [x / 2, 2 * x]),
    ),
    lambda x: (
        {"law": "erlang", "stages": 2, "mean": x},
        lambda x: (lambda t: (1 + 2 * t / x) * mp.exp(-2 * t / x), []),
    ),
]


def _cycle(life, other, corners, shock):
    """The mean time to the first end, and the chance that the `other` clock ends it."""
    edges = [0, *sorted({x for x in corners if x}), 4 * max(corners), mp.inf]

    def spared(t):
        return life(t) * mp.exp(-shock * t)

    if not callable(other):
        return mp.quad(spared, [*(x for x in edges if x < other), other]), spared(other)
    mean = mp.quad(lambda t: spared(t) * other(t), edges)

    def ending(t):
        step = t * mp.eps
        with mp.extraprec(mp.mp.prec):
            return (other(t) - other(t + step)) / step * spared(t)

    return mean, mp.quad(ending, edges)


def _without_a_time(rng):
    (life, life_of), (rival, rival_of) = pick(rng, _LAWS)("a"), pick(rng, _LAWS)("b")
    is_fixed, as_block, count = rng.random() < 0.6, rng.random() < 0.5, pick(rng, [1, 3, 200])
    as_block &= is_fixed

    def oracle(p):
        alive, corners = life_of(p["a"])
        other, more = (p["b"], []) if is_fixed else rival_of(p["b"])
        up, planned = _cycle(
            alive, other, [p["a"], p["b"], *corners, *more], p["s"] * (not as_block)
        )
        down = (1 - planned) * p["r"] + planned * p["r"] / 4
        cost = (20 * (1 - planned) + 3 * planned) / (up + down)
        if as_block:
            return {
                "steady_unavailability": 1 - (up / (up + down)) ** count,
                "steady_cost": count * cost,
            }
        found = {"steady_unavailability": down / (up + down), "steady_cost": cost, "mttf": up}
        return found | {"failure_mode_probability": [1 - planned, planned]}

    if as_block:
        unit = {"life": life, "repair": {"law": "lognormal", "mean": "r", "cv": 0.7}}
        unit["replace"] = {"at_age": "b", "takes": "r / 4"}
        costs = [{"per": "x_failure", "amount": 20}, {"per": "x_replacement", "amount": 3}]
        group = unit | {"count": count, "needed": count, "crews": count}
        forms = [
            {"blocks": {"x": unit | {"copies": count}}},
            {"components": {"groups": {"x": group}}},
        ]
        return pick(rng, forms) | {"rewards": {"cost": costs}}, oracle, None
    sections = {
        "up": ["running"],
        "down": ["broken", "planned"],
        "transitions": [
            {"from": "running", "to": "broken", "event": "fail"},
            {"from": "running", "to": "planned", "event": "replace"},
            ("running", "broken", "s", "shock"),
            ("broken", "running", "1 / r"),
            ("planned", "running", "4 / r"),
        ],
        "durations": {
            "fail": life,
            "replace": {"law": "deterministic", "value": "b"} if is_fixed else rival,
        },
        "rewards": {
            "cost": [{"per": ["fail", "shock"], "amount": 20}, {"per": "replace", "amount": 3}]
        },
    }
    return sections, oracle, None


def _over_time(rng):
    """A gamma life of two stages, replaced at the age b. What entered its first stage that long
    ago, and is still in a stage, moves to the planned stop: y'(t) = y(t) A + y(t - b) B."""

    def oracle(p, time):
        rate, age, terms = 2 / p["a"], p["b"], int(time / p["b"]) + 1
        now = mp.matrix(4)
        for a, b, x in ((0, 1, rate), (1, 2, rate), (2, 0, 1 / p["r"]), (3, 0, 4 / p["r"])):
            now[a, b], now[a, a] = x, -x
        left = mp.exp(-rate * age) * mp.matrix([[-1, -rate * age, 0, 1 + rate * age]])
        delayed = mp.matrix([0, 0, 1 / p["r"], 4 / p["r"]]) * left
        stacked = mp.zeros(4 * terms)
        for k, a, b in itertools.product(range(terms), range(4), range(4)):
            stacked[4 * k + a, 4 * k + b] = now[a, b]
            if k + 1 < terms:
                stacked[4 * k + a, 4 * k + 4 + b] = delayed[a, b]
        found = mp.zeros(1, 4)
        for k in range(terms):
            flow = mp.expm(stacked * (time - k * age))
            found += flow[0, 4 * k : 4 * k + 4]
            found += left * flow[:4, 4 * k - 4 : 4 * k] if k else 0
        return {"unavailability": found[2] + found[3]}

    unit = {"life": {"law": "gamma", "shape": 2, "scale": "a / 2"}, "mttr": "r"}
    unit["replace"] = {"at_age": "b", "takes": {"law": "exponential", "mean": "r / 4"}}
    return {"blocks": {"x": unit}}, oracle, rng.uniform(0.1, 3.5, 2).tolist()


def races(rng):
    sections, oracle, times = pick(rng, [_without_a_time] * 3 + [_over_time])(rng)
    sections["parameters"] = dict.fromkeys("abrs", 1)
    point = {"a": 10 ** rng.uniform(-0.3, 0.5), "b": rng.uniform(1, 2)}
    point |= {"r": 10 ** rng.uniform(-2 if times else -9, -0.5), "s": 10 ** rng.uniform(-4, 1)}
    tolerances = INVERTED if times else INTEGRATED
    return Trial(sections, [point], [pick(rng, "ar"), "b"], oracle, tolerances, times, digits=32)
