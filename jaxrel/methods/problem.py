"""Measures that share one solution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.formulas import apply_formula
from jaxrel.measures.readings import EACH_STATE, FAILURES_BY_MODE, Quantity
from jaxrel.methods.chain_readings import ChainSolution
from jaxrel.methods.chains import Atoms, Observable, chain_of
from jaxrel.methods.observables import observable_of
from jaxrel.methods.probes import Probe
from jaxrel.model.chain import ONE, Indices, RewardTerm
from jaxrel.model.jax_values import MOST_SEPARATE_EXPRESSIONS, jax_scope, stacked_values
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.unfolding.whole import unfolded

Params = Mapping[str, Array]
Probed = dict[Probe, Array]  # what a method has found


class Problem:
    """A chain, and the probes that a method must solve for these measures."""

    def __init__(self, model: MarkovChain, measures: Sequence[Measure]) -> None:
        self._shown_up = model.is_up
        self.model = model = unfolded(_with_labels_as_rewards(model, measures))
        self.measures = tuple(measures)
        self.question = measures[0].question
        self.levels = max(measure.levels for measure in measures)
        self.chain = chain_of(model, self.question.until_failure)
        self.probes_of = {measure.name: self._rehearse(measure) for measure in measures}
        asked = dict.fromkeys(probe for own in self.probes_of.values() for probe in own)
        self.probes = list(asked) or [Probe("level")]  # a solver needs something to solve for
        self.observables = {
            probe: self.observable(probe.quantity)
            for probe in self.probes
            if probe.reading in ("level", "total")
        }

    def observable(self, quantity: Quantity) -> Observable:
        return observable_of(self.model, self.chain, quantity, self._shown_up)

    @cached_property
    def _weighing_atoms(self) -> Indices:
        read = (observable.sums.atom for observable in self.observables.values())
        spread = (x.quantity.reward for x in self.probes if x.reading == "deviation")
        amounts = [x.atom for name in spread for x in self.model.reward_terms.get(name, ())]
        return np.unique(np.concatenate([self.chain.atoms, *read, np.array(amounts, np.int64)]))

    @cached_property
    def ages(self) -> bool:
        """Whether any rate or reward that bears on it changes with the time."""
        return bool(self.model.is_timed[self._weighing_atoms].any())

    @cached_property
    def used_atoms(self) -> Indices:
        named = np.array(list(self.parameter_atoms.values()), dtype=np.int64)
        return np.unique(np.r_[self._weighing_atoms, named, self._timing_atoms()])

    def _timing_atoms(self) -> Indices:
        model = self.model
        laws = [model.atoms.index(x) for law in model.durations.values() for x in law.arguments]
        laws += [] if model.first_ring is None else [model.atoms.index(model.first_ring)]
        laws += map(model.atoms.index, model.timeline.timing if model.timeline else ())
        return np.array([*laws, *model.transitions.atom[model.rings]], dtype=np.int64)

    @cached_property
    def parameter_atoms(self) -> dict[str, int]:
        """Those of the functions of time that the solver follows. At given times, the formulas
        apply the hazards."""
        model = self.model
        followed = [] if self.question.timed else list(model.hazards.values())
        followed += (model.atoms[k] for k in self._weighing_atoms if model.is_timed[k])
        followed += filter(model.depends_on_time, model.constraints if self.ages else ())
        names = model.parameters_in(followed)
        return {name: model.atoms.index(name) for name in sorted(names)}

    @cached_property
    def solver_parameters(self) -> set[str]:
        """The others, such as a reward's price, need no derivative from the solver."""
        return self.model.parameters_in(self.model.atoms[atom] for atom in self.used_atoms)

    def params_in(self, atoms: Array) -> Params:
        return {name: atoms[atom] for name, atom in self.parameter_atoms.items()}

    def atoms(self, params: Params, size: int) -> Atoms:
        """(size,) for each atom; those that change with the time, or are not used, are 1."""
        used = set(self.used_atoms[~self.model.is_timed[self.used_atoms]].tolist())
        wanted = [atom if k in used else 1.0 for k, atom in enumerate(self.model.atoms)]
        if self.model.leniency.unreached_rates:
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
        sizes |= {"phase": len(self.model.phases), "level": len(self.levels)}
        return tuple(sizes[dim] for dim in measure.dims)

    def outputs(self, times: int) -> int:
        return sum(math.prod(self.shape(measure, times)) for measure in self.measures)

    def finish(
        self,
        params: Params,
        readings: Probed,
        times: Array,
        size: int,
        perturbation: int = 0,
        only: str = "",
    ) -> dict[str, Array]:
        solution = ChainSolution(
            self.model,
            self.question,
            self._shown_up,
            params,
            times[:, None],
            lambda probe: readings[probe._replace(perturbation=perturbation)],
        )
        return {
            m.name: jnp.broadcast_to(
                apply_formula(m, solution.readings), (*self.shape(m, len(times)), size)
            )
            for m in self.measures
            if only in ("", m.name)
        }

    def _rehearse(self, measure: Measure) -> list[Probe]:
        """Run its formula on shapes alone, to learn which probes it uses."""
        asked: dict[Probe, None] = {}
        rows = {EACH_STATE: len(self._shown_up), FAILURES_BY_MODE: int((~self._shown_up).sum())}

        def read(probe: Probe) -> Array:
            asked[probe] = None
            return jnp.ones((rows.get(probe.quantity, 1), 1))

        def rehearsal() -> None:
            params = dict.fromkeys(self.model.parameters, jnp.ones(1))
            times = jnp.ones((1, 1))
            solution = ChainSolution(self.model, self.question, self._shown_up, params, times, read)
            apply_formula(measure, solution.readings)

        jax.eval_shape(rehearsal)
        return list(asked)


def _with_labels_as_rewards(model: MarkovChain, measures: Sequence[Measure]) -> MarkovChain:
    terms = dict(model.reward_terms)
    for label in {measure.reward for measure in measures} - {"", *terms}:
        states = np.flatnonzero(model.labelled[label])
        terms[label] = (RewardTerm("states", ONE, states, np.ones(len(states))),)
    return replace(model, reward_terms=terms) if len(terms) > len(model.reward_terms) else model
