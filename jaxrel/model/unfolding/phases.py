"""A mission as one chain, with a copy of the states for each phase.

A phase ends as a fixed clock rings, which moves every state to its next copy. So a state that is
down in the next phase fails by a transition like any other.
"""

from dataclasses import replace

import numpy as np

from jaxrel.limits import MOST_STATES, check_count
from jaxrel.model.chain import ONE, ByPhase, Indices, RewardTerm, Transitions
from jaxrel.model.expressions import Expression
from jaxrel.model.laws import fixed_or_instant
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.numbering import Numbering
from jaxrel.model.unfolding.copies import copied, copied_term


def _end_of(number: int) -> str:
    return f"(end of phase {number})"  # no file can name this event


def phase_numbers(model: MarkovChain) -> Indices:
    """For each state of an unfolded chain."""
    moves, found = model.transitions, np.full(model.size, max(len(model.phases) - 1, 0))
    for number in range(len(model.phases) - 1):
        found[moves.source[moves.event == model.events.index(_end_of(number))]] = number
    return found


def with_phases(model: MarkovChain) -> MarkovChain:
    """Its rates still have the model's own values, until `with_values_by_phase`."""
    if (timeline := model.timeline) is None:
        return model
    count, size, old = len(timeline), model.size, model.transitions
    check_count(count * size, MOST_STATES, "the states times the phases")
    is_up, occurs = model.by_phase or ByPhase(np.tile(model.is_up, (count, 1)))
    always = np.ones((count, len(old.atom)), dtype=bool)
    if occurs is not None:  # a periodic clock may have added transitions since
        always[:, : occurs.shape[1]] = occurs
    phase, origin = np.nonzero(always)
    within = old.picked(origin)
    within = within._replace(
        source=within.source + phase * size, target=within.target + phase * size
    )
    ending = np.arange((count - (not timeline.repeats)) * size)
    following, events = (ending + size) % (count * size), len(model.events) + ending // size
    ends = Transitions(ending, following, np.full(len(ending), ONE), np.ones(len(ending)), events)

    atoms, laws = Numbering(model.atoms), {}
    for number, (_, duration, _) in enumerate(timeline.phases[: len(ending) // size]):
        laws[_end_of(number)] = law = fixed_or_instant(duration)
        atoms(*law.arguments)
    states, moves = np.tile(np.arange(size), count), np.r_[origin, np.full(len(ending), -1)]
    phases = np.repeat(np.arange(count), size), np.r_[phase, ending // size]
    rewards = {
        name: tuple(x for term in terms for x in _paid(model, term, (states, moves), phases, atoms))
        for name, terms in model.reward_terms.items()
    }
    return replace(
        copied(model, states, moves, within.followed_by(ends), model.initial, atoms),
        is_up=is_up.ravel(),
        by_phase=None,
        events=(*model.events, *laws),
        durations={**model.durations, **laws},
        reward_terms=rewards,
    )


def _paid(
    model: MarkovChain,
    term: RewardTerm,
    originals: tuple[Indices, Indices],
    phases: tuple[Indices, Indices],
    atoms: Numbering[Expression],
) -> list[RewardTerm]:
    """One term for each phase, if its amount or its places differ between them."""
    assert model.timeline is not None
    amount = model.atoms[term.atom]
    if term.phase is None and not model.timeline.changes(amount, model.definitions):
        return [copied_term(model, term, *originals)]
    if term.kind == "elapsed":
        term = RewardTerm("states", term.atom, np.arange(model.size), np.ones(model.size))
    found = []
    for number, phase in enumerate(model.timeline.phases):
        if term.phase in (None, number):
            own = (np.where(x == number, original, -1) for x, original in zip(phases, originals))
            atom = atoms(phase.applied(amount, model.definitions))
            found.append(copied_term(model, term, *own)._replace(atom=atom, phase=None))
    return found


def with_values_by_phase(model: MarkovChain) -> MarkovChain:
    """Each rate as it is in its phase. This follows the stages, whose rates may change too."""
    if (timeline := model.timeline) is None:
        return model
    atoms, moves, start = Numbering(model.atoms), model.transitions, model.initial

    def applied(numbers: Indices, old: Indices) -> Indices:
        pairs, place = np.unique(numbers * len(model.atoms) + old, return_inverse=True)
        new = (
            atoms(timeline.phases[number].applied(model.atoms[atom], model.definitions))
            for number, atom in zip(*np.divmod(pairs, len(model.atoms)))
        )
        return np.fromiter(new, np.int64)[place]

    atom = applied(phase_numbers(model)[moves.source], moves.atom)
    initial = start._replace(atom=applied(np.zeros_like(start.atom), start.atom))
    is_nothing = np.array([x == 0.0 for x in atoms.items])[atom]
    return replace(
        model,
        atoms=tuple(atoms.items),
        transitions=moves._replace(atom=atom, factor=np.where(is_nothing, 0.0, moves.factor)),
        initial=initial,
        switches=tuple(
            x.applied(y, model.definitions) for x in timeline.phases for y in model.switches
        ),
        constraints=timeline.constraints_from(model.constraints, model.definitions),
    )
