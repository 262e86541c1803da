"""How often a simulation's 95% intervals hold the oracles' values and derivatives.

The models are those of the other trials. Their rates are drawn anew, as a history cannot take 1e14
events; every other model gets rates so far apart that its failures are rare.
"""

import multiprocessing
import time
import warnings
from collections import Counter, defaultdict
from contextlib import redirect_stdout
from itertools import count, islice

import numpy as np

import jaxrel
from tests.stress.drawing import RATES
from tests.stress.families import FAMILIES
from tests.stress.trial import draw, expected_of, model_of

_LEAST, _MOST = 0.92, 0.98
_HISTORIES, _MOST_SECONDS = 4000, 5
_RARE = 1e-6
_WILD = 6  # standard errors
_BIAS = 1e-3  # of segments, windows and differences; it shows only where little else varies
_WITHOUT_HISTORIES = {
    *("importance", "edge_of_a_fit", "built_ins", "simulated_law"),  # no sweep, or no exact value
    "properties",
    *("sparse_methods", "large_chain", "hard_series"),  # they aim at the exact solvers
}
_KINDS = ("values", "derivatives", "rare values", "rare derivatives")


def seeds_from(first, models):
    kept = (
        x for x in count(first) if FAMILIES[x % len(FAMILIES)].__name__ not in _WITHOUT_HISTORIES
    )
    return list(islice(kept, models))


def _point_and_times(trial, rng):
    point = dict(trial.points[int(rng.integers(len(trial.points)))])
    if set(RATES) <= point.keys():
        decades = rng.uniform(-1.3, 0.3, len(RATES))
        decades[[0, 2]] -= rng.uniform(2, 6) * (rng.random() < 0.5)
        point |= dict(zip(RATES, 10**decades))
    return point, trial.times and [x if x < 100 else x ** (1 / 3) for x in trial.times]


def _compared(cube, expected, point, wrt):
    """(kind, name, found, error, exact, scale) for each number that the oracle knows."""
    for name, (exact, known, slopes) in expected.items():
        exact = exact.real
        pairs = [("values", name, cube[name], cube[f"se_{name}"], exact, abs(exact))]
        for by, slope in zip(wrt, slopes):
            found, error = (cube[f"{x}d_{name}"].sel(wrt=by) for x in ("", "se_"))
            scale = np.maximum(abs(slope), abs(exact) / (point[by] or 1))
            pairs.append(("derivatives", f"d_{name} by {by}", found, error, slope, scale))
        is_rare = "un" in name.removeprefix("interval_")[:9] and np.all(abs(exact) < _RARE)
        for kind, label, *arrays in pairs:
            for numbers in zip(*(np.asarray(x)[known] for x in arrays)):
                yield "rare " * bool(is_rare) + kind, label, *numbers


def _verdict(found, error, exact, scale, is_flagged):
    if np.isnan(exact) or (np.isinf(exact) and found == exact):
        return "exact"
    if not np.isfinite(found) or not np.isfinite(error):
        return "unknown"
    gap = abs(found - exact)
    if error <= 1e-9 * scale + 1e-100 or found == 0:  # nothing varied, and the error is a bound
        kind = "bounded" if error > 1e-9 * scale + 1e-100 and exact != 0 else "exact"
        return kind if gap <= error + _BIAS * scale + 1e-100 else "wild"
    if gap > _WILD * error + _BIAS * scale:
        return "unknown" if is_flagged else "wild"
    return "covered" if gap <= 1.96 * error else "missed"


def _simulated(model, names, study, seed):
    """With fewer histories where they are long."""
    simulate = {"histories": _HISTORIES, "seed": seed}
    with redirect_stdout(None):
        seconds = jaxrel.sweep(model, names, **study, simulate=simulate, dry_run=True).seconds
    simulate["histories"] = max(int(_HISTORIES * min(_MOST_SECONDS / (seconds or 1), 1)), 50)
    return jaxrel.sweep(model, names, **study, simulate=simulate)


def run_trial(seed):
    """The family, the counts by kind and verdict, and a line for each wild result."""
    family, trial = draw(seed)
    point, times = _point_and_times(trial, np.random.default_rng([seed, 3]))
    instants = [(x,) for x in times] if times else [()]
    expected = [expected_of(trial, point, *x) for x in instants]
    model, started = model_of(trial.sections), time.process_time()
    study = {"params": point, "times": times, "wrt": trial.wrt} | trial.more
    with warnings.catch_warnings(action="ignore"):
        try:
            cube = _simulated(model, list(expected[0]), study, seed)
        except jaxrel.JaxrelError as error:
            if "have no hazard" not in str(error):
                return family, Counter({("models", "refused"): 1}), []
            names = [x for x in expected[0] if x != "hazard" and not x.startswith("instant")]
            cube = _simulated(model, names, study, seed)
    counts, mistakes = Counter({("models", "seconds"): time.process_time() - started}), []
    for k, own in enumerate(expected):
        at = cube.isel(time=k, missing_dims="ignore")
        own = {name: x for name, x in own.items() if name in cube}
        for kind, name, *numbers in _compared(at, own, point, trial.wrt):
            counts[kind, verdict := _verdict(*numbers, bool(cube.status))] += 1
            if verdict == "wild":
                found = "{:.6g} with the error {:.2g}, not {:.6g}".format(*numbers)
                mistakes.append(f"seed {seed} ({family}), time {k}: {name} is {found}")
    return family, counts, mistakes


def _in_worker(seed):
    try:
        return run_trial(seed)
    except Exception as error:
        return "crashed", Counter({("values", "wild"): 1}), [f"seed {seed}: {error!r}"]


def _share(counts, *kinds):
    covered, missed, wild = (
        sum(counts[x, y] for x in kinds) for y in ("covered", "missed", "wild")
    )
    return covered / max(covered + missed + wild, 1), covered + missed + wild


def report(models, first, jobs):
    totals = defaultdict(Counter)
    with multiprocessing.get_context("spawn").Pool(jobs, maxtasksperchild=25) as pool:
        for family, counts, mistakes in pool.imap_unordered(_in_worker, seeds_from(first, models)):
            totals[family].update(counts + Counter({("models", "all"): 1}))
            print("".join(f"WILD: {line}\n" for line in mistakes), end="", flush=True)
    overall = sum(totals.values(), Counter())
    headings = (
        "models",
        "refused",
        "seconds",
        "intervals",
        "covered",
        "exact",
        "bounded",
        "unknown",
        "wild",
    )
    print(f"{'simulated':18}" + "".join(f"{x:>10}" for x in headings))
    for family, counts in (*sorted(totals.items()), ("all", overall)):
        share, intervals = _share(counts, *_KINDS)
        cells = [*(counts["models", x] for x in ("all", "refused", "seconds")), intervals]
        others = [sum(counts[x, y] for x in _KINDS) for y in headings[5:]]
        before, after = ("".join(f"{x:10,.0f}" for x in own) for own in (cells, others))
        print(f"{family:18}{before}{share:10.1%}{after}")
    for kind in _KINDS:
        print("Of {1:,} intervals for {2}, {0:.1%} cover.".format(*_share(overall, kind), kind))
    # The results of one model go together, so a few models cannot be held to the band.
    shares = [_share(overall, *_KINDS[k::2])[0] for k in (0, 1)]
    is_in_band = models < 100 or all(_LEAST <= x <= _MOST for x in shares)
    share, intervals = _share(overall, *_KINDS)
    return (
        is_in_band and share > 0.85 and sum(overall[x, "wild"] for x in _KINDS) <= intervals / 500
    )
