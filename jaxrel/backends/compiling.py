"""Compile on a thread of its own, so that a long compilation can be told of, and given up."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from jaxrel.backends.devices import own_jax_settings

_SECONDS_TO_NOTICE = 2.0
_SECONDS_BETWEEN_LOOKS = 0.05
_one_at_a_time = threading.Lock()


class AbandonedError(Exception):
    """The run was stopped while it waited for a program."""


def is_compiling() -> bool:
    return _one_at_a_time.locked()


class Compiler:
    """Compiles each program once, however many threads ask for it."""

    def __init__(self, is_told: bool = False) -> None:
        self.stop = threading.Event()
        self._is_told = is_told

    def ensure(
        self, programs: dict[Any, Any], key: Any, name: str, make: Callable[[], Any]
    ) -> None:
        """Put the program under its key, unless it is there."""
        if key in programs:
            return
        done: Future[None] = Future()
        began: list[float] = []

        def compile_once() -> None:
            try:
                with _one_at_a_time, own_jax_settings():
                    if key not in programs and not self.stop.is_set():
                        began.append(time.monotonic())
                        programs[key] = make()
                done.set_result(None)
            except BaseException as error:
                done.set_exception(error)

        # Neither XLA nor LLVM can be interrupted, so a run that stops leaves this thread behind.
        threading.Thread(target=compile_once, name="jaxrel-compile", daemon=True).start()
        while not self.stop.is_set() and not wait([done], _SECONDS_BETWEEN_LOOKS).done:
            if self._is_told and began and time.monotonic() - began[0] > _SECONDS_TO_NOTICE:
                print(f"Compiling {name} ...", file=sys.stderr, flush=True)
                began.clear()
        if self.stop.is_set():
            raise AbandonedError
        done.result()
