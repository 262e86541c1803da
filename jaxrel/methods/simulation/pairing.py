"""The steps of paired differences.

A value at a given time jumps as a test, a new phase or the end of a fixed duration passes over that
time, and may change quickly beside it. So a step is halved until it moves such instants only a
small part of their way to a look.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.methods.simulation.frames import Frame
from jaxrel.methods.simulation.system import BOUNDS, System
from jaxrel.model.chain import TIME, Mask, Reals
from jaxrel.model.corners import JUMPS
from jaxrel.model.expressions import substituted
from jaxrel.solvers.simulation.tables import NONE, Clock

LONGEST_STEP = 0.02  # of a parameter's value, to either side
_HALVINGS, _CLEARANCE = 18, 8


class Step(NamedTuple):
    size: float  # 0 if the parameter is 0, which tells no size
    is_on_an_instant: Mask  # for each look; there is then no derivative


def step_for(system: System, params: Mapping[str, float], name: str, looks: Reals) -> Step:
    sizes = params[name] * LONGEST_STEP / 2.0 ** np.arange(_HALVINGS)
    above, below = (
        _instants_before(system, {**params, name: params[name] + _CLEARANCE * x[:, None]}, looks)
        for x in (sizes, -sizes)
    )
    is_passed = np.zeros((_HALVINGS, len(looks)), dtype=bool)
    for counts in zip(above, below):
        is_passed |= np.not_equal(*counts)
    is_safe = (is_passed == is_passed[-1]).all(axis=1)
    return Step(float(sizes[np.argmax(is_safe)]), is_passed[-1])


def _instants_before(
    system: System, params: Mapping[str, object], looks: Reals
) -> list[NDArray[Any]]:
    """Their numbers, for each kind. Durations that change from phase to phase are left out."""
    scope, laws, found = (
        system.model.numpy_scope({**params, TIME: looks}),
        system.rows.laws.items,
        [],
    )

    def value(slot: int) -> Reals:
        return np.asarray(np.inf if slot in system.changing else scope(system.slots[slot]))

    for call in (x for x in system.turns if not Frame.changes(substituted(x, {TIME: 0.0}))):
        values = np.broadcast_arrays(*map(scope, call.arguments), 0.0)
        found.append(scope(call) if call.function in JUMPS else values[0] < values[1])
    for timeline in system.timelines:
        ends = [scope(timeline.start_of(k + 1)) for k in range(len(timeline))]
        found += [(looks - x) // ends[-1] if timeline.repeats else looks >= x for x in ends]
    found += [looks >= value(slots[k]) for kind, slots in laws for k in BOUNDS.get(kind, ())]
    first, later, inner = (
        system.tables[x] for x in (Clock.first_law, Clock.later_law, Clock.inner)
    )
    fixed = np.flatnonzero(system.tables[Clock.is_fixed])
    outer = {inner[k]: later[k] for k in fixed if inner[k] != NONE}
    for start, period, cycle in dict.fromkeys((first[k], later[k], outer.get(k)) for k in fixed):
        times = looks if cycle is None else looks % value(laws[cycle][1][0])
        counts = (times - value(laws[start][1][0])) // value(laws[period][1][0])
        found.append(np.nan_to_num(np.maximum(counts, -1)))
    return found
