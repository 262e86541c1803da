"""What measures ask of a solved chain: linear, non-negative readings of its distribution."""

from typing import Literal, NamedTuple

import numpy as np

from jaxrel.measures.chains import Chain, Observable, Sums
from jaxrel.model.model import ONE, Indices, Model


class Quantity(NamedTuple):
    kind: str
    reward: str = ""
    term: int = 0


UP, DOWN, ANY = Quantity("up"), Quantity("down"), Quantity("any")
EACH_STATE = Quantity("each state")
FAILURES = Quantity("failures")  # the rate from up states to down states
LOSS = Quantity("loss")  # of the chain's mass; the same, unless outflows are stated
FAILURES_BY_MODE = Quantity("failures by mode")


def paid(reward: str, term: int) -> Quantity:
    """How often, or for what share of the time, a reward's term is paid."""
    return Quantity("paid", reward, term)


def unpaid(reward: str, term: int) -> Quantity:
    return Quantity("unpaid", reward, term)


class Probe(NamedTuple):
    """A `level` is read at a time or in the long run; a `total` is integrated up to there.

    `scale` multiplies every level, and `residual` is the mean remaining life.
    """

    reading: Literal["level", "total", "scale", "residual"]
    quantity: Quantity = ANY


SCALE, RESIDUAL = Probe("scale"), Probe("residual")


def observable_of(model: Model, chain: Chain, quantity: Quantity) -> Observable:
    moves, everywhere = model.transitions, np.arange(len(model.states))

    def presence(states: Indices, row: Indices | None = None) -> Observable:
        ones = np.ones(len(states))
        rows = 1 if row is None else len(row)
        return chain.observable(states, np.full(len(states), ONE), ones, row, rows)

    if quantity == LOSS:
        exits = chain.exits
        return Observable(Sums(1, 0 * exits.row, exits.atom, exits.factor), exits.row)
    if quantity in (UP, DOWN):
        return presence(everywhere[model.is_up == (quantity == UP)])
    if quantity in (ANY, EACH_STATE):
        return presence(everywhere, everywhere if quantity == EACH_STATE else None)
    if quantity in (FAILURES, FAILURES_BY_MODE):
        failing = model.is_up[moves.source] & ~model.is_up[moves.target]
        flow = (moves.source[failing], moves.atom[failing], moves.factor[failing])
        if quantity == FAILURES:
            return chain.observable(*flow)
        mode = np.cumsum(~model.is_up) - 1
        return chain.observable(*flow, mode[moves.target[failing]], int((~model.is_up).sum()))
    term = model.reward_terms[quantity.reward][quantity.term]
    if quantity.kind == "unpaid":
        return presence(np.setdiff1d(everywhere, term.where))
    if term.kind == "states":
        return chain.observable(term.where, np.full(len(term.where), ONE), term.weight)
    factor = moves.factor[term.where] * term.weight
    return chain.observable(moves.source[term.where], moves.atom[term.where], factor)
