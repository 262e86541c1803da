"""The causes of lost production, exactly.

Each unit's failure and each calendar gets a switch: a block with a fixed chance of letting it
count. The loss is linear in that chance, so its derivative at 1 is what that cause costs. One pass
back gives them all.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from jaxrel.engine.sweep import sweep
from jaxrel.errors import JaxrelError
from jaxrel.model.components.groups import group_of
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.model.structures.lives import fixed_chance
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Block
from jaxrel.model.structures.throughput import lost_structure
from jaxrel.solvers.logic.gates import all_of, replaced


def production_importance(
    model: Model, time: float | None, params: Mapping[str, float]
) -> xr.Dataset:
    """The `criticality` of each block for the loss, in the long run or on average until a time.
    A unit whose failures no longer count still keeps its crew busy."""
    switches = {name: f"(switch {k})" for k, name in enumerate(model.blocks)}
    measure = "steady_unavailability" if time is None else "interval_unavailability"
    cube = sweep(
        _switched(model, switches), measure, params=params, times=time, wrt=list(switches.values())
    )
    if cube["status"].item():
        raise JaxrelError("the loss cannot be solved at these values")
    lost, gains = cube[measure].item(), cube[f"d_{measure}"].values.ravel()
    attrs = {"unavailability": lost, "is_on_demand": 0, "is_of_production": 1}
    attrs |= {} if time is None else {"time": time}
    return xr.Dataset(
        {"criticality": ("block", gains / (lost or 1))}, {"block": list(switches)}, attrs
    )


def _switched(model: Model, switches: Mapping[str, str]) -> Model:
    """Its unavailability is the loss."""
    plant, output = model.plant, model.equipment.output
    assert plant is not None
    assert output is not None
    shortfalls = [
        replaced(x, lambda y: all_of([y, switches[group_of(y)]])) for x in output.shortfalls
    ]
    output, leaves = (
        output._replace(shortfalls=shortfalls),
        {x: fixed_chance(x) for x in switches.values()},
    )
    if plant.components:
        blocks, output = replace(
            plant.components, free={**plant.components.free, **leaves}
        ).solvable(output)
    else:
        blocks = {**plant.given[0].blocks, **{x: Block(leaf) for x, leaf in leaves.items()}}
    shared: dict[str, Any] = plant.shared | {"source": plant.source.variant("causes of the loss")}
    shared["parameters"] = {**plant.parameters, **{x: Parameter(x, 1.0) for x in leaves}}
    return Model(**shared, plant=Plant(**shared, given=(lost_structure(blocks, output),)))
