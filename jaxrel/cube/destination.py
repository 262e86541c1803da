"""Decide whether a study may write its cube to a path."""

import shutil
import tempfile
from pathlib import Path

from jaxrel.cube.parts import folder_for, study_folders
from jaxrel.cube.reading import open_cube
from jaxrel.errors import JaxrelError, size_text

_REMEDY = "Choose another out, or pass overwrite=true to replace it."


def holds_study(path: Path, fingerprint: str, dtype: str) -> bool:
    """Whether the study's cube is there already. Anything else at the path is refused."""
    if not path.exists():
        return False
    try:
        with open_cube(path) as cube:
            found = cube.attrs.get("fingerprint"), cube.attrs.get("dtype")
    except JaxrelError as error:
        raise JaxrelError(f"{str(error).rstrip('.')}. {_REMEDY}", ("out",)) from None
    if found != (fingerprint, dtype):
        what = (
            f"this study in {found[1]}" if found[0] == fingerprint else "the cube of another study"
        )
        raise JaxrelError(f"{path} holds {what}. {_REMEDY}", ("out",))
    return True


def other_studies(path: Path, fingerprint: str, overwrite: bool) -> list[Path]:
    """The parts that other studies have left for this path. Only `overwrite` lets them pass."""
    others = [folder for folder in study_folders(path) if folder != folder_for(path, fingerprint)]
    if others and not overwrite:
        raise JaxrelError(f"{path} has the unfinished parts of another study. {_REMEDY}", ("out",))
    return others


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


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(
        next(folder for folder in path.resolve().parents if folder.exists())
    ).free


def check_room(path: Path, needed: float) -> None:
    if needed > (free := free_bytes(path)):
        raise JaxrelError(
            f"{path} needs {size_text(needed)} more of disk, as its parts stay until it is whole, "
            f"and {size_text(free)} is free. Use fewer points, or another disk.",
            ("out",),
        )
