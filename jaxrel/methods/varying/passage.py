"""One pass through all the phases, in which each hands its last distribution to the next.

A time on a boundary belongs to the new phase. Arguments and results are jets, with the batch last.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.durations.ticks import jump
from jaxrel.methods.varying.carriers import Carrier
from jaxrel.model.timeline import JUST_AFTER
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.jets import Jet


class Boundary(NamedTuple):
    """As a phase begins."""

    time: Jet  # (batch,)
    vector: Jet  # (states, batch)
    gains: Jet  # (rows, batch) of the totals, by the change of phase itself
    mass: Jet  # just before
    reason: Array  # why the vector is unknown, if it is


class Stay(NamedTuple):
    """One phase, up to each time or to its own end."""

    levels: Jet  # (times, rows, batch)
    totals: Jet  # within this phase; 0 if it has not begun
    mass_before: Jet
    has_begun: Array  # (times, batch)
    is_over: Array
    reason: Array

    @property
    def is_current(self) -> Array:
        return self.has_begun & ~self.is_over


class Passage:
    """For one batch of points. `parameters` are those that the derivatives are taken by."""

    def __init__(self, carriers: Sequence[Carrier], atoms: Jet, parameters: Array) -> None:
        self._carriers, self.atoms, self._parameters = carriers, atoms, parameters
        model = carriers[0].piece.problem.model
        timing = model.timeline.timing if model.timeline else []
        jets = [atoms[:, model.atoms.index(x)] for x in timing]
        self.durations = jets[: len(carriers)]
        self.window = jets[-1][0] if len(jets) > len(carriers) else None

    def first(self, vector: Jet | None = None, time: Jet | None = None) -> Boundary:
        """By default, as the model starts."""
        piece, zero = self._carriers[0].piece, jnp.zeros_like(self.atoms[:, 0])
        vector = lifted(piece.started, self.atoms) if vector is None else vector
        gains = jnp.zeros((len(zero), sum(piece.rows_of(piece.totals)), zero.shape[1]))
        reason, one = jnp.zeros(zero.shape[1], dtype=int), zero.at[0].set(1.0)
        return Boundary(zero if time is None else time, vector, gains, one, reason)

    def through(self, start: Boundary, times: Jet, ends: bool) -> tuple[list[Stay], Boundary]:
        """The times are (times, batch). Unless the last phase `ends`, it goes on."""
        stays = []
        for number in range(len(self._carriers)):
            stay, start = self._stay(number, start, times, ends or number + 1 < len(self._carriers))
            stays.append(stay)
        return stays, start

    def _stay(self, number: int, start: Boundary, times: Jet, ends: bool) -> tuple[Stay, Boundary]:
        carrier, piece, begin = self._carriers[number], self._carriers[number].piece, start.time
        duration = self.durations[number] if ends else jnp.zeros_like(begin)
        has_begun = times[0] * JUST_AFTER >= begin[0]
        is_over = (times[0] * JUST_AFTER >= begin[0] + duration[0]) & ends
        elapsed = times - begin[:, None]
        spans = jnp.where(is_over, duration[:, None], jnp.where(elapsed[0] > 0, elapsed, 0.0))
        count = times.shape[1]
        if ends and count > 1:  # one more span leads to the next phase, if any time lies there
            whole = jnp.where(is_over.any(axis=0), duration, 0.0)
            spans = jnp.concatenate([spans, whole[:, None]], axis=1)
        if self.window is not None:
            spans = jnp.where(number <= self.window, spans, 0.0)
        found = carrier.carry(self.atoms, start.vector, begin, spans, self._parameters)

        vectors, instants = found.vectors[:, :count], begin[:, None] + spans[:, :count]
        levels = lifted(piece.levels_at, self.atoms, vectors, instants)
        totals = found.totals[:, :count] + start.gains[:, None]
        # Results jump or have a corner where a boundary moves past a time.
        is_on_it = has_begun & (times[0] <= begin[0] * JUST_AFTER) & (begin[0] > 0)
        unknown = lifted(lambda x, t: jump(x, t, is_on_it), elapsed, times)[:, :, None]
        totals = jnp.where(has_begun[:, None], totals + unknown, 0.0)
        reason = jnp.where(has_begun, worse(start.reason, found.reason[:count]), 0)
        stay = Stay(levels + unknown, totals, start.mass, has_begun, is_over, reason)
        if not ends:
            return stay, start
        last, end = found.vectors[:, -1], begin + duration
        vector, gains = lifted(piece.ended, self.atoms, last, end)
        reason = worse(start.reason, found.reason[-1])
        return stay, Boundary(end, vector, gains, last.sum(axis=1), reason)


def lifted(function: Callable[..., Any], *jets: Jet) -> Any:
    """A function of arrays, applied to their jets."""
    return jets_of(function, [jet[0] for jet in jets], [jet[1:] for jet in jets])


def worse(first: Array, second: Array) -> Array:
    invalid = Reason.INVALID_RATE.value
    return jnp.where((first == invalid) | (second == invalid), invalid, jnp.maximum(first, second))


class Read(NamedTuple):
    """At each time."""

    levels: Jet  # (times, rows, batch)
    totals: Jet
    reason: Array  # (times, batch)

    def plus(self, other: "Read") -> "Read":
        levels, totals = self.levels + other.levels, self.totals + other.totals
        return Read(levels, totals, worse(self.reason, other.reason))


def read_in(stays: Sequence[Stay]) -> Read:
    """The levels of the phase that each time lies in, and the totals of all up to there."""
    each = (
        Read(jnp.where(x.is_current[:, None], x.levels, 0.0), x.totals, x.reason) for x in stays
    )
    return reduce(Read.plus, each)
