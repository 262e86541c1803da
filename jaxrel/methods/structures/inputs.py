"""The parameters of a structure, and the values and derivatives of its expressions.

A fault tree may have thousands of parameters. So they are kept as the rows of three arrays: those
that derivatives are taken by, which are called `moving`; the others that vary between points; and
the fixed ones. A function of `moving` is then differentiated by all of them in one pass back.
Arrays are (..., times, batch).
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.problem import Params
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression
from jaxrel.model.jax_values import Rows, stacked_values
from jaxrel.model.namespace import Namespace
from jaxrel.solvers.jets import Jet


class Inputs:
    """One batch of points."""

    def __init__(self, model: Namespace, params: Params, wrt: Sequence[str], size: int) -> None:
        self.model, self.params, self.wrt, self.size = model, params, wrt, size

        def rows(names: Sequence[str]) -> Rows:
            values = jnp.stack([params[x] for x in names]).reshape(len(names), 1, -1)
            return Rows({name: row for row, name in enumerate(names)}, values)

        self._moving = rows(wrt) if wrt else Rows({}, jnp.zeros((0, 1, size)))
        others = [name for name in params if name not in self._moving.row_of]
        varying = [name for name in others if jnp.ndim(params[name])]
        fixed = [name for name in others if not jnp.ndim(params[name])]
        self._others = [rows(names) for names in (varying, fixed) if names]

    @property
    def moving(self) -> Array:
        """(wrt, 1, batch)"""
        return self._moving.values

    def values(
        self, expressions: Sequence[Expression], moving: Array, times: Array | None = None
    ) -> Array:
        """With these values of the moving parameters, whose times and batch the result has."""
        tables = [self._moving._replace(values=moving), *self._others]
        named = {} if times is None else {TIME: times}
        return stacked_values(self.model, expressions, named, moving.shape[1:], tables)

    def jet(
        self, function: Callable[[Array], tuple[Array, Array]], times: int
    ) -> tuple[Jet, Array]:
        """Of the first result of a function of `moving`; and its second result.

        Each time has its own copy of the parameters, so one pass back serves them all.
        """
        moving = jnp.broadcast_to(self.moving, (len(self.wrt), times, self.size))
        if not self.wrt:
            value, other = function(moving)
            return value[None], other
        value, pull_back, other = jax.vjp(function, moving, has_aux=True)
        return jnp.concatenate([value[None], *pull_back(jnp.ones_like(value))]), other

    def jets_of(self, expressions: Sequence[Expression]) -> Jet:
        """(1 + slopes, expressions, batch), for those that do not depend on the time."""
        each = np.arange(len(expressions))  # each takes the place of one time
        return self.jet(lambda x: (self.values(expressions, x)[each, each],) * 2, len(each))[0]

    def jet_at(self, expression: Expression, times: Array) -> Jet:
        """(1 + slopes, times, batch)"""
        return self.jet(lambda x: (self.values([expression], x, times)[0],) * 2, len(times))[0]

    def zeros(self, times: int) -> Jet:
        return jnp.zeros((1 + len(self.wrt), times, self.size))
