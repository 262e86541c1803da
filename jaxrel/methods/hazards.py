"""Independent causes of failure, in series with the chain."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.model.chain import TIME
from jaxrel.model.jax_functions import expm1
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.namespace import Namespace
from jaxrel.solvers.elimination.unrolled import add_up

CERTAIN_FAILURE = 750.0  # exp(-750) is 0 in float64


def _summed(model: Namespace, params: Mapping[str, Array], times: Array) -> Array:
    scope = jax_scope(model, {**params, TIME: times})
    return add_up(scope(hazard) for hazard in model.hazards.values())


def cumulative_hazard(model: Namespace, params: Mapping[str, Array], times: Array) -> Array:
    # It is 0 at time 0 for all parameters; its formula there may have a slope of 0 * inf.
    started = times > 0
    later = jnp.where(started, times, 1.0)
    return jnp.where(started, _summed(model, params, later), 0.0)


def series_rate(model: Namespace, params: Mapping[str, Array], times: Array) -> Array:
    rate: Array = jax.jvp(lambda t: _summed(model, params, t), (times,), (jnp.ones_like(times),))[1]
    return rate


def series_survival(
    model: Namespace, params: Mapping[str, Array], times: Array
) -> tuple[Array, Array]:
    """The chance that no cause has struck, and its complement."""
    total = cumulative_hazard(model, params, times)
    certain = total > CERTAIN_FAILURE
    total = jnp.where(certain, 0.0, total)
    return jnp.where(certain, 0.0, jnp.exp(-total)), jnp.where(certain, 1.0, -expm1(-total))


def is_cumulative(model: Namespace, params: Mapping[str, Array], times: Array) -> Array:
    rises = ~(series_rate(model, params, times) < 0)
    return (cumulative_hazard(model, params, times) >= 0) & rises


def boundaries(model: Namespace, params: Mapping[str, Array]) -> Array:
    """(1 + phases, batch): when each phase begins, and the last one ends."""
    assert model.timeline is not None
    scope, numbers = jax_scope(model, params), range(1 + len(model.timeline))
    times = (jnp.atleast_1d(scope(model.timeline.start_of(k))) for k in numbers)
    return jnp.stack(jnp.broadcast_arrays(*times))
