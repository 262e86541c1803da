"""Which blocks matter to a system's unavailability."""

from collections.abc import Mapping
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxrel.analysis.block_chances import BlockChances
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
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
    model: ModelLike, time: float | str | None = None, params: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Importance measures of each block, basic event or group, on the dimension "block".

    They are those of the unavailability at `time`, or in the long run: `birnbaum`, `criticality`,
    `fussell_vesely`, `raw` and `rrw`, with the block's own `probability` of being down. Each has
    its definition as its `long_name`. The attribute `unavailability` is the system's.

    For example, `importance("water_plant").criticality.idxmax()` names the block to improve first.
    """
    chances = BlockChances(model, time, params)
    whole, effects = _effects(chances)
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
    is_on_demand = chances.plant.is_tested or chances.structure.is_static
    return xr.Dataset(
        {x: ("block", y, {"long_name": text}) for (x, text), y in zip(_MEANINGS.items(), columns)},
        {"block": list(names)},
        {"unavailability": whole, "is_on_demand": int(is_on_demand)}
        | ({} if chances.time is None else {"time": chances.time}),
    )


def _effects(chances: BlockChances) -> tuple[float, dict[str, _Effect]]:
    weights, modules = chances.weights, chances.structure.modules
    if len(weights) * sum(len(x.diagram.level) for x in modules) > _MOST_NUMBERS:
        raise JaxrelError("this structure is too large to average over its tests. Give a time.")
    digits = DIGITS if len(weights) == 1 else _DIGITS_OF_MEANS
    with localcontext(prec=digits):
        exact = {name: exact_chances(*sides) for name, sides in chances.sides.items()}
        whole, slopes = birnbaum(modules, exact, len(weights))
        rounding = whole.max() * Decimal(10) ** (15 - digits)

        def mean(values: Any) -> float:
            return float(weights @ np.where(abs(values) <= rounding, 0, values).astype(float))

        def effect(name: str) -> _Effect:
            block = chances.owner.get(name, name)

            def system(chance: Any) -> Any:
                """The system's chance is linear in that of a block."""
                return whole + (chance - exact[block]) * slopes[block]

            if name in chances.owner:
                high, low = (
                    system(exact_chances(*chances.sides_without(name, x))) for x in (True, False)
                )
                down, up = (
                    np.array([*map(Decimal, chances.within_part([name], x))]) for x in (False, True)
                )
            else:
                high, low, down, up = system(1), system(0), exact[name], 0 * whole
            together = down * system(1) + up * system(0)
            own = (down + up) * np.ones(len(weights), dtype=object)
            return _Effect(*map(mean, (own, high, low, together, high - low, whole - low)))

        return mean(whole), {name: effect(name) for name in chances.plant.blocks}
