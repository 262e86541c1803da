"""A structure at given times, or in the long run: the jets of being down and up, and of failing."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.measures.status import Status
from jaxrel.methods.method import Cost
from jaxrel.methods.structures.batches import Batch, Effort, Solved, batches_of, worst
from jaxrel.methods.structures.inputs import Inputs, constant
from jaxrel.methods.structures.periods import averaged_periods, units_by_period
from jaxrel.methods.structures.wiring import KINDS, Wanted, schedule_of
from jaxrel.model.expressions import Expression, product
from jaxrel.model.structures.counting import FAILING, MENDING, counting_crossings
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.structure import Structure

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


class Snapshot:
    def __init__(
        self, structure: Structure, regime: Regime, counts_failures: bool, effort: Effort
    ) -> None:
        self.structure, self.regime, self.counts_failures = structure, regime, counts_failures
        self._formulas, self._leaves = structure.formulas, list[Leaf]()
        self._sources: list[_Source] = []
        for members in batches_of(structure.chains):
            self._leaves += members
            self._sources.append(self._source(members, effort))
        self.batches = [x for source in self._sources for x in (source.batch, source.means) if x]
        self._leaves += self._formulas
        self._nodes = sum(len(x.diagram.level) for s in structure.nested for x in s.modules)
        self.is_halved = False

    def _source(self, members: list[Submodel], effort: Effort) -> _Source:
        kinds = 2 if not self.counts_failures else 3 if self.structure.is_coherent else 4
        cycles = self.regime is Regime.CYCLING and bool(members[0].cycles)
        means = None
        if cycles and len(units := units_by_period(self.structure)) > 1:
            may_be_lone = any(units[leaf.cycles[0].period] == 1 for leaf in members)
            means = Batch(members, _SETTLED[:kinds], effort) if may_be_lone else None
        names: Sequence[str] = _SETTLED
        if self.regime is Regime.SURVIVING or members[0].model.hazards:
            names = _SURVIVING
        elif self.regime is Regime.PASSING or cycles:
            names = _PASSING
            members = list(map(counting_crossings, members)) if self.counts_failures else members
        return _Source(Batch(members, names[:kinds], effort, cycles), names[:kinds], means)

    def halve(self) -> None:
        """Take "up" as 1 less "down" if that pays, and leave unsettled where it loses digits."""
        self.is_halved = self._nodes >= _FEWEST_NODES_HALVED

    def cost(self, times: int) -> Cost:
        rows = (2 + 6 * self.counts_failures) * (self._nodes + 4 * len(self._leaves)) * times
        own = [batch.cost(times) for batch in self.batches]
        return Cost(rows + sum(x.operations for x in own), rows + sum(x.floats for x in own))

    def at(self, inputs: Inputs, times: Array) -> State:
        """The times are (times, 1) or (times, batch)."""
        solved = {batch: batch.solved(inputs, times) for batch in self.batches}

        def run(wanted: Wanted, moving: Array) -> Array:
            kinds = range(4 if wanted == "failing" else 2)
            columns = [self._column(kind, solved, inputs, moving, times) for kind in kinds]
            return schedule_of(self.structure, self._leaves, wanted).run(jnp.concatenate(columns))

        def smaller_side(moving: Array) -> tuple[Array, Array]:
            """Its derivative has all its digits."""
            found = run("down" if self.is_halved else "sides", moving)
            return found[0] if self.is_halved else jnp.where(
                found[0] < found[1], found[0], found[1]
            ), found

        smaller, found = inputs.jet(smaller_side, len(times))
        larger = constant(jnp.ones(()), smaller) - smaller
        statuses = [x.status for x in solved.values()] + [self._formula_status(inputs, times)]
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
        solved = {batch: batch.solved(inputs, times) for batch in self.batches}
        moving = jnp.zeros((0, len(times), inputs.size))
        columns = [self._column(kind, solved, inputs, moving, times) for kind in range(2)]
        found = schedule_of(self.structure, self._leaves, "blocks").run(jnp.concatenate(columns))
        statuses = [x.status for x in solved.values()] + [self._formula_status(inputs, times)]
        return found.reshape(2, -1, *found.shape[1:]), worst(jnp.stack(statuses))

    def _column(
        self, kind: int, solved: dict[Batch, Solved], inputs: Inputs, moving: Array, times: Array
    ) -> Array:
        """One of the KINDS, for every leaf."""
        parts = []
        for batch, names, means in self._sources:
            if kind >= len(names):
                parts.append(jnp.zeros((len(batch.members), *moving.shape[1:])))
            elif names[kind] == "hazard":
                alive, hazard = (solved[batch].read(x, moving) for x in ("reliability", "hazard"))
                parts.append(alive * jnp.where(alive > 0, hazard, 0.0))
            else:
                parts.append(solved[batch].read(names[kind], moving))
            if means and kind < len(names):
                averaged = averaged_periods(self.structure, inputs)
                is_lone = jnp.stack([averaged[leaf.cycles[0].period] for leaf in means.members])
                mean = solved[means].read(_SETTLED[kind], moving)
                parts[-1] = jnp.where(is_lone[:, None], mean, parts[-1])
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
