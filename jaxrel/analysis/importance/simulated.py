"""Which blocks matter to a system's downtime, by simulation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware, own_jax_settings, usable_cores
from jaxrel.backends.histories import HistoryRunner
from jaxrel.backends.watching import Watch
from jaxrel.cube.schema import ERROR
from jaxrel.errors import JaxrelError
from jaxrel.limits import check_count
from jaxrel.measures.catalogue import OF_PRODUCTION, measures_for
from jaxrel.measures.safety import LOW_DEMAND, demand_mode
from jaxrel.methods.simulation.model_rows import DOWN_BY, DOWN_WITH, LOST_BY
from jaxrel.methods.simulation.options import Options
from jaxrel.methods.simulation.segments import GaveUpError
from jaxrel.methods.simulation.simulator import Simulator
from jaxrel.model.chain import Reals
from jaxrel.model.model import Model
from jaxrel.reasons import EXPLANATIONS

_MOST_BLOCKS = 500  # each has a structure of its own, without it
_MOST_EVENTS, _FEWEST_HISTORIES = 2e7, 32
_KINDS = {"fussell_vesely": DOWN_WITH, "criticality": DOWN_BY}
_OF_DOWNTIME = ("steady_unavailability", "interval_unavailability")
_OF_LOSS = ("production_unavailability", "interval_production_unavailability")


def simulated_importance(
    model: Model, time: float | None, params: Mapping[str, float], options: Options
) -> xr.Dataset:
    """Two of the measures of `importance`, with their errors. With a time, they are those of the
    mean until then. Each block's repairs still keep its crew busy, as it is made perfect."""
    check_count(len(model.blocks), _MOST_BLOCKS, "the blocks")
    prefix = "steady_" if time is None else "cumulative_"
    kinds = {"criticality": LOST_BY} if model.equipment.output else _KINDS
    rewards = [kind + name for kind in kinds.values() for name in model.blocks]
    known = measures_for(rewards) | {x.name: x for x in OF_PRODUCTION}
    names = _OF_LOSS if model.equipment.output else _OF_DOWNTIME
    whole = known[names[time is not None]]
    measures = [whole, *(known[prefix + name] for name in rewards)]
    runner = HistoryRunner(Hardware("auto"), Compiler(), Watch(), usable_cores())
    times, at = np.array([] if time is None else [time]), model.defaults | dict(params)

    def simulator(histories: int) -> Simulator:
        plain = replace(options, histories=histories, precision=None, quantiles=())
        return Simulator(model, measures, (), times, plain, runner)

    try:
        with own_jax_settings():
            events = simulator(options.histories).events_at(at) / options.histories
            count = min(options.histories, max(int(_MOST_EVENTS / events), _FEWEST_HISTORIES))
            found = simulator(count).solve(at).estimates
    except GaveUpError as error:
        raise JaxrelError(EXPLANATIONS[error.reason].why) from None
    down, down_error = (x.item() for x in found[whole.name])
    variables: dict[str, tuple[str, Reals]] = {}
    for column, kind in kinds.items():
        pairs = [[x.item() for x in found[prefix + kind + name]] for name in model.blocks]
        shares, errors = np.array(pairs).T / ((down or np.nan) * (time or 1.0))
        variables |= {column: ("block", shares), ERROR + column: ("block", errors)}
    attrs = {"unavailability": down, ERROR + "unavailability": down_error}
    attrs |= {
        "is_on_demand": int(demand_mode(model) == LOW_DEMAND),
        "is_of_production": int(bool(model.equipment.output)),
    }
    attrs |= {} if time is None else {"time": time}
    return xr.Dataset(variables, {"block": list(model.blocks)}, attrs)
