"""How often a fit's 95% intervals hold the truth. Each fit starts from defaults that are wrong by
a factor of 1,000."""

import multiprocessing
import warnings
from collections import Counter
from itertools import product

import numpy as np

import jaxrel
from tests.support import field_data as simulated
from tests.support.field_data import LIFE, MACHINE, STATES, TRUTH, WEARING

_LEAST, _MOST = 0.92, 0.98
KINDS = {
    "inspections": lambda rng: (MACHINE, TRUTH, simulated.histories(rng, 60, 20), None),
    "exact failures": lambda rng: (
        MACHINE,
        TRUTH,
        simulated.histories(rng, 40, 20, ["broken"]),
        "broken",
    ),
    "complete log": lambda rng: (MACHINE, TRUTH, simulated.histories(rng, 20, 20, STATES), "all"),
    "lives": lambda rng: (WEARING, LIFE, simulated.lives(rng, 60), None),
    "counts": lambda rng: (MACHINE, TRUTH, simulated.counts(rng), None),
}


def run_trial(job):
    """Whether each interval holds its truth. A fit that fails holds none."""
    kind, seed = job
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    sections, truth, data, exact = KINDS[kind](rng)
    starts = {name: value * 1000.0 ** rng.choice([-1, 1]) for name, value in truth.items()}
    with warnings.catch_warnings(action="ignore"):
        found = jaxrel.fit(jaxrel.build_model(**sections), data, exact=exact, params=starts)
    holds = {(kind, x): low <= truth[x] <= high for x, (low, high) in found.intervals.items()}
    return holds, found.converged


def report(trials, first, jobs):
    covered, failures = Counter(), 0
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        for holds, converged in pool.imap(
            run_trial, product(KINDS, range(first, first + trials)), 8
        ):
            covered.update({key: int(x) for key, x in holds.items()})
            failures += not converged
    print(f"{'data':18}{'parameter':>10}{'covered':>9}")
    for (kind, name), count in covered.items():
        print(f"{kind:18}{name:>10}{count / trials:9.1%}")
    print(f"{failures} of {trials * len(KINDS):,} fits did not converge")
    return not failures and all(_LEAST <= count / trials <= _MOST for count in covered.values())
