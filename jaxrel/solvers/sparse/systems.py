"""The one linear system of the sparse solvers, and its derivatives.

Mass `given` is put into a chain whose states leak. The time that it spends in each state is the x
with x (diagonal - rates) = given. That matrix has an inverse with no negative entry, whenever every
state leads to a leak (Berman and Plemmons, 1994). The transposed system tells what mass in each
state will yet earn.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.graph import Graph, Indices
from jaxrel.solvers.primitives.sweeps import Rows, sweep
from jaxrel.solvers.primitives.terms import Terms, contract, net

FLOOR = 1e-250  # beside the mass that is given, smaller flows are not resolved
RESOLVED = 1e25 * FLOOR  # above this, the floor's share of an error bound is negligible
_LEAST_SIZE = 1e-300  # where nothing is given
ROUNDING = 2.0**-53
STATIC = {"static": True}


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """A chain's transitions. Each has one of a few kinds of rate, and some may be parallel."""

    graph: Graph
    kind: Indices
    kinds: int
    first: int = 0  # a state in which the chain may start

    def _terms(self, row: Indices, column: Indices | int, columns: int) -> Terms:
        return Terms.of((row, self.graph.size), (self.kind, self.kinds), (column, columns))

    @cached_property
    def incoming(self) -> Terms:
        return self._terms(self.graph.target, self.graph.source, self.graph.size)

    @property
    def outgoing(self) -> Terms:
        return self.incoming.turned(2)

    @cached_property
    def own(self) -> Terms:
        """Each state's outgoing rates, times its own entry."""
        return self._terms(self.graph.source, self.graph.source, self.graph.size)

    @cached_property
    def _summing(self) -> Terms:
        return self._terms(self.graph.source, 0, 1)

    def outflow(self, rates: Array) -> Array:
        return contract(self._summing, rates, jnp.ones((1, 1)))

    def moved_outflow(self, tangents: Array) -> Array:
        """Each state's outflow along the rates that any of these tangents moves."""
        return self.outflow(jnp.abs(jax.lax.stop_gradient(tangents)).max(axis=0))

    @cached_property
    def _rows(self) -> dict[tuple[bool, bool], Rows]:
        order = np.argsort(self.graph.depths_from(self.first), kind="stable")
        return {
            (transposed, against): Rows(terms, order[::-1] if transposed != against else order)
            for transposed, terms in ((False, self.incoming), (True, self.outgoing))
            for against in (False, True)
        }

    def rows(self, transposed: bool, against: bool = False) -> Rows:
        """Mass flows away from the start, and what is earned flows back to it.
        A sweep goes with that flow, or `against` it."""
        return self._rows[transposed, against]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Leaky:
    """A batch of such systems."""

    links: Links = field(metadata=STATIC)
    rates: Array  # (kinds, batch)
    leaks: Array  # (states, batch)
    diagonal: Array  # the leaks, and the outflow to other states
    stays: Array  # 1 over that

    @staticmethod
    def of(links: Links, rates: Array, leaks: Array) -> "Leaky":
        diagonal = leaks + links.outflow(rates)
        return Leaky(links, rates, leaks, diagonal, 1 / diagonal)

    def inflow(self, vector: Array, transposed: bool) -> Array:
        terms = self.links.outgoing if transposed else self.links.incoming
        return contract(terms, self.rates, vector)

    def image(self, vector: Array, transposed: bool) -> Array:
        return vector * self.diagonal - self.inflow(vector, transposed)

    def exact_image(self, vector: Array, transposed: bool) -> Array:
        """Fast flows cancel in it without a trace, which costs about four times as much."""
        terms = self.links.outgoing if transposed else self.links.incoming
        return vector * self.leaks - net(terms, self.links.own, self.rates, vector)

    def swept(
        self,
        start: Array | float,
        given: Array | float,
        transposed: bool,
        against: bool = False,
        repeats: int = 1,
    ) -> Array:
        rows = self.links.rows(transposed, against)
        return sweep(rows, self.rates, self.stays, given, start, repeats)

    def swept_both_ways(
        self, start: Array | float, given: Array | float, transposed: bool
    ) -> Array:
        return self.swept(self.swept(start, given, transposed, against=True), given, transposed)

    def sizes(self, given: Array, found: Array, transposed: bool, floor: Array | float) -> Array:
        """Of the terms of each state's equation. None is below a `floor`'s share of all given."""
        own, mass = jnp.abs(found), jnp.abs(given)
        least = floor * mass.sum(axis=0) / len(mass) + _LEAST_SIZE
        return jnp.asarray(mass + own * self.diagonal + self.inflow(own, transposed) + least)


class Proved(NamedTuple):
    """A solution for a `given` that is nowhere negative."""

    values: Array
    error: Array  # a bound for every entry, beside its own size; not finite if there is none
    jumps: Array  # about the most that lead to any state, by which a residual is amplified


class Solver(ABC):
    """One way to solve a batch of systems. It is never differentiated."""

    system: Leaky

    @abstractmethod
    def solve(self, given: Array, transposed: bool = False) -> Array:
        """NaN where it does not converge."""

    @abstractmethod
    def estimate(self, given: Array, transposed: bool = False) -> Array:
        """To a few digits if it can, for a `given` that is nowhere negative."""

    @abstractmethod
    def prove(self, given: Array, aim: float, transposed: bool = False) -> Proved:
        """With an error near the `aim`, or below."""

    def within(self, aim: float, jumps: Array, floor: Array | float = FLOOR) -> Self:
        """The solver whose `solve` errs by no more than the `aim`, where so many jumps amplify a
        residual. Entries below a `floor`'s share of the whole are judged beside that."""
        return self


class Way(ABC):
    """A kind of solver, for the systems of one chain."""

    name: str
    accuracy: float  # that `within` is asked for, and that `solve` then has

    def __init__(self, links: Links, width: int) -> None:
        """`width` is that of the chain's front, from which the cost is guessed."""
        self.links, self.width = links, width

    @property
    def fits(self) -> bool:
        """In memory. To tell may take a plan."""
        return True

    @abstractmethod
    def operations(self, solutions: float) -> float:
        """A guess, for so many with one system."""

    @property
    @abstractmethod
    def floats(self) -> float: ...

    @abstractmethod
    def _solver(self, system: Leaky, typical: Array) -> Solver: ...

    def solver(self, system: Leaky, typical: Array) -> Solver:
        """For right-hand sides like the `typical` one, which is nowhere negative."""
        return self._solver(*jax.lax.stop_gradient((system, typical)))


def solved(system: Leaky, solver: Solver, given: Array, transposed: bool = False) -> Array:
    """The solution. Its derivative is one more, in either mode and to any order."""
    found: Array = jax.lax.custom_linear_solve(
        lambda x: system.exact_image(x, transposed),
        given,
        lambda _, x: solver.solve(x, transposed),
        lambda _, x: solver.solve(x, not transposed),
    )
    return found


def with_derivatives(
    system: Leaky, solver: Solver, given: Array, found: Array, transposed: bool = False
) -> Array:
    """The same, where `found` solves the system already. It must not stand in a loop, from which
    reverse mode would strip the rule that a second derivative needs."""
    rule = _transposed_solution if transposed else _solution
    return rule(system, solver, given, found)


def _implicit(transposed: bool) -> Callable[[Leaky, Solver, Array, Array], Array]:
    @jax.custom_jvp
    def solution(system: Leaky, solver: Solver, given: Array, found: Array) -> Array:
        return found

    @solution.defjvp
    def derivative(at: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
        system, solver = at[:2]
        found = solution(*at)
        moved = replace(system, rates=changes[0].rates, leaks=changes[0].leaks)
        lack = changes[2] - moved.exact_image(found, transposed)
        return found, solved(system, solver, lack, transposed)

    return solution


_solution, _transposed_solution = _implicit(False), _implicit(True)
