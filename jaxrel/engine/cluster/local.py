"""A job in the background of this machine. It holds a lock on its log for as long as it lives."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import IO

from jaxrel.errors import JaxrelError

_PROGRAM = "import pickle, sys; pickle.load(sys.stdin.buffer)()"


def _lock(file: IO[bytes], is_holder: bool) -> None:
    try:
        import fcntl
    except ImportError:
        raise JaxrelError(
            "site=local needs file locks, which this system lacks; use `jaxrel run`"
        ) from None
    fcntl.flock(file, fcntl.LOCK_EX if is_holder else fcntl.LOCK_SH | fcntl.LOCK_NB)


def start(task: Callable[[], None], log_of: Callable[[str], Path]) -> str:
    """Gives its process id."""
    unnamed = log_of(f"new{os.getpid()}")
    with tempfile.TemporaryFile() as given, unnamed.open("wb") as log:
        pickle.dump(task, given)
        given.seek(0)
        _lock(log, is_holder=True)
        command = [sys.executable, "-P", "-u", "-c", _PROGRAM]
        job = subprocess.Popen(command, stdin=given, stdout=log, stderr=log, start_new_session=True)
    unnamed.rename(log_of(str(job.pid)))
    return str(job.pid)


def is_running(log: Path) -> bool:
    try:
        with log.open("rb") as file:
            _lock(file, is_holder=False)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def cancel(jobs: Collection[str]) -> None:
    for job in jobs:
        with suppress(ProcessLookupError):
            os.kill(int(job), signal.SIGTERM)
