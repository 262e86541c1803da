"""A model's expressions as JAX functions of its parameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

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


class Rows(NamedTuple):
    """Parameters that are kept in one array, so that thousands cost as few operations as one."""

    row_of: Mapping[str, int]
    values: Array


_Slots = list[tuple[int | None, float]]  # which `Rows` and the row there; or None and a number


def stacked_values(
    model: Namespace,
    expressions: Iterable[Expression],
    params: Mapping[str, Array],
    shape: int | tuple[int, ...],
    tables: Sequence[Rows] = (),
) -> Array:
    """(expressions, *shape). Those that differ only in their numbers, or in parameters from one of
    the `tables`, are a family. It is evaluated as one array, so the program does not grow with it.
    """
    listed, each = list(expressions), (shape,) if isinstance(shape, int) else shape
    if not listed:
        return jnp.zeros((0, *each))
    if len(listed) <= MOST_SEPARATE_EXPRESSIONS and not tables:
        scope = jax_scope(model, params)
        return jnp.stack([jnp.broadcast_to(jnp.asarray(scope(x), float), each) for x in listed])

    families: dict[Expression, dict[int, _Slots]] = defaultdict(dict)
    for place, expression in enumerate(listed):
        slots: _Slots = []
        families[_pattern_of(expression, tables, slots)][place] = slots

    stacks = []
    for pattern, members in families.items():
        known: dict[str, Array | float] = {}
        for k, slot in enumerate(zip(*members.values())):
            table, column = slot[0][0], np.array([content for _, content in slot])
            value: Any
            if table is not None:
                value = tables[table].values[column.astype(int)]
            else:
                value = column.reshape(-1, *(1,) * len(each)) if np.ptp(column) else slot[0][1]
            known[_slot_name(k, table)] = value
        found = jnp.asarray(jax_scope(model, {**params, **known})(pattern), float)
        stacks.append(jnp.broadcast_to(found, (len(members), *each)))
    places = [place for members in families.values() for place in members]
    return jnp.concatenate(stacks)[np.argsort(places)]


def _slot_name(number: int, table: int | None) -> str:
    return f"#{number} of {table}"


def _pattern_of(expression: Expression, tables: Sequence[Rows], slots: _Slots) -> Expression:
    """With a name for each place where the members of a family may differ. `slots` gains what this
    one has there. 0 and 1 stay, as products with them simplify."""
    if isinstance(expression, Call):
        parts = (_pattern_of(x, tables, slots) for x in expression.arguments)
        return call(expression.function, *parts)
    if isinstance(expression, str):
        table = next((k for k, x in enumerate(tables) if expression in x.row_of), None)
        if table is None:
            return expression
        if (slot := (table, tables[table].row_of[expression])) not in slots:
            slots.append(slot)
        return _slot_name(slots.index(slot), table)
    if expression in (0.0, 1.0):
        return expression
    slots.append((None, expression))
    return _slot_name(len(slots) - 1, None)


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
