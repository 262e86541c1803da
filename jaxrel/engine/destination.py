"""Decide whether a study may write its cube to a path."""

import tempfile
from pathlib import Path

from jaxrel.cube.reading import open_cube
from jaxrel.errors import JaxrelError


def holds_study(path: Path, fingerprint: str) -> bool:
    """Whether the study's cube is there already. Anything else at the path is refused."""
    if not path.exists():
        return False
    remedy = "Choose another out, or pass overwrite=true to replace it."
    try:
        with open_cube(path) as cube:
            found = cube.attrs.get("fingerprint")
    except JaxrelError as error:
        raise JaxrelError(f"{str(error).rstrip('.')}. {remedy}", ("out",)) from None
    if found != fingerprint:
        raise JaxrelError(f"{path} holds the cube of another study. {remedy}", ("out",))
    return True


def check_is_file_path(path: Path) -> None:
    try:
        wrong = path.exists() and not path.is_file()
    except OSError as error:
        raise JaxrelError(f"cannot write {path}: {error.strerror}", ("out",)) from None
    if wrong:
        kind = "a folder" if path.is_dir() else "not a regular file"
        raise JaxrelError(
            f"cannot write {path}: it is {kind}. Name a file, such as cube.nc.", ("out",)
        )


def check_writable(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        reason = (
            "a file stands in the way" if isinstance(error, FileExistsError) else error.strerror
        )
        raise JaxrelError(f"cannot write {path}: {reason}", ("out",)) from None
