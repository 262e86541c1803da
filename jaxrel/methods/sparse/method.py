"""What the methods on the host share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Method, Verdict, derivative_by, unstack
from jaxrel.methods.probes import Probe
from jaxrel.methods.problem import Params, Probed
from jaxrel.methods.validity import rates_to_check, reaches_any_bad
from jaxrel.reasons import Reason
from jaxrel.solvers.sparse.numbers import Progress, UnsolvedError, Vector


class Request(NamedTuple):
    """With the batch axis last, or for one point."""

    atoms: Vector
    slopes: Vector  # (parameters, atoms)
    sizes: Vector  # (parameters,) what each one's elasticity is taken beside
    unchecked: Vector  # (atoms,) a bad one among these must not be reached
    is_valid: Vector  # in all else


class Answer(NamedTuple):
    """What the host hands back."""

    readings: dict[Probe, Vector]
    slopes: dict[Probe, Vector]  # with the parameters first
    doubts: dict[Probe, Vector]  # a `Reason`, for each time if there are any
    valid: Vector
    fragile: Vector

    def unpacked(self) -> tuple[Probed, Verdict, list[Probed]]:
        readings, slopes, doubts, valid, fragile = jax.tree.map(jnp.asarray, tuple(self))
        count = len(next(iter(slopes.values())))
        verdict = Verdict(jnp.ones_like(valid), valid, fragile, doubts)
        return readings, verdict, unstack(slopes, count)


class Found(NamedTuple):
    """What a solver has found at one point."""

    readings: dict[Probe, Vector]  # each with its derivatives behind it, along the first axis
    doubts: Mapping[Probe, Vector | Reason]
    fragile: bool = False


class HostMethod(Method):
    """It runs in SciPy, one point at a time, and is given the rates with their derivatives."""

    takes_turns = True
    checks_reach = True

    @property
    def applies(self) -> bool:
        return self.problem.model.conserves_probability

    @abstractmethod
    def found(self, request: Request, times: Vector, progress: Progress) -> Found:
        """Or an UnsolvedError."""

    def request(self, params: Params, wrt: Sequence[str], size: int, valid: Array) -> Request:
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
        return Request(*parts)  # type: ignore[arg-type]

    def answer(self, request: Request, times: Vector, progress: Progress) -> Answer:
        """For one point."""
        answer = self._blank(len(times), len(request.slopes))
        if not request.is_valid or reaches_any_bad(self.problem.model, request.unchecked):
            return answer
        answer = answer._replace(valid=np.array(True))
        is_smooth = np.asarray(np.isfinite(request.slopes).all(axis=1))
        slopes = np.where(is_smooth[:, None], request.slopes, 0.0)
        try:
            found = self.found(request._replace(slopes=slopes), times, progress)
        except UnsolvedError as error:
            found = Found({}, dict.fromkeys(answer.doubts, error.reason))
        for probe, layers in found.readings.items():
            answer.readings[probe][...], answer.slopes[probe][...] = layers[0], layers[1:]
            answer.slopes[probe][~is_smooth] = np.nan
        for probe, reason in found.doubts.items():
            answer.doubts[probe][...] = reason
        return answer._replace(fragile=np.array(found.fragile))

    def _blank(self, times: int, parameters: int) -> Answer:
        def shape(probe: Probe) -> tuple[int, ...]:
            observable = self.problem.observables.get(probe)
            rows = (observable.sums.size,) if observable and observable.is_vector else ()
            return (times,) * self.problem.question.timed + rows

        readings = {probe: np.ones(shape(probe)) for probe in self.problem.probes}
        slopes = {probe: np.zeros((parameters, *x.shape)) for probe, x in readings.items()}
        by_time = (times,) * self.problem.question.timed
        doubts = {probe: np.zeros(by_time, dtype=np.int8) for probe in readings}
        return Answer(readings, slopes, doubts, np.array(False), np.array(False))

    def called_back(self, request: Request, times: Array) -> Answer:
        """From within a traced program."""

        def one_point(point: Request, times: Array) -> Answer:
            return self.answer(jax.tree.map(np.asarray, point), np.asarray(times), lambda _: None)

        shapes = self._blank(len(times), len(request.slopes))
        times = jax.lax.stop_gradient(times)

        def called(point: Request) -> Answer:
            found: Answer = jax.pure_callback(
                one_point, shapes, point, times, vmap_method="sequential"
            )
            return found

        return jax.vmap(called, in_axes=-1, out_axes=-1)(request)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        raise TypeError("a method on the host is asked through its kernel")
