"""The models of a study. There are several when scenarios change the model itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.engine.design import Axis
from jaxrel.engine.entries import blaming, entries_of, fixed_values
from jaxrel.errors import JaxrelError
from jaxrel.model.loading import ModelLike, load_with
from jaxrel.model.model import Model

_STRUCTURAL_KEYS = ("model",)


@dataclass(frozen=True)
class Case:
    model: Model
    given: Mapping[str, float]  # the values that the study fixes


@dataclass(frozen=True)
class Cases:
    by_index: Mapping[tuple[int, ...], Case]  # along the first axes, or () if there is one model
    axes: list[Axis]
    record: dict[str, Any]

    @property
    def models(self) -> list[Model]:
        return [case.model for case in self.by_index.values()]


def _split(overrides: Any, label: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A scenario's changes to the model, and its parameter values."""
    values = entries_of(overrides, "scenarios", label)
    structure = {
        key: values.pop(key)
        for key in _STRUCTURAL_KEYS
        if key in values and not isinstance(values[key], int | float)
    }
    if isinstance(values.get("params"), Mapping):
        values |= values.pop("params")
    return structure, values


def make_cases(model: ModelLike, params: Any, scenarios: Any) -> Cases:
    if scenarios is not None and not isinstance(scenarios, Mapping):
        raise JaxrelError("scenarios must map labels to overrides", ("scenarios",))
    split = {str(label): _split(entry, str(label)) for label, entry in (scenarios or {}).items()}
    cases, records = [], {}
    for label, (structure, values) in (split or {"": ({}, {})}).items():
        with blaming(*(("scenarios", label) if structure else ("model",))):
            loaded = load_with(structure.get("model", model), {})
        own = fixed_values(loaded, values, "scenarios", label)
        cases.append(Case(loaded, fixed_values(loaded, params, "params") | own))
        records[label] = {"params": own} | ({"model": loaded.source.record} if structure else {})
    shared = fixed_values(cases[0].model, params, "params")
    record = {"params": shared, "scenarios": records if split else {}}
    if not split:
        return Cases({(): cases[0]}, [], record)

    labels = {"scenario": np.array(list(split))}
    if any(structure for structure, _ in split.values()):
        by_index = {(k,): case for k, case in enumerate(cases)}
        return Cases(dict(by_index.items()), [Axis.of("scenario", {}, labels)], record)
    # One model: the scenarios are columns of one batch.
    loaded = cases[0].model
    changed = dict.fromkeys(name for _, values in split.values() for name in values)
    columns = {x: np.array([(loaded.defaults | dict(c.given))[x] for c in cases]) for x in changed}
    rest = {name: value for name, value in shared.items() if name not in changed}
    return Cases({(): Case(loaded, rest)}, [Axis.of("scenario", columns, labels)], record)
