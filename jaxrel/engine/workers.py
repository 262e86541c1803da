"""Work through tiles on one thread per core. XLA, NumPy and the disk all release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from jaxrel.backends.compiling import AbandonedError
from jaxrel.backends.devices import own_jax_settings
from jaxrel.engine.progress import Report


def work_through(
    indices: Sequence[int],
    handle: Callable[[int], int],
    workers: int,
    report: Report,
    stop: threading.Event,
) -> None:
    """Call `handle` on each index; it returns the points it did. An error stops every thread."""
    waiting, lock = iter(indices), threading.Lock()
    done = 0

    def work() -> None:
        nonlocal done
        try:
            with own_jax_settings():
                while not stop.is_set():
                    with lock:
                        index = next(waiting, None)
                    if index is None:
                        return
                    points = handle(index)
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
            for future in [pool.submit(work) for _ in range(min(workers, len(indices)))]:
                future.result()
        except BaseException:
            stop.set()
            raise
