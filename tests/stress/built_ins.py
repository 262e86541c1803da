"""Open-PSA's built-in laws, against closed forms and a test-by-test walk in mpmath."""

import mpmath as mp

from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, Trial


def _exponential(rng):
    return "exponential", ["lam"], lambda p, t: mp.exp(-p["lam"] * t)


def _weibull(rng):
    shape, shift = pick(rng, [0.5, 1, 3]), pick(rng, [0, 0.75])
    return (
        "Weibull",
        ["d", shape, shift],
        lambda p, t: mp.exp(-((max(t - shift, 0) / p["d"]) ** shape)),
    )


def _glm(rng):
    at_start = pick(rng, [0, 0.125])

    def up(p, t):
        pace = p["lam"] + p["mu"]
        return p["mu"] / pace + (1 - at_start - p["mu"] / pace) * mp.exp(-pace * t)

    return "GLM", [at_start, "lam", "mu"], up


def _periodic_test(rng):
    first, count = pick(rng, [0.25, 1.5]), pick(rng, [3, 4, 10])
    shock, length, stays_up, finds, botches = 0, 0, True, 1, 0
    if count == 10:
        shock, length, stays_up = pick(rng, [0, 0.125]), 0.375, bool(rng.integers(2))
        finds, botches = pick(rng, [1, 0.75]), pick(rng, [0, 0.0625])
    arguments = {
        3: ["lam", "d", first],
        4: ["lam", "mu", "d", first],
        10: ["lam", 0.5, "mu", "d", first, shock, length, stays_up, finds, botches],
    }[count]

    def up(p, t):
        """The unit is available, failed unnoticed, or in repair."""
        lam, mu = p["lam"], p.get("mu", 0)

        def repaired(span):
            waits = mp.exp(-mu * span)
            works = (1 - botches) * mu * (mp.exp(-lam * span) - waits) / (mu - lam)
            return [works, 1 - works - waits, waits]

        def run(span):
            return mp.matrix([[x := mp.exp(-lam * span), 1 - x, 0], [0, 1, 0], repaired(span)])

        def test(span):
            kept = (1 - shock) * mp.exp(-span / 2)
            found = [finds, 1 - finds, 0] if count == 3 else [0, 1 - finds, finds]
            passed = [kept + (1 - kept) * found[0], *((1 - kept) * x for x in found[1:])]
            return mp.matrix([passed, found, repaired(span)])

        now, left = mp.matrix([[1, 0, 0]]) * run(min(t, first)), t - first
        while left > 0:
            if left <= length and not stays_up:
                return now[2] * repaired(left)[0]
            now = now * test(mp.mpf(min(left, length))) * run(max(min(left, p["d"]) - length, 0))
            left -= p["d"]
        return now[0]

    return "periodic-test", arguments, up


def _argument(value):
    if isinstance(value, str):
        return f'<parameter name="{value}"/>'
    return f'<{"bool" if isinstance(value, bool) else "float"} value="{str(value).lower()}"/>'


def built_ins(rng):
    laws = [
        pick(rng, [_exponential, _weibull, _glm, _periodic_test, _periodic_test])(rng) for _ in "ab"
    ]
    gate = pick(rng, ["and", "or"])
    events = "".join(
        f'<define-basic-event name="{name}"><{tag}>{"".join(map(_argument, arguments))}'
        f"<system-mission-time/></{tag}></define-basic-event>"
        for name, (tag, arguments, _) in zip("ab", laws)
    )
    names = sorted({x for _, arguments, _ in laws for x in arguments if isinstance(x, str)})
    parameters = "".join(
        f'<define-parameter name="{x}"><float value="1"/></define-parameter>' for x in names
    )
    inputs = '<event name="a"/><event name="b"/>'
    top = f'<define-gate name="top"><{gate}>{inputs}</{gate}></define-gate>'
    tree = f'<define-fault-tree name="tree">{top}{events}{parameters}</define-fault-tree>'

    def oracle(p, time):
        a, b = (up(p, mp.mpf(time)) for *_, up in laws)
        works = a * b if gate == "or" else a + b - a * b
        return {"availability": works, "unavailability": 1 - works}

    ranges = {"lam": (-8, 1.8), "mu": (-2, 2), "d": (-0.3, 0.3)}
    points = [{x: 10 ** rng.uniform(*ranges[x]) for x in names} for _ in range(3)]
    times = (10 ** rng.uniform(-1, 1.3, 3)).tolist()
    return Trial(
        f"<opsa-mef>{tree}</opsa-mef>", points, [pick(rng, names)], oracle, INTEGRATED, times
    )
