"""The blocks or groups behind the downtime in a cube."""

import json
from typing import Any, NamedTuple

import xarray as xr

from jaxrel.analysis.cubes.errors import simulation_in
from jaxrel.cube.reading import measure_names
from jaxrel.cube.recipe import stored_source
from jaxrel.errors import JaxrelError, uninformed
from jaxrel.formats.loading import load_with
from jaxrel.measures.catalogue import OF_DOWNTIME, OF_PRODUCTION
from jaxrel.model.model import Model
from jaxrel.model.source import TREE_FORMATS
from jaxrel.model.structures.equipment import Equipment

_MOST_STATES = 2000  # each group of a chain takes two more solutions


class Causes(NamedTuple):
    ranks: xr.Dataset  # as `importance` gives them
    time: float | None
    params: dict[str, float]
    where: str  # which of the cube's points they are for, if it has several
    equipment: Equipment

    @property
    def is_of_production(self) -> bool:
        return bool(self.ranks.attrs.get("is_of_production"))


def stored_model(cube: xr.Dataset) -> tuple[Model | None, str]:
    """Or why there is none."""
    source = stored_source(cube.attrs)
    if source.format == "python":
        return None, "The generator was a Python function, which a cube cannot hold."
    try:
        with uninformed():  # what a table held was told when it was run
            return load_with(source, {}), ""
    except JaxrelError as error:  # an earlier release may have misread it
        return None, f"Check these results, as the model is now refused: {error}"


def may_have_blocks(cube: xr.Dataset) -> bool:
    """Without reading the model."""
    kind, text = cube.attrs["model_format"], cube.attrs["model_text"]
    return kind in TREE_FORMATS or (kind == "yaml" and ("components" in text or "blocks" in text))


def causes_in(cube: xr.Dataset, model: Model | None) -> Causes | None:
    if model is None or len(model.blocks) < 2 or model.sequences:
        return None
    settled = {*OF_DOWNTIME, *(x.name for x in OF_PRODUCTION if not x.question.timed)}
    is_long_run = "time" not in cube.coords or not settled.isdisjoint(measure_names(cube))
    is_long_run |= bool(model.equipment.output) and not any(x.name in cube for x in OF_PRODUCTION)
    if is_long_run and model.timeline and not model.timeline.repeats:
        return None  # one mission has no long run
    params, where = first_setting(cube, model)
    time = None if is_long_run else float(cube["time"].max())
    if options := simulation_in(cube):
        from jaxrel.analysis.importance.simulated import simulated_importance  # as below

        return Causes(
            simulated_importance(model, time, params, options), time, params, where, model.equipment
        )
    if model.equipment.output:
        from jaxrel.analysis.importance.production import production_importance  # as below

        return Causes(
            production_importance(model, time, params), time, params, where, model.equipment
        )
    if model.size > _MOST_STATES and not model.plant_is_quicker:
        raise JaxrelError("for so large a chain, run `jaxrel importance`")
    from jaxrel.analysis.importance.blocks import importance  # it brings in JAX

    return Causes(importance(model, time, params), time, params, where, model.equipment)


def first_setting(cube: xr.Dataset, model: Model) -> tuple[dict[str, float], str]:
    """The first scenario and model. What is swept is at its default, unless it has one value."""
    study, fixed = (json.loads(cube.attrs[key]) for key in ("study", "fixed_parameters"))
    params: dict[str, Any] = {x: y for x, y in fixed.items() if not isinstance(y, dict)}
    params |= study["params"]
    firsts = [f"{name} = {values[0]}" for name, values in study["constants"].items()]
    places = [f"for the first of the models ({', '.join(firsts)})"] * bool(firsts)
    if study["scenarios"]:
        label, scenario = next(iter(study["scenarios"].items()))
        params |= scenario["params"]
        places.append(f"in the scenario '{label}'")
    swept = [x for x in model.parameters if x in cube.coords and cube[x].dims != ("scenario",)]
    params |= {x: cube[x].item() for x in swept if cube[x].size == 1}
    estimates = study.get("sample", {}).get("fit", {}).get("params", {})
    params |= {name: x for name, x in estimates.items() if isinstance(x, float)}
    places += ["at the fit's estimates"] * bool(estimates)
    places += ["with the swept parameters at their defaults"] * any(x not in params for x in swept)
    return {x: y for x, y in params.items() if x in model.parameters}, ", ".join(places)
