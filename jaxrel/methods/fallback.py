"""Try one method after another, until no point is left that the last one gave up on.

This serves a sweep, which gathers those points on the host, as well as a traced program.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.kernels import Results
from jaxrel.methods.method import Values
from jaxrel.reasons import Reason, is_missed


class Outcome(Protocol):
    """Whatever an attempt gives."""

    @property
    def reason(self) -> Any:
        """A `Reason` for each point."""


Way = TypeVar("Way")
Found = TypeVar("Found", bound=Outcome)


def in_turn(methods: Sequence[Way], attempt: Callable[[Way, Found | None], Found]) -> Found:
    """`attempt` takes a method and what the earlier ones found, and gives what is found by then."""
    found = attempt(methods[0], None)
    for method in methods[1:]:
        is_open = is_missed(found.reason.max())
        if isinstance(is_open, jax.core.Tracer):
            found = _only_if(is_open, partial(attempt, method), found)
        elif is_open:
            found = attempt(method, found)
    return found


def _only_if(is_needed: Array, change: Callable[[Found], Found], found: Found) -> Found:
    """A loop of at most one turn. In lanes and under vmap, a `cond` would always run its branch."""

    def turn(carry: tuple[Array, Found]) -> tuple[Array, Found]:
        return jnp.zeros((), dtype=bool), change(carry[1])

    return jax.lax.while_loop(lambda carry: carry[0], turn, (is_needed, found))[1]


def first_solution(methods: Sequence[Way], run: Callable[[Way], Results]) -> Results:
    """For methods that are run on the whole batch."""

    def attempt(method: Way, earlier: Results | None) -> Results:
        return run(method) if earlier is None else merged(earlier, run(method))

    return in_turn(methods, attempt)


def merged(earlier: Results, later: Results) -> Results:
    """The later results, where the earlier method gave up. If both did, each may yet have solved
    what the other missed, such as different times."""
    xp = later.reason.__array_namespace__()
    is_open, is_partial = is_missed(earlier.reason), is_missed(later.reason)
    is_taken = {x: is_open & ~(is_partial & xp.isnan(y)) for x, y in later.values.items()}

    def chosen(old: Values, new: Values) -> Values:
        return {name: xp.where(is_taken[name], new[name], old[name]) for name in new}

    values = chosen(earlier.values, later.values)
    return Results(
        values,
        list(map(chosen, earlier.slopes, later.slopes)),
        standing(xp.where(is_open, later.reason, earlier.reason), values),
        tuple(map(chosen, earlier.bends, later.bends)),
    )


def lacks_any(*arrays: Array) -> Array:
    """For each point, whether any of its entries is NaN."""
    xp = arrays[0].__array_namespace__()
    gaps: Array = reduce(xp.logical_or, (xp.isnan(x).any(tuple(range(x.ndim - 1))) for x in arrays))
    return gaps


def standing(reason: Array, values: Values) -> Array:
    """A method's reason for giving up no longer counts where every value is known."""
    xp = reason.__array_namespace__()
    is_whole = ~lacks_any(*values.values())
    found: Array = xp.where(is_missed(reason) & is_whole, Reason.NONE.value, reason)
    return found


def worst(*reasons: Array) -> Array:
    """Of several, each (..., batch). An invalid point needs no further method."""
    rows = jnp.concatenate([x.reshape(-1, x.shape[-1]).astype(int) for x in reasons])
    is_invalid = (rows == Reason.INVALID_RATE.value).any(axis=0)
    return jnp.where(is_invalid, Reason.INVALID_RATE.value, rows.max(axis=0, initial=0))
