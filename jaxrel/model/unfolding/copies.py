"""A chain whose states and transitions are copies of another's."""

from dataclasses import replace

import numpy as np

from jaxrel.model.chain import Indices, RewardTerm, StateValues, Transitions
from jaxrel.model.expressions import Expression
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.names import StateNames
from jaxrel.model.numbering import Numbering


def copied_term(
    model: MarkovChain, term: RewardTerm, states: Indices, moves: Indices
) -> RewardTerm:
    """`states` and `moves` tell what each copy is of; -1 stands for nothing."""
    owner, size = (
        (states, model.size) if term.kind == "states" else (moves, len(model.transitions.atom))
    )
    weight = np.zeros(size + 1)
    weight[term.where] = term.weight
    where = np.flatnonzero(weight[owner])
    return term._replace(where=where, weight=weight[owner][where])


def copied(
    model: MarkovChain,
    states: Indices,
    moves: Indices,
    transitions: Transitions,
    initial: StateValues,
    atoms: Numbering[Expression],
) -> MarkovChain:
    """Each copy is up, and is paid, as its original is."""
    rewards = {
        name: tuple(copied_term(model, term, states, moves) for term in terms)
        for name, terms in model.reward_terms.items()
    }
    return replace(
        model,
        names=StateNames(states[None], lambda state: model.names[state[0]]),
        is_up=model.is_up[states],
        atoms=tuple(atoms.items),
        transitions=transitions,
        initial=initial,
        reward_terms=rewards,
        shown=model.shown[states],
    )
