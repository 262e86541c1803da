"""How time and memory grow with the states of the workstation cluster. Each size has a process."""

import itertools
import multiprocessing
import resource
import time
from pathlib import Path

import jaxrel

_SIZES = (5, 16, 52, 128, 165)  # workstations on each side
_MEASURES = [
    {"measures": "steady_unavailability"},
    {"measures": "steady_unavailability", "wrt": "all"},
    {"measures": "mttf"},
    {"measures": "unreliability", "times": [2000]},
]
_HEADINGS = (
    *("N", "states", "building", "steady state", "with 3 derivatives", "MTTF"),
    *("unreliability at 2,000 h", "peak memory"),
)
_MOST_BYTES_AT_128 = 4e9


def _measured(path: Path, size: int) -> tuple[int, list[float], float]:
    start = time.perf_counter()
    model = jaxrel.load_model(path, constants={"N": size}, up='"minimum"')
    moments = [start, time.perf_counter()]
    for question in _MEASURES:
        assert jaxrel.sweep(model, **question).status == 0
        moments.append(time.perf_counter())
    seconds = [after - before for before, after in itertools.pairwise(moments)]
    return model.size, seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def report(folder: Path) -> int:
    print(f"| {' | '.join(_HEADINGS)} |\n" + "| --- " * len(_HEADINGS) + "|")
    remarks = []
    for size in _SIZES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            states, seconds, peak = pool.apply(_measured, (folder / "cluster.prism", size))
        cells = [str(size), f"{states:,}", *(f"{x:.1f} s" for x in seconds), f"{peak / 1e9:.1f} GB"]
        print(f"| {' | '.join(cells)} |", flush=True)
        if size == 128 and peak > _MOST_BYTES_AT_128:
            remarks.append("N=128: missed its target of 4 GB")
    print("", *remarks, sep="\n")
    return 0
