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
from jaxrel.methods.sparse.method import Answer, HostMethod, Question
from jaxrel.methods.validity import is_valid
from jaxrel.model.chain import Reals
from jaxrel.solvers.autodiff import kink
from jaxrel.solvers.sparse.numbers import Pulse


class HostKernel(ChainKernel):
    method: HostMethod

    def __init__(
        self, method: HostMethod, wrt: Sequence[str], is_last: bool, hessian: bool
    ) -> None:
        super().__init__(method, wrt, is_last, hessian)
        self._before = jax.jit(lambda x, times: self._question(self._batched(x, 1), times, 1))
        self._after = jax.jit(
            lambda x, times, answer: self._with_bends(partial(self._results, answer), x, times, 1)
        )

    @property
    def stiffness(self) -> None:
        return None

    def at_point(
        self, given: Mapping[str, float], times: Reals, pulse: Pulse
    ) -> tuple[Results, str]:
        """A batch of one, with no callback in between; and why it is unsettled, if it is."""
        question = jax.tree.map(lambda x: np.asarray(x)[..., 0], self._before(given, times))
        answer, reason = self.method.answer(question, times, pulse)
        results = self._after(given, times, jax.tree.map(lambda x: x[..., None], answer))
        return jax.tree.map(np.asarray, results), reason

    def _first_order(self, params: Params, times: Array, size: int) -> Results:
        answer = self.method.called_back(self._question(params, times, size), times)
        return self._results(answer, params, times, size)

    def _question(self, params: Params, times: Array, size: int) -> Question:
        valid = is_valid(self.problem, params, times, size, checks_reach=False)
        return self.method.question(params, self._solved_by, size, valid)

    def _results(self, answer: Answer, params: Params, times: Array, size: int) -> Results:
        readings, verdict, slopes = answer.unpacked()
        # The host gives no second derivative, so differentiating again must give NaN.
        poison = kink(sum((0 * params[x] for x in self.problem.solver_parameters), jnp.zeros(())))
        readings, slopes = jax.tree.map(lambda x: x + poison, (readings, slopes))
        measured = self._measured((readings, verdict, slopes), params, times, size)
        return self._judged(*measured, params, times, size)
