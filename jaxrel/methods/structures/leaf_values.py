"""The inputs of a structure's circuit: each leaf's chances of being down and up, and its rates of
failing and of being mended. These are the four `KINDS`.

A leaf that is a chain gives them as measures of its own, and a formula as expressions. Which those
are depends on the `Regime`.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.fallback import worst
from jaxrel.methods.structures.batches import Batch, Effort, Solved, batches_of
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.periods import units_by_period
from jaxrel.methods.structures.wiring import KINDS
from jaxrel.model.expressions import Expression, product
from jaxrel.model.structures.counting import (
    FAILING,
    MENDING,
    counting_crossings,
    counting_undetected,
)
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.structure import Structure
from jaxrel.reasons import Reason


class Regime(Enum):
    """When the leaves are looked at."""

    PASSING = "at a time"
    SURVIVING = "at a time, with each chain read until its own first failure"
    SETTLED = "long-run means"
    CYCLING = "in the long run, at a time within the tests' common period"


# A chain's measures for each of the KINDS.
_PASSING = ("unavailability", "availability", f"instant_{FAILING}", f"instant_{MENDING}")
_SURVIVING = ("unreliability", "reliability", "hazard")
_SETTLED = ("steady_unavailability", "steady_availability", *["failure_frequency"] * 2)
_SETTLED_UNDETECTED = (*_SETTLED[:2], f"steady_{FAILING}", "")


class View(NamedTuple):
    """What is wanted of a structure."""

    regime: Regime
    counts_failures: bool = False
    is_undetected: bool = False  # only the failures that stay hidden are counted
    averaged: Collection[Expression] | None = None  # periods, if a caller with one point knows them


class Known(NamedTuple):
    """The batches that have been solved; and for each period, the points where its one block is
    taken by its long-run mean (see `averaged_periods`)."""

    solved: dict[Batch, Solved]
    averaged: Mapping[Expression, Array]


class _Chains(NamedTuple):
    """Leaves that are one chain, and so are solved together."""

    leaves: Sequence[Submodel]
    batch: Batch
    measures: Sequence[str]  # for the KINDS that are needed
    means: Batch | None  # for the points where a leaf's period is averaged
    mean_measures: Sequence[str]


class LeafValues:
    """Of all the leaves, in the order of `leaves`: the chains, and then the formulas."""

    def __init__(self, structure: Structure, view: View, effort: Effort) -> None:
        self._structure, self._view, self._formulas = structure, view, structure.formulas
        units = units_by_period(structure) if view.regime is Regime.CYCLING else Counter()
        self.may_average = view.averaged is None and len(units) > 1 and 1 in units.values()
        self._chains = [
            self._chains_of(members, cycles, effort)
            for alike in batches_of(structure.chains)
            for cycles in (False, True)
            if (members := [leaf for leaf in alike if self._cycles(leaf) == cycles])
        ]
        self.leaves: list[Leaf] = [
            *(x for own in self._chains for x in own.leaves),
            *self._formulas,
        ]
        self.batches = [x for own in self._chains for x in (own.batch, own.means) if x]

    def _cycles(self, leaf: Leaf) -> bool:
        periods = [clock.period for clock in leaf.cycles if self._view.regime is Regime.CYCLING]
        return bool(periods) and periods[0] not in (self._view.averaged or ())

    def _chains_of(self, leaves: list[Submodel], cycles: bool, effort: Effort) -> _Chains:
        view, members, settled = self._view, leaves, _SETTLED
        kinds = 2 if not view.counts_failures else 3 if self._structure.is_coherent else 4
        if view.is_undetected:
            members, settled = list(map(counting_undetected, leaves)), _SETTLED_UNDETECTED
        means = None
        if cycles and self.may_average:
            means = Batch(members, [*settled[:kinds], "failure_frequency"], effort)
        names: Sequence[str] = settled
        if view.regime is Regime.SURVIVING or members[0].model.hazards:
            names = _SURVIVING
        elif view.regime is Regime.PASSING or cycles:
            names = _PASSING
            if view.counts_failures and not view.is_undetected:
                members = list(map(counting_crossings, leaves))
        batch = Batch(members, names[:kinds], effort, cycles)
        return _Chains(leaves, batch, names[:kinds], means, settled)

    def frequencies(self, inputs: Inputs, known: Known) -> dict[Expression, Array]:
        """Of the failures of all the chains with each period, in the long run."""
        found = dict.fromkeys(units_by_period(self._structure), jnp.zeros(inputs.size))
        for own in self._chains:
            if own.means:
                each = known.solved[own.means].values["failure_frequency"][:, 0]
                for k, leaf in enumerate(own.leaves):
                    found[leaf.cycles[0].period] += self._structure.leaves[leaf] * each[k]
        return found

    def column(self, kind: int, known: Known, inputs: Inputs, moving: Array, times: Array) -> Array:
        """(leaves, times, batch) for one of the KINDS."""
        of_chains = [_column_of(own, kind, known, moving) for own in self._chains]
        expressions = [self._expression(leaf, KINDS[kind]) for leaf in self._formulas]
        return jnp.concatenate([*of_chains, inputs.values(expressions, moving, times)])

    def _expression(self, leaf: Formula, kind: str) -> Expression:
        is_settled = self._view.regime in (Regime.SETTLED, Regime.CYCLING)
        sides = leaf.settled if is_settled and leaf.settled else leaf.at_time
        if kind in ("down", "up"):
            return sides.down if kind == "down" else sides.up
        if kind == "mending" or leaf.failing is None or (is_settled and leaf.is_lasting):
            return 0.0
        return product(leaf.failing, sides.up) if leaf.cycles else leaf.failing

    def reason(self, known: Known, inputs: Inputs, times: Array) -> Array:
        """Why any leaf is unknown or invalid, for each point."""
        moving = jnp.broadcast_to(inputs.moving, (len(inputs.wrt), len(times), inputs.size))
        down = inputs.values([self._expression(x, "down") for x in self._formulas], moving, times)
        invalid = ~((down >= 0) & (down <= 1)).all(axis=(0, 1)) * Reason.INVALID_RATE.value
        return worst(invalid, *(x.reason for x in known.solved.values()))


def _column_of(chains: _Chains, kind: int, known: Known, moving: Array) -> Array:
    if kind >= len(chains.measures):
        return jnp.zeros((len(chains.leaves), *moving.shape[1:]))
    measure, solved = chains.measures[kind], known.solved
    if measure == "hazard":
        alive, hazard = (solved[chains.batch].read(x, moving) for x in ("reliability", "hazard"))
        return alive * jnp.where(alive > 0, hazard, 0.0)
    if chains.means is None:
        return solved[chains.batch].read(measure, moving)
    mean = solved[chains.means].read(chains.mean_measures[kind], moving)
    if chains.batch not in solved:  # every leaf is taken by its mean
        return mean
    is_averaged = jnp.stack([known.averaged[leaf.cycles[0].period] for leaf in chains.leaves])
    return jnp.where(is_averaged[:, None], mean, solved[chains.batch].read(measure, moving))
