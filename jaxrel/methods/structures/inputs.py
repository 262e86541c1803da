"""The expressions of many blocks, evaluated as a few arrays, and jets of what depends on them.

A jet has a value and then its derivatives along the first axis. Other arrays here are
(..., times, batch).
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.problem import Params
from jaxrel.model.expressions import Call, Expression, call
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.model import Model
from jaxrel.model.structures.leaves import NOW


class Inputs:
    def __init__(self, model: Model, params: Params, wrt: Sequence[str], size: int) -> None:
        self.model, self.params, self.wrt, self.size = model, params, wrt, size
        others = params.keys() - set(wrt)
        names = {
            "moving": list(wrt),
            "varying": [x for x in params if x in others and jnp.ndim(params[x])],
            "fixed": [x for x in params if x in others and not jnp.ndim(params[x])],
        }
        self._place = {x: (kind, k) for kind, some in names.items() for k, x in enumerate(some)}
        self._tables = {
            kind: jnp.stack([params[x] for x in some]).reshape(len(some), 1, -1)
            for kind, some in names.items()
            if some
        }
        self.moving = self._tables.get("moving", jnp.zeros((0, 1, size)))

    def values(
        self, expressions: Sequence[Expression], moving: Array, times: Array | None = None
    ) -> Array:
        """With `moving` for the parameters in `wrt`, whose shape the result has."""
        families: dict[Expression, dict[int, list[float]]] = defaultdict(dict)
        for row, expression in enumerate(expressions):
            slots: dict[Expression, tuple[str, float]] = {}
            shape = self._shape_of(expression, slots)
            families[call("+", shape, *(name for name, _ in slots.values()))][row] = [
                x for _, x in slots.values()
            ]
        tables, blocks = self._tables | {"moving": moving}, [jnp.zeros((0, *moving.shape[1:]))]
        for family, members in families.items():
            assert isinstance(family, Call)
            shape, *names = family.arguments
            known: dict[str, Array | float | None] = {NOW: times}
            for name, column in zip(map(str, names), np.array(list(members.values())).T):
                kind = name.split()[0]
                if kind != "number":
                    known[name] = tables[kind][column.astype(int)]
                elif (column == column[0]).all():
                    known[name] = float(column[0])
                else:
                    known[name] = jnp.asarray(column[:, None, None])
            block = jnp.asarray(jax_scope(self.model, known)(shape), jnp.float64)
            blocks.append(jnp.broadcast_to(block, (len(members), *moving.shape[1:])))
        order = np.argsort([row for rows in families.values() for row in rows])
        return jnp.concatenate(blocks)[order.astype(int)]

    def _shape_of(
        self, expression: Expression, slots: dict[Expression, tuple[str, float]]
    ) -> Expression:
        """With a slot for each number and parameter, which holds its value or its row."""
        if isinstance(expression, Call):
            parts = (self._shape_of(x, slots) for x in expression.arguments)
            return call(expression.function, *parts)
        if expression in (NOW, 0.0, 1.0):
            return expression
        kind, value = (
            self._place[expression] if isinstance(expression, str) else ("number", expression)
        )
        return slots.setdefault(expression, (f"{kind} {len(slots)}", value))[0]

    def jet(
        self, function: Callable[[Array], tuple[Array, Array]], times: int
    ) -> tuple[Array, Array]:
        """Of the first result of a function of `moving`; and its second result.

        Each time has its own copy of the parameters, so one pass back serves them all.
        """
        moving = jnp.broadcast_to(self.moving, (len(self.wrt), times, self.size))
        if not self.wrt:
            value, other = function(moving)
            return value[None], other
        value, pull_back, other = jax.vjp(function, moving, has_aux=True)
        return jnp.concatenate([value[None], *pull_back(jnp.ones_like(value))]), other

    def jets_of(self, expressions: Sequence[Expression]) -> Array:
        """(1 + slopes, expressions, batch), for those that do not depend on the time."""
        each = np.arange(len(expressions))
        return self.jet(lambda x: (self.values(expressions, x)[each, each],) * 2, len(each))[0]


def constant(value: Array, like: Array) -> Array:
    return jnp.zeros_like(like).at[0].set(value)


def times_jet(a: Array, b: Array) -> Array:
    return jnp.concatenate([a[:1] * b[:1], a[1:] * b[:1] + a[:1] * b[1:]])


def over_jet(top: Array, bottom: Array) -> Array:
    # 0/0 is spelled out, as a product with a constant 0 may be folded.
    ratio = top[:1] / bottom[:1] + jnp.where((top[:1] == 0) & (bottom[:1] == 0), jnp.nan, 0.0)
    return jnp.concatenate([ratio, (top[1:] - ratio * bottom[1:]) / bottom[:1]])
