"""A measure as a JAX function of the parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.formats.loading import ModelLike, load_model, woken
from jaxrel.measures.catalogue import find_measure
from jaxrel.measures.status import Status
from jaxrel.measures.times import checked_times
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.selection import kernels_for
from jaxrel.model.jax_values import traced_parameters
from jaxrel.model.units.given import for_quantity
from jaxrel.solvers.autodiff import with_partials


def measure(model: ModelLike, name: str, times: Any = None) -> Callable[..., Array]:
    """The measure as a function from a dict of parameters to an array.

    It composes with `jax.jit`, `vmap`, `grad` and `hessian`. Parameters left out take their
    defaults. `times`, given here or in the call, is a number or a list, and is the result's first
    axis. A point that a sweep would flag gives NaN.
    """
    loaded = load_model(model)
    definition = find_measure(loaded, name)
    names = list(loaded.parameters)
    if times is not None:
        checked_times(for_quantity(times, loaded.time_unit, "times"), [definition])

    def evaluate(params: Mapping[str, Any] | None = None, times: Any = times) -> Array:
        values = traced_parameters(loaded, params)
        times = for_quantity(times, loaded.time_unit, "times")
        chosen = woken(loaded, (x for x, value in (params or {}).items() if not _is_zero(value)))
        is_traced = any(isinstance(time, jax.core.Tracer) for time in jax.tree.leaves(times))
        instants = jnp.asarray(times if is_traced else checked_times(times, [definition]), float)

        def partials(at: Sequence[Array], moving: tuple[int, ...]) -> tuple[Array, list[Array]]:
            if len(names) in moving:
                raise JaxrelError("a measure is differentiated by parameters, not by times")
            # A hand-written reverse pass could not be differentiated again, for a Hessian.
            wrt = [names[k] for k in moving]
            [kernels] = kernels_for(chosen, [definition], wrt, instants.size, forward_only=True)
            results = _settle(kernels, dict(zip(names, at)), at[-1].ravel())
            good = (results.status[0] == Status.GOOD.value) & (at[-1] >= 0).all()
            value, *slopes = (
                # A product, so that the derivatives of a NaN are NaN as well.
                jnp.where(good, 1.0, jnp.nan) * found[name][..., 0]
                for found in (results.values, *results.slopes)
            )
            return value, slopes

        result: Array = with_partials(partials)([*values.values(), instants])
        return result[0] if definition.question.timed and instants.ndim == 0 else result

    evaluate.__name__ = name
    return evaluate


def _is_zero(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and bool(value == 0)


def _settle(kernels: Sequence[Kernel], params: Mapping[str, Array], times: Array) -> Results:
    """Try each kernel in turn until one settles the point."""
    results: Results = kernels[0].jitted(params, times, size=1)
    for kernel in kernels[1:]:
        unsettled = results.status[0] == Status.INACCURATE.value

        def retry(_: Any, kernel: Kernel = kernel) -> tuple[Any, Results]:
            return jnp.zeros((), dtype=bool), kernel.jitted(params, times, size=1)

        if isinstance(unsettled, jax.core.Tracer):
            # A loop of at most one turn: under vmap, a `cond` would always run its branch.
            results = jax.lax.while_loop(lambda carry: carry[0], retry, (unsettled, results))[1]
        elif unsettled:
            results = retry(None)[1]
    return results
