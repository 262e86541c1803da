"""Look ahead for a rate that turns negative, so that it can be named before anything is solved.

The solver flags any point at which it meets one. This sees only some times at one point.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from jaxrel.model.chain import TIME, Reals
from jaxrel.model.expressions import Expression, names_behind
from jaxrel.model.model import Model
from jaxrel.model.structures.structure import Structure

_SHARES = np.r_[np.geomspace(1e-9, 1e-3, 50), np.linspace(0, 1, 1001)[1:]] * (1 - 1e-12)


def _rates(model: Model) -> Iterator[tuple[str, Expression]]:
    """Each with where it stands."""
    if chain := model.chain:
        moves = chain.transitions
        for k in np.unique(moves.atom, return_index=True)[1]:
            ends = f"from '{chain.names[moves.source[k]]}' to '{chain.names[moves.target[k]]}'"
            yield ends, chain.atoms[moves.atom[k]]
    elif model.plant:
        for name, block in model.plant.written[0].blocks.items():
            for leaf in Structure({name: block}, name).chains:
                atoms = np.unique(leaf.model.transitions.atom)
                yield from ((f"in {name}", leaf.outside(leaf.model.atoms[k])) for k in atoms)


def negative_rate(
    model: Model, params: Mapping[str, float], horizon: float, swept: Collection[str] = ()
) -> str:
    """Empty if there is none up to the horizon, among the rates that no `swept` name changes."""
    if model.functions or not horizon > 0:
        return ""
    times: Reals = horizon * _SHARES
    scope = model.numpy_scope({**params, TIME: times})
    for place, rate in _rates(model):
        rate = model.timeline.in_time(rate, model.definitions) if model.timeline else rate
        used = names_behind([rate], model.definitions)
        if TIME in used and used.isdisjoint(swept) and (is_negative := scope(rate) < 0).any():
            return f"the rate {place} is negative at t = {times[is_negative][0]:.4g}"
    return ""
