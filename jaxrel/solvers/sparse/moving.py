"""A vector with its derivatives by some parameters, as a linear map that runs either way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxrel.solvers.graph import Indices
from jaxrel.solvers.sparse.numbers import Vector, Wide, sums

Linear = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Moving:
    """A pass calls each input once for each use, so a costly one should be used once."""

    value: Vector
    forward: Linear  # from a change of the parameters to its own
    backward: Linear  # from weights on its entries to the gradient of their sum

    @staticmethod
    def of(value: Vector, jacobian: Vector) -> "Moving":
        wide = jacobian.astype(Wide)
        return Moving(value.astype(Wide), wide.__matmul__, wide.T.__matmul__)

    def then(self, value: Vector, forward: Linear, backward: Linear) -> "Moving":
        """A function of this, by its value and its Jacobian."""
        own_forward, own_backward = self.forward, self.backward  # the value need not be kept
        return Moving(value, lambda x: forward(own_forward(x)), lambda x: own_backward(backward(x)))

    def linear(self, forward: Linear, backward: Linear) -> "Moving":
        return self.then(forward(self.value), forward, backward)

    def taken(self, places: Indices) -> "Moving":
        size = len(self.value)
        return self.linear(lambda x: x[places], lambda x: sums(places, x, size))

    def summed(self, places: Indices, size: int) -> "Moving":
        """Entry k is added to entry places[k] of `size` zeros."""
        return self.linear(lambda x: sums(places, x, size), lambda x: x[places])

    def scaled(self, factors: Vector) -> "Moving":
        return self.linear(factors.__mul__, factors.__mul__)

    def followed_by(self, other: "Moving") -> "Moving":
        first, size = len(self.value), len(self.value) + len(other.value)
        return self.summed(np.arange(first), size) + other.summed(np.arange(first, size), size)

    def __add__(self, other: "Moving") -> "Moving":
        return Moving(
            self.value + other.value,
            lambda x: self.forward(x) + other.forward(x),
            lambda x: self.backward(x) + other.backward(x),
        )

    def __mul__(self, other: "Moving") -> "Moving":
        both = self.scaled(other.value) + other.scaled(self.value)
        return Moving(self.value * other.value, both.forward, both.backward)

    def shares(self, group: Indices, counted: Vector | float = 1.0) -> "Moving":
        """Each entry over the sum of the `counted` entries of its group; 0 where that is 0."""
        count = int(group.max(initial=0)) + 1

        def totals(entries: Vector) -> Vector:
            return sums(group, entries, count)[group]

        whole = totals(counted * self.value)
        whole[whole == 0] = np.inf
        value = self.value / whole
        return self.then(
            value,
            lambda x: (x - value * totals(counted * x)) / whole,
            lambda x: (x - counted * totals(value * x)) / whole,
        )

    def jacobian(self, parameters: int) -> Vector:
        """(parameters, entries), by whichever takes fewer passes."""
        size = len(self.value)
        if parameters < size or not parameters:
            rows = [self.forward(x) for x in np.eye(parameters, dtype=Wide)]
            return np.array(rows, dtype=float).reshape(parameters, size)
        columns = [self.backward(x) for x in np.eye(size, dtype=Wide)]
        return np.array(columns, dtype=float).reshape(size, parameters).T
