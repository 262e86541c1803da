"""Run the benchmark rows and print a Markdown table."""

import argparse
import sys

import jax

from benchmarks import standby
from benchmarks.harness import hold
from jaxrel.engine.devices import describe

ROWS = {"mttf": standby.mttf_row, "availability": standby.availability_row}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    device = describe(jax.local_devices())
    print(f"JAX {jax.__version__} on {device}; medians of {options.rounds} rounds\n")
    print(
        "| work | baseline | jaxrel, points/s | baseline, points/s | ratio | target "
        "| difference | compile | peak memory |"
    )
    print("| --- " * 9 + "|")
    agreed = True
    for name in options.only or ROWS:
        contest = ROWS[name]()
        found = hold(contest, options.rounds)
        agrees = found.error <= contest.tolerance
        agreed &= agrees
        cells = (
            contest.work,
            contest.baseline_name,
            *(
                f"{x:,.0f}" if x >= 100 else f"{x:.2f}"
                for x in (found.our_speed, found.baseline_speed)
            ),
            f"{found.ratio:.3g}x" if found.ratio < 1000 else f"{found.ratio:.0f}x",
            f"{contest.target:.3g}x" + " (missed)" * (found.ratio < contest.target),
            f"{found.error:.0e}" + " (DISAGREE)" * (not agrees),
            f"{found.compile_seconds:.1f} s",
            f"{found.peak_megabytes:,.0f} MB",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
    return 0 if agreed else 1


sys.exit(main())
