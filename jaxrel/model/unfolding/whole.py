"""All the steps, in their order."""

from dataclasses import replace

import numpy as np

from jaxrel.model.chain import ONE, RewardTerm
from jaxrel.model.expressions import product
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.numbering import Numbering
from jaxrel.model.unfolding.phases import with_phases, with_values_by_phase
from jaxrel.model.unfolding.races import with_races
from jaxrel.model.unfolding.stages import with_stages


def unfolded(model: MarkovChain) -> MarkovChain:
    """At most one general clock runs in each of its states."""
    return _with_times_inside(with_values_by_phase(with_races(with_stages(with_phases(model)))))


def _with_times_inside(model: MarkovChain) -> MarkovChain:
    """An amount that changes with the time cannot multiply a total afterwards, so it joins what is
    summed. Solvers see atoms alone, so all that they need to follow the time becomes one."""
    if not (model.timeline or model.is_timed.any()):
        return model
    atoms = Numbering(model.atoms)

    def inside(term: RewardTerm) -> RewardTerm:
        if not model.is_timed[term.atom]:
            return term
        if term.kind == "elapsed":
            term = RewardTerm("states", term.atom, np.arange(model.size), np.ones(model.size))
        rates = model.transitions.atom[term.where] if term.kind == "transitions" else 0 * term.where
        used, place = np.unique(rates, return_inverse=True)
        own = [atoms(product(model.atoms[term.atom], model.atoms[k])) for k in used]
        return term._replace(atom=ONE, atoms=np.array(own, dtype=np.int64)[place])

    rewards = {name: tuple(map(inside, terms)) for name, terms in model.reward_terms.items()}
    timed = filter(model.depends_on_time, (*model.atoms, *model.constraints))
    for expression in (
        *sorted(model.parameters_in(timed)),
        *(model.timeline.timing if model.timeline else ()),
    ):
        atoms(expression)
    return replace(model, atoms=tuple(atoms.items), reward_terms=rewards)
