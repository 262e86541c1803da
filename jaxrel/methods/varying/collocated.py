"""A piece as a course of steps, each by collocation."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.measures.readings import LIFETIME
from jaxrel.methods.breakpoints import Breakpoints
from jaxrel.methods.hazards import series_rate, series_survival
from jaxrel.methods.method import Cost
from jaxrel.methods.probes import LOSS, Probe
from jaxrel.methods.validity import is_rate
from jaxrel.methods.varying.carriers import Carrier
from jaxrel.methods.varying.pieces import AGE, Piece
from jaxrel.model.chain import TIME
from jaxrel.model.jax_values import stacked_values
from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.durations.resolvent import occupation
from jaxrel.solvers.integration.marching import SAME_DRIFT
from jaxrel.solvers.jets import Jet, is_slope
from jaxrel.solvers.over_time import collocation
from jaxrel.solvers.over_time.collocation import Integral, Resolvent
from jaxrel.solvers.over_time.stepping import Course, Reached, Step, stepped
from jaxrel.solvers.sparse.systems import Leaky, solved

_MOST_INVERTED_STATES = 12  # beyond this, sparse factors cost less than dense inverses
_TYPICAL_STEPS = 100  # for the cost alone
# The promise ends at 1e-100. A hazard is a ratio to a far smaller mass, and a mean life weighs it.
_LEAST_MASS, _LEAST_WEIGHED_MASS = 1e-130, 1e-293
_RESOLVED = 1e-4  # a step's error beside the least mass, with a margin
_ROUGH = 1e-7  # of a rate, between its value at a step's start and what the nodes tell of that
_NO_DRIFT = 1e-200  # a jump at time 0 is looked at from 1e-300, where it seems to move that little


class Collocated(Carrier):
    """For any rates, on any chain that sparse elimination takes."""

    def __init__(self, piece: Piece, is_endless: bool) -> None:
        super().__init__(piece)
        problem = piece.problem
        self._model = model = problem.model
        self._is_of_a_life = problem.question == LIFETIME
        self._is_lifelong = self._is_of_a_life and is_endless
        self._hazards = list(model.hazards.values()) if self._is_of_a_life else []
        self._limits = list(filter(model.depends_on_time, model.constraints)) * problem.ages
        timed = [model.atoms[k] for k in piece.timed_atoms]
        self._curves = [*timed, *self._hazards, *model.switches * bool(timed)]
        self._rates = np.unique(np.r_[problem.chain.rates.atom, problem.chain.exits.atom])
        self._is_dense = piece.size <= _MOST_INVERTED_STATES
        if not (self._is_dense or piece.sparse.elimination.fits):
            raise JaxrelError(
                f"with phases or rates in the time, a chain is solved by elimination, and the "
                f"factors of these {piece.size:,} states would not fit. Describe the parts that "
                "are independent as blocks."
            )

    def cost(self, times: int) -> Cost:
        size, way = self.piece.size, self.piece.sparse.elimination
        solutions = collocation.SWEEPS
        each = size**2 * (2 * size + solutions) if self._is_dense else way.operations(solutions)
        each += 2 * solutions * collocation.STAGES * size
        floats = collocation.STAGES * ((4 * size**2 if self._is_dense else way.floats) + 8 * size)
        return Cost(_TYPICAL_STEPS * collocation.STAGES * each, floats + 3 * times * size)

    def carry(self, atoms: Jet, vector: Jet, begin: Jet, spans: Jet, parameters: Array) -> Reached:
        def step(*jets: Jet) -> Step:
            given = (atoms, *jets)
            found, notes = jets_of(self._step, [x[0] for x in given], [x[1:] for x in given], True)
            return Step(*found, *notes)

        def next_instant(now: Array, nodes: Array) -> Jet:
            return jets_of(
                lambda x: self._corners(x).following(now, nodes), [atoms[0]], [atoms[1:]]
            )

        piece = self.piece
        is_weighed = self._is_of_a_life or Probe("level", LOSS) in piece.levels
        course = Course(
            step,
            next_instant,
            parameters,
            sum(piece.rows_of(piece.totals)),
            piece.sparse.shape.links.kinds,
            _LEAST_WEIGHED_MASS if is_weighed else _LEAST_MASS,
            self._is_lifelong,
        )
        # A jump at the very start may move to either side of it.
        given = [atoms[0], begin[0]], [atoms[1:], begin[1:]]
        jump = jets_of(lambda x, time: self._corners(x).jump_at(time), *given)
        is_apart = jnp.abs(jump - begin) > SAME_DRIFT * jnp.abs(begin) + _NO_DRIFT
        is_apart &= is_slope(begin)
        is_apart &= spans[0].max(axis=0) > 0
        vector = jnp.where(is_apart[:, None], jnp.nan, vector)
        found = stepped(course, vector, begin, begin[:, None] + spans)
        # What lies near the least mass is not resolved, and may have either sign.
        is_noise = ~is_slope(found.vectors) & (found.vectors < _RESOLVED * course.least_mass)
        return found._replace(vectors=jnp.where(is_noise, 0.0, found.vectors))

    def _corners(self, atoms: Array) -> Breakpoints:
        return Breakpoints(self._model, self.piece.problem.params_in(atoms), self._curves)

    def _step(
        self, atoms: Array, vector: Array, now: Array, length: Array, last: Array
    ) -> tuple[tuple[Integral, Integral, Array], tuple[Array, ...]]:
        """The fields of a `Step`: those with derivatives, and the others."""
        piece, shape = self.piece, self.piece.sparse.shape
        times = now + (last - now) * collocation.NODES[:, None]
        by_node = jax.vmap(partial(piece.atoms_at, atoms))(times)
        weights = jax.vmap(piece.sparse.weights)(by_node)
        found, end = collocation.collocated(self._resolvents(weights, length), vector)
        integrands = jax.vmap(partial(self._integrands, atoms))(weights, found, times)
        gains = collocation.integrated(integrands * length)

        flows = shape.flows(weights[-1])
        outflow = (flows.links.outflow(flows.rates) + flows.exits).max(axis=0)
        is_valid = self._is_valid(atoms, by_node, times)
        notes = jnp.abs(weights[-1]), outflow, is_valid, self._is_rough(atoms, by_node, now)
        return (end, gains, integrands[-1]), notes

    def _resolvents(self, weights: Array, length: Array) -> Sequence[Resolvent]:
        shape, way = self.piece.sparse.shape, self.piece.sparse.elimination
        graph, shares = shape.links.graph, collocation.SHARES[:, None, None]

        def system_of(jumps: Array) -> Leaky:
            return shape.flows(jumps).killed(jnp.ones(()))

        def inverse(jumps: Array, leaks: Array) -> Array:
            rates = jnp.zeros((graph.size, graph.size))
            rates = rates.at[graph.source, graph.target].add(jumps[shape.links.kind])
            return occupation(rates, leaks, jnp.eye(graph.size))[0]

        jumps = weights * (shares * length)
        if not self._is_dense:
            systems = map(system_of, jumps)
            return [partial(solved, x, way.solver(x, x.leaks)) for x in systems]
        leaks = jax.vmap(lambda x: system_of(x).leaks)(jumps)
        inverses = jax.vmap(jax.vmap(inverse, -1, -1))(jumps, leaks)
        return [partial(_product, matrix) for matrix in inverses]

    def _integrands(self, atoms: Array, weights: Array, vector: Array, time: Array) -> Array:
        piece = self.piece
        rows = piece.read(piece.totals, weights, vector)
        if AGE in piece.totals:  # it is the last
            rows = jnp.concatenate([rows[:-1], rows[-1:] * time])
        if self._hazards:
            rows *= series_survival(self._model, piece.problem.params_in(atoms), time)[0]
        return rows

    def _is_valid(self, atoms: Array, by_node: Array, times: Array) -> Array:
        params = self.piece.problem.params_in(atoms)
        limits = stacked_values(self._model, self._limits, {**params, TIME: times}, times.shape)
        is_valid = is_rate(by_node[:, self._rates]).all(axis=(0, 1)) & is_rate(limits).all((0, 1))
        if self._hazards:
            is_valid &= ~(series_rate(self._model, params, times) < 0).any(axis=0)
        return is_valid & jnp.isfinite(by_node[:, self.piece.timed_atoms]).all(axis=(0, 1))

    def _is_rough(self, atoms: Array, by_node: Array, now: Array) -> Array:
        """Only a Python function can have a corner that `Breakpoints` does not know."""
        if not self._model.functions:
            return jnp.zeros(len(now), dtype=bool)
        timed = self.piece.timed_atoms
        gaps = self.piece.atoms_at(atoms, now)[timed] - collocation.at_start(by_node[:, timed])
        return (jnp.abs(gaps) > _ROUGH * jnp.abs(by_node[:, timed]).max(axis=0)).any(axis=0)


def _product(matrix: Array, vector: Array) -> Array:
    return (vector[:, None] * matrix).sum(axis=0)
