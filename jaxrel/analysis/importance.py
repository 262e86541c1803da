"""Which blocks matter to a system's unavailability."""

from collections.abc import Mapping
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.block_chances import BlockChances
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.solvers.logic.gates import all_of
from jaxrel.solvers.logic.importance import DIGITS, birnbaum, exact_chances

_DIGITS_OF_MEANS = 130  # enough for 1e-100, and far quicker
_MOST_NUMBERS = 20_000_000
_MEANINGS = {
    "probability": "chance that the block is down",
    "birnbaum": "unavailability with the block down, less that with it perfect",
    "criticality": "share of the unavailability that goes if the block is perfect",
    "fussell_vesely": "chance that the block is down, given that the system is",
    "raw": "risk achievement worth: the factor by which the block's loss raises the unavailability",
    "rrw": "risk reduction worth: the factor by which a perfect block lowers the unavailability",
}


class _Effect(NamedTuple):
    """Chances that the system is down, apart from the first."""

    own: float
    if_down: float
    if_perfect: float
    together: float  # with the block
    difference: float  # the next two are kept, as they may have more digits
    saving: float


def importance(
    model: ModelLike, time: float | None = None, params: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Importance measures of each block, basic event or group, on the dimension "block".

    They are those of the unavailability at `time`, or in the long run: `birnbaum`, `criticality`,
    `fussell_vesely`, `raw` and `rrw`, with the block's own `probability` of being down. Each has
    its definition as its `long_name`. The attribute `unavailability` is the system's.

    For example, `importance("water_plant").criticality.idxmax()` names the block to improve first.
    """
    chances = BlockChances(model, time, params)
    whole, effects = _of_independent_blocks(chances)
    effects |= {name: _of_dependent_group(chances, name, whole) for name in chances.dependent}
    names = chances.plant.blocks
    own, if_down, if_perfect, together, difference, saving = np.array([effects[x] for x in names]).T
    with np.errstate(all="ignore"):
        columns = (
            own,
            difference,
            saving / whole,
            together / whole,
            if_down / whole,
            whole / if_perfect,
        )
    return xr.Dataset(
        {x: ("block", y, {"long_name": text}) for (x, text), y in zip(_MEANINGS.items(), columns)},
        {"block": list(names)},
        {"unavailability": whole} | ({} if chances.time is None else {"time": chances.time}),
    )


def _of_independent_blocks(chances: BlockChances) -> tuple[float, dict[str, _Effect]]:
    weights, down, up = chances.cases
    modules = chances.structure.modules
    if len(weights) * sum(len(x.diagram.level) for x in modules) > _MOST_NUMBERS:
        raise JaxrelError("this structure is too large to average over its tests. Give a time.")
    digits = DIGITS if len(weights) == 1 else _DIGITS_OF_MEANS
    with localcontext(prec=digits):
        exact = {name: exact_chances(down[name], up[name]) for name in down}
        whole, slopes = birnbaum(modules, exact, len(weights))
        rounding = whole.max() * Decimal(10) ** (15 - digits)

        def mean(values: Any) -> float:
            return float(weights @ np.where(abs(values) <= rounding, 0, values).astype(float))

        def effect(q: Any, slope: Any) -> _Effect:
            if_down, if_perfect = whole + (1 - q) * slope, whole - q * slope
            return _Effect(*map(mean, (q, if_down, if_perfect, q * if_down, slope, q * slope)))

        return mean(whole), {name: effect(q, slopes[name]) for name, q in exact.items()}


def _of_dependent_group(chances: BlockChances, name: str, whole: float) -> _Effect:
    components = chances.plant.components
    assert components is not None
    if_down, if_perfect = (
        chances.unavailability_of(components.without(name, x)) for x in (True, False)
    )
    own, together = (chances.chance_of(x) for x in (name, all_of([name, chances.fails])))
    return _Effect(own, if_down, if_perfect, together, if_down - if_perfect, whole - if_perfect)
