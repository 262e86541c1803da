"""Methods for measures over time."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.chains import Atoms
from jaxrel.measures.problem import Cost, Method, Problem, Readings, Verdict
from jaxrel.measures.quantities import ANY, LOSS, SCALE, Probe
from jaxrel.solvers.adjoint import MOST_EXTRA_TERMS, distributions
from jaxrel.solvers.squaring import propagate
from jaxrel.solvers.uniformisation import Reader, uniformise
from jaxrel.solvers.unrolled import add_up

MOST_DENSE_STATES = 1000
MOST_ELEMENTWISE_STATES = 16  # beyond this, a matrix product per point is faster
_MOST_EXACT_STATES = 200
_MOST_EXACT_STEPS = 500  # rounding grows with the steps; this many keep 1e-12
_MOST_STEPS = 1e7  # and this many keep 1e-8
_MOST_ADJOINT_STATES = 64
_PASSES_PER_OUTPUT = 4  # reverse mode costs about this many forward directions
_TYPICAL_SQUARINGS = 25
_SMALLEST_SAFE_MASS = 1e-280


class Transient(Method):
    def __init__(self, problem: Problem, probes: Sequence[Probe] = ()) -> None:
        super().__init__(problem)
        self.levels = [probe for probe in probes or problem.probes if probe.reading == "level"]
        self.totals = [probe for probe in probes or problem.probes if probe.reading == "total"]
        # The hazard divides by the surviving mass, which may underflow.
        self.is_conditional = Probe("level", LOSS) in self.levels

    def judged(self, readings: Readings, settled: Array) -> tuple[Readings, Verdict]:
        if self.is_conditional:
            settled &= (readings[Probe("level", ANY)] > _SMALLEST_SAFE_MASS).all(axis=0)
        if not self.problem.model.conserves_probability:  # its mass may overflow
            for reading in readings.values():
                settled &= jnp.isfinite(reading).reshape(-1, len(settled)).all(axis=0)
        return readings, Verdict(settled)


class AtAnyTimes(Transient):
    @abstractmethod
    def read_at(self, atoms: Array, times: Array) -> tuple[Readings, Array]:
        """Readings and whether they settled, for atoms (atoms, batch) and times (times, batch)."""


class Squaring(AtAnyTimes):
    name = "squaring"

    def cost(self, times: int) -> Cost:
        size = self.chain.graph.size
        speed = 1 if size <= MOST_ELEMENTWISE_STATES else 4
        return Cost(
            _TYPICAL_SQUARINGS * size**2 * (size + times) / speed, 4 * size * (size + times)
        )

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        return self.judged(*self.read_at(jnp.asarray(atoms), times[:, None]))

    def read_at(self, atoms: Array, times: Array) -> tuple[Readings, Array]:
        times = jnp.broadcast_to(times, (len(times), atoms.shape[1]))
        if self.chain.graph.size <= MOST_ELEMENTWISE_STATES:
            return self._read(atoms, times)
        return jax.vmap(self._read, in_axes=-1, out_axes=-1)(atoms, times)

    def _read(self, atoms: Array, times: Array) -> tuple[Readings, Array]:
        chain, graph, batch = self.chain, self.chain.graph, atoms.shape[1:]
        observables = self.problem.observables
        rates = jnp.zeros((graph.size, graph.size, *batch))
        rates = rates.at[graph.source, graph.target].set(chain.rates.stacked(atoms))
        columns = [observables[p].by_state(graph.size).stacked(atoms)[:, None] for p in self.totals]
        weights = jnp.concatenate([jnp.zeros((graph.size, 0, *batch)), *columns], axis=1)
        exits, initial = chain.exits.stacked(atoms), chain.initial.stacked(atoms)
        solved = propagate(rates, exits, initial, weights, times, self.is_conditional)
        readings = {SCALE: solved.scale}
        for probe in self.levels:
            readings[probe] = jax.vmap(observables[probe].read, (None, 0))(atoms, solved.shape)
        readings |= {probe: solved.totals[:, k] for k, probe in enumerate(self.totals)}
        return readings, solved.settled


class Uniformisation(AtAnyTimes):
    name = "uniformisation"

    def cost(self, times: int) -> Cost:
        return Cost(
            self._step_cost(times) * min(self._most_steps(times) / 2, 1e4), self._step_cost(times)
        )

    def _step_cost(self, times: int) -> float:
        rows = sum(observable.sums.size for observable in self.problem.observables.values())
        return len(self.chain.graph.source) + 3 * self.chain.graph.size + rows * (times + 16)

    def _most_steps(self, times: int) -> float:
        size = self.chain.graph.size
        if size > MOST_DENSE_STATES:
            return _MOST_STEPS
        break_even = Squaring(self.problem).cost(times).operations / self._step_cost(times)
        return min(
            max(break_even, 30), _MOST_EXACT_STEPS if size <= _MOST_EXACT_STATES else math.inf
        )

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        return self._solve(atoms, times, jnp.ones(len(atoms[0]), dtype=bool))

    def solve_for_slopes(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        # Behind a zero rate, derivatives may still be on the move when the values have settled.
        return self._solve(atoms, times, (jnp.asarray(atoms)[self.chain.atoms] != 0).all(axis=0))

    def _solve(self, atoms: Atoms, times: Array, may_skip: Array) -> tuple[Readings, Verdict]:
        chain, stacked = self.chain, jnp.asarray(atoms)
        solved = uniformise(
            chain.graph,
            chain.rates.stacked(stacked),
            chain.exits.stacked(stacked),
            chain.initial.stacked(stacked),
            self._reader(self.levels, atoms),
            self._reader(self.totals, atoms),
            times,
            self._most_steps(len(times)),
            may_skip if chain.graph.size > MOST_DENSE_STATES else None,
        )
        readings = {SCALE: jnp.ones((len(times), len(atoms[0])))}
        for probes, table in ((self.levels, solved.levels), (self.totals, solved.totals)):
            row = 0
            for probe in probes:
                observable = self.problem.observables[probe]
                rows = slice(row, row + observable.sums.size)
                readings[probe] = table[:, rows] if observable.is_vector else table[:, row]
                row = rows.stop
        return self.judged(readings, solved.settled)

    def read_at(self, atoms: Array, times: Array) -> tuple[Readings, Array]:
        def alone(atoms: Array, times: Array) -> tuple[Readings, Array]:
            readings, verdict = self.solve_for_slopes(atoms[:, None], times)
            return {probe: x[..., 0] for probe, x in readings.items()}, verdict.settled[0]

        return jax.vmap(alone, in_axes=-1, out_axes=-1)(atoms, times)

    def _reader(self, probes: Sequence[Probe], atoms: Atoms) -> Reader:
        size, stacked = self.chain.graph.size, jnp.asarray(atoms)

        def reader_of(probe: Probe) -> Reader:
            observable = self.problem.observables[probe]
            if observable.is_vector:
                return lambda vector: observable.read(stacked, vector)
            if size > 4 * MOST_ELEMENTWISE_STATES:
                dense = observable.by_state(size).stacked(stacked)
                return lambda vector: (dense * vector).sum(axis=0)[None]
            # XLA fuses a written-out sum, but gives a reduction a slow loop of its own.
            weights = observable.by_state(size).unrolled(atoms)
            return lambda vector: jnp.broadcast_to(
                add_up(weight * vector[state] for state, weight in weights.items()),
                vector[:1].shape,
            )

        readers = [reader_of(probe) for probe in probes]
        return lambda vector: jnp.concatenate([vector[:0], *(read(vector) for read in readers)])


class UniformisationAlone(Uniformisation):
    """For large chains: a point that a stiff neighbour's pace kept from settling."""

    most_points = 1


class Adjoint(Transient):
    """For a few results and many parameters."""

    name = "uniformisation in reverse mode"
    mode = "reverse"

    def pays(self, times: int, wrt: Sequence[str]) -> bool:
        directions = len(self.problem.solver_parameters.intersection(wrt))
        is_small = self.chain.graph.size <= _MOST_ADJOINT_STATES
        return is_small and directions >= _PASSES_PER_OUTPUT * self.problem.outputs(times)

    def cost(self, times: int) -> Cost:
        size, terms = self.chain.graph.size, self.chain.graph.size + MOST_EXTRA_TERMS
        return Cost(terms * (len(self.chain.graph.source) + size) / 4, terms * size)

    def floats_per_point(self, times: int, directions: int) -> float:
        return self.cost(times).floats / 8  # the history is passed over only twice

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        chain, stacked = self.chain, jnp.asarray(atoms)
        rates, exits, initial = (
            x.stacked(stacked) for x in (chain.rates, chain.exits, chain.initial)
        )
        level, total, taken = distributions(chain.graph, rates, exits, initial, times)
        readings = {SCALE: jnp.ones((len(times), len(taken)))}
        for probe in (*self.levels, *self.totals):
            read = jax.vmap(self.problem.observables[probe].read, (None, 0))
            readings[probe] = read(stacked, level if probe.reading == "level" else total)
        return self.judged(readings, taken)
