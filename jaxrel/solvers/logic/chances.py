"""The chance that a condition holds, and how often it begins to, as rows of a circuit.

Each event brings its own chance and that of its opposite, so a node is q * high + p * low, and
nothing is subtracted. The condition begins at an event's rate times the chance that this event
decides: that its node's one branch holds and the other does not. That chance is worked out on pairs
of nodes, as the difference of the two branches would lose its digits.

The recursion is Shannon's, on the diagram (Rauzy, 1993).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_NODES
from jaxrel.solvers.logic.circuit import ONE, ZERO, Circuit
from jaxrel.solvers.logic.diagrams import FALSE, TRUE, Diagram, Numbers
from jaxrel.solvers.logic.modules import Module


class Chance(NamedTuple):
    """Places in a circuit."""

    holds: int
    opposite: int
    begins: int = ZERO  # a rate
    ends: int = ZERO

    @property
    def reversed(self) -> "Chance":
        return Chance(self.opposite, self.holds, self.ends, self.begins)


def chance_of(
    circuit: Circuit,
    modules: Sequence[Module],
    events: Mapping[str, Chance],
    subtracted: list[int] | None = None,
) -> Chance:
    """With a list `subtracted`, an opposite is 1 less the chance, which halves the work. The list
    gains those chances; the result has its digits if none is close to 1."""
    known: dict[str | int, Chance] = dict(events.items())
    for number, module in enumerate(modules):
        diagram, given = module.diagram, [known[x] for x in module.variables]
        holds = _at_each_node(circuit, diagram, given, ONE)
        if subtracted is None:
            opposite = _at_each_node(circuit, diagram, given, ZERO)
            rates = _rates(circuit, module, given, holds, opposite)
            known[number] = Chance(holds[diagram.root], opposite[diagram.root], *rates)
        else:
            subtracted.append(holds[diagram.root])
            [rest] = circuit.rows(circuit.constant(-1.0), subtracted[-1], ONE, ONE)
            known[number] = Chance(subtracted[-1], rest)
    return known[len(modules) - 1]


def _at_each_node(
    circuit: Circuit, diagram: Diagram, given: Sequence[Chance], at_true: int
) -> Numbers:
    places = np.full(len(diagram.level), ONE - at_true)
    places[TRUE] = at_true
    for level, nodes in diagram.layers():
        high, low = places[diagram.high[nodes]], places[diagram.low[nodes]]
        places[nodes] = circuit.rows(given[level].holds, high, given[level].opposite, low)
    return places


def _rates(
    circuit: Circuit, module: Module, given: Sequence[Chance], holds: Numbers, opposite: Numbers
) -> tuple[int, int]:
    diagram = module.diagram
    changes = np.array([(x.begins, x.ends) != (ZERO, ZERO) for x in given] + [False])
    if not changes.any():
        return ZERO, ZERO
    nodes = np.flatnonzero(changes[diagram.level])
    high, low = diagram.high[nodes], diagram.low[nodes]
    pairs = np.array([high, low] if module.is_monotone else [np.r_[high, low], np.r_[low, high]])
    found = _first_without_second(circuit, diagram, given, pairs, holds, opposite)
    raises, lowers = np.full((2, len(holds)), ZERO)
    raises[nodes] = found[: len(nodes)]
    if not module.is_monotone:
        lowers[nodes] = found[len(nodes) :]

    def rate(turns: bool) -> int:
        """Of beginning; or, with every event's two rates exchanged, of ending."""
        places = np.full(len(holds), ZERO)
        for level, nodes in diagram.layers():
            event, high, low = given[level], diagram.high[nodes], diagram.low[nodes]
            first, second = (event.ends, event.begins) if turns else (event.begins, event.ends)
            second = ZERO if module.is_monotone else second
            places[nodes] = circuit.rows(event.holds, places[high], event.opposite, places[low])
            if changes[level]:
                own = circuit.rows(first, raises[nodes], second, lowers[nodes])
                places[nodes] = circuit.rows(ONE, own, ONE, places[nodes])
        return int(places[diagram.root])

    return rate(False), rate(True)


def _first_without_second(
    circuit: Circuit,
    diagram: Diagram,
    given: Sequence[Chance],
    pairs: Numbers,
    holds: Numbers,
    opposite: Numbers,
) -> Numbers:
    """For (2, count) nodes, the chance that the first holds and the second does not."""
    size = len(diagram.level)

    def still_open(keys: Numbers) -> Numbers:
        first, second = divmod(keys, size)
        return np.extract((first != second) & (first > TRUE) & (second > TRUE), keys)

    # From the top down: the pairs at each level, and those that they lead to.
    wanted: Numbers = pairs[0] * size + pairs[1]
    layers, count = [], 0
    waiting = still_open(wanted)
    while len(waiting):
        levels = np.minimum(*diagram.level[np.array(divmod(waiting, size))])
        level = levels.min()
        keys = np.unique(waiting[levels == level])
        nodes = np.array(divmod(keys, size))
        high, low = (
            np.dot([size, 1], np.where(diagram.level[nodes] == level, branch[nodes], nodes))
            for branch in (diagram.high, diagram.low)
        )
        layers.append((level, keys, high, low))
        waiting = np.concatenate([waiting[levels > level], still_open(high), still_open(low)])
        if (count := count + len(keys)) > MOST_NODES:
            raise JaxrelError(
                f"the failure frequency of this structure needs more than {MOST_NODES:,} nodes. "
                "Its availability and importance need fewer."
            )

    every = np.sort(np.concatenate([[size * size], *(keys for _, keys, _, _ in layers)]))
    places = np.full(len(every), ZERO)

    def place_of(keys: Numbers) -> Numbers:
        first, second = divmod(keys, size)
        return np.select(
            [
                (first == second) | (first == FALSE) | (second == TRUE),
                second == FALSE,
                first == TRUE,
            ],
            [ZERO, holds[first], opposite[second]],
            places[np.searchsorted(every, keys)],
        )

    for level, keys, high, low in reversed(layers):
        event = given[level]
        rows = circuit.rows(event.holds, place_of(high), event.opposite, place_of(low))
        places[np.searchsorted(every, keys)] = rows
    return place_of(wanted)


def chance_of_copies(circuit: Circuit, one: Chance, copies: int, least: int) -> Chance:
    """That at least so many of the independent copies hold. Their number is doubled in turn."""
    if copies == 1:
        return one
    if least > copies - least + 1:  # count those of which fewer matter
        return chance_of_copies(circuit, one.reversed, copies, copies - least + 1).reversed

    def together(first: Numbers, second: Numbers) -> Numbers:
        """Each gives the chances of 0, 1, 2 and so on; and at last, of `least` or more."""
        i, j = np.indices((len(first), len(second))).reshape(2, -1)
        return circuit.sums(first[i], second[j], np.minimum(i + j, least))

    others = single = np.array([one.opposite, one.holds])
    for digit in f"{copies - 1:b}"[1:]:
        others = together(others, others)
        others = together(others, single) if digit == "1" else others
    counts = together(others, single)
    [opposite] = circuit.sums(counts[:least], np.full(least, ONE), np.zeros(least, dtype=int))
    [deciding] = circuit.rows(circuit.constant(float(copies)), others[least - 1])
    rates = (ZERO if x == ZERO else circuit.rows(x, deciding)[0] for x in (one.begins, one.ends))
    return Chance(counts[least], opposite, *rates)
