"""Files that appear whole or not at all. Nothing here relies on locks."""

import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ABANDONED_SECONDS = 24 * 3600


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _host() -> str:
    return socket.gethostname().partition(".")[0]


def temporary_name(folder: Path) -> Path:
    return folder / f".jaxrel.{_host()}.{os.getpid()}.{uuid.uuid4().hex[:8]}.tmp"


def remove_abandoned(folder: Path) -> None:
    """The temporary files of processes that were killed."""
    for path in folder.glob(".jaxrel.*.*.*.tmp"):
        host, process = path.name.split(".")[2:4]
        with suppress(OSError):
            is_old = time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
            if is_old or (host == _host() and not _is_running(int(process))):
                path.unlink()


def _is_running(process: int) -> bool:
    if os.name != "posix":
        return True
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _publish(temporary: Path, path: Path, replace: bool) -> None:
    if not replace:
        try:
            return os.link(temporary, path)
        except OSError:  # it is there already, or this file system has no links
            if path.exists():
                raise FileExistsError(path) from None
    temporary.replace(path)
    return None


@contextmanager
def atomically(path: Path, replace: bool = True, scratch: Path | None = None) -> Iterator[Path]:
    """A temporary name to write to. It takes the place of `path` if the block ends well.

    Without `replace`, a file that is there by then raises FileExistsError.
    """
    temporary = temporary_name(scratch or path.parent)
    try:
        yield temporary
        _flush(temporary, os.O_RDWR)
        _publish(temporary, path, replace)
        with suppress(OSError):  # Windows and some network file systems cannot flush a folder
            _flush(path.parent, os.O_RDONLY)
    finally:
        temporary.unlink(missing_ok=True)
