"""Evaluate expressions in JAX, so that corners give derivatives that are exact or NaN.

Automatic differentiation multiplies a zero by an infinite slope, and gets NaN. That happens in a
branch of `max` that is not taken, and after one that is constant, as in sqrt(max(x, 0)). So values
are marked where they are flat, and there they are cut off from the derivatives on both sides.
"""

import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.model.evaluation import Functions, Scope
from jaxrel.model.expressions import Call, Expression, calls_behind, names_behind
from jaxrel.solvers.autodiff import kink

JUMPS = ("floor", "ceil", "less")
CORNERS = ("min", "max", "abs")
_TAME = ("+", "-", "*", "neg", *JUMPS, *CORNERS)  # finite arguments give these finite slopes
_DEEPEST_GUARD = 4  # each guard works its branch out anew

Flat = Array | bool  # a plain bool holds everywhere, and costs nothing


def operands(call: Call) -> tuple[Expression, ...]:
    """With min and max of many taken two at a time."""
    if call.function in ("min", "max") and len(call.arguments) > 2:
        return Call(call.function, call.arguments[:-1]), call.arguments[-1]
    return call.arguments


def branch_of(call: Call, scope: Scope) -> Array:
    """A number that stays the same as long as a function with corners or jumps is smooth."""
    if call.function in JUMPS:
        return jnp.asarray(scope(call))
    first, *second = map(scope, operands(call))
    if call.function == "abs":
        return jnp.where(first < 0, -1.0, 1.0)
    return jnp.where(first < second[0] if call.function == "min" else first > second[0], 1.0, 0.0)


def _frozen_where(flat: Flat, value: Any) -> Any:
    return value if isinstance(flat, bool) else jnp.where(flat, jax.lax.stop_gradient(value), value)


def _all(flats: Sequence[Flat]) -> Flat:
    return False if any(flat is False for flat in flats) else reduce(operator.and_, flats, True)


class JaxScope(Scope):
    def __init__(
        self,
        values: Mapping[str, Any],
        definitions: Mapping[str, Expression],
        functions: Functions,
        branches: Scope | None = None,
    ) -> None:
        """With `branches`, each function keeps to the branch that it takes there."""
        super().__init__(values, definitions, functions)
        self._values, self._is_kept = values, branches is not None
        self._branches = branches or Scope(values, definitions, functions)
        self._flat: dict[Expression, Flat] = {
            x: not isinstance(v, Array) for x, v in values.items()
        }
        self._depth = 0

    def _is_flat(self, expression: Expression) -> Flat:
        if not isinstance(expression, str | Call):
            return True
        if expression in self._definitions and expression not in self._values:
            return self._is_flat(self._definitions[str(expression)])
        self(expression)
        return self._flat[expression]

    def _applied(self, call: Call) -> Any:
        if call.function in ("min", "max", "choose"):
            value, self._flat[call] = self._selected(call)
        elif call.function in JUMPS:
            value, self._flat[call] = self._stepped(call)
        else:
            value, self._flat[call] = self._smooth(call)
        return _frozen_where(self._flat[call], value)

    def _smooth(self, call: Call) -> tuple[Any, Flat]:
        arguments = [self(x) for x in call.arguments]
        flats = [self._is_flat(x) for x in call.arguments]
        flat = _all(flats)
        # A flat zero stays one, whatever it is multiplied by, divided by or raised to.
        for k in {"*": (0, 1), "/": (0,), "pow": (0,)}.get(call.function, ()):
            if not isinstance(flats[k], bool):
                is_zero = flats[k] & (arguments[k] == 0)
                flat |= is_zero & (arguments[1] > 0) if call.function == "pow" else is_zero
        arguments = [_frozen_where(flat, x) for x in arguments]
        if call.function == "abs":
            [x] = arguments
            return branch_of(call, self._branches) * x + self._kink(x, x == 0, flat), flat
        return self._functions[call.function](*arguments), flat

    def _stepped(self, call: Call) -> tuple[Any, Flat]:
        value = jax.lax.stop_gradient(branch_of(call, self._branches))
        if self._is_kept:
            return value, jnp.ones((), dtype=bool)
        arguments = [self(x) for x in call.arguments]
        gap = arguments[0] - (arguments[1] if call.function == "less" else value)
        flat = jnp.not_equal(gap, 0) | _all([self._is_flat(x) for x in call.arguments])
        return value + self._kink(gap, gap == 0, flat), flat

    def _selected(self, call: Call) -> tuple[Any, Flat]:
        *test, first, second = operands(call)
        if test:
            takes_first, is_tied = (
                jnp.not_equal(self._branches(test[0]), 0),
                jnp.zeros((), dtype=bool),
            )
        else:
            takes_first = branch_of(call, self._branches) == 1
            is_tied = jnp.equal(self._branches(first), self._branches(second))
        a, a_is_flat = self._guarded(first, takes_first | is_tied)
        b, b_is_flat = self._guarded(second, ~takes_first | is_tied)
        value = jnp.where(takes_first, a, b)
        flat = jnp.where(takes_first, a_is_flat, b_is_flat) & (~is_tied | (a_is_flat & b_is_flat))
        if test:
            return value + (
                self(test[0]) - jax.lax.stop_gradient(self(test[0]))
            ), flat & self._is_flat(test[0])
        # What cannot be compared has no least or greatest.
        value = jnp.where(jnp.isnan(a) | jnp.isnan(b), jnp.nan, value)
        return value + self._kink(a - b, a == b, flat), flat

    def _kink(self, gap: Any, is_zero: Any, flat: Flat) -> Array:
        """Zero, with a NaN slope at a corner. On kept branches, only at one that never ends."""
        if self._is_kept and jnp.ndim(is_zero) == 2:
            is_zero = is_zero.all(axis=0)
        return kink(jnp.where(is_zero & ~jnp.asarray(flat), gap, 1.0))

    def _guarded(self, branch: Expression, is_taken: Array) -> tuple[Any, Flat]:
        """A branch through which no derivative passes where it is not taken."""
        scope = self
        if self._depth < _DEEPEST_GUARD and not self._is_tame(branch):
            names = names_behind([branch], self._definitions) & self._values.keys()
            values = {
                x: self._values[x] if self._flat[x] else _frozen_where(~is_taken, self._values[x])
                for x in sorted(names)
            }
            scope = JaxScope(values, self._definitions, self._functions, self._branches)
            scope._is_kept, scope._depth = self._is_kept, self._depth + 1
        return _frozen_where(~is_taken, jnp.asarray(scope(branch))), scope._is_flat(branch)

    def _is_tame(self, branch: Expression) -> bool:
        calls = calls_behind([branch], self._definitions)
        return all(call.function in _TAME for call in calls)
