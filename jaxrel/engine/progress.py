"""Show how far a run is: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Report = Callable[[int, str], None]  # takes the points done, and what a slow chunk is at

_SECONDS_BETWEEN_LINES = 5.0


class _Pace:
    """Measured from the first finished chunk, so that compiling does not count."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._start = time.monotonic()
        self._first: tuple[float, int] | None = None

    def text(self, done: int, stage: str = "") -> str:
        if stage:
            return f"{done:,}/{self._total:,} points; {stage}"
        if not done:
            return "compiling"
        now = time.monotonic()
        self._first = self._first or (now, done)
        if done == self._first[1] < self._total:
            return f"{done:,}/{self._total:,} points"
        since, before = self._first if done > self._first[1] else (self._start, 0)
        rate = (done - before) / max(now - since, 1e-9)
        left = timedelta(seconds=round((self._total - done) / rate))
        speed = f"{rate:,.0f}" if rate >= 100 else f"{rate:.2g}"
        return f"{done:,}/{self._total:,} points, {speed} points/s, {left} left"


@contextmanager
def progress_display(total: int, shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda done, stage: None
    elif sys.stderr.isatty():
        yield from _bar(total)
    else:
        yield _lines(total)


def _bar(total: int) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    pace = _Pace(total)
    columns = (BarColumn(20), TaskProgressColumn(), "{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(pace.text(0), total=total)
        yield lambda done, stage: bar.update(
            task, completed=done, description=pace.text(done, stage)
        )


def _lines(total: int) -> Report:
    pace, last = _Pace(total), time.monotonic()

    def report(done: int, stage: str) -> None:
        nonlocal last
        text = pace.text(done, stage)
        if done == total or time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{done / total:4.0%} {text}", file=sys.stderr, flush=True)

    return report
