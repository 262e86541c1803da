"""The models of a study. There are several when constants or scenarios change the model."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.loading import ModelLike, load_with, plain_data, with_overhauls, with_time
from jaxrel.limits import MOST_MODELS, MOST_SCENARIOS, check_count
from jaxrel.model.model import Model
from jaxrel.model.source import ModelOptions, Source
from jaxrel.study.axes import Axis, axis_values
from jaxrel.study.keys import MODEL_KEYS, blaming, entries_of
from jaxrel.study.parameter_values import fixed_values


@dataclass(frozen=True)
class Case:
    model: Model
    given: Mapping[str, float]  # the values that the study fixes

    def sweeping(self, swept: Iterable[str] = ()) -> "Case":
        in_use = [*swept, *(name for name, value in self.given.items() if value)]
        return Case(with_overhauls(self.model, in_use), self.given)


@dataclass(frozen=True)
class Cases:
    by_index: Mapping[tuple[int, ...], Case]  # along the first axes, where there is a model
    axes: list[Axis]
    record: dict[str, Any]

    @property
    def models(self) -> list[Model]:
        return [case.model for case in self.by_index.values()]

    def with_time(self, varied: Sequence[str]) -> "Cases":
        varied = [*varied, *(name for axis in self.axes for name in axis.columns)]
        by_index = {
            index: Case(with_time(case.model, [*case.given, *varied]), case.given)
            for index, case in self.by_index.items()
        }
        return Cases(by_index, self.axes, self.record)


@dataclass(frozen=True)
class _Scenario:
    label: str
    structure: dict[str, Any]  # its changes to the model itself
    values: dict[str, Any]


def _scenario(label: str, overrides: Any) -> _Scenario:
    values = entries_of(overrides, "scenarios", label)
    # A number under one of these names is a parameter that happens to be called so.
    keys = [
        key for key in ("model", *MODEL_KEYS) if not isinstance(values.get(key, 0), int | float)
    ]
    structure = {key: values.pop(key) for key in keys}
    if isinstance(values.get("params"), Mapping):
        values |= values.pop("params")
    return _Scenario(label, structure, values)


def _compared_constants(constants: Mapping[str, Any]) -> dict[str, list[Any]]:
    compared = {}
    for name, given in constants.items():
        with blaming("constants", name):
            values = (
                axis_values(given, name, MOST_MODELS).tolist()
                if isinstance(given, Mapping | range)
                else plain_data(given)
            )
        if isinstance(values, list):
            if not values or len(set(map(str, values))) < len(values):
                raise JaxrelError(
                    f"the values of {name} must be distinct, and at least one", ("constants", name)
                )
            compared[name] = [
                int(x) if isinstance(x, float) and x.is_integer() else x for x in values
            ]
    return compared


def _case(model: ModelLike, options: ModelOptions, params: Any, scenario: _Scenario) -> Case:
    changes = dict(scenario.structure)
    chosen = changes.pop("model", model)
    chosen = Source(**chosen) if isinstance(chosen, Mapping) else chosen
    merged: dict[str, Any] = dict(options)
    for key, value in changes.items():
        adds = key != "initial" and isinstance(value, Mapping) and merged.get(key)
        merged[key] = {**merged[key], **value} if adds else value
    with blaming(*(("scenarios", scenario.label) if scenario.structure else ("model",))):
        loaded = load_with(chosen, cast(ModelOptions, merged))
    own = fixed_values(loaded, scenario.values, "scenarios", scenario.label)
    return Case(loaded, fixed_values(loaded, params, "params") | own)


def make_cases(model: ModelLike, options: ModelOptions, params: Any, scenarios: Any) -> Cases:
    if scenarios is not None and not isinstance(scenarios, Mapping):
        raise JaxrelError("scenarios must map labels to overrides", ("scenarios",))
    check_count(len(scenarios or {}), MOST_SCENARIOS, "scenarios", ("scenarios",))
    named = [_scenario(str(label), entry) for label, entry in (scenarios or {}).items()]
    constants = entries_of(options.get("constants"), "constants")
    compared = _compared_constants(constants)
    for name in (x for s in named for x in s.structure.get("constants", ()) if x in compared):
        raise JaxrelError(
            f"the constant {name} is both compared and set by a scenario", ("scenarios",)
        )

    axes = (
        [Axis.of("scenario", {}, {"scenario": np.array([s.label for s in named])})] if named else []
    )
    axes += [Axis.of(name, {}, {name: np.array(values)}) for name, values in compared.items()]
    changes_model = any(s.structure for s in named)
    is_one_batch = bool(named) and not compared and not changes_model
    if not is_one_batch:
        models = math.prod(axis.size for axis in axes)
        key = ("constants",) if compared else ("scenarios",)
        check_count(models, MOST_MODELS, "the models that constants and scenarios make", key)
    settings = [dict(zip(compared, x)) for x in itertools.product(*compared.values())]
    options = {**options, "constants": constants}
    if is_one_batch:  # so that its file is read once
        with blaming("model"):
            model, options = load_with(model, options), {"constants": {}}
    by_scenario = [
        _possible_cases(model, options, settings, params, scenario)
        for scenario in named or [_Scenario("", {}, {})]
    ]
    per_scenario = [next(filter(None, cases)) for cases in by_scenario]
    shared = fixed_values(per_scenario[0].model, params, "params")
    record = {
        "params": shared,
        "constants": compared,
        "scenarios": {
            s.label: _scenario_record(s, case, changes_model)
            for s, case in zip(named, per_scenario)
        },
    }
    if is_one_batch:
        return _as_one_batch(per_scenario, named, shared, axes[0], record)
    places = zip(np.ndindex(*(axis.size for axis in axes)), itertools.chain(*by_scenario))
    return Cases({index: case for index, case in places if case}, axes, record)


def _possible_cases(
    model: ModelLike,
    options: ModelOptions,
    settings: Sequence[dict[str, Any]],
    params: Any,
    scenario: _Scenario,
) -> list[Case | None]:
    """One for each setting of the compared constants; None where they allow no model."""
    cases: list[Case | None] = []
    refusals = []
    for setting in settings:
        try:
            constants = {**(options["constants"] or {}), **setting}
            cases.append(_case(model, {**options, "constants": constants}, params, scenario))
        except JaxrelError as error:
            if error.key[:1] not in (("model",), ("scenarios",)):
                raise
            cases.append(None)
            refusals.append((" ".join(f"{name}={x}" for name, x in setting.items()), error))
    if len(refusals) == len(settings):
        raise refusals[0][1]
    if refusals:
        where = listing(setting for setting, _ in refusals)
        notify(f"there is no model at {where}, so those points are flagged ({refusals[0][1]})")
    return cases


def _scenario_record(scenario: _Scenario, case: Case, changes_model: bool) -> dict[str, Any]:
    """Once any scenario changes the model, each stores its own, whole."""
    params = {"params": {name: case.given[name] for name in scenario.values}}
    return params | ({"model": case.model.source.record} if changes_model else {})


def _as_one_batch(
    cases: Sequence[Case],
    named: Sequence[_Scenario],
    shared: Mapping[str, float],
    axis: Axis,
    record: dict[str, Any],
) -> Cases:
    """With one model, the scenarios are columns of parameters."""
    model = cases[0].model
    changed = dict.fromkeys(name for scenario in named for name in scenario.values)
    for case in cases:
        model.require_values([*case.given, *(x for x in model.parameters if x not in changed)])
    columns = {x: np.array([(model.defaults | dict(c.given))[x] for c in cases]) for x in changed}
    rest = {name: value for name, value in shared.items() if name not in changed}
    return Cases({(): Case(model, rest)}, [Axis.of("scenario", columns, axis.labels)], record)
