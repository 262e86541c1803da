"""The gates that combine the blocks' dangers into the system's, which steers the splitting.

A gate takes its inputs as independent. Where a block stands twice, that would square its small
chance, and the splitting would neglect the likeliest way to fail. So each module whose inputs
share a block is replaced by its decision diagram. A gate that negates is taken to hold.
"""

from contextlib import suppress

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.methods.simulation.rows import Tables
from jaxrel.solvers.logic.diagrams import FALSE, TRUE, Diagram, diagram_of
from jaxrel.solvers.logic.gates import Condition, Gate, at_least, bottom_up, inputs_of
from jaxrel.solvers.logic.modules import independent_parts
from jaxrel.solvers.simulation.tables import (
    CHOICE,
    Count,
    Guide,
    GuideInput,
    Input,
    Node,
    Watch,
)

_MOST_CHOICES = 5000  # in one module; every event works them all out


class GuideRows:
    """`blocks` are the nodes that have dangers of their own."""

    def __init__(self, tables: Tables, blocks: set[int]) -> None:
        self.is_rough = False  # a diagram was too large, so repeated blocks count as independent
        self._nodes = int(tables[Count.nodes][0])
        self._rows: list[tuple[int, list[int]]] = []
        self._places: dict[Condition, int] = {str(node): node for node in blocks}
        self._places |= {False: self._add(1, []), True: self._add(0, [])}
        top = _condition(tables, blocks)
        independent = independent_parts(top)
        for part in bottom_up(top):
            if isinstance(part, Gate) and part in independent:
                self._add_module(part)
        self._add(1, [self._places[top]])

    @property
    def tables(self) -> Tables:
        fewest, inputs = zip(*self._rows)
        return {
            Guide.fewest: np.array(fewest),
            Guide.first_input: np.cumsum([0, *map(len, inputs)]),
            GuideInput.place: np.array([place for own in inputs for place in own]),
            Count.dangers: np.array([self._nodes + len(self._rows)]),
        }

    def _add(self, fewest: int, inputs: list[int]) -> int:
        self._rows.append((fewest, inputs))
        return self._nodes + len(self._rows) - 1

    def _add_module(self, top: Gate) -> None:
        """The modules within it have their places already."""
        places = self._places
        if len(places.keys() & set(top.inputs)) < len(top.inputs):
            with suppress(JaxrelError):
                order, diagram = diagram_of(top, places.keys(), rounds=1)
                if len(diagram.level) <= _MOST_CHOICES:
                    places[top] = self._add_diagram([places[x] for x in order], diagram)
                    return
            self.is_rough = True
        for gate in bottom_up(top, lambda x: () if x in places else inputs_of(x)):
            if isinstance(gate, Gate) and gate not in places:
                places[gate] = self._add(gate.count, [places[x] for x in gate.inputs])

    def _add_diagram(self, asked: list[int], diagram: Diagram) -> int:
        places = {FALSE: self._places[False], TRUE: self._places[True]}
        for level, nodes in diagram.layers():
            for node in nodes.tolist():
                ways = places[int(diagram.high[node])], places[int(diagram.low[node])]
                places[node] = self._add(CHOICE, [asked[level], *ways])
        return places[diagram.root]


def _condition(tables: Tables, blocks: set[int]) -> Condition:
    """On which the system has failed in any phase. Its events are the numbers of the blocks."""
    first, found = tables[Node.first_input], list[Condition]()
    for node in range(tables[Watch.node][0] + 1):
        inputs = (found[x] for x in tables[Input.node][first[node] : first[node + 1]])
        fewest = int(tables[Node.fewest_ever][node])
        found.append(str(node) if node in blocks else at_least(fewest, inputs))
    return found[-1]
