"""Where a user's own function of the time has corners and jumps, read from its JAX trace.

Each comparison, `min`, `max`, `abs` or `sign` switches where some gap passes 0, and each rounding
where some number passes a whole one. Those within a loop or a `cond` are not seen.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.extend.core import Literal

_Gap = Callable[..., Array]
_AT_ZERO: dict[str, _Gap] = dict.fromkeys(("lt", "le", "gt", "ge", "min", "max"), jnp.subtract)
_AT_ZERO |= dict.fromkeys(("abs", "sign"), jnp.asarray)
_AT_ZERO["clamp"] = lambda low, x, high: (x - low) * (high - x)
_AT_WHOLE_NUMBERS: dict[str, _Gap] = dict.fromkeys(("floor", "ceil"), jnp.asarray)
_AT_WHOLE_NUMBERS |= {"round": lambda x: x + 0.5, "rem": jnp.divide}
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call")


class Gaps(NamedTuple):
    """Flat arrays."""

    at_zero: list[Array]
    at_whole_numbers: list[Array]


def gaps_of(traced: Any, arguments: Sequence[Array]) -> Gaps:
    """For the closed jaxpr of a function whose last argument is the time."""
    gaps = Gaps([jnp.zeros(0)], [jnp.zeros(0)])
    _run(traced, arguments, [False] * (len(arguments) - 1) + [True], gaps)
    return gaps


def _run(
    closed: Any, arguments: Sequence[Any], are_timed: Sequence[bool], gaps: Gaps
) -> list[tuple[Any, bool]]:
    """Its results, each with whether it depends on the time."""
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip(jaxpr.invars, zip(arguments, are_timed)))
    known |= {x: (y, False) for x, y in zip(jaxpr.constvars, getattr(closed, "consts", ()))}

    def read(variable: Any) -> tuple[Any, bool]:
        return (variable.val, False) if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        name, params, given = equation.primitive.name, equation.params, map(read, equation.invars)
        values, timed = map(list, zip(*given)) if equation.invars else ([], [])
        if name in _CALLS:
            inner = params.get("jaxpr") or params["call_jaxpr"]
            known.update(zip(equation.outvars, _run(inner, values, timed, gaps)))
            continue
        if any(timed) and all(x.aval.dtype.kind == "f" for x in equation.invars):
            for table, found in (
                (_AT_ZERO, gaps.at_zero),
                (_AT_WHOLE_NUMBERS, gaps.at_whole_numbers),
            ):
                found += [jnp.ravel(table[name](*values))] if name in table else []
        results = equation.primitive.bind(*values, **params)
        results = results if equation.primitive.multiple_results else [results]
        known.update({x: (y, any(timed)) for x, y in zip(equation.outvars, results)})
    return list(map(read, jaxpr.outvars))
