"""A structure at given times, or in the long run: the jets of being down and up, and of failing.

The leaves are solved, and a circuit that only adds and multiplies combines them. So a leaf that is
NaN makes NaN of just the results that depend on it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.fallback import worst
from jaxrel.methods.method import Cost
from jaxrel.methods.structures.batches import Effort
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.leaf_values import Known, LeafValues, Regime, View
from jaxrel.methods.structures.periods import Means, averaged_periods
from jaxrel.methods.structures.wiring import Wanted, schedule_of
from jaxrel.model.structures.structure import Structure
from jaxrel.reasons import Reason
from jaxrel.solvers.jets import Jet, constant

_NO_TIME: Any = np.zeros((1, 1))
_MOST_SUBTRACTED = 0.9  # 1 less such a chance has lost one digit
_FEWEST_NODES_HALVED = 1000  # below, both sides cost less than a second program would


class State(NamedTuple):
    """Jets of (times, batch), which are NaN where they are unknown."""

    down: Jet
    up: Jet
    failing: Jet | None
    reason: Array  # (batch,)

    def unless(self, is_missed: Array, reason: Reason) -> "State":
        """With NaN where a further condition is missed."""
        jets = (None if x is None else jnp.where(is_missed, jnp.nan, x) for x in self[:3])
        return State(
            next(jets), next(jets), next(jets), worst(self.reason, is_missed * reason.value)
        )


class Snapshot:
    """One view of one structure."""

    def __init__(self, structure: Structure, view: View, effort: Effort) -> None:
        self.structure, self.view = structure, view
        self._leaves = LeafValues(structure, view, effort)
        self.batches = self._leaves.batches
        self._nodes = sum(len(x.diagram.level) for s in structure.nested for x in s.modules)
        self.is_halved = False

    def halve(self) -> None:
        """Take "up" as 1 less "down" if that pays, and give up where it loses digits."""
        self.is_halved = self._nodes >= _FEWEST_NODES_HALVED

    def cost(self, times: int) -> Cost:
        each = 2 + 6 * self.view.counts_failures
        rows = each * (self._nodes + 4 * len(self._leaves.leaves)) * times
        own = [batch.cost(times) for batch in self.batches]
        return Cost(rows + sum(x.operations for x in own), rows + sum(x.floats for x in own))

    def timeless(self, inputs: Inputs) -> Known:
        """What is the same at every time, so that an integral works it out once."""
        known = Known({x: x.solved(inputs, _NO_TIME) for x in self.batches if not x.is_timed}, {})
        if self.view.regime is not Regime.CYCLING or self.view.averaged is not None:
            return known
        # A formula has no mean of its own.
        has_means = self._leaves.may_average and not any(x.cycles for x in self.structure.formulas)
        means = self._means(inputs, known) if has_means else None
        return known._replace(averaged=averaged_periods(self.structure, inputs, means))

    def _means(self, inputs: Inputs, known: Known) -> Means:
        def run(wanted: Wanted) -> Array:
            found = self._run(wanted, known, inputs, inputs.moving, _NO_TIME)
            return jax.lax.stop_gradient(found[:, 0])

        failing = run("failing")[0] if self.view.counts_failures else None
        return Means(self._leaves.frequencies(inputs, known), run("sides").min(axis=0), failing)

    def _solved(self, inputs: Inputs, times: Array, timeless: Known | None) -> Known:
        known = timeless or self.timeless(inputs)
        timed = {batch: batch.solved(inputs, times) for batch in self.batches if batch.is_timed}
        return known._replace(solved=known.solved | timed)

    def _run(
        self, wanted: Wanted, known: Known, inputs: Inputs, moving: Array, times: Array
    ) -> Array:
        kinds = range(4 if wanted == "failing" else 2)
        columns = [self._leaves.column(kind, known, inputs, moving, times) for kind in kinds]
        schedule = schedule_of(self.structure, self._leaves.leaves, wanted)
        return schedule.run(jnp.concatenate(columns))

    def at(self, inputs: Inputs, times: Array, timeless: Known | None = None) -> State:
        """The times are (times, 1) or (times, batch)."""
        known = self._solved(inputs, times, timeless)
        reason = self._leaves.reason(known, inputs, times)

        def smaller_side(moving: Array) -> tuple[Array, Array]:
            """Its derivative has all its digits."""
            sides = self._run("down" if self.is_halved else "sides", known, inputs, moving, times)
            if self.is_halved:
                return sides[0], sides
            return jnp.where(sides[0] < sides[1], sides[0], sides[1]), sides

        def frequency(moving: Array) -> tuple[Array, Array]:
            return self._run("failing", known, inputs, moving, times)[0], reason

        smaller, sides = inputs.jet(smaller_side, len(times))
        larger = constant(1.0, smaller) - smaller
        failing = inputs.jet(frequency, len(times))[0] if self.view.counts_failures else None
        if self.is_halved:
            is_inexact = (sides > _MOST_SUBTRACTED).any(axis=0)
            return State(smaller, larger, failing, reason).unless(is_inexact, Reason.CANCELLATION)
        # If either side is NaN, it is not known which of the two is the smaller.
        is_less, is_more = sides[0] < sides[1], sides[0] >= sides[1]
        down = jnp.where(is_less, smaller, jnp.where(is_more, larger, jnp.nan))
        up = jnp.where(is_less, larger, jnp.where(is_more, smaller, jnp.nan))
        return State(down, up, failing, reason)

    def blocks_at(self, inputs: Inputs, times: Array) -> tuple[Array, Array]:
        """(2, blocks, times, batch), down and up; and the reason for any that is unknown."""
        known, moving = self._solved(inputs, times, None), jnp.zeros((0, len(times), inputs.size))
        found = self._run("blocks", known, inputs, moving, times)
        return found.reshape(2, -1, *found.shape[1:]), self._leaves.reason(known, inputs, times)
