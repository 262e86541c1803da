"""What a method of solving a problem must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.names import Family
from jaxrel.methods.probes import Probe
from jaxrel.methods.problem import Params, Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import partial_derivative

MOST_FLOATS_PER_POINT = 1e8  # beyond this, derivatives are taken one after another
T = TypeVar("T")


Values = dict[str, Array]  # by measure
Measured = tuple[Values, list[Values]]  # and their derivatives by each parameter


class Assessment(NamedTuple):
    """The measures, and by measure which of their entries can be trusted. By default all can."""

    values: Values
    slopes: list[Values]
    values_hold: Values | None = None
    slopes_hold: Values | None = None


class Verdict(NamedTuple):
    """A method's word on its probes. Each array is (batch,), or (times, batch)."""

    settled: Array  # they are accurate
    valid: Array | bool = True
    fragile: Array | bool = False  # a rate leaving zero could change the chain's closed classes
    doubts: dict[Probe, Array] | None = None  # a `Reason` for each probe that may fail alone
    slopes_hold: Array | bool = True


class Cost(NamedTuple):
    """Rough needs of one point, without derivatives."""

    operations: float
    floats: float


class Method(ABC):
    """One way to solve a problem. It says whether it applies, what it costs, and why it gave up."""

    name: str
    family: Family
    failure: Reason  # why it leaves a point unsettled
    suits_lanes = False  # it has no index that depends on the point, so it may run natively
    shares_tables = False  # most of its work is to read tables, which a batch does once
    takes_turns = False  # on a CPU, it solves one point after another
    cancels_in_slopes = False  # its derivatives lose a digit for each tenfold of jumps
    follows_zero_rates = False  # it has derivatives where such a rate splits the chain
    is_sure = False  # it takes any stiffness, and its derivatives keep their digits
    # How it is differentiated: forward through its loops, in reverse alone, or either way.
    mode: Literal["forward", "reverse", "either"] = "forward"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.chain = problem.chain

    @property
    def applies(self) -> bool:
        """Whether it can take this problem, which is of the kind that its module names."""
        return True

    def pays(self, times: int, wrt: Sequence[str]) -> bool:
        """Whether it is worth trying for so many times and these derivatives."""
        return True

    @abstractmethod
    def cost(self, times: int) -> Cost: ...

    @abstractmethod
    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        """Atoms are (batch,), and readings have the batch axis last."""

    def assess(
        self, measured: Callable[[int], Measured], sizes: Sequence[Array], times: Array
    ) -> Assessment:
        """A method may judge the measures themselves. `measured(k)` has them from the readings'
        k-th perturbations, and `sizes` are the parameters that they are differentiated by."""
        return Assessment(*measured(0))

    def floats_per_point(self, times: int, directions: int) -> float:
        floats = self.cost(times).floats
        together = floats * (1 + directions)
        return together if together <= MOST_FLOATS_PER_POINT else floats * min(1 + directions, 2)

    def solve_for_slopes(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        """The same, without any short cut that holds for the values alone."""
        return self.solve(atoms, times)

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Probed, Verdict, list[Probed]]:
        """The readings, and their derivative by each parameter in `wrt`."""

        def atoms_at(point: Params) -> Atoms:
            return self.problem.atoms(point, size)

        atoms = atoms_at(params)
        if not wrt:
            return (*self.solve(atoms, times), [])

        tangents = stack([derivative_by(name, atoms_at, params) for name in wrt])
        readings, slopes, verdict = self.along_each(
            lambda x: self.solve_for_slopes(x, times), (atoms,), (tangents,), len(times)
        )
        return readings, verdict, unstack(slopes, len(wrt))

    def along_each(
        self,
        function: Callable[..., Any],
        at: tuple[Any, ...],
        tangents: tuple[Any, ...],
        times: int,
    ) -> Any:
        """A function's first result, its derivatives along stacked tangents, and its second."""

        def along(tangent: tuple[Any, ...]) -> Any:
            return jax.jvp(function, at, tangent, has_aux=True)

        directions = len(jax.tree.leaves(tangents)[0])
        if self.cost(times).floats * (1 + directions) <= MOST_FLOATS_PER_POINT:
            return jax.vmap(along, out_axes=(None, 0, None))(tangents)
        repeated, slopes, rest = jax.lax.map(along, tangents)
        first, second = jax.tree.map(lambda array: array[0], (repeated, rest))
        return first, slopes, second


def derivative_by(name: str, function: Callable[[Params], T], params: Params) -> T:
    return partial_derivative(lambda x: function({**params, name: x[0]}), [params[name]], 0)


def stack(trees: Sequence[T]) -> T:
    stacked: T = jax.tree.map(lambda *arrays: jnp.stack(arrays), *trees)
    return stacked


def unstack(readings: Probed, count: int) -> list[Probed]:
    return [{probe: array[k] for probe, array in readings.items()} for k in range(count)]
