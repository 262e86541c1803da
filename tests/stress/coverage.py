"""How often a fit's 95% intervals hold the truth. Each fit starts from defaults that are wrong by
a factor of 1,000."""

import multiprocessing
import warnings
from collections import Counter
from itertools import product

import numpy as np

import jaxrel
from tests.support import field_data as simulated
from tests.support.field_data import LIFE, MACHINE, REPAIR, STATES, TRUTH, WEARING, WINDOW, repaired

# Of 800 trials, a share has a standard error of 0.8%, so chance alone seldom leaves this band.
_LEAST, _MOST = 0.92, 0.98
_ORDERS = {"observed": WINDOW, "where": {"type": "corrective"}}
_RATES = {"life": 900, "mttr": 25}
_STEADY = {"parameters": _RATES, "components": {"groups": {"a": {"mttf": "life", "mttr": "mttr"}}}}
_BOTH = LIFE | REPAIR
_COUNTED = {name: TRUTH[name] for name in ("wear", "mend")}
# The model, its truth, the data and the fit's options.
KINDS = {
    "inspections": lambda rng: (MACHINE, TRUTH, simulated.histories(rng, 60, 20), {}),
    "exact failures": lambda rng: (
        MACHINE,
        TRUTH,
        simulated.histories(rng, 40, 20, ["broken"]),
        {"exact": "broken"},
    ),
    "complete log": lambda rng: (
        MACHINE,
        TRUTH,
        simulated.histories(rng, 20, 20, STATES),
        {"exact": "all"},
    ),
    "lives": lambda rng: (WEARING, LIFE, simulated.lives(rng, 60), {}),
    "counts": lambda rng: (MACHINE, _COUNTED, simulated.counts(rng), {}),
    "late entry": lambda rng: (WEARING, LIFE, simulated.late_lives(rng, 100), {}),
    "work orders": lambda rng: (
        _STEADY,
        {"life": 9000},
        simulated.orders(rng, 80, life={"shape": 1, "scale": 9000}),
        _ORDERS,
    ),
    "laws from orders": lambda rng: (repaired(), _BOTH, simulated.orders(rng, 20), _ORDERS),
    "unknown ages": lambda rng: (
        WEARING,
        LIFE,
        simulated.orders(rng, 25, since=-2000),
        _ORDERS | {"unknown_ages": True},
    ),
    "laws from a log": lambda rng: (
        repaired(),
        _BOTH,
        simulated.log_of_a_repaired_unit(rng, 20),
        {"exact": "all"},
    ),
    "minimal repair": lambda rng: (
        repaired(renews=False),
        _BOTH,
        simulated.orders(rng, 8, renews=False),
        _ORDERS,
    ),
}


def run_trial(job):
    """Whether each interval holds its truth. A fit that fails holds none."""
    kind, seed = job
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    sections, truth, data, options = KINDS[kind](rng)
    starts = {name: value * 1000.0 ** rng.choice([-1, 1]) for name, value in truth.items()}
    starts |= {"mu": REPAIR["mu"] + np.log(starts["mu"] / REPAIR["mu"])} if "mu" in starts else {}
    with warnings.catch_warnings(action="ignore"):
        found = jaxrel.fit(jaxrel.build_model(**sections), data, params=starts, **options)
    holds = {
        (kind, x): found.intervals[x][0] <= y <= found.intervals[x][1] for x, y in truth.items()
    }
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
