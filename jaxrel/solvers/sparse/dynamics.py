"""A large chain at one point, as the methods over time take it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxrel.solvers.graph import Graph, Mask
from jaxrel.solvers.sparse.numbers import Vector, inflows, sums


class Layer(NamedTuple):
    """The chain's own numbers, or their changes as one parameter changes by its own size."""

    rates: Vector
    exits: Vector
    initial: Vector
    reader: sparse.csr_array  # (readings, states)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Its first layer has the values, and each further one a derivative."""

    graph: Graph
    width: int
    layers: list[Layer]  # its own numbers first
    is_total: Mask  # the readings that are integrated over time
    negligible: float  # a reading below this need not be resolved

    def outflow(self, layer: Layer, dtype: type) -> Vector:
        moving = sums(self.graph.source, layer.rates.astype(dtype), self.graph.size)
        return np.asarray(moving + layer.exits)

    @cached_property
    def fastest(self) -> float:
        return float(self.outflow(self.layers[0], float).max())

    @cached_property
    def greatest_weights(self) -> Vector:
        return np.asarray(self.layers[0].reader.max(axis=1).toarray().ravel())

    def generator(self, layer: Layer, dtype: type) -> sparse.csr_array:
        """Transposed, so that it acts on a column of masses."""
        return inflows(self.graph, layer.rates.astype(dtype)) - sparse.diags_array(
            self.outflow(layer, dtype)
        )

    def read(self, masses: list[Vector]) -> Vector:
        """(layers, readings), from the masses and their changes."""
        own, *changes = self.layers
        rows = [own.reader @ x for x in masses]
        for row, change in zip(rows[1:], changes):
            if change.reader.nnz:
                row += change.reader @ masses[0]
        return np.array(rows)
