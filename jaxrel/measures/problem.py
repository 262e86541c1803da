"""Measures that share one solution, and what a method of solving them must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.chains import Atoms, chain_of
from jaxrel.measures.formulas import Solution, apply_formula
from jaxrel.measures.quantities import EACH_STATE, FAILURES_BY_MODE, Probe, observable_of
from jaxrel.model.generator import MOST_SEPARATE_EXPRESSIONS, jax_scope, stacked_values
from jaxrel.model.model import Indices, Model
from jaxrel.model.phases import with_phases
from jaxrel.solvers.autodiff import partial_derivative

MOST_FLOATS_PER_POINT = 1e8  # beyond this, derivatives are taken one after another

T = TypeVar("T")
Params = Mapping[str, Array]
Readings = dict[Probe, Array]


class Problem:
    def __init__(self, model: Model, measures: Sequence[Measure]) -> None:
        self._shown_up = model.is_up
        self.model = model = with_phases(model)
        self.measures = tuple(measures)
        self.question = measures[0].question
        self.chain = chain_of(model, self.question.until_failure)
        self.probes = self._rehearse()
        self.observables = {
            probe: observable_of(model, self.chain, probe.quantity, self._shown_up)
            for probe in self.probes
            if probe.reading in ("level", "total")
        }

    @cached_property
    def used_atoms(self) -> Indices:
        read = [observable.sums.atom for observable in self.observables.values()]
        hazards = np.array(list(self.hazard_atoms.values()), dtype=np.int64)
        return np.unique(np.concatenate([self.chain.atoms, hazards, self._timing_atoms(), *read]))

    def _timing_atoms(self) -> Indices:
        model = self.model
        laws = [model.atoms.index(x) for law in model.durations.values() for x in law.arguments]
        return np.array([*laws, *model.transitions.atom[model.rings]], dtype=np.int64)

    @cached_property
    def hazard_atoms(self) -> dict[str, int]:
        """The hazards' parameters, where the solver needs them; over time, the formulas do."""
        model = self.model
        names = () if self.question.timed else model.parameters_in(model.hazards.values())
        return {name: model.atoms.index(name) for name in sorted(names)}

    @cached_property
    def solver_parameters(self) -> set[str]:
        """The others, such as a reward's price, need no derivative from the solver."""
        return self.model.parameters_in(self.model.atoms[atom] for atom in self.used_atoms)

    def atoms(self, params: Params, size: int) -> Atoms:
        """(size,) for each atom; those this problem does not use are 1."""
        used = set(self.used_atoms.tolist())
        wanted = [atom if k in used else 1.0 for k, atom in enumerate(self.model.atoms)]
        if len(wanted) > MOST_SEPARATE_EXPRESSIONS:
            return stacked_values(self.model, wanted, params, size)
        scope = jax_scope(self.model, params)
        return [jnp.broadcast_to(jnp.asarray(scope(atom), jnp.float64), size) for atom in wanted]

    def shape(self, measure: Measure, times: int) -> tuple[int, ...]:
        sizes = {"time": times, "state": len(self._shown_up), "mode": int((~self._shown_up).sum())}
        return tuple(sizes[dim] for dim in measure.dims)

    def outputs(self, times: int) -> int:
        return sum(math.prod(self.shape(measure, times)) for measure in self.measures)

    def finish(
        self, params: Params, readings: Readings, times: Array, size: int, rival: int = 0
    ) -> dict[str, Array]:
        solution = Solution(
            self.model,
            self._shown_up,
            params,
            times[:, None],
            lambda probe: readings[probe._replace(rival=rival)],
        )
        return {
            m.name: jnp.broadcast_to(apply_formula(m, solution), (*self.shape(m, len(times)), size))
            for m in self.measures
        }

    def _rehearse(self) -> list[Probe]:
        """Run the formulas on shapes alone, to learn which readings they use."""
        asked: dict[Probe, None] = {}
        rows = {EACH_STATE: len(self._shown_up), FAILURES_BY_MODE: int((~self._shown_up).sum())}

        def read(probe: Probe) -> Array:
            asked[probe] = None
            return jnp.ones((rows.get(probe.quantity, 1), 1))

        def rehearsal() -> None:
            params = {name: jnp.ones(1) for name in self.model.parameters}
            solution = Solution(self.model, self._shown_up, params, jnp.ones((1, 1)), read)
            for measure in self.measures:
                apply_formula(measure, solution)

        jax.eval_shape(rehearsal)
        return list(asked)


class Verdict(NamedTuple):
    settled: Array  # the values are accurate
    valid: Array | bool = True
    fragile: Array | bool = False  # a rate leaving zero could change the chain's closed classes


class Cost(NamedTuple):
    """Rough needs of one point, without derivatives."""

    operations: float
    floats: float


class Method(ABC):
    """One way to solve a problem. Points that it leaves unsettled go to the next method."""

    name: str
    rivals = 0  # further sets of readings, which the measures must agree on
    most_points: float = math.inf  # in one block
    # How it is differentiated: forward through its loops, in reverse alone, or either way.
    mode: Literal["forward", "reverse", "either"] = "forward"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.chain = problem.chain

    @abstractmethod
    def cost(self, times: int) -> Cost: ...

    @abstractmethod
    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        """Atoms are (batch,), and readings have the batch axis last."""

    def floats_per_point(self, times: int, directions: int) -> float:
        floats = self.cost(times).floats
        together = floats * (1 + directions)
        return together if together <= MOST_FLOATS_PER_POINT else floats * min(1 + directions, 2)

    def solve_for_slopes(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        """The same, without any short cut that holds for the values alone."""
        return self.solve(atoms, times)

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Readings, Verdict, list[Readings]]:
        """The readings, and their derivative by each parameter in `wrt`."""

        def atoms_at(point: Params) -> Atoms:
            return self.problem.atoms(point, size)

        atoms = atoms_at(params)
        if not wrt:
            return (*self.solve(atoms, times), [])

        def along(tangent: Atoms) -> tuple[Readings, Readings, Verdict]:
            return jax.jvp(
                lambda x: self.solve_for_slopes(x, times), (atoms,), (tangent,), has_aux=True
            )

        tangents = stack([derivative_by(name, atoms_at, params) for name in wrt])
        if self.cost(len(times)).floats * (1 + len(wrt)) <= MOST_FLOATS_PER_POINT:
            readings, slopes, verdict = jax.vmap(along, out_axes=(None, 0, None))(tangents)
        else:
            repeated, slopes, verdicts = jax.lax.map(along, tangents)
            readings, verdict = jax.tree.map(lambda array: array[0], (repeated, verdicts))
        return readings, verdict, unstack(slopes, len(wrt))


def derivative_by(name: str, function: Callable[[Params], T], params: Params) -> T:
    return partial_derivative(lambda x: function({**params, name: x[0]}), [params[name]], 0)


def stack(trees: Sequence[T]) -> T:
    stacked: T = jax.tree.map(lambda *arrays: jnp.stack(arrays), *trees)
    return stacked


def unstack(readings: Readings, count: int) -> list[Readings]:
    return [{probe: array[k] for probe, array in readings.items()} for k in range(count)]
