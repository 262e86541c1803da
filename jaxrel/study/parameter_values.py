"""The values that a study gives to parameters, checked against their bounds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model, with_overhauls
from jaxrel.formats.numbers import real_array
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.study.axes import axis_values
from jaxrel.study.keys import blaming, entries_of
from jaxrel.study.units import plain_values


def fixed_values(model: Model, given: Any, *key: str) -> dict[str, float]:
    values = {}
    for name, entry in entries_of(given, *key).items():
        with blaming(*key, name):
            parameter = model.parameter(name)
            value = real_array(plain_values([model], name, entry), name)
            if value.ndim:
                raise JaxrelError(
                    f"{name} must be one number here; put a list of values under grid"
                )
            if not math.isfinite(value):
                raise JaxrelError(f"{name} must be finite, not {value}")
            parameter.check(value)
            values[name] = float(value)
    return values


def model_at(model: ModelLike, params: Any) -> tuple[Model, dict[str, float]]:
    """For an analysis of one point."""
    loaded = load_model(model)
    values = fixed_values(loaded, params, "params")
    return with_overhauls(loaded, (name for name, value in values.items() if value)), values


def columns_of(
    models: Sequence[Model], given: Any, key: str, is_checked: bool = True
) -> dict[str, Reals]:
    columns = {}
    for name, values in entries_of(given, key).items():
        with blaming(key, name):
            for model in models:
                model.parameter(name)
            columns[name] = axis_values(values, f"{key}.{name}")
    if is_checked:
        check_bounds(models, columns, key)
    return columns


def check_bounds(models: Sequence[Model], columns: Mapping[str, Reals], key: str) -> None:
    for name, values in columns.items():
        with blaming(key, name):
            for parameter in {model.parameter(name) for model in models}:
                parameter.check(values)
