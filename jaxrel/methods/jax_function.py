"""Measures as a JAX function of the parameters, the times and the initial distribution."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.formats.loading import ModelLike, load_model, with_overhauls, with_time
from jaxrel.measures.catalogue import Measure, measures_of, solved_together
from jaxrel.measures.expressions import entries_in
from jaxrel.measures.finding import find_measure
from jaxrel.methods.derived import value_of
from jaxrel.methods.fallback import first_solution
from jaxrel.methods.kernels import Results
from jaxrel.methods.method import Values
from jaxrel.methods.selection import kernels_for
from jaxrel.methods.starts import with_start
from jaxrel.methods.times import checked_levels, checked_times
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import parse_expression
from jaxrel.model.jax_values import traced_parameters
from jaxrel.model.model import Model
from jaxrel.model.units.given import for_quantity
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import with_partials


def measure(
    model: ModelLike,
    name: str | Sequence[str | Mapping[str, str]] | Mapping[str, str],
    times: Any = None,
    *,
    initial: Any = None,
    levels: Any = None,
) -> Callable[..., Any]:
    """A measure as a function `f(params=None, times=times, initial=initial)`.

    The function composes with `jax.jit`, `vmap`, `grad` and `hessian`, and has derivatives by all
    three arguments. `params` is a dict, and those left out take their defaults. A result that a
    sweep would flag is NaN. JAX must be set to float64.

    Args:
        model: a Model, a bundled name or a path.
        name: a measure or an expression. For a list of them, as `sweep` takes it, the function
            gives a dict of arrays, and solves each chain once.
        times: a number, or a list that is then the first axis of the measures over time. The
            derivative by the time is NaN at time 0.
        initial: a state, {state: probability}, or an array with a probability for each state.
        levels: the downtimes for downtime_exceedance, which are its last axis.

    Example:
        >>> with jax.enable_x64():
        ...     f = jaxrel.measure("duplex", ["mttf", "unreliability"])
        ...     density = jax.grad(lambda t: f({"lambda": 0.01}, t)["unreliability"])(100.0)
        >>> bool(density > 0)
        True
    """
    loaded = load_model(model)
    names, texts = entries_in(name, {*measures_of(loaded), *loaded.measures})
    own = {key: parse_expression(text) for key, text in texts.items()}
    measures = [find_measure(loaded, key, own) for key in names]
    downtimes = checked_levels(for_quantity(levels, loaded.time_unit, "levels"), measures)
    measures = [x.at_levels(downtimes) for x in measures]
    if times is not None:
        checked_times(for_quantity(times, loaded.time_unit, "times"), measures)

    def evaluate(
        params: Mapping[str, Any] | None = None, times: Any = times, initial: Any = initial
    ) -> Any:
        chosen = with_time(loaded, params or ())
        values = traced_parameters(chosen, params)
        for own_measure in names if chosen is not loaded else ():
            find_measure(chosen, own_measure, own)  # the time rules some out
        chosen = with_overhauls(chosen, (x for x, y in (params or {}).items() if not _is_zero(y)))
        if initial is not None:
            chosen, shares = with_start(chosen, initial)
            values |= shares
        times = for_quantity(times, loaded.time_unit, "times")
        is_traced = any(isinstance(time, jax.core.Tracer) for time in jax.tree.leaves(times))
        instants = jnp.asarray(times if is_traced else checked_times(times, measures), float)
        found = _measured(chosen, measures, values, instants)
        return found[names[0]] if isinstance(name, str) else found

    evaluate.__name__ = names[0] if isinstance(name, str) else "measures"
    return evaluate


def _is_zero(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and bool(value == 0)


def _measured(model: Model, measures: Sequence[Measure], params: Values, times: Array) -> Values:
    """Until the end, every array is (state or mode, time), with 1 for an axis that it lacks."""
    instants = times.ravel()
    inputs = {**params, TIME: instants}
    for group in solved_together(measures):
        solved = with_partials(partial(_partials, model, group, list(params)))
        inputs |= solved([*params.values(), instants if group[0].question.timed else jnp.zeros(0)])

    found = {}
    for measure in measures:
        expression = measure.key if measure.expression is None else measure.expression
        value = jnp.atleast_2d(value_of(expression, inputs)).T
        value = value if measure.axis else value[:, 0]
        found[measure.name] = value if measure.question.timed and times.ndim else value[0]
    return found


def _partials(
    model: Model,
    measures: Sequence[Measure],
    names: Sequence[str],
    at: Sequence[Array],
    moving: tuple[int, ...],
) -> tuple[Values, list[Values]]:
    """Of measures that share a solution. `at` has the parameters and then the times."""
    params, times = dict(zip(names, at)), at[-1]

    def solved(wrt: Sequence[str], times: Array) -> list[Values]:
        # A hand-written reverse pass could not be differentiated again, for a Hessian.
        [kernels] = kernels_for(model, measures, wrt, len(times), forward_only=True)
        results: Results = first_solution(kernels, lambda x: x.jitted(params, times, size=1))
        is_valid = (results.reason[0] != Reason.INVALID_RATE.value) & (times >= 0).all()

        def finished(measure: Measure, array: Array) -> Array:
            # A product, so that the derivatives of a NaN are NaN as well.
            is_known = is_valid & ~jnp.isnan(results.values[measure.name])
            array = (jnp.where(is_known, 1.0, jnp.nan) * array)[..., 0]
            return array.reshape(len(times) if measure.question.timed else 1, -1).T

        orders = (results.values, *results.slopes)
        return [{x.key: finished(x, order[x.name]) for x in measures} for order in orders]

    values, *slopes = solved([names[k] for k in moving if k < len(names)], times)
    if len(names) in moving:
        # Each result depends on its own time alone, so one pass serves them all.
        [rates] = jax.jvp(partial(solved, ()), (times,), (jnp.ones_like(times),))[1]
        slopes.append({key: jnp.where(times > 0, rate, jnp.nan) for key, rate in rates.items()})
    return values, slopes
