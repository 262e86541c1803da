"""A model's reliability, unreliability and hazard at many times, with their derivatives.

One long life among many short ones may have a reliability below 1e-308, which is 0 in float64. Its
logarithm is then minus the integral of the hazard, which never underflows.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.analysis.fitting.evidence import Values, padded
from jaxrel.analysis.fitting.life_models import without_underflow
from jaxrel.errors import JaxrelError
from jaxrel.measures.finding import find_measure
from jaxrel.methods.fallback import first_solution
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.selection import kernels_for
from jaxrel.model.chain import TIME, Reals
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.model import Model
from jaxrel.model.namespace import ByContent
from jaxrel.solvers.integration.intervals import over_intervals

_FEW_TIMES, _MANY_TIMES = 64, 2048  # in one call
_DEEP = 1e-100  # a reliability below this is beyond the promise of accuracy
_HALVINGS = 40  # of the first deep time, to find one that is not


class Curves(NamedTuple):
    """Each is (value and derivatives, times), and NaN where the point is flagged."""

    log_working: Reals
    failed: Reals
    hazard: Reals

    def at(self, index: np.ndarray | slice) -> "Curves":
        return Curves(*(curve[:, index] for curve in self))


def log_of(jet: Reals) -> Reals:
    return np.asarray(np.concatenate([np.log(jet[:1]), jet[1:] / jet[:1]]))


class LifeCurves:
    def __init__(self, model: Model, needs_hazard: bool) -> None:
        self._model = model
        self._names = ["reliability", "unreliability", *["hazard"] * needs_hazard]
        for name in self._names:
            find_measure(model, name)

    def __call__(self, values: Values, free: tuple[str, ...], times: Reals) -> Curves:
        working, failed, *hazards = _solved(self._model, self._names, values, free, times)
        found = Curves(log_of(working), failed, hazards[0] if hazards else np.nan * failed)
        found.log_working[0] = np.where(failed[0] < 0.5, np.log1p(-failed[0]), found.log_working[0])
        if (is_deep := working[0] < _DEEP).any() and self._deep_model:
            logs, hazard = _in_the_tail(self._deep_model, values, free, times[is_deep])
            # Where that fails too, as where life has surely ended, the first result stands.
            is_known = np.isfinite(logs[0])
            places = np.flatnonzero(is_deep)[is_known]
            found.log_working[:, places] = logs[:, is_known]
            found.hazard[:, places] = hazard[:, is_known]
        return found

    @cached_property
    def _deep_model(self) -> Model | None:
        with suppress(JaxrelError):
            model = without_underflow(self._model)
            find_measure(model, "hazard")
            return model
        return None


def _solved(
    model: Model, names: Sequence[str], values: Values, free: tuple[str, ...], times: Reals
) -> Reals:
    """(measures, value and derivatives, times)."""
    size = _FEW_TIMES if len(times) < _MANY_TIMES else _MANY_TIMES
    measures = [find_measure(model, name) for name in names]
    [kernels] = kernels_for(model, measures, free, size, forward_only=True)
    params = {name: np.float64(value) for name, value in values.items()}
    found = np.full((len(names), 1 + len(free), len(times)), np.nan)

    def run(instants: Reals, kernel: Kernel) -> Results:
        results: Results = jax.tree.map(np.asarray, kernel.jitted(params, instants, size=1))
        return results

    for first in range(0, len(times), size):
        some = times[first : first + size]
        results = first_solution(kernels, partial(run, padded(some, size)))
        if results.reason[0]:
            break
        for k, name in enumerate(names):
            rows = np.array([x[name] for x in (results.values, *results.slopes)])
            found[k, :, first : first + size] = rows[:, : len(some), 0]
    return found


def _in_the_tail(
    model: Model, values: Values, free: tuple[str, ...], times: Reals
) -> tuple[Reals, Reals]:
    """The log of the reliability, and the hazard. The hazard is integrated from the last time with
    an ordinary reliability, over intervals that at most double the time."""

    def solved(at: Reals) -> Reals:
        return _solved(model, ["reliability", "hazard"], values, free, at)

    if _ends_by_hazards_alone(model):
        sums = _summed_hazards(ByContent(model), free)
        found = sums(np.array([values[name] for name in free]), dict(values), padded(times))
        return -np.asarray(found)[:, : len(times)], solved(times)[1]
    earlier = times.min() / 2.0 ** np.arange(1, _HALVINGS)
    working = solved(earlier)[0]
    first = int(np.argmax(working[0] >= _DEEP))
    doublings = earlier[first] * 2.0 ** np.arange(np.log2(times.max() / earlier[first]))
    edges = np.unique(np.r_[doublings, times])
    sizes = np.array([values[name] for name in free])
    gains = over_intervals(lambda at: solved(at)[1][:, None], 1, edges[:-1], edges[1:], 1.0, sizes)
    logs = log_of(working[:, [first]]) - np.cumsum(gains[:, 0], axis=1)
    return logs[:, np.searchsorted(edges, times) - 1], solved(times)[1]


@lru_cache(maxsize=32)
def _summed_hazards(key: ByContent[Model], free: tuple[str, ...]) -> Callable[..., Array]:
    """From the free values, all values and the times, to (value and derivatives, times)."""

    def total(moving: Array, values: Values, times: Array) -> Array:
        scope = jax_scope(key.model, {**values, **dict(zip(free, moving)), TIME: times})
        return sum((scope(x) for x in key.model.hazards.values()), 0 * times)

    return jax.jit(lambda *x: jnp.vstack([total(*x), jax.jacfwd(total)(*x).T]))


def _ends_by_hazards_alone(model: Model) -> bool:
    if not (chain := model.chain) or not chain.hazards or not chain.conserves_probability:
        return False
    moves, start = chain.transitions, chain.initial
    ways_down = moves.factor[~chain.is_up[moves.target]], start.factor[~chain.is_up[start.state]]
    return not any(factors.any() for factors in ways_down)
