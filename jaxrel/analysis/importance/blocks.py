"""Which blocks matter to a system's unavailability."""

from collections.abc import Mapping
from decimal import Decimal, localcontext
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jaxrel.analysis.importance.block_chances import BlockChances, block_chances
from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike
from jaxrel.measures.safety import LOW_DEMAND, demand_mode
from jaxrel.model.chain import Reals
from jaxrel.solvers.logic.cut_sets import MOST_STEPS, CutSets
from jaxrel.solvers.logic.importance import DIGITS, Decimals, birnbaum, exact_chances

_DIGITS_OF_MEANS = 130  # enough for 1e-100, and far quicker
_MOST_NUMBERS = 20_000_000
_MEANINGS = {
    "probability": "chance that the block is down",
    "birnbaum": "unavailability with the block down, less that with it perfect",
    "criticality": "share of the unavailability that goes if the block is perfect",
    "fussell_vesely": "chance that the block is down, given that the system is",
    "raw": "risk achievement worth: the factor by which the block's loss raises the unavailability",
    "rrw": "risk reduction worth: the factor by which a perfect block lowers the unavailability",
    "cut_set_share": "chance that some minimal cut set with the block has failed, over the "
    "system's",
}


def importance(
    model: ModelLike, time: float | str | None = None, params: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Importance measures of each block, basic event or group, on the dimension "block".

    They are those of the unavailability at `time`, or in the long run: `birnbaum`, `criticality`,
    `fussell_vesely`, `raw`, `rrw` and `cut_set_share`, with the block's own `probability` of
    being down. Each has
    its definition as its `long_name`. The attribute `unavailability` is the system's.

    Args:
        model: a Model, a bundled name or a path.
        time: one time; by default the long run.
        params: values for parameters, in place of their defaults.

    Example:
        >>> blocks = {"pump": {"probability": 0.01}, "valve": {"probability": 0.001}}
        >>> jaxrel.importance(jaxrel.build_model(blocks=blocks)).criticality.idxmax().item()
        'pump'
    """
    chances = block_chances(model, time, params)
    nodes = sum(len(x.diagram.level) for x in chances.structure.modules)
    means = chances.mean(
        partial(_effects, chances), 1 + 6 * len(chances.plant.blocks), _MOST_NUMBERS / nodes
    )
    names, whole = chances.plant.blocks, float(means[0])
    own, if_down, if_perfect, together, difference, saving = means[1:].reshape(len(names), -1).T
    with np.errstate(all="ignore"):
        columns = (
            own,
            difference,
            saving / whole,
            together / whole,
            if_down / whole,
            whole / if_perfect,
            _in_cut_sets(chances) / whole,
        )
    is_on_demand = demand_mode(chances.model) == LOW_DEMAND or chances.structure.is_static
    return xr.Dataset(
        {x: ("block", y, {"long_name": text}) for (x, text), y in zip(_MEANINGS.items(), columns)},
        {"block": list(names)},
        {"unavailability": whole, "is_on_demand": int(is_on_demand)}
        | ({} if chances.time is None else {"time": chances.time}),
    )


def _in_cut_sets(chances: BlockChances) -> Reals:
    """NaN if the blocks depend on each other, or the cut sets are too many."""
    names, modules = chances.plant.blocks, chances.structure.modules
    unknown = np.full(len(names), np.nan)
    if chances.parts or sum(len(x.diagram.level) * len(x.variables) for x in modules) > MOST_STEPS:
        return unknown
    try:
        sets = CutSets(modules)
    except JaxrelError:
        return unknown
    if sets.chances_with({name: np.zeros(1) for name in names}) is None:
        return unknown

    def curves(times: Reals) -> Reals:
        found = sets.chances_with({name: x[0] for name, x in chances.sides(times).items()}) or {}
        return np.array([found[name] for name in names])

    return chances.mean(curves, len(names))


def _effects(chances: BlockChances, times: Reals) -> Reals:
    """(curves, times): the system's chance of being down, and then six for each block. They are
    the block's own; the system's with it down, with it perfect, and together with it; and the two
    differences, which may have more digits than those would give."""
    digits = _DIGITS_OF_MEANS if chances.cycles else DIGITS
    states = chances.states(times)
    with localcontext(prec=digits):
        exact = {name: exact_chances(*sides) for name, sides in chances.sides(times).items()}
        whole, slopes = birnbaum(chances.structure.modules, exact, len(times))

        def effect(name: str) -> list[Decimals]:
            block = chances.owner.get(name, name)

            def system(chance: Any) -> Any:
                """The system's chance is linear in that of a block."""
                return whole + (chance - exact[block]) * slopes[block]

            if name in chances.owner:
                sides = (chances.sides_without(name, x, times) for x in (True, False))
                high, low = (system(exact_chances(*x)) for x in sides)
                within = (chances.within_part(states, [name], x) for x in (False, True))
                down, up = (np.array([*map(Decimal, x)]) for x in within)
            else:
                high, low, down, up = system(1), system(0), exact[name], 0 * whole
            together = down * system(1) + up * system(0)
            return [down + up, high, low, together, high - low, whole - low]

        curves = np.array([whole, *(x for name in chances.plant.blocks for x in effect(name))])
        rounding = whole.max() * Decimal(10) ** (15 - digits)
        return np.where(abs(curves) <= rounding, 0, curves).astype(float)
