"""The keys of a study: which there are, their shapes, and which one is at fault."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxrel.errors import JaxrelError

MODEL_KEYS = ("constants", "up", "initial", "durations", "top")
SWEEP_KEYS = (
    "measures",
    "properties",
    "params",
    "grid",
    "points",
    "one_at_a_time",
    "scenarios",
    "times",
    "levels",
    "wrt",
    "sample",
    "hessian",
    "simulate",
)
LABEL_KEYS = ("name", "description", "targets")
SETTING_KEYS = (
    *("overwrite", "chunk_size", "memory_gb", "device", "compile_cache", "shards", "shard"),
    *("dtype", "compress", "dry_run", "progress", "backend", "method"),
)
STUDY_KEYS = (
    *LABEL_KEYS,
    "model",
    *MODEL_KEYS,
    *SWEEP_KEYS,
    "out",
    *SETTING_KEYS,
    "site",
)


@contextmanager
def blaming(*key: str) -> Iterator[None]:
    """Mark a complaint with the study entry that caused it."""
    try:
        yield
    except JaxrelError as error:
        raise JaxrelError(str(error), error.key or key) from None


def names_of(given: Any, key: str) -> list[str]:
    names = [given] if isinstance(given, str) else given
    names = (
        list(names)
        if isinstance(names, Mapping | np.ndarray) or hasattr(names, "mapping")
        else names
    )
    if not isinstance(names, Sequence) or not all(isinstance(x, str) for x in names):
        raise JaxrelError(f"{key} must be a list of names, not {given!r}", (key,))
    return list(dict.fromkeys(map(str, names)))


def entries_of(given: Any, *key: str) -> dict[str, Any]:
    """A mapping's entries, less those set to null. Tables such as DataFrames count as mappings."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise JaxrelError(f"{'.'.join(key)} must map names to values, but is {given!r}", key)
    return {str(name): value for name, value in given.items() if value is not None}
