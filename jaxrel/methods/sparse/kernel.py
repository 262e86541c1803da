"""The kernel of a method on the host. JAX works out the rates before it, and the measures after."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.chain_kernel import ChainKernel
from jaxrel.methods.kernels import Results
from jaxrel.methods.problem import Params
from jaxrel.methods.sparse.method import Answer, HostMethod, Request
from jaxrel.methods.validity import is_valid
from jaxrel.model.chain import Reals
from jaxrel.solvers.autodiff import kink
from jaxrel.solvers.sparse.numbers import Progress


class HostKernel(ChainKernel):
    """A sweep calls it for one point at a time; a traced program reaches it by a callback."""

    method: HostMethod

    def __init__(
        self, method: HostMethod, wrt: Sequence[str], is_last: bool, hessian: bool
    ) -> None:
        super().__init__(method, wrt, is_last, hessian)
        self._before = jax.jit(lambda x, times: self._request(self._batched(x, 1), times, 1))
        self._after = jax.jit(
            lambda x, times, answer: self._with_bends(partial(self._results, answer), x, times, 1)
        )

    @property
    def stiffness(self) -> None:
        return None

    def at_point(self, given: Mapping[str, float], times: Reals, progress: Progress) -> Results:
        """A batch of one, with no callback in between."""
        request = jax.tree.map(lambda x: np.asarray(x)[..., 0], self._before(given, times))
        answer = self.method.answer(request, times, progress)
        results = self._after(given, times, jax.tree.map(lambda x: x[..., None], answer))
        found: Results = jax.tree.map(np.asarray, results)
        return found

    def _first_order(self, params: Params, times: Array, size: int) -> Results:
        answer = self.method.called_back(self._request(params, times, size), times)
        return self._results(answer, params, times, size)

    def _request(self, params: Params, times: Array, size: int) -> Request:
        valid = is_valid(self.problem, params, times, size, checks_reach=False)
        return self.method.request(params, self._solved_by, size, valid)

    def _results(self, answer: Answer, params: Params, times: Array, size: int) -> Results:
        readings, verdict, slopes = answer.unpacked()
        # The host gives no second derivative, so differentiating again must give NaN.
        poison = kink(sum((0 * params[x] for x in self.problem.solver_parameters), jnp.zeros(())))
        poison += kink(0 * times.sum())  # nor any by the times
        readings, slopes = jax.tree.map(lambda x: x + poison, (readings, slopes))
        measured = self._measured((readings, verdict, slopes), params, times, size)
        return self._judged(*measured, params, times, size)
