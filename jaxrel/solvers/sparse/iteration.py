"""Solve by iteration, with every entry accurate beside its own size.

Each equation is divided by the size of its terms, so that a state of probability 1e-100 counts as
much as any other. In rounds of iterative refinement, the residual is taken exactly, and BiCGSTAB
finds a correction. It accelerates a smoother, such as Gauss-Seidel's sweeps.

The system's inverse has no negative entry. So if a vector z has an image above the residual, no
error is above z. That is checked, with its rounding, and is a proof however z was found.

The constants are heuristics. They decide how soon a point is given up, and never whether a result
is accepted.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.sparse.bicgstab import bicgstab
from jaxrel.solvers.sparse.systems import (
    FLOOR,
    ROUNDING,
    STATIC,
    Leaky,
    Proved,
    Solver,
    Way,
)

_SWEEPS_AT_ONCE = 4  # with fewer, the work on whole vectors between them would cost more than they
# For one solution. A narrow chain takes more, for each front that mass must cross.
_TYPICAL_SWEEPS, _SWEEPS_PER_DEPTH = 100, 2.5
_MOST_FIRST_SWEEPS, _SETTLED_GROWTH = 100, 3.0  # sweeps go on until no state's size still triples
_MOST_ROUNDS = 30
_FRUITFUL, _MOST_FRUITLESS = 0.05, 4  # a round should cut the residual to this share
_ROUGH = 1e-5  # the residual of an estimate
_FIRST_JUMPS = 1e3  # assumed, until the proof has told them
_SLACK = 0.25  # the share by which the image of z may fall short
_NEAR = 0.05  # the share by which a solution may move after its bound was found
_MOST_PROOFS = 3


class Smoother(ABC):
    """One step of a linear iteration."""

    @abstractmethod
    def improved(self, guess: Array | float, given: Array | float, transposed: bool) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Sweeps(Smoother):
    system: Leaky

    def improved(self, guess: Array | float, given: Array | float, transposed: bool) -> Array:
        return self.system.swept(guess, given, transposed, repeats=_SWEEPS_AT_ONCE)


class GaussSeidel(Way):
    """It is quick for chains that mix fast, however wide they are."""

    name = "iteration"
    accuracy = 1e-12

    def operations(self, solutions: float) -> float:
        graph = self.links.graph
        sweeps = max(_TYPICAL_SWEEPS, _SWEEPS_PER_DEPTH * graph.size / self.width)
        return solutions * sweeps * (len(graph.source) + 4 * graph.size)

    @property
    def floats(self) -> float:
        return 30 * self.links.graph.size

    def _solver(self, system: Leaky, typical: Array) -> "Iteration":
        return Iteration.of(system, _Sweeps(system))


class _Rounds(NamedTuple):
    found: Array
    sizes: Array
    residual: Array  # the largest, beside its equation's size
    done: Array
    fruitless: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Iteration(Solver):
    """Its `solve` stops at the `tolerance`, for residuals beside sizes with this `floor`."""

    system: Leaky
    smoother: Smoother
    tolerance: Array
    floor: Array
    most_terms: int = field(metadata=STATIC)  # of one equation, with which its rounding grows

    @staticmethod
    def of(system: Leaky, smoother: Smoother) -> "Iteration":
        graph = system.links.graph
        terms = np.bincount(np.r_[graph.source, graph.target], minlength=1).max() + 3
        return Iteration(system, smoother, jnp.asarray(_ROUGH), jnp.asarray(FLOOR), int(terms))

    def within(self, aim: float, jumps: Array, floor: Array | float = FLOOR) -> "Iteration":
        return replace(self, tolerance=aim / (1 + jumps), floor=jnp.asarray(floor))

    def solve(self, given: Array, transposed: bool = False) -> Array:
        # In the unit of what is given, so that the floor is always far from underflow.
        unit = jnp.abs(given).max(axis=0)
        given = given / jnp.where(unit > 0, unit, 1.0)
        end = self._refined(given, self._begun(given, transposed), self.tolerance, transposed)
        return end.found * jnp.where(end.residual <= self.tolerance, unit, jnp.nan)

    def estimate(self, given: Array, transposed: bool = False) -> Array:
        return self._refined(given, self._begun(given, transposed), _ROUGH, transposed).found

    def prove(self, given: Array, aim: float, transposed: bool = False) -> Proved:
        def bounded(
            carry: tuple[_Rounds, Array, Array, Array],
        ) -> tuple[_Rounds, Array, Array, Array]:
            """The residual that the aim needs depends on the bound, and that on the solution."""
            before, jumps, _, proofs = carry
            after = self._refined(given, before, jnp.minimum(aim / jumps, _ROUGH), transposed)
            is_near = (jnp.abs(after.sizes - before.sizes) <= _NEAR * before.sizes).all(axis=0)
            is_done = is_near & (proofs > 0)
            jumps = jnp.where(is_done, jumps, self._jumps(after, is_done, transposed))
            return after, jumps, is_done | (jumps * after.residual <= aim), proofs + 1

        def goes_on(carry: tuple[_Rounds, Array, Array, Array]) -> Array:
            _, jumps, is_done, proofs = carry
            return (~is_done & (jumps < jnp.inf)).any() & (proofs <= _MOST_PROOFS)

        first = self._begun(given, transposed)
        unproved = jnp.zeros(first.residual.shape, dtype=bool)
        start = (first, jnp.full(unproved.shape, _FIRST_JUMPS), unproved, jnp.zeros(()))
        end, jumps, is_done, _ = jax.lax.while_loop(goes_on, bounded, start)
        error = jnp.where(is_done, jumps * end.residual + ROUNDING, jnp.inf)
        return Proved(end.found, error, jumps)

    def _jumps(self, solution: _Rounds, is_idle: Array, transposed: bool) -> Array:
        """No entry of a solution near this one errs by more than this times its residual."""
        is_idle |= ~(solution.residual <= _ROUGH)
        wanted = solution.sizes
        start = _Rounds(
            jnp.zeros_like(wanted), wanted, jnp.where(is_idle, 0.0, 1.0), *_no_rounds(is_idle)
        )
        bound = self._refined(wanted, start, _SLACK, transposed, keeps_sizes=True)
        holds = ~is_idle & (bound.residual <= _SLACK) & (bound.found > 0).all(axis=0)
        # An equation's terms add up to twice its own state's flow.
        ratio = 2 * (bound.found * self.system.diagonal / wanted).max(axis=0)
        return jnp.where(holds, ratio * (1 + _NEAR) ** 2 / (1 - _SLACK), jnp.inf)

    def _begun(self, given: Array, transposed: bool) -> _Rounds:
        """A guess that tells each state's size, to a decade or so."""
        system, mass = self.system, jnp.abs(given)
        least = (self.floor * mass.sum(axis=0) / len(mass)) * system.stays

        def spread(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            before, _, count = carry
            after = system.swept_both_ways(before, mass, transposed)
            return after, (after > _SETTLED_GROWTH * before + least).any(), count + 1

        start = (jnp.zeros_like(given * system.stays), jnp.array(True), jnp.zeros(()))
        envelope = jax.lax.while_loop(lambda x: x[1] & (x[2] < _MOST_FIRST_SWEEPS), spread, start)[
            0
        ]
        sizes = system.sizes(given, envelope, transposed, self.floor)
        has_any = (mass > 0).any(axis=0)
        guess = jnp.where((given >= 0).all(axis=0), envelope, 0.0)
        residual = jnp.broadcast_to(jnp.where(has_any, 1.0, 0.0), sizes.shape[1:])
        return _Rounds(guess, sizes, residual, *_no_rounds(residual))

    def _refined(
        self,
        given: Array,
        start: _Rounds,
        tolerance: Array | float,
        transposed: bool,
        keeps_sizes: bool = False,
    ) -> _Rounds:
        """The residual is that of the last sum before it is rounded, so it has no lower limit."""
        system = self.system

        def is_open(state: _Rounds) -> Array:
            is_patient = (state.done < _MOST_ROUNDS) & (state.fruitless < _MOST_FRUITLESS)
            return (state.residual > tolerance) & is_patient

        def one_round(state: _Rounds) -> _Rounds:
            lack = given - system.exact_image(state.found, transposed)
            before = (jnp.abs(lack) / state.sizes).max(axis=0)
            change = bicgstab(
                lambda x: x - self.smoother.improved(x, 0.0, transposed),
                self.smoother.improved(0.0, lack, transposed),
                system.diagonal / state.sizes,
                jnp.where(is_open(state), 0.3 * tolerance, jnp.inf),
            )
            found = state.found + change
            sizes = (
                state.sizes if keeps_sizes else system.sizes(given, found, transposed, self.floor)
            )
            left = jnp.abs(lack - system.image(change, transposed))
            rounding = 2 * ROUNDING * self.most_terms * system.diagonal * jnp.abs(change)
            after = ((left + rounding) / sizes).max(axis=0)
            is_kept = is_open(state) & (after < jnp.inf)
            fruitless = state.fruitless + ~(after < _FRUITFUL * before)
            return _Rounds(
                jnp.where(is_kept, found, state.found),
                jnp.where(is_kept, sizes, state.sizes),
                jnp.where(is_kept, after, state.residual),
                state.done + 1,
                fruitless,
            )

        done, fruitless = _no_rounds(start.residual)
        start = start._replace(done=done, fruitless=fruitless)
        end: _Rounds = jax.lax.while_loop(lambda x: is_open(x).any(), one_round, start)
        return end


def _no_rounds(like: Array) -> tuple[Array, Array]:
    return jnp.zeros(()), jnp.zeros(like.shape)
