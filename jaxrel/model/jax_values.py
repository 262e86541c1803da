"""A model's expressions as JAX functions of its parameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.model.corners import JaxScope
from jaxrel.model.evaluation import Scope
from jaxrel.model.expressions import Call, Expression, call
from jaxrel.model.jax_functions import jax_functions, require_x64
from jaxrel.model.namespace import Namespace
from jaxrel.model.units.given import for_parameter

MOST_SEPARATE_EXPRESSIONS = 48


def jax_scope(model: Namespace, params: Mapping[str, Any], branches: Scope | None = None) -> Scope:
    return JaxScope(params, model.definitions, {**jax_functions(), **model.functions}, branches)


def _shape_of(expression: Expression, numbers: list[float]) -> Expression:
    """The expression with each number replaced by a name for its place in `numbers`."""
    if isinstance(expression, Call):
        return call(expression.function, *(_shape_of(x, numbers) for x in expression.arguments))
    if isinstance(expression, str):
        return expression
    numbers.append(expression)
    return f"#{len(numbers) - 1}"


def stacked_values(
    model: Namespace, expressions: Iterable[Expression], params: Mapping[str, Array], size: int
) -> Array:
    """(expressions, size). Many that differ only in their numbers are evaluated as one array, so
    the program does not grow with them."""
    listed = list(expressions)
    if len(listed) <= MOST_SEPARATE_EXPRESSIONS:
        scope = jax_scope(model, params)
        rows = [jnp.broadcast_to(jnp.asarray(scope(x), jnp.float64), size) for x in listed]
        return jnp.stack(rows) if rows else jnp.zeros((0, size))
    families: dict[Expression, dict[int, list[float]]] = defaultdict(dict)
    for row, expression in enumerate(listed):
        numbers: list[float] = []
        families[_shape_of(expression, numbers)][row] = numbers
    blocks = []
    for shape, members in families.items():
        columns = enumerate(np.array(list(members.values())).T)
        values = {f"#{k}": x[:, None] if np.ptp(x) else float(x[0]) for k, x in columns}
        block = jnp.asarray(jax_scope(model, {**params, **values})(shape), jnp.float64)
        blocks.append(jnp.broadcast_to(block, (len(members), size)))
    return jnp.concatenate(blocks)[np.argsort([row for rows in families.values() for row in rows])]


def traced_parameters(model: Namespace, params: Mapping[str, Any] | None) -> dict[str, Array]:
    """Every parameter as a float64 scalar. Bounds are checked where the value is known."""
    require_x64()
    if not isinstance(params, Mapping | None):
        raise JaxrelError("pass the parameters as a dict of name -> value")
    values = {}
    for name, given in (model.defaults | dict(params or {})).items():
        parameter = model.parameter(name)
        given = for_parameter(given, model.dimensions, name) if isinstance(given, str) else given
        if np.ndim(given) != 0:
            raise JaxrelError(f"{name} must be one number; use jax.vmap or jaxrel.sweep for many")
        if not isinstance(given, jax.core.Tracer):
            if np.asarray(given).dtype.kind not in "fiu":
                raise JaxrelError(f"{name} must be a number, not {given!r}")
            parameter.check(given)
        values[name] = jnp.asarray(given, dtype=jnp.float64)
    model.require_values(params or ())
    return values
