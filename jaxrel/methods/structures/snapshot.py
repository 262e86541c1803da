"""A structure at given times, or in the long run: the jets of being down and up, and of failing."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.status import Status
from jaxrel.methods.method import Cost
from jaxrel.methods.structures.batches import Batch, Effort, Solved, batches_of, worst
from jaxrel.methods.structures.inputs import Inputs, constant
from jaxrel.methods.structures.periods import Means, averaged_periods, units_by_period
from jaxrel.methods.structures.wiring import KINDS, Wanted, schedule_of
from jaxrel.model.expressions import Expression, product
from jaxrel.model.structures.counting import (
    FAILING,
    MENDING,
    counting_crossings,
    counting_undetected,
)
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.structure import Structure

_NO_TIME: Any = np.zeros((1, 1))
_MOST_SUBTRACTED = 0.9  # 1 less such a chance has lost one digit
_FEWEST_NODES_HALVED = 1000  # below, both sides cost less than a second program would


class Regime(Enum):
    PASSING = "at a time"
    SURVIVING = "at a time, with each chain read until its own first failure"
    SETTLED = "long-run means"
    CYCLING = "in the long run, at a time within the tests' common period"


# A chain's measures for each of the KINDS.
_PASSING = ("unavailability", "availability", f"instant_{FAILING}", f"instant_{MENDING}")
_SURVIVING = ("unreliability", "reliability", "hazard")
_SETTLED = ("steady_unavailability", "steady_availability", *["failure_frequency"] * 2)
_SETTLED_UNDETECTED = (*_SETTLED[:2], f"steady_{FAILING}", "")


class State(NamedTuple):
    """Jets of (times, batch)."""

    down: Array
    up: Array
    failing: Array | None
    status: Array  # (batch,)


class _Source(NamedTuple):
    batch: Batch
    measures: Sequence[str]  # for the KINDS that are needed
    means: Batch | None  # for the points where a member's period is averaged
    mean_measures: Sequence[str]


class Backdrop(NamedTuple):
    """What is the same at every time, so that an integral works it out once."""

    solved: dict[Batch, Solved]
    averaged: Mapping[Expression, Array]  # see `averaged_periods`


class Snapshot:
    def __init__(
        self,
        structure: Structure,
        regime: Regime,
        counts_failures: bool,
        effort: Effort,
        is_undetected: bool = False,
        averaged: Collection[Expression] | None = None,
    ) -> None:
        """With `is_undetected`, only the failures that stay hidden are counted. A caller with one
        point may say which periods are `averaged`."""
        self.structure, self.regime, self.counts_failures = structure, regime, counts_failures
        self._is_undetected, self._averaged = is_undetected, averaged
        units = units_by_period(structure) if regime is Regime.CYCLING else Counter()
        self._may_average = averaged is None and len(units) > 1 and 1 in units.values()
        self._formulas, self._leaves = structure.formulas, list[Leaf]()
        self._sources: list[_Source] = []
        for alike in batches_of(structure.chains):
            for cycles in (False, True):
                if members := [leaf for leaf in alike if self._cycles(leaf) == cycles]:
                    self._leaves += members
                    self._sources.append(self._source(members, cycles, effort))
        self.batches = [x for source in self._sources for x in (source.batch, source.means) if x]
        self._leaves += self._formulas
        self._nodes = sum(len(x.diagram.level) for s in structure.nested for x in s.modules)
        self.is_halved = False

    def _cycles(self, leaf: Leaf) -> bool:
        periods = [clock.period for clock in leaf.cycles if self.regime is Regime.CYCLING]
        return bool(periods) and periods[0] not in (self._averaged or ())

    def _source(self, members: list[Submodel], cycles: bool, effort: Effort) -> _Source:
        kinds = 2 if not self.counts_failures else 3 if self.structure.is_coherent else 4
        settled = _SETTLED
        if self._is_undetected:
            members, settled = list(map(counting_undetected, members)), _SETTLED_UNDETECTED
        means = None
        if cycles and self._may_average:
            means = Batch(members, [*settled[:kinds], "failure_frequency"], effort)
        names: Sequence[str] = settled
        if self.regime is Regime.SURVIVING or members[0].model.hazards:
            names = _SURVIVING
        elif self.regime is Regime.PASSING or cycles:
            names = _PASSING
            if self.counts_failures and not self._is_undetected:
                members = list(map(counting_crossings, members))
        batch = Batch(members, names[:kinds], effort, cycles)
        return _Source(batch, names[:kinds], means, settled)

    def halve(self) -> None:
        """Take "up" as 1 less "down" if that pays, and leave unsettled where it loses digits."""
        self.is_halved = self._nodes >= _FEWEST_NODES_HALVED

    def cost(self, times: int) -> Cost:
        rows = (2 + 6 * self.counts_failures) * (self._nodes + 4 * len(self._leaves)) * times
        own = [batch.cost(times) for batch in self.batches]
        return Cost(rows + sum(x.operations for x in own), rows + sum(x.floats for x in own))

    def backdrop(self, inputs: Inputs) -> Backdrop:
        timeless = (batch for batch in self.batches if not batch.is_timed)
        solved = {batch: batch.solved(inputs, _NO_TIME) for batch in timeless}
        if self.regime is not Regime.CYCLING or self._averaged is not None:
            return Backdrop(solved, {})
        # A formula has no mean of its own.
        has_means = self._may_average and not any(leaf.cycles for leaf in self._formulas)
        means = self._means(inputs, solved) if has_means else None
        return Backdrop(solved, averaged_periods(self.structure, inputs, means))

    def _means(self, inputs: Inputs, solved: dict[Batch, Solved]) -> Means:
        frequencies = dict.fromkeys(units_by_period(self.structure), jnp.zeros(inputs.size))
        originals = iter(self._leaves)
        for source in self._sources:
            for k, leaf in zip(range(len(source.batch.members)), originals):
                if source.means:
                    own = solved[source.means].values["failure_frequency"][k, 0]
                    frequencies[leaf.cycles[0].period] += self.structure.leaves[leaf] * own

        def run(wanted: Wanted) -> Array:
            found = self._run(wanted, Backdrop(solved, {}), inputs, inputs.moving, _NO_TIME)
            return jax.lax.stop_gradient(found[:, 0])

        failing = run("failing")[0] if self.counts_failures else None
        return Means(frequencies, run("sides").min(axis=0), failing)

    def _solved(self, inputs: Inputs, times: Array, backdrop: Backdrop | None) -> Backdrop:
        known = backdrop or self.backdrop(inputs)
        timed = {batch: batch.solved(inputs, times) for batch in self.batches if batch.is_timed}
        return known._replace(solved=known.solved | timed)

    def _run(
        self, wanted: Wanted, known: Backdrop, inputs: Inputs, moving: Array, times: Array
    ) -> Array:
        kinds = range(4 if wanted == "failing" else 2)
        columns = [self._column(kind, known, inputs, moving, times) for kind in kinds]
        return schedule_of(self.structure, self._leaves, wanted).run(jnp.concatenate(columns))

    def at(self, inputs: Inputs, times: Array, backdrop: Backdrop | None = None) -> State:
        """The times are (times, 1) or (times, batch)."""
        known = self._solved(inputs, times, backdrop)

        def run(wanted: Wanted, moving: Array) -> Array:
            return self._run(wanted, known, inputs, moving, times)

        def smaller_side(moving: Array) -> tuple[Array, Array]:
            """Its derivative has all its digits."""
            found = run("down" if self.is_halved else "sides", moving)
            return found[0] if self.is_halved else jnp.where(
                found[0] < found[1], found[0], found[1]
            ), found

        smaller, found = inputs.jet(smaller_side, len(times))
        larger = constant(jnp.ones(()), smaller) - smaller
        statuses = [x.status for x in known.solved.values()] + [self._formula_status(inputs, times)]
        if self.is_halved:
            down, up = smaller, larger
            is_inexact = (found > _MOST_SUBTRACTED).any(axis=(0, 1))
            statuses.append(is_inexact * Status.INACCURATE.value)
        else:
            down, up = jnp.where(
                found[0] < found[1], jnp.stack([smaller, larger]), jnp.stack([larger, smaller])
            )
        failing = None
        if self.counts_failures:
            failing = inputs.jet(lambda x: (run("failing", x)[0],) * 2, len(times))[0]
        return State(down, up, failing, worst(jnp.stack(statuses)))

    def blocks_at(self, inputs: Inputs, times: Array) -> tuple[Array, Array]:
        """(2, blocks, times, batch), down and up; and the status."""
        known, moving = self._solved(inputs, times, None), jnp.zeros((0, len(times), inputs.size))
        found = self._run("blocks", known, inputs, moving, times)
        statuses = [x.status for x in known.solved.values()] + [self._formula_status(inputs, times)]
        return found.reshape(2, -1, *found.shape[1:]), worst(jnp.stack(statuses))

    def _column(
        self, kind: int, known: Backdrop, inputs: Inputs, moving: Array, times: Array
    ) -> Array:
        """One of the KINDS, for every leaf. A batch that is not solved is taken by its means."""
        parts, solved = [], known.solved
        for batch, names, means, mean_names in self._sources:
            if kind >= len(names):
                parts.append(jnp.zeros((len(batch.members), *moving.shape[1:])))
            elif names[kind] == "hazard":
                alive, hazard = (solved[batch].read(x, moving) for x in ("reliability", "hazard"))
                parts.append(alive * jnp.where(alive > 0, hazard, 0.0))
            elif means is None:
                parts.append(solved[batch].read(names[kind], moving))
            else:
                value = solved[means].read(mean_names[kind], moving)
                if batch in solved:
                    is_lone = jnp.stack([known.averaged[x.cycles[0].period] for x in means.members])
                    now = solved[batch].read(names[kind], moving)
                    value = jnp.where(is_lone[:, None], value, now)
                parts.append(value)
        expressions = [self._expression(leaf, KINDS[kind]) for leaf in self._formulas]
        return jnp.concatenate([*parts, inputs.values(expressions, moving, times)])

    def _expression(self, leaf: Formula, kind: str) -> Expression:
        is_settled = self.regime in (Regime.SETTLED, Regime.CYCLING)
        sides = leaf.settled if is_settled and leaf.settled else leaf.at_time
        if kind in ("down", "up"):
            return sides.down if kind == "down" else sides.up
        if kind == "mending" or leaf.failing is None or (is_settled and leaf.is_lasting):
            return 0.0
        return product(leaf.failing, sides.up) if leaf.cycles else leaf.failing

    def _formula_status(self, inputs: Inputs, times: Array) -> Array:
        moving = jnp.broadcast_to(inputs.moving, (len(inputs.wrt), len(times), inputs.size))
        down = inputs.values([self._expression(x, "down") for x in self._formulas], moving, times)
        return ~((down >= 0) & (down <= 1)).all(axis=(0, 1)) * Status.INVALID.value
