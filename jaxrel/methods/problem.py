"""Measures that share one solution."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.formulas import Solution, apply_formula
from jaxrel.measures.quantities import EACH_STATE, FAILURES_BY_MODE, Probe, Quantity
from jaxrel.methods.chains import Atoms, Observable, chain_of
from jaxrel.methods.observables import observable_of
from jaxrel.model.chain import Indices
from jaxrel.model.jax_values import MOST_SEPARATE_EXPRESSIONS, jax_scope, stacked_values
from jaxrel.model.model import Model
from jaxrel.model.phases import with_phases

Params = Mapping[str, Array]
Readings = dict[Probe, Array]


class Problem:
    def __init__(self, model: Model, measures: Sequence[Measure]) -> None:
        self._shown_up = model.is_up
        self.model = model = with_phases(model)
        self.measures = tuple(measures)
        self.question = measures[0].question
        self.chain = chain_of(model, self.question.until_failure)
        self.probes = self._rehearse()
        self.observables = {
            probe: self.observable(probe.quantity)
            for probe in self.probes
            if probe.reading in ("level", "total")
        }

    def observable(self, quantity: Quantity) -> Observable:
        return observable_of(self.model, self.chain, quantity, self._shown_up)

    @cached_property
    def used_atoms(self) -> Indices:
        read = [observable.sums.atom for observable in self.observables.values()]
        hazards = np.array(list(self.hazard_atoms.values()), dtype=np.int64)
        return np.unique(np.concatenate([self.chain.atoms, hazards, self._timing_atoms(), *read]))

    def _timing_atoms(self) -> Indices:
        model = self.model
        laws = [model.atoms.index(x) for law in model.durations.values() for x in law.arguments]
        laws += [] if model.first_ring is None else [model.atoms.index(model.first_ring)]
        return np.array([*laws, *model.transitions.atom[model.rings]], dtype=np.int64)

    @cached_property
    def hazard_atoms(self) -> dict[str, int]:
        """The hazards' parameters, where the solver needs them; over time, the formulas do."""
        model = self.model
        names = () if self.question.timed else model.parameters_in(model.hazards.values())
        return {name: model.atoms.index(name) for name in sorted(names)}

    @cached_property
    def solver_parameters(self) -> set[str]:
        """The others, such as a reward's price, need no derivative from the solver."""
        return self.model.parameters_in(self.model.atoms[atom] for atom in self.used_atoms)

    def atoms(self, params: Params, size: int) -> Atoms:
        """(size,) for each atom; those this problem does not use are 1."""
        used = set(self.used_atoms.tolist())
        wanted = [atom if k in used else 1.0 for k, atom in enumerate(self.model.atoms)]
        if self.model.ignores_unreached:
            # Where such a rate matters, the point is flagged anyway.
            values = stacked_values(self.model, wanted, params, size)
            is_move = np.isin(np.arange(len(wanted)), self.model.transitions.atom)[:, None]
            return jnp.where(is_move & ~((values >= 0) & (values < jnp.inf)), 0.0, values)
        if len(wanted) > MOST_SEPARATE_EXPRESSIONS:
            return stacked_values(self.model, wanted, params, size)
        scope = jax_scope(self.model, params)
        return [jnp.broadcast_to(jnp.asarray(scope(atom), jnp.float64), size) for atom in wanted]

    def shape(self, measure: Measure, times: int) -> tuple[int, ...]:
        sizes = {"time": times, "state": len(self._shown_up), "mode": int((~self._shown_up).sum())}
        return tuple(sizes[dim] for dim in measure.dims)

    def outputs(self, times: int) -> int:
        return sum(math.prod(self.shape(measure, times)) for measure in self.measures)

    def finish(
        self,
        params: Params,
        readings: Readings,
        times: Array,
        size: int,
        rival: int = 0,
        only: str = "",
    ) -> dict[str, Array]:
        solution = Solution(
            self.model,
            self._shown_up,
            params,
            times[:, None],
            lambda probe: readings[probe._replace(rival=rival)],
        )
        return {
            m.name: jnp.broadcast_to(apply_formula(m, solution), (*self.shape(m, len(times)), size))
            for m in self.measures
            if only in ("", m.name)
        }

    def _rehearse(self) -> list[Probe]:
        """Run the formulas on shapes alone, to learn which readings they use."""
        asked: dict[Probe, None] = {}
        rows = {EACH_STATE: len(self._shown_up), FAILURES_BY_MODE: int((~self._shown_up).sum())}

        def read(probe: Probe) -> Array:
            asked[probe] = None
            return jnp.ones((rows.get(probe.quantity, 1), 1))

        def rehearsal() -> None:
            params = {name: jnp.ones(1) for name in self.model.parameters}
            solution = Solution(self.model, self._shown_up, params, jnp.ones((1, 1)), read)
            for measure in self.measures:
                apply_formula(measure, solution)

        jax.eval_shape(rehearsal)
        return list(asked) or [Probe("level")]  # a solver needs something to solve for
