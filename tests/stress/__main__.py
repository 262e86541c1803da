"""Hold random models that combine features against oracles that share no code with jaxrel."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter, defaultdict
from itertools import count, islice

from tests.stress import coverage, simulation
from tests.stress.families import FAMILIES
from tests.stress.tables import trial as tables
from tests.stress.trial import run_in_worker

_VERDICTS = ("right", "flagged", "wrong")
_MOST_FLAGGED = 0.01


def main():
    parser = argparse.ArgumentParser(prog="scripts/stress", description=__doc__)
    parser.add_argument("--models", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed; each gives one model")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", nargs="+", metavar="FAMILY", help="skip the other families")
    parser.add_argument(
        "--fits", type=int, help="trials of each kind of field data; default: 800, or 0 with --only"
    )
    parser.add_argument(
        "--tables", type=int, help="spoiled tables; default: 2000, or 0 with --only"
    )
    parser.add_argument(
        "--simulated", type=int, help="models to simulate; default: 200, or 0 with --only"
    )
    options = parser.parse_args()

    names = [family.__name__ for family in FAMILIES]
    if set(options.only or ()) - set(names):
        parser.error(f"the families are {', '.join(dict.fromkeys(names))}")
    wanted = (x for x in count(options.first) if names[x % len(names)] in (options.only or names))
    seeds = list(islice(wanted, options.models))
    are_models_right = not seeds or _models_are_right(seeds, options.jobs)
    trials = 800 * (not options.only) if options.fits is None else options.fits
    do_intervals_hold = not trials or coverage.report(trials, options.first, options.jobs)
    spoiled = 2000 * (not options.only) if options.tables is None else options.tables
    are_tables_read = not spoiled or tables.report(range(options.first, options.first + spoiled))
    simulated = 200 * (not options.only) if options.simulated is None else options.simulated
    do_errors_hold = not simulated or simulation.report(simulated, options.first, options.jobs)
    sys.exit(not (are_models_right and do_intervals_hold and are_tables_read and do_errors_hold))


def _models_are_right(seeds, jobs):
    totals = defaultdict(Counter)
    # Compiled programs pile up, so a worker does not live long.
    with multiprocessing.get_context("spawn").Pool(jobs, maxtasksperchild=25) as pool:
        for done, (family, counts, mistakes) in enumerate(
            pool.imap_unordered(run_in_worker, seeds), 1
        ):
            totals[family].update(counts, models=1)
            print("".join(f"WRONG: {line}\n" for line in mistakes), end="", flush=True)
            if done % 20 == 0:
                print(f"{done} of {len(seeds)} models", file=sys.stderr, flush=True)

    overall = sum(totals.values(), Counter())
    print(f"{'family':18}" + "".join(f"{x:>9}" for x in ("models", "seconds", *_VERDICTS)))
    for family, counts in (*sorted(totals.items()), ("all", overall)):
        print(
            f"{family:18}"
            + "".join(f"{counts[x]:9,.0f}" for x in ("models", "seconds", *_VERDICTS))
        )
    return holds(overall)


def holds(overall):
    share = overall["flagged"] / sum(overall[x] for x in _VERDICTS)
    print(f"Flagged, or a derivative that is NaN though it exists: {share:.2%} of the results")
    if share > _MOST_FLAGGED:
        print(f"That is above the limit of {_MOST_FLAGGED:.0%}.")
    return not overall["wrong"] and share <= _MOST_FLAGGED


if __name__ == "__main__":
    main()
