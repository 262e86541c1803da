"""Cut the time into segments in which every slot has one value.

Phases give exact segments. A value in the time t is taken at its mean over each segment, so every
cumulative hazard is exact at their ends. Segments are halved until the variation within them no
longer matters, and they grow short towards each look, where the present rates matter most.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.simulation.frames import PRELUDE, phase_name
from jaxrel.methods.simulation.model_rows import PRELUDE_LENGTH
from jaxrel.methods.simulation.rows import GROWTH
from jaxrel.methods.simulation.system import System
from jaxrel.model.chain import TIME, Indices, Reals
from jaxrel.model.expressions import Call, Expression
from jaxrel.model.jax_values import stacked_values
from jaxrel.reasons import Reason

_NODES, _WEIGHTS = (np.array(x) / 2 for x in np.polynomial.legendre.leggauss(6))
# A segment's share of a cumulative value, times its squared variation. Errors then sum to 1e-4.
_TOLERANCE = 2e-6
_FIRST_CUTS, _MOST_SEGMENTS = 32, 50_000
_NARROWEST = 1e-10  # of its time; a jump is then placed well enough
_EDGES = np.array([1e-6, 1 - 1e-6])
_NO_MARKS = np.zeros(0)
_TOWARDS_A_LOOK = np.r_[1 - 0.5 ** np.arange(1, 16), 1.0, 1 + 1e-8]

# From expressions and the values of their names to (expressions, segments, nodes).
_Evaluate = Callable[[Sequence[Expression], Mapping[str, Any], tuple[int, int]], Any]


class GaveUpError(Exception):
    """On one point."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.name)
        self.reason = reason


class Segments(NamedTuple):
    starts: Reals
    ends: Reals
    phases: Indices  # (timelines, segments)
    values: Reals  # (slots, segments)
    cycle: float = 0.0  # if they repeat
    prelude: float = 0.0


def _means(
    evaluate: _Evaluate,
    slots: Sequence[Expression],
    starts: Any,
    ends: Any,
    names: Mapping[str, Any],
) -> tuple[Any, Any]:
    """Each slot's mean and variance within each segment, with NumPy or with JAX."""
    xp, shape = starts.__array_namespace__(), (len(starts), len(_NODES))
    width = xp.where(xp.isinf(ends), 0.0, ends - starts)[:, None]
    grows = np.array([isinstance(x, Call) and x.function == GROWTH for x in slots])[:, None, None]
    plain = [x.arguments[0] if isinstance(x, Call) and x.function == GROWTH else x for x in slots]

    def at(shares: Reals) -> Any:
        times = starts[:, None] + width * shares
        return evaluate(plain, {**names, TIME: xp.where(times > 0, times, PRELUDE_LENGTH)}, shape)

    values, weights = at(0.5 + _NODES), _WEIGHTS
    if grows.any():
        edges = np.r_[0, np.cumsum(_WEIGHTS[:-1]), 1]
        # A cumulative hazard is 0 at the start, though it may jump just after it.
        before = xp.where(starts[:, None] + width * edges[:-1] > 0, at(edges[:-1]), 0.0)
        gains = (at(edges[1:]) - before) / xp.where(width > 0, width * _WEIGHTS, xp.inf)
        values = xp.where(grows, gains, values)
    means = values @ weights
    return means, (values - means[..., None]) ** 2 @ weights


class Segmenter:
    """For one system, at any of its points."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._has_prelude = any(PRELUDE in names for names in system.names)
        self._sloped = sorted({slot for slot, _ in system.pairs})
        self._jacobian = jax.jit(jax.jacfwd(self._traced_values))

    def segments(
        self,
        params: Mapping[str, float],
        horizon: float,
        marks: Reals = _NO_MARKS,
        is_looked_at: bool = False,
    ) -> Segments:
        """They reach at least to the horizon. Cumulative values are accurate at the `marks`, and
        so are the values themselves if the system `is_looked_at` there."""
        system, scope = self._system, self._system.model.numpy_scope(params)
        lengths = [np.array([scope(x) for x in own.timing], float) for own in system.timelines]
        repeats = [own.repeats for own in system.timelines]
        for own, is_cyclic in zip(lengths, repeats):
            if not (np.isfinite(own).all() and own.min() >= 0 and (own.sum() > 0 or not is_cyclic)):
                raise GaveUpError(Reason.INVALID_RATE)
        cycle = float(lengths[0].sum()) if repeats == [True] and not system.timed else 0.0
        is_cut = bool(system.timed) or (any(repeats) and not cycle)
        ends, phases = _phase_ends(lengths, repeats, cycle or (horizon if is_cut else np.inf))
        if system.timed:
            even = np.linspace(0, horizon if is_looked_at else 0.0, _FIRST_CUTS)
            towards = np.outer(marks, _TOWARDS_A_LOOK if is_looked_at else 1.0).ravel()
            ends, phases = _cut(ends, phases, np.r_[even, towards])
            ends, phases = self._refined(params, ends, phases, marks)
        if self._has_prelude:
            ends, phases = np.r_[PRELUDE_LENGTH, ends], np.c_[phases[:, :1], phases]
            ends = np.maximum(ends, PRELUDE_LENGTH)
        starts = np.r_[0.0, ends[:-1]]
        values = self._values(params, starts, ends, phases)
        return Segments(starts, ends, phases, values, cycle, PRELUDE_LENGTH * self._has_prelude)

    def _names(self, params: Mapping[str, Any], phases: Any) -> dict[str, Any]:
        is_first = (np.arange(phases.shape[1]) == 0)[:, None] * 1.0
        numbers = {phase_name(k): own[:, None] * 1.0 for k, own in enumerate(phases)}
        return {**params, **numbers, PRELUDE: is_first}

    def _by_numpy(
        self, slots: Sequence[Expression], names: Mapping[str, Any], shape: tuple[int, int]
    ) -> Reals:
        scope, found = self._system.model.numpy_scope(names), np.empty((len(slots), *shape))
        for row, slot in zip(found, slots):
            row[...] = scope(slot)
        return found

    def _values(
        self, params: Mapping[str, float], starts: Reals, ends: Reals, phases: Indices
    ) -> Reals:
        system, names = self._system, self._names(params, phases)
        is_timed = np.isin(np.arange(len(system.slots)), system.timed)
        steady = [0.0 if timed else x for x, timed in zip(system.slots, is_timed)]
        values = self._by_numpy(steady, names, (len(ends), 1))[..., 0]
        if system.timed:
            timed = [system.slots[k] for k in system.timed]
            values[is_timed] = _means(self._by_numpy, timed, starts, ends, names)[0]
        limited = values[sorted(system.rows.rates | system.rows.limits)]
        if not (np.isfinite(values).all() and (limited >= 0).all()):
            raise GaveUpError(Reason.INVALID_RATE)
        return values

    def _refined(
        self, params: Mapping[str, float], ends: Reals, phases: Indices, looks: Reals
    ) -> tuple[Reals, Indices]:
        system = self._system
        bounds = system.rows.limits - system.rows.rates - set(system.amounts.values())
        timed = [system.slots[k] for k in system.timed if k not in bounds] or [0.0]
        while len(ends) <= _MOST_SEGMENTS:
            starts = np.r_[0.0, ends[:-1]]
            names = self._names(params, phases)
            means, variances = _means(self._by_numpy, timed, starts, ends, names)
            variances += self._missed_at_the_edges(timed, starts, ends, names, means)
            sizes = np.sqrt(means**2 + variances)
            totals = np.cumsum(sizes * (ends - starts), axis=1)
            next_look = np.r_[looks, ends[-1]][np.searchsorted(looks, ends * (1 - 1e-7))]
            whole = totals[:, np.minimum(np.searchsorted(ends, next_look), len(ends) - 1)]
            errors = variances / sizes * (ends - starts) / np.maximum(whole, totals)
            is_wide = ends - starts > _NARROWEST * np.maximum(ends, _NARROWEST * next_look)
            is_rough = (errors > _TOLERANCE).any(axis=0) & is_wide
            if not is_rough.any():
                return ends, phases
            ends, phases = _cut(ends, phases, ((starts + ends) / 2)[is_rough])
        raise GaveUpError(Reason.UNRESOLVED_RATE)

    def _missed_at_the_edges(
        self,
        slots: Sequence[Expression],
        starts: Reals,
        ends: Reals,
        names: Mapping[str, Any],
        means: Reals,
    ) -> Reals:
        """The most variance that a jump beyond the outermost nodes could add."""
        grows = np.array([isinstance(x, Call) and x.function == GROWTH for x in slots])
        plain = [0.0 if is_summed else x for x, is_summed in zip(slots, grows)]
        times = starts[:, None] + (ends - starts)[:, None] * _EDGES
        values = self._by_numpy(plain, {**names, TIME: times}, times.shape)
        squares = np.nan_to_num((values - means[..., None]) ** 2, posinf=0.0).sum(axis=-1)
        return np.asarray(np.where(grows[:, None], 0.0, (0.5 + _NODES[0]) * squares))

    def _traced_values(
        self, moving: Array, params: Mapping[str, Array], starts: Array, ends: Array, phases: Array
    ) -> Array:
        system = self._system
        names = self._names({**params, **dict(zip(system.scored, moving))}, phases)

        def evaluate(
            slots: Sequence[Expression], at: Mapping[str, Any], shape: tuple[int, int]
        ) -> Array:
            return stacked_values(system.model, slots, at, shape)

        slots = [system.slots[k] for k in self._sloped]
        if system.timed:
            return jnp.asarray(_means(evaluate, slots, starts, ends, names)[0])
        return evaluate(slots, names, (len(ends), 1))[..., 0]

    def slopes(self, params: Mapping[str, float], segments: Segments) -> Reals:
        """(pairs, segments)."""
        system, count = self._system, len(segments.ends)
        if not system.pairs:
            return np.zeros((0, count))
        padding = np.minimum(np.arange(1 << (count - 1).bit_length()), count - 1)
        moving = np.array([params[name] for name in system.scored])
        frame = (x[..., padding] for x in (segments.starts, segments.ends, segments.phases))
        found = np.asarray(self._jacobian(moving, dict(params), *frame))
        slots, parameters = np.array(system.pairs).T
        return found[np.searchsorted(self._sloped, slots), :count, parameters]


def _phase_ends(
    lengths: Sequence[Reals], repeats: Sequence[bool], horizon: float
) -> tuple[Reals, Indices]:
    """A phase that takes no time is a segment too. The last one that goes on is two."""
    times, owners = [np.zeros(0)], [np.zeros(0, dtype=int)]
    for number, (own, is_cyclic) in enumerate(zip(lengths, repeats)):
        cycles = max(np.ceil(horizon / own.sum()), 1) if is_cyclic else 1
        if cycles * len(own) > _MOST_SEGMENTS:
            raise GaveUpError(Reason.UNRESOLVED_RATE)
        times.append((np.arange(cycles)[:, None] * own.sum() + np.cumsum(own)).ravel())
        owners.append(np.full(len(times[-1]), number))
    order = np.argsort(np.concatenate(times), kind="stable")
    ends, owner = np.concatenate(times)[order], np.concatenate(owners)[order]
    if list(repeats) != [True] or ends[-1] < horizon:
        ends, owner = np.r_[ends[ends <= horizon], horizon], np.r_[owner[ends <= horizon], -1]
    phases = np.zeros((len(lengths), len(ends)), dtype=int)
    for number, (own, is_cyclic) in enumerate(zip(lengths, repeats)):
        passed = np.cumsum(owner == number) - (owner == number)
        phases[number] = passed % len(own) if is_cyclic else np.minimum(passed, len(own) - 1)
    return ends, phases


def _cut(ends: Reals, phases: Indices, cuts: Reals) -> tuple[Reals, Indices]:
    cuts = np.setdiff1d(cuts[(cuts > 0) & (cuts < ends[-1])], ends)
    places = np.searchsorted(ends, cuts)
    return np.insert(ends, places, cuts), np.insert(phases, places, phases[:, places], axis=1)
