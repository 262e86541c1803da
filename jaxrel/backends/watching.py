"""Keep track of the solving that is under way, so that it can be shown and left behind."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from jaxrel.backends.compiling import AbandonedError

_SECONDS_TO_NOTICE = 3.0
_left_behind: list[threading.Thread] = []


def is_still_solving() -> bool:
    """Whether a run that was stopped has left a thread at work."""
    return any(thread.is_alive() for thread in _left_behind)


class Watch:
    """What each worker is at, so that a run can show it and stop it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stages: dict[threading.Thread, tuple[float, str]] = {}  # since when, and at what
        self.halt = np.zeros(1, dtype=np.int8)  # native code reads it too

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Nothing within may write to a file, as the run may end without waiting for it."""
        thread = threading.current_thread()
        with self._lock:
            self._stages[thread] = time.monotonic(), ""
        try:
            self.tell("")
            yield
        finally:
            with self._lock:
                del self._stages[thread]
        self.tell("")

    def tell(self, stage: str) -> None:
        """Raises if the run has given up."""
        with self._lock:
            if self.halt[0]:
                raise AbandonedError
            if stage and (thread := threading.current_thread()) in self._stages:
                self._stages[thread] = self._stages[thread][0], stage

    def slowest(self) -> str:
        """What has been at work longest, if that is long."""
        with self._lock:
            since, stage = min(self._stages.values(), default=(time.monotonic(), ""))
        seconds = time.monotonic() - since
        return f"{stage}, {seconds:.0f} s" if stage and seconds > _SECONDS_TO_NOTICE else ""

    def give_up(self) -> list[threading.Thread]:
        """Gives the threads that are solving. They end at their next stage, with no result."""
        with self._lock:
            self.halt[0] = 1
            _left_behind[:] = [*(x for x in _left_behind if x.is_alive()), *self._stages]
            return list(self._stages)
