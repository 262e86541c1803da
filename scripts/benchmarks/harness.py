"""Time two sides in turns, and check that they agree."""

import os
import resource
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrel.cube.pages import forget_dropped


@dataclass(frozen=True)
class Side:
    """`run` gives an array with points first. A slow side may do only the first `points`."""

    points: int
    run: Callable[[], Any]
    answer: Callable[[Any], np.ndarray] | None = np.asarray  # not timed; None if there is none
    seconds: Callable[[Any], float] | None = None  # if it reports the time of the work itself


@dataclass(frozen=True)
class Contest:
    work: str
    baseline_name: str
    ours: Side
    baseline: Side
    target: float  # the least speed of ours, over the baseline's
    tolerance: float  # what the baseline's own accuracy allows


@dataclass(frozen=True)
class Outcome:
    ratio: float
    our_speed: float
    baseline_speed: float
    error: float | None
    compile_seconds: float
    peak_megabytes: float
    cores: tuple[float, float]  # that each side kept busy


class _Timed(NamedTuple):
    seconds: float
    result: Any
    cores: float


def _processor_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _timed(side: Side) -> _Timed:
    time.sleep(0.05)  # the other side's idle threads spin for a while
    start, used = time.perf_counter(), _processor_seconds()
    result = side.run()
    seconds = time.perf_counter() - start
    cores = (_processor_seconds() - used) / seconds
    return _Timed(side.seconds(result) if side.seconds else seconds, result, cores)


def peak_megabytes(run: Callable[[], Any]) -> float:
    """How far the process's resident memory rises during one run, results included; on Linux."""

    def megabytes(field: str) -> float:
        return int(Path("/proc/self/status").read_text().split(field)[1].split()[0]) / 1024

    forget_dropped()  # or the results would reuse memory, and not count
    try:
        Path("/proc/self/clear_refs").write_text("5")
        before = megabytes("VmRSS:")
        run()
        return megabytes("VmHWM:") - before
    except OSError:
        return float("nan")


def _disagreement(ours: np.ndarray, theirs: np.ndarray) -> float:
    shared = min(len(ours), len(theirs))
    ours, theirs = ours[:shared], theirs[:shared]
    # A derivative may cross zero, so small entries are judged beside their column's usual size.
    crosses = (ours.min(axis=0) < 0) & (ours.max(axis=0) > 0)
    scale = np.maximum(np.abs(ours), np.where(crosses, np.median(np.abs(ours), axis=0), 1e-300))
    return float(np.max(np.abs(ours - theirs) / scale))


def hold(contest: Contest, rounds: int) -> Outcome:
    cold, ours, _ = _timed(contest.ours)
    theirs = contest.baseline.run()
    error = None
    if contest.ours.answer and contest.baseline.answer:
        error = _disagreement(contest.ours.answer(ours), contest.baseline.answer(theirs))
    del ours, theirs
    peak = peak_megabytes(contest.ours.run)
    sides = (contest.ours, contest.baseline)
    runs = [[_timed(side)[::2] for side in sides] for _ in range(rounds)]
    speeds = [[side.points / seconds for side, (seconds, _) in zip(sides, run)] for run in runs]
    ours, theirs = (statistics.median(cores for _, cores in own) for own in zip(*runs))
    our_speed, baseline_speed = map(statistics.median, zip(*speeds))
    ratio = statistics.median(a / b for a, b in speeds)
    compiling = max(cold - contest.ours.points / our_speed, 0.0)
    return Outcome(ratio, our_speed, baseline_speed, error, compiling, peak, (ours, theirs))


def best_batch(side_for: Callable[[int], Side], sizes: Sequence[int]) -> Side:
    """A baseline at the batch size that suits it best on this machine."""
    sides = [side_for(size) for size in sizes]
    times = [[_timed(side)[0] for side in sides] for _ in range(4)]  # the first turn compiles
    return sides[int(np.argmin(np.min(times[1:], axis=0)))]


def on_one_core(run: Callable[[], Any]) -> Callable[[], Any]:
    def pin(allowed: set[int]) -> None:
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), allowed)

    def pinned() -> Any:
        cores = os.sched_getaffinity(0)
        pin({min(cores)})
        try:
            return run()
        finally:
            pin(cores)

    return pinned
