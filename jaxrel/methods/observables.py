"""Each quantity that a measure reads, as weights on the states of a chain."""

import numpy as np

from jaxrel.measures.readings import (
    DOWN,
    EACH_STATE,
    FAILURES,
    FAILURES_BY_MODE,
    UNDETECTED_FAILURES,
    UP,
    Quantity,
)
from jaxrel.methods.chains import Chain, Observable, Sums
from jaxrel.methods.probes import ANY, LOSS
from jaxrel.model.chain import ONE, Indices, Mask, Reals
from jaxrel.model.markov_chain import MarkovChain


def observable_of(
    model: MarkovChain, chain: Chain, quantity: Quantity, shown_up: Mask
) -> Observable:
    """`shown_up` tells which of the states that users see are up."""
    moves, everywhere = model.transitions, np.arange(model.size)

    def presence(states: Indices, row: Indices | None = None, rows: int = 1) -> Observable:
        return chain.observable(states, np.full(len(states), ONE), np.ones(len(states)), row, rows)

    def flow(
        which: Indices, weight: Reals | float = 1.0, row: Indices | None = None, rows: int = 1
    ) -> Observable:
        terms = (moves.source[which], moves.atom[which], moves.factor[which] * weight)
        return chain.observable(*terms, row, rows, model.rings[which], model.tick_depths[which])

    if quantity == LOSS and not model.conserves_probability:
        exits = chain.exits
        return Observable(Sums(1, 0 * exits.row, exits.atom, exits.factor), exits.row)
    if quantity in (UP, DOWN):
        return presence(everywhere[model.is_up == (quantity == UP)])
    if quantity in (ANY, EACH_STATE):
        return (
            presence(everywhere)
            if quantity == ANY
            else presence(everywhere, model.shown, len(shown_up))
        )
    if quantity == UNDETECTED_FAILURES:
        return flow(np.flatnonzero(model.undetected_failures))
    if quantity in (LOSS, FAILURES, FAILURES_BY_MODE):
        failing = np.flatnonzero(model.is_up[moves.source] & ~model.is_up[moves.target])
        if quantity != FAILURES_BY_MODE:
            return flow(failing)
        mode = np.cumsum(~shown_up) - 1
        return flow(failing, 1.0, mode[model.shown[moves.target[failing]]], int((~shown_up).sum()))
    term = model.reward_terms[quantity.reward][quantity.term]
    if quantity.kind == "unpaid":
        return presence(np.setdiff1d(everywhere, term.where))
    if term.kind == "states":
        atoms = np.full(len(term.where), ONE) if term.atoms is None else term.atoms
        return chain.observable(term.where, atoms, term.weight)
    if term.atoms is not None:
        where = term.where
        return chain.observable(moves.source[where], term.atoms, moves.factor[where] * term.weight)
    return flow(term.where, term.weight)
