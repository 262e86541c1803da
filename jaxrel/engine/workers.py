"""Work through tiles on one thread per core. XLA, NumPy and the disk all release the GIL."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence

from jaxrel.backends.compiling import AbandonedError
from jaxrel.backends.devices import own_jax_settings
from jaxrel.backends.watching import Watch
from jaxrel.engine.progress import Report

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_OF_GRACE = 3.0  # for the chunks in hand, once the run is stopped


def work_through(
    groups: Iterable[Sequence[int]],
    handle: Callable[[Sequence[int]], int],
    workers: int,
    report: Report,
    stop: threading.Event,
    watch: Watch,
) -> None:
    """Call `handle` on each group of tiles; it gives the points done. An error stops all."""
    waiting, lock = iter(groups), threading.Lock()
    done, errors = 0, list[BaseException]()

    def work(has_ended: threading.Event) -> None:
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
                        report(done, "")
        except AbandonedError:
            return  # whatever stopped the run is raised in its own thread
        except BaseException as error:
            errors.append(error)
            stop.set()
        finally:
            has_ended.set()

    # Events, as a signal within `Thread.join` makes a running thread count as ended.
    ends: dict[threading.Thread, threading.Event] = {}
    try:
        for number in range(workers):
            end = threading.Event()
            thread = threading.Thread(
                target=work, args=(end,), name=f"jaxrel_{number}", daemon=True
            )
            thread.start()
            ends[thread] = end
        for end in ends.values():
            while not (end.wait(_SECONDS_BETWEEN_LOOKS) or errors):
                if stage := watch.slowest():
                    report(done, stage)
        if errors:
            raise errors[0]
    except BaseException:
        stop.set()
        _wind_down(ends, watch)
        raise


def _wind_down(ends: dict[threading.Thread, threading.Event], watch: Watch) -> None:
    deadline = time.monotonic() + _SECONDS_OF_GRACE
    for end in ends.values():
        end.wait(max(deadline - time.monotonic(), 0))
    for thread in ends.keys() - watch.give_up():
        ends[thread].wait()
