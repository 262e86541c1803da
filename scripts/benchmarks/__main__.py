"""Run jaxrel beside its baselines, and print a Markdown table."""

import argparse
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax

from benchmarks import (
    changing,
    dynamic_trees,
    fault_trees,
    fitting,
    growth,
    large_chains,
    own_costs,
    processes,
    questions,
    safety,
    scaling,
    simulation,
    standby,
    stiff_chains,
)
from benchmarks.cluster import cluster_row
from benchmarks.general_repair import weibull_row
from benchmarks.global_sensitivity import sobol_row
from benchmarks.harness import Contest, Outcome, hold
from jaxrel.backends.devices import describe

ROWS: dict[str, Callable[..., Contest]] = {
    "mttf": standby.mttf_row,
    "fresh": standby.fresh_row,
    "kernel": standby.kernel_row,
    "availability": standby.availability_row,
    "storm": standby.storm_row,
    "derivatives": standby.derivatives_row,
    "stiff": standby.stiff_row,
    "expm": stiff_chains.expm_row,
    "by-hand": stiff_chains.by_hand_row,
    "contour": stiff_chains.contour_row,
    "servers": stiff_chains.servers_slopes_row,
    "exceedance": questions.exceedance_row,
    "partial-tests": safety.partial_tests_row,
    "weibull": weibull_row,
    "mission": changing.mission_row,
    "ageing": changing.ageing_row,
    "diffrax": changing.diffrax_row,
    "replacement": changing.replacement_row,
    "numba": simulation.numba_row,
    "simpy": simulation.simpy_row,
    "units400": partial(simulation.units_row, 400),
    "units4000": partial(simulation.units_row, 4000),
    "horizon": partial(
        simulation.memory_row, "a horizon 100 times as long", 100, 100 * simulation.END
    ),
    "histories": partial(simulation.memory_row, "a million histories of 1 year", 10**6, 8760),
    "rare": simulation.rare_row,
    "sobol": sobol_row,
    "gradient": own_costs.gradient_row,
    "production": own_costs.production_row,
    "file": own_costs.file_row,
    "cores": own_costs.cores_row,
    "process": processes.process_row,
    "first": processes.first_answer_row,
    "first-report": processes.first_report_row,
    "first-times": processes.first_transient_row,
    "first-mission": partial(processes.first_job_row, "spacecraft", "mission_unreliability"),
    "first-ageing": partial(processes.first_job_row, "ageing", "unreliability", "times=40000"),
    "first-replacement": partial(processes.first_job_row, "age_replacement", "steady_cost"),
}
QVBS_ROWS: dict[str, Callable[[Path], Contest]] = {
    "cluster2": lambda folder: cluster_row(folder, 2, 1000, storm_points=30, target=250),
    "cluster16": lambda folder: cluster_row(folder, 16, 32, storm_points=3, target=30),
    "properties": questions.properties_row,
    "build-cluster": lambda folder: large_chains.building_row(folder, "cluster", "N", 64),
    "build-kanban": lambda folder: large_chains.building_row(folder, "kanban", "t", 3),
    "kanban": lambda folder: large_chains.steady_row(folder, "kanban", 16, target=3),
    "tandem": lambda folder: large_chains.steady_row(folder, "tandem", 16, target=3),
    "kanban1": lambda folder: large_chains.steady_row(folder, "kanban", 1, target=1 / 1.5),
    "tandem1": lambda folder: large_chains.steady_row(folder, "tandem", 1, target=1 / 1.5),
    "cluster128": processes.large_transient_row,
}
TREE_ROWS: dict[str, Callable[[Path], Contest]] = {
    "baobab1": lambda folder: fault_trees.sampling_row(folder, "baobab1", 1 << 18, 10_000),
    "das9207": lambda folder: fault_trees.sampling_row(folder, "das9207", 1 << 16, 2000),
    "edfpa14b": lambda folder: fault_trees.sampling_row(folder, "edfpa14b", 1 << 14, 500),
    "trees": fault_trees.first_answers_row,
    "slopes": lambda folder: fault_trees.slopes_row(folder, "baobab1", 1 << 17),
    "slopes14b": lambda folder: fault_trees.slopes_row(folder, "edfpa14b", 1 << 13),
}
GALILEO_ROWS: dict[str, Callable[[Path], Contest]] = {
    "galileo": dynamic_trees.files_row,
    "hecs": dynamic_trees.sweep_row,
}
ROWS |= QVBS_ROWS | TREE_ROWS | GALILEO_ROWS
HEADINGS = (
    *("work", "baseline", "jaxrel, points/s", "baseline, points/s", "speed"),
    *("target", "cores", "difference", "compile", "memory"),
)


def _ratio(value: float) -> str:
    return f"{value:.3g}x" if value < 1000 else f"{value:,.0f}x"


def _cells(contest: Contest, found: Outcome) -> list[str]:
    return [
        contest.work,
        contest.baseline_name,
        *(
            f"{float(f'{x:.3g}'):,.0f}" if x >= 100 else f"{x:.3g}"
            for x in (found.our_speed, found.baseline_speed)
        ),
        _ratio(found.ratio),
        _ratio(contest.target),
        "{:.1f} : {:.1f}".format(*found.cores),
        "" if found.error is None else f"{found.error:.0e}",
        f"{found.compile_seconds:.1f} s",
        f"{found.peak_megabytes:,.0f} MB",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("qvbs", nargs="?", type=Path, help="the folder that holds cluster.prism")
    parser.add_argument("--only", nargs="+", choices=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--models", nargs="+", type=Path, default=[], help="for the row first")
    parser.add_argument("--aralia", type=Path, metavar="FOLDER", help="of those fault trees")
    parser.add_argument("--galileo", type=Path, metavar="FOLDER", help="of the set's .dft files")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--growth", action="store_true", help="time and memory by size, instead")
    parser.add_argument("--scaling", type=Path, metavar="PNG", help="plot speed by size, instead")
    parser.add_argument(
        "--fitting",
        nargs="?",
        const="",
        metavar="CAV.CSV",
        help="time fits, instead; msm's data too",
    )
    options = parser.parse_args()
    if options.fitting is not None:
        return fitting.report(Path(options.fitting) if options.fitting else None)
    if options.scaling:
        return scaling.report(options.scaling)
    if options.growth:
        if options.qvbs is None:
            parser.error("--growth needs cluster.prism's folder")
        return growth.report(options.qvbs)
    jax.config.update("jax_enable_x64", True)
    device = describe(jax.local_devices())
    print(f"JAX {jax.__version__} on {device}; medians of {options.rounds} rounds\n")
    print(f"| {' | '.join(HEADINGS)} |\n" + "| --- " * len(HEADINGS) + "|")
    agreed, remarks = True, []
    for name in options.only or ROWS:
        arguments, needs = [options.models] if name == "first" else [], ""
        if name in QVBS_ROWS:
            arguments, needs = [options.qvbs], "cluster.prism's folder"
        elif name in TREE_ROWS:
            arguments, needs = (
                [shutil.which("scram") and options.aralia],
                "--aralia, and Debian's scram",
            )
        elif name in GALILEO_ROWS:
            arguments, needs = [options.galileo], "--galileo"
        if None in arguments:
            print(f"Skipped {name}: it needs {needs}.", file=sys.stderr)
            continue
        contest = ROWS[name](*arguments)
        found = hold(contest, options.rounds)
        if found.error is not None and not found.error <= contest.tolerance:
            agreed = False
            remarks.append(f"{name}: the two sides DISAGREE")
        if found.ratio < contest.target:
            remarks.append(f"{name}: missed its target of {_ratio(contest.target)}")
        print(f"| {' | '.join(_cells(contest, found))} |", flush=True)
    print("", *remarks, sep="\n")
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
