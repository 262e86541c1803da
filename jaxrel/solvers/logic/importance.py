"""How much each event adds to the chance of a condition: Birnbaum's measure.

That is a difference of two chances, which may agree in hundreds of digits. So these numbers are
Decimals with enough of them for any difference that a float can hold.

The measure is defined by Birnbaum (1969).
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.solvers.logic.diagrams import TRUE
from jaxrel.solvers.logic.modules import Module

DIGITS = 360  # from 1 down to the least float, 1e-324, and a float's own digits twice
Decimals = NDArray[Any]  # one for each case


def exact_chances(holds: NDArray[np.float64], opposite: NDArray[np.float64]) -> Decimals:
    """Each from the smaller of the two, which has more digits."""
    return np.array([Decimal(q) if q < p else 1 - Decimal(p) for q, p in zip(holds, opposite)])


def birnbaum(
    modules: Sequence[Module], chances: Mapping[str, Decimals], cases: int
) -> tuple[Decimals, dict[str, Decimals]]:
    """The condition's chance, and its slope by that of each event. Set the context to DIGITS."""
    known: dict[str | int, Decimals] = dict(chances.items())
    local = []
    for number, module in enumerate(modules):
        given = [known[x] for x in module.variables]
        known[number], slopes = _within(module, given, cases)
        local.append(slopes)
    whole: dict[str | int, Any] = {len(modules) - 1: 1}
    for number in reversed(range(len(modules))):
        whole |= {x: whole[number] * y for x, y in zip(modules[number].variables, local[number])}
    nothing = np.full(cases, Decimal(0))
    return known[len(modules) - 1], {x: whole.get(x, nothing) for x in chances}


def _within(module: Module, given: Sequence[Decimals], cases: int) -> tuple[Decimals, Decimals]:
    diagram = module.diagram
    layers = list(diagram.layers())
    values, reached = np.full((2, len(diagram.level), cases), Decimal(0))
    values[TRUE] = reached[diagram.root] = Decimal(1)
    for level, nodes in layers:
        q = given[level]
        values[nodes] = q * values[diagram.high[nodes]] + (1 - q) * values[diagram.low[nodes]]
    slopes = np.full((len(given), cases), Decimal(0))
    for level, nodes in reversed(layers):
        high, low, here = diagram.high[nodes], diagram.low[nodes], reached[nodes]
        slopes[level] = (here * (values[high] - values[low])).sum(axis=0)
        np.add.at(reached, high, here * given[level])
        np.add.at(reached, low, here * (1 - given[level]))
    return values[diagram.root], slopes
