"""Work through tiles on one thread per core. XLA, NumPy and the disk all release the GIL."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

from jaxrel.backends.compiling import AbandonedError
from jaxrel.backends.devices import own_jax_settings
from jaxrel.engine.progress import Report


def work_through(
    groups: Iterable[Sequence[int]],
    handle: Callable[[Sequence[int]], int],
    workers: int,
    report: Report,
    stop: threading.Event,
) -> None:
    """Call `handle` on each group of tiles; it gives the points done. An error stops all."""
    waiting, lock = iter(groups), threading.Lock()
    done = 0

    def work() -> None:
        nonlocal done
        try:
            with own_jax_settings():
                while not stop.is_set():
                    with lock:
                        group = next(waiting, None)
                    if group is None:
                        return
                    points = handle(group)
                    with lock:
                        done += points
                        report(done)
        except AbandonedError:
            return  # whatever stopped the run is raised in its own thread
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(workers, thread_name_prefix="jaxrel") as pool:
        try:
            for future in [pool.submit(work) for _ in range(workers)]:
                future.result()
        except BaseException:
            stop.set()
            raise
