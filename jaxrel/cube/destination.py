"""Decide whether a study may write its cube to a path."""

import shutil
import tempfile
from collections.abc import Set
from pathlib import Path

from jaxrel.cube.parts import folder_for, study_folders
from jaxrel.cube.reading import open_cube
from jaxrel.errors import JaxrelError, size_text

_FINGERPRINTS = ("fingerprint", "fingerprint_of_values")
_REMEDY = "Choose another out, or pass overwrite=true to replace it."


def holds_study(path: Path, fingerprints: Set[str], dtype: str) -> bool:
    """Whether the study's cube is there already. Anything else at the path is refused."""
    if not path.exists():
        return False
    try:
        with open_cube(path) as cube:
            is_same = not fingerprints.isdisjoint(cube.attrs.get(x) for x in _FINGERPRINTS)
            stored = cube.attrs.get("dtype")
            points = cube["status"].size if "status" in cube else 0
    except JaxrelError as error:
        raise JaxrelError(f"{str(error).rstrip('.')}. {_REMEDY}", ("out",)) from None
    if not is_same or stored != dtype:
        what = f"this study in {stored}" if is_same else "the cube of another study"
        size = size_text(path.stat().st_size)
        raise JaxrelError(
            f"{path} holds {what}, with {points:,} point(s) in {size}. {_REMEDY}", ("out",)
        )
    return True


def other_studies(path: Path, fingerprint: str, overwrite: bool) -> list[Path]:
    """The parts that other studies have left for this path. Only `overwrite` lets them pass."""
    others = [folder for folder in study_folders(path) if folder != folder_for(path, fingerprint)]
    if others and not overwrite:
        sizes = [part.stat().st_size for folder in others for part in folder.glob("*.part")]
        raise JaxrelError(
            f"{path} has the unfinished parts of another study. Choose another out; or pass "
            f"overwrite=true, which deletes its {len(sizes):,} finished chunk(s), "
            f"{size_text(sum(sizes))}.",
            ("out",),
        )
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
