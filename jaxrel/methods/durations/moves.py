"""A chain's transitions, by what each does to the general clock that runs where it starts."""

from dataclasses import dataclass

import numpy as np

from jaxrel.methods.chains import Chain
from jaxrel.model.chain import Indices, Mask, Reals
from jaxrel.model.markov_chain import MarkovChain


@dataclass(frozen=True, eq=False)
class Moves:
    """States are numbered as in the chain. A move that leaves the chain has a negative target."""

    source: Indices
    target: Indices
    atom: Indices
    factor: Reals
    rings: Mask  # the clock sets it off
    ticks: Indices  # or the depth of a clock within that one that does
    keeps_clock: Mask  # the clock runs on through it
    states_of: dict[int, Indices]  # by event: where its clock runs
    plain: Indices  # the states with no clock
    entries: Indices  # the states where a cycle can begin, the plain ones included

    @property
    def leaves(self) -> Mask:
        return self.target < 0

    @property
    def ends_cycle(self) -> Mask:
        return np.asarray(self.rings | (~self.keeps_clock & (self.source != self.target)))


def moves_of(model: MarkovChain, chain: Chain) -> Moves:
    every = model.transitions
    used = (chain.local[every.source] >= 0) & (every.factor != 0)
    source, target = chain.local[every.source[used]], chain.local[every.target[used]]
    ticks, event = model.tick_depths[used], every.event[used]
    rings = model.rings[used] & (ticks == 0)
    states_of = {int(x): np.unique(source[rings & (event == x)]) for x in np.unique(event[rings])}

    # A step between stages stays in the state that users see, so it restarts no clock.
    stays = model.shown[every.source[used]] == model.shown[every.target[used]]
    keeps_clock = np.zeros(len(source), dtype=bool)
    for number, states in states_of.items():
        within = ~rings & np.isin(source, states) & np.isin(target, states)
        keeps_clock |= within & stays if model.durations[model.events[number]].restart else within

    plain = np.setdiff1d(np.arange(chain.graph.size), source[rings])
    entries = np.unique(np.r_[plain, target[~keeps_clock & (target >= 0)], chain.initial.row])
    if not len(entries):  # a system that starts down still needs a state to solve
        entries = np.zeros(1, dtype=np.int64)
    atom, factor = every.atom[used], every.factor[used]
    return Moves(source, target, atom, factor, rings, ticks, keeps_clock, states_of, plain, entries)
