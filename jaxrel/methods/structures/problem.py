"""The readings of a structure, as jets.

Each reading is a sum of terms. Most have one: a side of the whole structure. A reward has one for
each payment, which is to a structure for being up, down or failing, or a chain's own reward.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.formulas import readings_of
from jaxrel.measures.readings import (
    DOWN,
    EARNED,
    FAILURES,
    LIFETIME,
    LONG_RUN,
    MISSION,
    UNDETECTED_FAILURES,
    UP,
    Reading,
)
from jaxrel.measures.structures import cycles_together, only_chain, structure_for, units_in_step
from jaxrel.methods.fallback import worst
from jaxrel.methods.method import Cost
from jaxrel.methods.over_time.transient import SMALLEST_SAFE_MASS
from jaxrel.methods.structures import integrals
from jaxrel.methods.structures.batches import Batch, Effort, batches_of
from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.leaf_values import Regime, View
from jaxrel.methods.structures.snapshot import Snapshot, State
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression, names_in
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.missions import LONG_AFTER
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Structure
from jaxrel.reasons import Reason
from jaxrel.solvers.integration.marching import NODES, TYPICAL_PANELS
from jaxrel.solvers.jets import Jet, constant, over_jet, times_jet

_SIDES = {UP: "up", DOWN: "down", FAILURES: "failure", UNDETECTED_FAILURES: "failure"}


class _Look(NamedTuple):
    """One solution of a structure, which all the terms that need it share."""

    structure: Structure
    kind: str  # of the reading: "level", "total", "start" or "by phase"
    is_undetected: bool = False
    weight: Expression = 1.0  # a function of the time, under the integral of a total


class _OfStructure(NamedTuple):
    look: _Look
    side: str  # "up", "down", "failure", "elapsed" or "hazard"
    amount: Expression = 1.0


class _OfChains(NamedTuple):
    """A sum of amounts times one measure of some chains."""

    batch: Batch
    measure: str
    amounts: list[tuple[int, Expression]]  # with the member that each multiplies


class StructureProblem:
    """What must be solved for measures that share a question."""

    def __init__(self, plant: Plant, measures: Sequence[Measure], effort: Effort) -> None:
        self.measures, self.question, self._effort = measures, measures[0].question, effort
        self._plant = plant
        self._terms = {reading: self._terms_of(reading) for reading in readings_of(*measures)}

        terms = [term for own in self._terms.values() for term in own]
        self._of_chains = [x for x in terms if isinstance(x, _OfChains)]
        sided = [x for x in terms if isinstance(x, _OfStructure) and x.side != "elapsed"]
        counting = {x.look for x in sided if x.side in ("failure", "hazard")}
        self._snapshots = {
            look: Snapshot(look.structure, self._view(look, look in counting), effort)
            for look in dict.fromkeys(x.look for x in sided)
        }
        self.batches = [x for snapshot in self._snapshots.values() for x in snapshot.batches]
        self.batches += [x.batch for x in self._of_chains]

    def _terms_of(self, reading: Reading) -> list[_OfStructure | _OfChains]:
        kind, quantity = reading
        if quantity.reward:
            return self._payments(reading)
        whole = structure_for(self._plant, self.question, reading)
        if self.question == LIFETIME and (leaf := only_chain(whole)):
            name = "ttf_std" if kind == "spread" else "mttf"
            return [_OfChains(Batch([leaf], [name], self._effort), name, [(0, 1.0)])]
        if kind in ("hazard", "spread"):
            look = _Look(whole, "level" if kind == "hazard" else "total")
            return [_OfStructure(look, "hazard" if kind == "hazard" else "up")]
        look = _Look(whole, kind, quantity == UNDETECTED_FAILURES)
        return [_OfStructure(look, _SIDES[quantity])]

    def _payments(self, reading: Reading) -> list[_OfStructure | _OfChains]:
        counts_events = reading.quantity.kind == EARNED
        terms: list[_OfStructure | _OfChains] = []
        own: dict[str, list[tuple[Submodel, Expression]]] = {}
        for amount, payer, what, *_ in self._plant.structure.rewards[reading.quantity.reward]:
            if isinstance(payer, Submodel):
                own.setdefault(what, []).append((payer, amount))
            elif what != "failure" or counts_events:
                look = _Look(payer or self._plant.structure, reading.kind)
                if reading.kind == "total" and TIME in names_in(amount):
                    look, amount = look._replace(weight=amount), 1.0
                terms.append(_OfStructure(look, what, amount))
        prefix = "cumulative" if reading.kind == "total" else "instant"
        prefix = (
            "steady" if self.question == LONG_RUN else prefix if counts_events else "state_reward"
        )
        for reward, payers in own.items():
            name = f"{prefix}_{reward}"
            for members in batches_of(leaf for leaf, _ in payers):
                amounts = [(members.index(leaf), x) for leaf, x in payers if leaf in members]
                terms.append(_OfChains(Batch(members, [name], self._effort), name, amounts))
        return terms

    def _view(self, look: _Look, counts_failures: bool) -> View:
        regime = Regime.SURVIVING if self.question.until_failure else Regime.PASSING
        if self.question == LONG_RUN:
            regime = Regime.CYCLING if cycles_together(look.structure) else Regime.SETTLED
        return View(regime, counts_failures, look.is_undetected)

    def _is_integrated(self, look: _Look) -> bool:
        return look.kind == "total" or self._snapshots[look].view.regime is Regime.CYCLING

    @property
    def integrates(self) -> bool:
        return any(map(self._is_integrated, self._snapshots))

    def halve(self) -> bool:
        """Whether any circuit now works out one side alone."""
        for look, snapshot in self._snapshots.items():
            if not self._is_integrated(look):
                snapshot.halve()
        return any(snapshot.is_halved for snapshot in self._snapshots.values())

    def cost(self, times: int) -> Cost:
        costs = [x.batch.cost(times) for x in self._of_chains]
        for look, snapshot in self._snapshots.items():
            panels = TYPICAL_PANELS * self._is_integrated(look)
            operations, floats = snapshot.cost(len(NODES) if panels else max(times, 1))
            costs.append(Cost(operations * max(panels, 1), floats))
        return Cost(1 + sum(x.operations for x in costs), 1 + sum(x.floats for x in costs))

    def solve(self, inputs: Inputs, times: Array) -> tuple[dict[Reading, Jet], Array]:
        """From times (times, 1) to jets of (times, batch), and the reason for any NaN in them."""
        if self.question == LIFETIME and self._snapshots:
            [snapshot] = self._snapshots.values()
            wants_spread = Reading("spread") in self._terms
            mean, spread, reason = integrals.life_moments(snapshot, inputs, wants_spread)
            return {x: spread if x.kind == "spread" else mean for x in self._terms}, reason

        states = {look: self._state(look, inputs, times) for look in self._snapshots}
        reasons = [jnp.zeros(inputs.size, int), *(state.reason for state in states.values())]

        def jet_of(term: _OfStructure | _OfChains) -> Jet:
            if isinstance(term, _OfStructure):
                return _paid(term, states.get(term.look), inputs, times)
            jet, reason = _earned(term, inputs, times)
            reasons.append(reason)
            return jet

        zero = inputs.zeros(len(times))
        jets = {reading: sum(map(jet_of, terms), zero) for reading, terms in self._terms.items()}
        return jets, worst(*reasons)

    def _state(self, look: _Look, inputs: Inputs, times: Array) -> State:
        snapshot = self._snapshots[look]
        if look.kind == "total":
            return integrals.totals_until(snapshot, inputs, times, look.weight)
        if snapshot.view.regime is Regime.CYCLING:
            state = integrals.long_run_means(snapshot, inputs)
        elif self.question == MISSION:
            rows = len(self._plant.phases) if look.kind == "by phase" else 1
            state = snapshot.at(inputs, LONG_AFTER * jnp.arange(1.0, rows + 1)[:, None])
        else:
            state = snapshot.at(inputs, jnp.zeros((1, 1)) if look.kind == "start" else times)
        if self.question == LONG_RUN and units_in_step(snapshot.structure, without_rates=True) > 1:
            # Only random events keep such units from staying in step for ever.
            for batch in snapshot.batches:
                if not batch.members[0].cycles and batch.members[0].keeps_step(without_rates=True):
                    state = state.unless(
                        (batch.rates(inputs) == 0).any(axis=(0, 1)), Reason.IN_STEP
                    )
        return state


def _paid(term: _OfStructure, state: State | None, inputs: Inputs, times: Array) -> Jet:
    if state is None or term.side == "elapsed":
        paid = constant(times if term.look.kind == "total" else 1.0, inputs.zeros(len(times)))
    elif term.side == "hazard":
        paid = jnp.where(
            state.up[0] > SMALLEST_SAFE_MASS, over_jet(state.failing, state.up), jnp.nan
        )
    else:
        paid = {"up": state.up, "down": state.down, "failure": state.failing}[term.side]
    if TIME in names_in(term.amount):
        return times_jet(inputs.jet_at(term.amount, times), paid)
    return paid if term.amount == 1.0 else times_jet(inputs.jets_of([term.amount]), paid)


def _earned(term: _OfChains, inputs: Inputs, times: Array) -> tuple[Jet, Array]:
    solved, (members, amounts) = term.batch.solved(inputs, times), zip(*term.amounts)

    def total(moving: Array) -> tuple[Array, Array]:
        each = solved.read(term.measure, moving)[np.array(members)]
        return (inputs.values(amounts, moving) * each).sum(axis=0), solved.reason

    return inputs.jet(total, len(times))
