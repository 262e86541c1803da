"""The values of a study's axes, kept beside its parts so that every shard has the same."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from jaxrel.cube.files import atomically
from jaxrel.model.chain import Reals

COMPUTED = "values.npz"  # those whose last bits depend on the CPU
LISTED = "columns.npz"  # the grid and the listed points of a submitted study


def stored_values(path: Path, keys: Iterable[str]) -> dict[str, Reals] | None:
    """None if the file is missing or damaged."""
    with suppress(OSError, ValueError, EOFError, BadZipFile, KeyError), np.load(path) as file:
        return {key: file[f"arr_{k}"] for k, key in enumerate(sorted(keys))}
    return None


def shared_values(path: Path, own: Mapping[str, Reals]) -> dict[str, Reals]:
    """Those of the first run to come here, which may be this one."""
    if (found := stored_values(path, own)) is None:
        path.parent.mkdir(parents=True, exist_ok=True)
        is_damaged = path.exists() and stored_values(path, own) is None
        with suppress(FileExistsError), atomically(path, is_damaged) as new, new.open("wb") as file:
            np.savez(file, *(own[key] for key in sorted(own)))
    return found or stored_values(path, own) or dict(own)
