"""The subsystems of a safety function, as IEC 61508 adds them up, and its PFD over time."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.engine.sweep import sweep
from jaxrel.model.components.groups import group_of
from jaxrel.model.model import Model
from jaxrel.model.structures.leaves import ONCE
from jaxrel.model.structures.plant import Plant
from jaxrel.solvers.logic.gates import Condition, Gate, any_of, connected, events_in, flattened

_MOST_SUBSYSTEMS = 12  # each is compiled
_TIMES, _PERIODS_SHOWN = 600, 2


def subsystem_figures(model: Model, measure: str, params: Mapping[str, float]) -> dict[str, float]:
    """The measure of each part that is in series with the rest, as if it stood alone."""
    if not model.plant or model.timeline or model.plant.structure.pauses or model.hazards:
        return {}
    parts = _in_series(model, model.plant.fails)
    if not 1 < len(parts) <= _MOST_SUBSYSTEMS:
        return {}
    return {
        name: _solved(_alone(model, name, fails), measure, params=params).item()
        for name, fails in parts.items()
    }


def _solved(model: Model, measure: str, **study: Any) -> xr.DataArray:
    with warnings.catch_warnings(action="ignore"):  # they were given when the cube was made
        return sweep(model, measure, **study)[measure]


def _in_series(model: Model, fails: Condition) -> dict[str, Condition]:
    items = model.equipment.items
    owners = {x: name for name, item in items.items() for x in (*item.failures, *item.outages)}
    top = flattened(fails)
    inputs = top.inputs if isinstance(top, Gate) and top.junction == "or" else (top,)

    def members(part: Condition) -> list[str]:
        return list(dict.fromkeys(owners.get(group_of(x), x) for x in events_in(part)))

    return {" + ".join(members(any_of(x))): any_of(x) for x in connected(inputs, members)}


def _alone(model: Model, name: str, fails: Condition) -> Model:
    plant = model.plant
    assert plant is not None
    if components := plant.components:
        [structure] = replace(components, system=replace(components.system, fails=fails)).split[0]
    else:
        structure = replace(plant.written[0], fails=fails, rewards={})
    shared: dict[str, Any] = plant.shared | {"source": plant.source.variant(f"only {name}")}
    mode = model.safety or "low_demand"
    return Model(**shared, plant=Plant(**shared, given=(structure,)), safety=mode)


def sawtooth(model: Model, params: Mapping[str, float]) -> xr.DataArray | None:
    """The PFD through two of the longest cycles of tests, if there are any."""
    periods = (
        [x.arguments[0] for x in model.chain.durations.values() if x.periodic]
        if model.chain
        else []
    )
    if model.plant and not model.chain:
        periods = [x.period for leaf in model.plant.structure.leaves for x in leaf.cycles]
    lengths = [float(model.numpy_scope(params)(x)) for x in periods if x != ONCE]
    if not lengths:
        return None
    # In the middle of each step, so that a time seldom falls on a test.
    times = (np.arange(_TIMES) + 0.5) * _PERIODS_SHOWN * max(lengths) / _TIMES
    return _solved(model, "unavailability", params=params, times=times, backend="xla")
