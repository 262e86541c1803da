"""Chains that are hard on a series in the resolvent: rings, chains without repair, deep tails and
values that have decayed. Each has a closed form, and runs beside a walk that bears on no measure,
but makes the chain large and stiff."""

import mpmath as mp

from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, PLAIN, Trial


def _binomial(count, down, up, failed):
    return mp.fsum(mp.binomial(count, k) * down**k * up ** (count - k) for k in failed)


def ring(rng):
    stages = pick(rng, [3, 12, 40, 100])
    down = int(rng.integers(1, stages))

    def oracle(p, time):
        waves = [mp.expjpi(mp.mpf(2 * k) / stages) for k in range(1, stages)]
        terms = [(mp.fsum(w**-x for x in range(down, stages)), p["a"] * (w - 1)) for w in waves]
        level = mp.fsum(weight * mp.exp(rate * time) for weight, rate in terms)
        total = mp.fsum(weight * mp.expm1(rate * time) / rate for weight, rate in terms)
        return {
            "unavailability": (stages - down + level.real) / stages,
            "interval_unavailability": (stages - down + total.real / time) / stages,
        }

    module = f"x:[0..{stages - 1}]; [] true -> a:(x'=mod(x+1,{stages}));"
    return stages, module, f"x<{down}", oracle, stages * 10 ** rng.uniform(-0.5, 2, 2)


def without_repair(rng):
    count = pick(rng, [2, 10, 40])
    fatal = int(rng.integers(1, count + 1))

    def oracle(p, time):
        down, up = -mp.expm1(-p["a"] * time), mp.exp(-p["a"] * time)
        alive = _binomial(count, down, up, range(fatal))
        failing = _binomial(count, down, up, [fatal - 1]) * (count - fatal + 1) * p["a"]
        return {
            "reliability": alive,
            "unreliability": _binomial(count, down, up, range(fatal, count + 1)),
            "hazard": failing / alive if alive > 1e-250 else None,
        }

    module = f"x:[0..{count}]; [] x<{count} -> ({count}-x)*a:(x'=x+1);"
    return count + 1, module, f"x<{fatal}", oracle, 10 ** rng.uniform(-3, 1.3, 2)


def deep_tail(rng):
    count, ratio = pick(rng, [4, 12, 30]), 10 ** int(rng.integers(1, 6))
    fatal = int(rng.integers(2, count + 1))

    def oracle(p, time):
        pace = p["a"] + ratio * p["b"]
        down = -p["a"] / pace * mp.expm1(-pace * time)
        return {"unavailability": _binomial(count, down, 1 - down, range(fatal, count + 1))}

    module = f"""x:[0..{count}]; [] x<{count} -> ({count}-x)*a:(x'=x+1);
    [] x>0 -> x*{ratio}*b:(x'=x-1);"""
    return count + 1, module, f"x<{fatal}", oracle, 10 ** rng.uniform(-3, 4, 2) / ratio


def decayed(rng):
    ratio = 10 ** int(rng.integers(0, 5))

    def oracle(p, time):
        half, product = (3 * p["a"] + ratio * p["b"]) / 2, 2 * p["a"] ** 2
        fast = half + mp.sqrt(half**2 - product)
        slow = product / fast
        alive = (fast * mp.exp(-slow * time) - slow * mp.exp(-fast * time)) / (fast - slow)
        return {"reliability": alive, "unreliability": 1 - alive}

    module = f"x:[0..2]; [] x<2 -> (2-x)*a:(x'=x+1); [] x=1 -> {ratio}*b:(x'=0);"
    return 3, module, "x<2", oracle, (ratio + 3) / 2 * 10 ** rng.uniform(-1, 2.2, 2)


def hard_series(rng):
    states, module, up, oracle, times = pick(rng, [ring, without_repair, deep_tail, decayed])(rng)
    top = max(pick(rng, [150, 600, 2500]) // states - 1, 1)
    pace = 10 ** rng.uniform(0, 7) / times.max()
    text = f"""ctmc const double a = 1; const double b = 1; const double c = 1;
    module core {module} endmodule
    module walk y:[0..{top}]; [] y<{top} -> {pace * pick(rng, [1e-4, 0.5]):.20f}*c:(y'=y+1);
    [] y>0 -> {pace:.20f}:(y'=y-1); endmodule
    label "up" = {up};"""
    points = [dict(zip("abc", rng.uniform(0.7, 1.3, 3))) for _ in range(2)]
    tolerances = PLAIN if states * (top + 1) <= 200 else INTEGRATED
    wrt = pick(rng, [["a"], ["a", "c"]])
    times = times[: rng.integers(1, 3)].tolist()
    return Trial(text, points, wrt, oracle, tolerances, times, digits=260)
