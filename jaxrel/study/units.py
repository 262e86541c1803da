"""A study's values with units, as plain numbers. Its record holds those."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxrel.errors import JaxrelError, listing
from jaxrel.model.model import Model
from jaxrel.model.units.given import for_parameter, for_quantity, notify_of_a_forgotten_unit
from jaxrel.model.units.names import SHARE, hours_in
from jaxrel.study.keys import blaming, entries_of

# A law's arguments that are in its parameter's unit. So are a normal law's mu and sigma.
_LIKE_VALUES = ("low", "high", "mean", "std", "sd", "median", "mode", "scale")


def shared_time_unit(models: Sequence[Model]) -> str:
    if len({hours_in(model.time_unit) for model in models}) > 1:
        units = listing(dict.fromkeys(model.time_unit or "h" for model in models))
        raise JaxrelError(f"a study with units needs models with one time_unit, not {units}")
    return next((model.time_unit for model in models if model.time_unit), "h")


def plain_values(models: Sequence[Model], name: str, given: Any) -> Any:
    for model in reversed(models):  # every model must allow them
        model.parameter(name)
        values = for_parameter(given, model.dimensions, name)
    notify_of_a_forgotten_unit(given, models[0].dimensions, name)
    return values


def plain_columns(models: Sequence[Model], given: Any, key: str) -> dict[str, Any]:
    columns = {}
    for name, values in entries_of(given, key).items():
        with blaming(key, name):
            columns[name] = plain_values(models, name, values)
    return columns


def plain_law(models: Sequence[Model], name: str, law: Any) -> Any:
    if not isinstance(law, Mapping):
        return law
    like_values = (*_LIKE_VALUES, *("mu", "sigma") * (law.get("law") == "normal"))
    return {
        key: plain_values(models, name, x)
        if key in like_values
        else for_quantity(x, "h", f"{key} of {name}", SHARE)
        for key, x in law.items()
    }
