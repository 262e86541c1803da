"""Simulated field data of each kind. Nothing here uses jaxrel."""

import numpy as np

# A unit wears, is mended, or breaks; and is then replaced.
TRUTH = {"wear": 0.02, "mend": 0.05, "break": 0.04, "replace": 0.2}
STATES = ["good", "worn", "broken"]
MOVES = [("good", "worn", "wear"), ("worn", "good", "mend"), ("worn", "broken", "break")]
MOVES += [("broken", "good", "replace")]
MACHINE = {"parameters": TRUTH, "up": STATES[:2], "down": STATES[2:], "transitions": MOVES}
LIFE = {"shape": 1.7, "scale": 900.0}
WEARING = {
    "parameters": LIFE,
    "blocks": {"a": {"life": {"law": "weibull", "shape": "shape", "scale": "scale"}}},
}


def generator(rates):
    matrix = np.zeros((3, 3))
    for source, target, name in MOVES:
        matrix[STATES.index(source), STATES.index(target)] = rates[name]
    return matrix - np.diag(matrix.sum(axis=1))


def path(rng, end):
    """The times of entry, and the states."""
    rates, times, states = generator(TRUTH), [0.0], [0]
    while True:
        waits = [rng.exponential(1 / x) if x > 0 else np.inf for x in rates[states[-1]]]
        if times[-1] + min(waits) >= end:
            return np.array(times), np.array(states)
        times.append(times[-1] + min(waits))
        states.append(int(np.argmin(waits)))


def histories(rng, units, visits, exact=()):
    """Looks at random times, and each entry into an exact state."""
    rows = []
    for unit in range(units):
        looks = np.r_[0, np.cumsum(rng.uniform(2, 12, visits))]
        times, states = path(rng, looks[-1])
        rows += [(unit, x, STATES[states[np.searchsorted(times, x, "right") - 1]]) for x in looks]
        rows += [(unit, x, STATES[k]) for x, k in zip(times[1:], states[1:]) if STATES[k] in exact]
    return dict(zip(("unit", "time", "state"), zip(*(rows[k] for k in rng.permutation(len(rows))))))


def lives(rng, count):
    """Some still work, and a third of the failures are found at a look every 100."""
    life, watched = (
        LIFE["scale"] * rng.weibull(LIFE["shape"], count),
        100 * rng.integers(3, 20, count),
    )
    time, is_looked_for = np.minimum(life, watched), np.arange(count) % 3 == 0
    found = np.where(is_looked_for, 100 * np.ceil(time / 100), time)
    return {
        "time": found,
        "failed": life < watched,
        "after": np.where(is_looked_for, found - 100, found),
    }


def counts(rng):
    exposure = rng.uniform(300, 1500, 4)
    events = rng.poisson(TRUTH["wear"] * exposure[:2]), rng.poisson(TRUTH["mend"] * exposure[2:])
    names = ["wear", "wear", "mend", "mend"]
    return {"parameter": names, "events": np.concatenate(events), "exposure": exposure}


def late_lives(rng, count):
    """Only those that lasted until their entry are seen."""
    life, entry = LIFE["scale"] * rng.weibull(LIFE["shape"], count), rng.uniform(0, 900, count)
    life, entry = life[life > entry], entry[life > entry]
    return {"entry": entry, "time": np.minimum(life, entry + 900), "failed": life < entry + 900}


REPAIR = {"mu": 3.0, "sigma": 0.8}
WINDOW = [0, 4000]


def repaired(**more):
    unit = WEARING["blocks"]["a"] | {"repair": {"law": "lognormal", "mu": "mu", "sigma": "sigma"}}
    return {"parameters": LIFE | REPAIR, "blocks": {"a": unit | more}}


def stops(rng, since=0, life=LIFE, renews=True):
    """Of one unit that was new at that time, until the window's end."""
    now = since
    while True:
        worn = 0 if renews else (now - since) / life["scale"]
        now += life["scale"] * (
            (worn ** life["shape"] + rng.exponential()) ** (1 / life["shape"]) - worn
        )
        if now > WINDOW[1]:
            return
        yield now, (now := now + rng.lognormal(REPAIR["mu"], REPAIR["sigma"]))


def orders(rng, units, **ways):
    """Within the window. Some are open, some stops have two, and each unit has a planned one."""
    rows = [(f"P{unit}", 10, 12, "planned") for unit in range(units)]
    for unit in range(units):
        for down, up in (x for x in stops(rng, **ways) if x[1] > WINDOW[0]):
            rows.append((f"P{unit}", down, up if up < WINDOW[1] else np.nan, "corrective"))
            if up < WINDOW[1] and rng.random() < 0.2:
                rows.append((f"P{unit}", *np.sort(rng.uniform(down, up, 2)), "corrective"))
    return dict(
        zip(("unit", "down", "up", "type"), zip(*(rows[k] for k in rng.permutation(len(rows)))))
    )


def log_of_a_repaired_unit(rng, units):
    rows = []
    for unit in range(units):
        times = [x for stop in stops(rng) for x in stop if x < WINDOW[1]]
        states = [("up", "down")[k % 2] for k in range(len(times) + 1)]
        rows += zip([unit] * (len(times) + 2), [0, *times, WINDOW[1]], [*states, states[-1]])
    return dict(zip(("unit", "time", "state"), zip(*rows)))
