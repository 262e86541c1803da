"""The phases of the mission in a cube: when they begin, and what each costs."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.cubes.errors import simulation_in
from jaxrel.analysis.importance.causes import first_setting, stored_model
from jaxrel.cube.reading import parameter_values
from jaxrel.cube.schema import ERROR
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model


class Schedule(NamedTuple):
    """One cycle of the phases."""

    names: tuple[str, ...]
    boundaries: Reals  # the start of each, and the end of the last
    repeats: bool


class Losses(NamedTuple):
    """At one point."""

    schedule: Schedule
    chances: Reals  # of losing the mission in each phase
    where: str  # which of the cube's points that is, if it has several
    errors: Reals | None = None  # of simulated chances


def _schedule(model: Model, params: dict[str, float]) -> Schedule | None:
    if not (timeline := model.timeline):
        return None
    scope = model.numpy_scope(params)
    boundaries = np.array([scope(timeline.start_of(k)) for k in range(len(timeline) + 1)], float)
    return Schedule(timeline.names, boundaries, timeline.repeats)


def may_have_phases(cube: xr.Dataset) -> bool:
    """Without reading the model."""
    return "phases" in cube.attrs.get("model_text", "")


def schedule_in(cube: xr.Dataset) -> Schedule | None:
    """If all of this slice's points have the same."""
    if not may_have_phases(cube) or not (model := stored_model(cube)[0]):
        return None
    study = json.loads(cube.attrs["study"])
    if study["constants"] or any("model" in x for x in study["scenarios"].values()):
        return None
    used = model.parameters_in([model.timeline.cycle] if model.timeline else [])
    values = {name: np.unique(parameter_values(cube, name)) for name in used}
    if any(len(own) != 1 for own in values.values()):
        return None
    return _schedule(model, {name: float(own[0]) for name, own in values.items()})


def losses_in(cube: xr.Dataset, model: Model | None) -> Losses | None:
    """Solved anew, as the cube need not hold them."""
    if model is None or not model.timeline:
        return None
    from jaxrel.engine.sweep import sweep  # it brings in JAX

    params, where = first_setting(cube, model)
    options = simulation_in(cube)
    simulate = replace(options, quantiles=()).record if options else None
    found = sweep(model, "phase_unreliability", params=params, simulate=simulate)
    errors = found[ERROR + "phase_unreliability"].values if options else None
    schedule = _schedule(model, params)
    return schedule and Losses(schedule, found["phase_unreliability"].values, where, errors)
