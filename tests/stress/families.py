"""The kinds of trial: what is drawn, and which oracle knows the answer."""

import itertools
import re
from dataclasses import replace

import mpmath as mp
import numpy as np
from scipy import special

from tests.stress import exact
from tests.stress.ageing import ageing
from tests.stress.built_ins import built_ins
from tests.stress.channels import importance, tested_channels
from tests.stress.drawing import (
    RATES,
    draw_chain,
    draw_components,
    draw_large_chain,
    draw_points,
    pick,
)
from tests.stress.dynamic_trees import dynamic_trees
from tests.stress.fits import edge_of_a_fit
from tests.stress.phases import phased_blocks, phased_chain
from tests.stress.plants import logistics, production
from tests.stress.properties import properties
from tests.stress.races import races
from tests.stress.series import hard_series
from tests.stress.simulated import simulated
from tests.stress.spreads import spreads
from tests.stress.strokes import strokes
from tests.stress.structures import draw_condition, draw_structure
from tests.stress.system import with_stages
from tests.stress.trials import INTEGRATED, INVERTED, PLAIN, Trial
from tests.support.forcing import WAYS

_BY_STATE = ("probability", "steady_probability", "failure_mode_probability")


def _times(rng, most=4):
    return (10 ** rng.uniform(-3, most, 2)).tolist()


def _wrt(rng, points, *others):
    zeros = [name for name in RATES if points[-1][name] == 0]
    return list(dict.fromkeys([*zeros, pick(rng, [*RATES, "price"]), *others]))[-2:]


def _linear(rng, system, sections, points, tolerances, question, *others):
    def oracle(*at):
        found = question(system, *at)
        # The oracle numbers the states of components in its own way.
        return {
            k: x for k, x in found.items() if "components" not in sections or k not in _BY_STATE
        }

    is_timed = question in (exact.survival, exact.transient)
    return Trial(
        sections,
        points,
        _wrt(rng, points, *others),
        oracle,
        tolerances,
        _times(rng) if is_timed else None,
    )


def _question(rng):
    return pick(rng, [exact.lifetime, exact.long_run, exact.survival, exact.transient])


def plain_chain(rng):
    system, sections = draw_chain(rng, int(rng.integers(2, 8)))
    return _linear(rng, system, sections, draw_points(rng, 3, (-11, 3)), PLAIN, _question(rng))


def components(rng):
    system, sections = draw_components(rng, is_tested=False)
    return _linear(rng, system, sections, draw_points(rng, 3, (-9, 2)), PLAIN, _question(rng))


def sparse_methods(rng):
    """A small chain, so that each state's probability is checked as well."""
    system, sections = draw_chain(rng, int(rng.integers(3, 9)))
    points = draw_points(rng, 2, (-6, 2))
    trial = _linear(rng, system, sections, points, INTEGRATED, _question(rng))
    return replace(trial, forced=pick(rng, WAYS))


def large_chain(rng):
    system, text = draw_large_chain(rng)
    points, question = (
        [{x: p[x] for x in RATES} for p in draw_points(rng, 2, (-6, 2))],
        _question(rng),
    )

    def oracle(p, *time):
        found = question(system, p | {"d": p["r0"] * 0 + 1, "price": 0}, *time)
        return {k: x for k, x in found.items() if k not in _BY_STATE and not k.endswith("pay")}

    wrt = sorted(RATES, key=lambda x: (points[-1][x] > 0, rng.random()))[: rng.integers(1, 5)]
    is_timed = question in (exact.survival, exact.transient)
    return Trial(
        text,
        points,
        wrt[: 1 if is_timed else None],
        oracle,
        INTEGRATED,
        _times(rng, 5) if is_timed else None,
    )


def phase_type(rng):
    kind = pick(rng, ["exponential", "erlang", "hyperexponential"])
    system, sections = draw_chain(rng, int(rng.integers(2, 6)), kind)
    points = draw_points(rng, 2, (-9, 2))
    return _linear(rng, with_stages(system), sections, points, PLAIN, _question(rng), "d")


def periodic_clock(rng):
    is_group = rng.random() < 0.5
    system, sections = (
        draw_components(rng, True)
        if is_group
        else draw_chain(rng, int(rng.integers(2, 6)), "periodic")
    )
    return _linear(
        rng, system, sections, draw_points(rng, 2, (-8, 2)), INTEGRATED, _question(rng), "d"
    )


def _general_chain(rng):
    kind = pick(rng, ["deterministic", "deterministic", "gamma", "weibull", "lognormal", "uniform"])
    return draw_chain(rng, int(rng.integers(2, 5)), kind)


def general_law(rng):
    question = pick(rng, [exact.lifetime, exact.long_run])
    return _linear(
        rng, *_general_chain(rng), draw_points(rng, 2, (-8, 1)), INTEGRATED, question, "d"
    )


def gamma_over_time(rng):
    """A whole shape is a chain of phases, which jaxrel does not know."""
    system, sections = draw_chain(rng, int(rng.integers(2, 5)), "gamma")
    shape = pick(rng, [2, 12, 60])
    system.law["shape"] = shape
    sections["durations"]["tick"] |= {"shape": shape, "scale": f"d / {shape}"}
    question, points = pick(rng, [exact.survival, exact.transient]), draw_points(rng, 1, (-6, 1))
    trial = _linear(rng, with_stages(system), sections, points, INVERTED, question, "d")
    return replace(trial, arithmetic="complex", wrt=trial.wrt[:1] if rng.random() < 0.5 else ["d"])


def simulated_law(rng):
    system, sections = _general_chain(rng)
    names = pick(rng, [slice(2), slice(2, None)])

    def oracle(p, time):
        return dict(list(simulated(system, p, time, rng).items())[names])

    times = [float(10 ** rng.uniform(-0.5, 1.5))]
    return Trial(
        sections, draw_points(rng, 1, (-2.5, 0.5)), [], oracle, INVERTED, times, "simulation"
    )


def regular_service(rng):
    """A fixed run and an exponential service, by closed forms. A fault may end each run."""
    rows = [("run", "service", 1, "tick"), ("service", "run", "r0"), ("run", "dead", "r1")]
    sections = {"up": ["run"], "down": ["service", "dead"], "transitions": rows}
    sections |= {"parameters": {"r0": 1, "r1": 0, "d": 1}}
    sections |= {"durations": {"tick": {"law": "deterministic", "value": "d"}}}
    point = {
        "r0": 10 ** rng.uniform(0.5, 2.7),
        "r1": 10 ** rng.uniform(-9, -4),
        "d": rng.uniform(0.5, 2),
    }

    def oracle(p, time):
        runs = np.arange(1, int(time / p["d"]) + 1)
        left = float(p["r0"]) * (time - runs * float(p["d"]))
        likely = runs[special.xlogy(runs - 1, left) - left - special.gammaln(runs) > -400].tolist()
        serviced = mp.fsum(
            mp.exp((n - 1) * mp.log(x) - x - mp.loggamma(n) - p["r1"] * n * p["d"])
            for n in likely
            for x in [p["r0"] * (time - n * p["d"])]
        )
        return {"probability": np.array([None, serviced, None])}

    times = (10 ** rng.uniform(0.3, 4, 3)).tolist()
    return Trial(
        sections, [point], pick(rng, [[], ["d"], ["r0"]]), oracle, INVERTED, times, digits=80
    )


# Each in jaxrel's words; as a function; and its breakpoints, up to where it reaches 60.
_HAZARDS = [
    ("2 * floor(t / d)", lambda t, d: 2 * mp.floor(t / d), range(1, 31)),
    ("3 * ceil(t / d) + t", lambda t, d: 3 * mp.ceil(t / d) + t, range(1, 21)),
    ("price * max(t - d, 0)", lambda t, d, c: c * max(t - d, 0), [1]),
    ("weibull(max(t - d, 0), 0.5, price)", lambda t, d, c: mp.sqrt(max(t - d, 0) / c), [1]),
    ("weibull(max(0, t - d), 2.5, price)", lambda t, d, c: (max(t - d, 0) / c) ** 2.5, [1]),
    (
        "min(t^2, 2 * d * t, 6 * d^2 + t * d / 2)",
        lambda t, d: min(t * t, 2 * d * t, 6 * d * d + t * d / 2),
        [2, 4],
    ),
    ("abs(t - d) - d + 2 * t", lambda t, d: abs(t - d) - d + 2 * t, [1]),
    (
        "min(floor(t / d), 2) + weibull(t, 3, 3)",
        lambda t, d: min(mp.floor(t / d), 2) + (t / 3) ** 3,
        [1, 2],
    ),
]


def hazards(rng):
    system, sections = draw_chain(rng, int(rng.integers(2, 5)))
    text, function, breakpoints = pick(rng, _HAZARDS)
    sections = {k: x for k, x in sections.items() if k != "rewards"} | {"hazards": {"wear": text}}

    def cumulative(p, t):
        return function(t, p["d"], *[p["price"]] * ("price" in text))

    def moments(p):
        chain = exact.survival_curve(system, p)
        edges = [0, *(k * p["d"] for k in breakpoints)]
        edges += [edges[-1] + 4**k for k in range(-1, 9)]
        both = mp.quad(lambda t: chain(t) * mp.exp(-cumulative(p, t)) * mp.mpc(1, t), edges)
        return {"mttf": both.real, "ttf_std": mp.sqrt(2 * both.imag - both.real**2)}

    def over_time(p, t):
        chain, spared = exact.survival(system, p, t), mp.exp(-cumulative(p, mp.mpf(t)))
        step = mp.mpf(10) ** -120
        rate = (cumulative(p, t + step) - cumulative(p, mp.mpf(t))) / step
        return {
            "reliability": chain["reliability"] * spared,
            "unreliability": chain["unreliability"] + chain["reliability"] * (1 - spared),
            "hazard": None if chain["hazard"] is None else chain["hazard"] + rate,
        }

    points = draw_points(rng, 1, (-5, 0.5))
    if rng.random() < 0.35:
        return Trial(
            sections, points, _wrt(rng, points, "d"), over_time, INTEGRATED, _times(rng, 1.5)
        )
    return Trial(sections, points, _wrt(rng, points, "d"), moments, INTEGRATED, digits=36)


def structure(rng):
    """Against the one chain of all its blocks."""
    is_tested = rng.random() < 0.3
    (system, sections), question = draw_structure(rng, is_tested), _question(rng)
    points = draw_points(rng, 2, (-4, 1) if is_tested else (-8, 2))

    def oracle(*at):
        found = question(system, *at)
        return {k: x for k, x in found.items() if k not in (*_BY_STATE, "lifetime_pay")}

    is_timed = question in (exact.survival, exact.transient)
    is_exact = not is_tested and question in (exact.survival, exact.long_run)
    wrt = _wrt(rng, points, *["d"] * is_tested)
    times = _times(rng, 2 if is_tested else 4) if is_timed else None
    return Trial(sections, points, wrt, oracle, PLAIN if is_exact else INTEGRATED, times)


def fault_tree(rng):
    """Against a sum over every set of events."""
    names = [f"e{k}" for k in range(rng.integers(3, 10))]
    text, holds = draw_condition(rng, names, 4, may_negate=True)
    sections = {
        "parameters": dict.fromkeys(names, 0.5),
        "blocks": {f"{x}_down": {"probability": x} for x in names},
        "fails_when": re.sub(r"e\d", r"\g<0>_down", text),
    }
    sets = [set(x) for k in range(len(names) + 1) for x in itertools.combinations(names, k)]
    sides = [[x for x in sets if holds(x) == side] for side in (False, True)]

    def oracle(p):
        up, down = (
            mp.fsum(mp.fprod(p[x] if x in down else 1 - p[x] for x in names) for down in side)
            for side in sides
        )
        return {"steady_availability": up, "steady_unavailability": down}

    points = [{x: 10 ** rng.uniform(least, -0.001) for x in names} for least in (-0.5, -3, -25)]
    return Trial(sections, points, names[:3], oracle, PLAIN)


def overhauled(rng):
    """Channels that are renewed at once fail independently, apart from their common cause."""
    count = int(rng.integers(1, 4))
    needed, weeks = int(rng.integers(1, count + 1)), int(rng.integers(1, 30))
    first = pick(rng, [None, 0, 2.5])
    group = {"count": count, "needed": needed, "hidden_failure": "lam", "restored_by_test": True}
    group |= {"hidden_common_cause": "beta", "proof_test_coverage": "share", "test_interval": "d"}
    group |= {"overhaul_interval": f"{weeks} weeks"} | (
        {} if first is None else {"first_test": first}
    )
    parameters = {"lam": "1 FIT", "beta": "2 %", "share": "90 %", "d": "1 week"}
    sections = {"time_unit": "d", "parameters": parameters, "components": {"groups": {"g": group}}}
    span = 7 * weeks

    def down(p, time):
        age, start = mp.mpf(time) % span, p["d"] if first is None else first
        untested = age if age < start else (age - start) % p["d"]
        hazard = p["lam"] * (p["share"] * untested + (1 - p["share"]) * age)
        alone, together = (-mp.expm1(-x * hazard) for x in (1 - p["beta"], p["beta"]))
        return together + (1 - together) * mp.fsum(
            mp.binomial(count, k) * alone**k * (1 - alone) ** (count - k)
            for k in range(count - needed + 1, count + 1)
        )

    def long_run(p):
        tests = mp.arange(p["d"] if first is None else first, span, p["d"])
        mean = mp.quad(lambda t: down(p, t), [0, *tests, span], method="gauss-legendre") / span
        return {"steady_unavailability": mean, "downtime_per_year": 525600 * mean}

    point = {"lam": 10 ** rng.uniform(-12, -1), "d": span * 10 ** rng.uniform(-1, 0.2)}
    point |= {"beta": pick(rng, [0, 0.05]), "share": pick(rng, [0.3, 0.9, 0.999])}
    wrt = [pick(rng, ["lam", "share"]), "d"]
    if rng.random() < 0.5:
        return Trial(sections, [point], wrt, long_run, INTEGRATED, digits=56)  # a step of 1e-24
    times = [span * x for x in _times(rng, 3)]
    return Trial(sections, [point], wrt, lambda *x: {"unavailability": down(*x)}, INTEGRATED, times)


# Seed k is of the family k modulo the length. Each stands once at the start, so that a short run
# meets them all; the costly ones stand less often after that.
_CHEAP = (plain_chain, components, phase_type, periodic_clock, general_law, hazards, structure)
_MIDDLING = (
    fault_tree,
    sparse_methods,
    hard_series,
    tested_channels,
    built_ins,
    importance,
    edge_of_a_fit,
    phased_chain,
    phased_blocks,
    ageing,
    races,
    production,
    logistics,
    properties,
    spreads,
    strokes,
    dynamic_trees,
)
_COSTLY = (large_chain, gamma_over_time, simulated_law, regular_service, overhauled)
FAMILIES = [*_CHEAP, *_MIDDLING, *_COSTLY, *(*_CHEAP, *_CHEAP, *_MIDDLING) * 2, *_CHEAP]
