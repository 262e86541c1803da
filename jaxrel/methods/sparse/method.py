"""What the methods on the host share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.quantities import Probe
from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Method, Verdict, derivative_by, unstack
from jaxrel.methods.problem import Params, Readings
from jaxrel.methods.validity import rates_to_check, reaches_any_bad
from jaxrel.solvers.sparse.numbers import Pulse, UnsolvedError, Vector


class Question(NamedTuple):
    """With the batch axis last, or for one point."""

    atoms: Vector
    slopes: Vector  # (parameters, atoms)
    sizes: Vector  # (parameters,) what each one's elasticity is taken beside
    unchecked: Vector  # (atoms,) a bad one among these must not be reached
    is_valid: Vector  # in all else


class Answer(NamedTuple):
    readings: dict[Probe, Vector]
    slopes: dict[Probe, Vector]  # with the parameters first
    settled: Vector
    valid: Vector
    fragile: Vector

    def unpacked(self) -> tuple[Readings, Verdict, list[Readings]]:
        readings, slopes, *verdict = jax.tree.map(jnp.asarray, tuple(self))
        count = len(next(iter(slopes.values())))
        return readings, Verdict(*verdict), unstack(slopes, count)


class Found(NamedTuple):
    readings: dict[Probe, Vector]  # each with its derivatives behind it, along the first axis
    fragile: bool = False


class HostMethod(Method):
    takes_turns = True
    checks_reach = True

    @abstractmethod
    def found(self, question: Question, times: Vector, pulse: Pulse) -> Found:
        """Or an UnsolvedError."""

    def question(self, params: Params, wrt: Sequence[str], size: int, valid: Array) -> Question:
        def atoms_at(point: Params) -> Array:
            return jnp.asarray(self.problem.atoms(point, size))

        atoms = atoms_at(params)
        slopes = jnp.array([derivative_by(x, atoms_at, params) for x in wrt]).reshape(
            -1, *atoms.shape
        )
        own = jnp.abs(jnp.array([jnp.broadcast_to(params[x], size) for x in wrt])).reshape(-1, size)
        slowest = jnp.where(atoms > 0, atoms, 1.0).min(axis=0)
        unchecked = rates_to_check(self.problem.model, params, size)
        sizes = jnp.where(own > 0, own, slowest)
        parts = jax.lax.stop_gradient(
            (atoms, slopes, sizes, unchecked, jnp.broadcast_to(valid, size))
        )
        return Question(*parts)  # type: ignore[arg-type]

    def answer(self, question: Question, times: Vector, pulse: Pulse) -> tuple[Answer, str]:
        """For one point; and why it is unsettled, if it is."""
        answer = self._blank(len(times), len(question.slopes))
        if not question.is_valid or reaches_any_bad(self.problem.model, question.unchecked):
            return answer, ""
        answer = answer._replace(valid=np.array(True))
        is_smooth = np.asarray(np.isfinite(question.slopes).all(axis=1))
        slopes = np.where(is_smooth[:, None], question.slopes, 0.0)
        try:
            found = self.found(question._replace(slopes=slopes), times, pulse)
        except UnsolvedError as error:
            return answer, str(error)
        for probe, layers in found.readings.items():
            answer.readings[probe][...], answer.slopes[probe][...] = layers[0], layers[1:]
            answer.slopes[probe][~is_smooth] = np.nan
        return answer._replace(settled=np.array(True), fragile=np.array(found.fragile)), ""

    def _blank(self, times: int, parameters: int) -> Answer:
        def shape(probe: Probe) -> tuple[int, ...]:
            observable = self.problem.observables.get(probe)
            rows = (observable.sums.size,) if observable and observable.is_vector else ()
            return (times,) * self.problem.question.timed + rows

        readings = {probe: np.ones(shape(probe)) for probe in self.problem.probes}
        slopes = {probe: np.zeros((parameters, *x.shape)) for probe, x in readings.items()}
        return Answer(readings, slopes, *(np.array(False) for _ in range(3)))

    def called_back(self, question: Question, times: Array) -> Answer:
        """From within a traced program."""

        def one_point(point: Question, times: Array) -> Answer:
            return self.answer(jax.tree.map(np.asarray, point), np.asarray(times), lambda _: None)[
                0
            ]

        shapes = self._blank(len(times), len(question.slopes))
        times = jax.lax.stop_gradient(times)

        def called(point: Question) -> Answer:
            found: Answer = jax.pure_callback(
                one_point, shapes, point, times, vmap_method="sequential"
            )
            return found

        return jax.vmap(called, in_axes=-1, out_axes=-1)(question)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        raise TypeError("a method on the host is asked through its kernel")
