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
