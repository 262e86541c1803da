"""What a structure's measures need to be solved, and each measure as a jet of that."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import LIFETIME, LONG_RUN, Measure
from jaxrel.measures.status import Status
from jaxrel.measures.structures import (
    OF_FREQUENCY,
    OVER_INTERVAL,
    cycles_together,
    only_chain,
    units_in_step,
)
from jaxrel.methods.method import Cost
from jaxrel.methods.over_time.transient import SMALLEST_SAFE_MASS
from jaxrel.methods.structures import integrals
from jaxrel.methods.structures.batches import Batch, Effort, batches_of, worst
from jaxrel.methods.structures.inputs import Inputs, constant, over_jet, times_jet
from jaxrel.methods.structures.snapshot import Regime, Snapshot, State
from jaxrel.model.expressions import Expression
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Payment, Structure
from jaxrel.model.units.names import MINUTES_A_YEAR, hours_in

_NODES, _TYPICAL_PANELS = 33, 20  # for the cost alone


class _Reading(NamedTuple):
    structure: Structure
    is_total: bool  # up to each time
    is_undetected: bool = False  # only the failures that stay hidden are counted


class _Earning(NamedTuple):
    """A sum of amounts times one measure of some chains."""

    batch: Batch
    measure: str
    amounts: list[tuple[int, Expression]]  # with the member that each multiplies


class Plan:
    """For measures that share a question."""

    def __init__(self, plant: Plant, measures: Sequence[Measure], effort: Effort) -> None:
        self.measures, self._question, self._effort = measures, measures[0].question, effort
        self._whole = plant.structure
        if self._question.until_failure:
            lasting = plant.survival if self._question.timed else plant.mean_life
            self._whole = lasting.structure or plant.structure
        self._earnings: dict[str, list[_Earning]] = {m.name: [] for m in measures}
        self._payments: dict[str, list[tuple[Payment, _Reading]]] = {m.name: [] for m in measures}
        self._counts_failures: dict[_Reading, bool] = {}
        for measure in measures:
            self._provide_for(measure)
        self._snapshots = {
            reading: Snapshot(
                reading.structure,
                self._regime(reading.structure),
                counts,
                effort,
                reading.is_undetected,
            )
            for reading, counts in self._counts_failures.items()
        }
        self.batches = [x for snapshot in self._snapshots.values() for x in snapshot.batches]
        self.batches += [x.batch for earnings in self._earnings.values() for x in earnings]

    def _provide_for(self, measure: Measure) -> None:
        name = measure.name
        if measure.reward:
            self._provide_for_reward(measure)
        elif self._question == LIFETIME and (leaf := only_chain(self._whole)):
            self._earnings[name] = [_Earning(Batch([leaf], [name], self._effort), name, [(0, 1.0)])]
        else:
            counts = name in (*OF_FREQUENCY, "expected_failures", "hazard")
            self._need(_Reading(self._whole, name in OVER_INTERVAL, name == "pfh"), counts)
            if name.startswith("interval_"):  # at time 0, the mean is the level
                self._need(_Reading(self._whole, False), False)

    def _need(self, reading: _Reading, counts_failures: bool) -> None:
        self._counts_failures[reading] = self._counts_failures.get(reading, False) | counts_failures

    def _provide_for_reward(self, measure: Measure) -> None:
        own: dict[str, list[tuple[Submodel, Expression]]] = {}
        for term in self._whole.rewards[measure.reward]:
            if isinstance(term.payer, Submodel):
                own.setdefault(term.reward, []).append((term.payer, term.amount))
            elif term.reward != "failure" or measure.family != "state_reward_R":
                reading = _Reading(term.payer or self._whole, measure.family == "cumulative_R")
                self._payments[measure.name].append((term, reading))
                if term.reward != "elapsed":
                    self._need(reading, term.reward == "failure")
        for reward, terms in own.items():
            name = measure.family.removesuffix("R") + reward
            for members in batches_of(leaf for leaf, _ in terms):
                amounts = [(members.index(leaf), x) for leaf, x in terms if leaf in members]
                batch = Batch(members, [name], self._effort)
                self._earnings[measure.name].append(_Earning(batch, name, amounts))

    def _regime(self, structure: Structure) -> Regime:
        if self._question == LONG_RUN:
            return Regime.CYCLING if cycles_together(structure) else Regime.SETTLED
        return Regime.SURVIVING if self._question.until_failure else Regime.PASSING

    def _is_integrated(self, reading: _Reading) -> bool:
        is_cycling = self._snapshots[reading].regime is Regime.CYCLING
        return reading.is_total or is_cycling or self._question == LIFETIME

    @property
    def integrates(self) -> bool:
        return any(map(self._is_integrated, self._snapshots))

    def halve(self) -> bool:
        """Whether any circuit now works out one side alone."""
        for reading, snapshot in self._snapshots.items():
            if not self._is_integrated(reading):
                snapshot.halve()
        return any(snapshot.is_halved for snapshot in self._snapshots.values())

    def cost(self, times: int) -> Cost:
        costs = [x.batch.cost(times) for earnings in self._earnings.values() for x in earnings]
        for reading, snapshot in self._snapshots.items():
            panels = _TYPICAL_PANELS * self._is_integrated(reading)
            operations, floats = snapshot.cost(_NODES if panels else max(times, 1))
            costs.append(Cost(operations * max(panels, 1), floats))
        return Cost(1 + sum(x.operations for x in costs), 1 + sum(x.floats for x in costs))

    def solve(self, inputs: Inputs, times: Array) -> tuple[dict[str, Array], Array]:
        """Each measure's jet (1 + slopes, times or 1, batch), and the status."""
        instants = times[:, None] if self._question.timed else jnp.zeros((1, 1))
        if self._question == LIFETIME and self._snapshots:
            [snapshot], names = self._snapshots.values(), [m.name for m in self.measures]
            mean, spread, status = integrals.life_moments(snapshot, inputs, "ttf_std" in names)
            return {x: (mean if x == "mttf" else spread)[:, None] for x in names}, status

        states = {x: self._state(x, inputs, instants) for x in self._snapshots}
        statuses = [state.status for state in states.values()] + [jnp.zeros(inputs.size, int)]
        one = constant(jnp.ones(()), jnp.zeros((1 + len(inputs.wrt), len(instants), inputs.size)))
        jets = {}
        for measure in self.measures:
            if measure.name == "pfh":
                hidden = states[_Reading(self._whole, False, True)].failing
                assert hidden is not None
                jets["pfh"] = hidden / float(hours_in(inputs.model.time_unit) or 1)
                continue
            if not measure.reward and not self._earnings[measure.name]:
                level, total = (states.get(_Reading(self._whole, x)) for x in (False, True))
                jets[measure.name] = _measured(measure.name, level, total, one, instants)
                continue
            terms = [
                self._paid(*x, states, inputs, one, instants) for x in self._payments[measure.name]
            ]
            for earning in self._earnings[measure.name]:
                jet, status = _earned(earning, inputs, instants)
                terms.append(jet)
                statuses.append(status)
            jets[measure.name] = sum(terms, jnp.zeros_like(one))
        return jets, worst(jnp.stack(statuses))

    def _state(self, reading: _Reading, inputs: Inputs, times: Array) -> State:
        snapshot = self._snapshots[reading]
        if reading.is_total:
            return integrals.totals_until(snapshot, inputs, times)
        is_cycling = snapshot.regime is Regime.CYCLING
        state = (
            integrals.long_run_means(snapshot, inputs) if is_cycling else snapshot.at(inputs, times)
        )
        doubts = [jnp.zeros(inputs.size, dtype=bool)]
        if self._question == LONG_RUN and units_in_step(snapshot.structure, without_rates=True) > 1:
            # Only random events keep such units from staying in step for ever.
            for batch in snapshot.batches:
                if not batch.members[0].cycles and batch.members[0].keeps_step(without_rates=True):
                    doubts.append((batch.rates(inputs) == 0).any(axis=(0, 1)))
        missed = jnp.stack(doubts).any(axis=0) * Status.INACCURATE.value
        return state._replace(status=worst(jnp.stack([state.status, missed])))

    def _paid(
        self,
        term: Payment,
        reading: _Reading,
        states: dict[_Reading, State],
        inputs: Inputs,
        one: Array,
        times: Array,
    ) -> Array:
        amount = inputs.jets_of([term.amount])
        if term.reward == "elapsed":
            return times_jet(amount, one * times if reading.is_total else one)
        state = states[reading]
        paid = {"up": state.up, "down": state.down, "failure": state.failing}[term.reward]
        assert paid is not None
        return times_jet(amount, paid)


def _earned(earning: _Earning, inputs: Inputs, times: Array) -> tuple[Array, Array]:
    solved, (members, amounts) = earning.batch.solved(inputs, times), zip(*earning.amounts)

    def total(moving: Array) -> tuple[Array, Array]:
        each = solved.read(earning.measure, moving)[np.array(members)]
        return (inputs.values(amounts, moving) * each).sum(axis=0), solved.status

    return inputs.jet(total, len(times))


def _measured(
    name: str, level: State | None, total: State | None, one: Array, times: Array
) -> Array:
    state = total if name in OVER_INTERVAL else level
    assert state is not None
    if name == "downtime_per_year":
        return MINUTES_A_YEAR * state.down
    side = (
        "down" if "unavailability" in name or name in ("unreliability", "mdt", "pfd_avg") else "up"
    )
    share: Array = getattr(state, side)
    if name.startswith("interval_"):
        return jnp.where(times > 0, share / jnp.where(times > 0, times, 1.0), getattr(level, side))
    if name not in (*OF_FREQUENCY, "expected_failures", "hazard"):
        return share
    assert state.failing is not None
    if name == "hazard":
        return jnp.where(share[0] > SMALLEST_SAFE_MASS, over_jet(state.failing, share), jnp.nan)
    if name in ("mut", "mdt", "mtbf"):
        return over_jet(one if name == "mtbf" else share, state.failing)
    return state.failing
