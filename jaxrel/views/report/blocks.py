"""The report's section on the blocks or groups of a model."""

import json

import xarray as xr

from jaxrel.analysis.cut_sets import cut_sets
from jaxrel.analysis.importance import importance
from jaxrel.errors import JaxrelError
from jaxrel.model.model import Model
from jaxrel.model.structures.plant import Plant
from jaxrel.views.block_tables import cut_set_table, importance_table
from jaxrel.views.report import markup

_MOST_BLOCKS, _MOST_SETS = 15, 10
_MOST_STATES = 2000  # each group of a chain takes two more solutions


def blocks_section(cube: xr.Dataset, model: Model | None) -> str:
    if not isinstance(model, Plant) or len(model.blocks) < 2:
        return ""
    if model.size > _MOST_STATES and not model.is_better_split:
        return markup.paragraph("For so large a chain, run `jaxrel importance`.", "caption")
    fixed = json.loads(cube.attrs["fixed_parameters"])
    params = {x: y for x, y in fixed.items() if x in model.parameters and not isinstance(y, dict)}
    is_long_run = "time" not in cube.dims or any(str(x).startswith("steady_") for x in cube)
    time = None if is_long_run else float(cube["time"].max())
    try:
        ranks, cuts = importance(model, time, params), cut_sets(model, _MOST_SETS, time, params)
    except JaxrelError as error:
        return markup.paragraph(f"There is no ranking of the blocks: {error}", "caption")
    note = "Parameters that the study varies are at their defaults here."
    return (
        markup.paragraph(note, "caption") * (len(params) < len(model.parameters))
        + markup.table(importance_table(ranks, _MOST_BLOCKS))
        + markup.table(cut_set_table(cuts, time))
    )
