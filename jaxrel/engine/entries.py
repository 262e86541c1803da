"""Read the entries of a study, and say which one is at fault."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxrel.engine.design import axis_values
from jaxrel.errors import JaxrelError
from jaxrel.measures.arguments import real_array
from jaxrel.model.model import Model, Reals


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


def fixed_values(model: Model, given: Any, *key: str) -> dict[str, float]:
    values = {}
    for name, entry in entries_of(given, *key).items():
        with blaming(*key, name):
            parameter, value = model.parameter(name), real_array(entry, name)
            if value.ndim:
                raise JaxrelError(
                    f"{name} must be one number here; put a list of values under grid"
                )
            if not math.isfinite(value):
                raise JaxrelError(f"{name} must be finite, not {value}")
            parameter.check(value)
            values[name] = float(value)
    return values


def columns_of(models: Sequence[Model], given: Any, key: str) -> dict[str, Reals]:
    columns = {}
    for name, values in entries_of(given, key).items():
        with blaming(key, name):
            parameters = {model.parameter(name) for model in models}
            columns[name] = axis_values(values, f"{key}.{name}")
            for parameter in parameters:
                parameter.check(columns[name])
    return columns
