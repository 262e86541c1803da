"""The tables that a chain is made of."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]
Mask = NDArray[np.bool_]
TIME = "(time)"  # no parameter can have this name
WRITTEN_TIME = "t"  # as a file has it
ONE = 0  # the index of the atom whose value is 1


class Transitions(NamedTuple):
    """Transition k goes from source[k] to target[k] at the rate factor[k] * atoms[atom[k]]."""

    source: Indices
    target: Indices
    atom: Indices
    factor: Reals
    event: Indices  # into MarkovChain.events, or -1

    def picked(self, which: Indices | Mask) -> "Transitions":
        return Transitions._make(column[which] for column in self)

    def followed_by(self, others: "Transitions") -> "Transitions":
        return Transitions._make(map(np.concatenate, zip(self, others)))


class StateValues(NamedTuple):
    """State state[k] has the value factor[k] * atoms[atom[k]]. Those of one state add up."""

    state: Indices
    atom: Indices
    factor: Reals


class RewardTerm(NamedTuple):
    """Pays weight[k] * atoms[atom] in state or on transition where[k], or on elapsed time."""

    kind: Literal["states", "transitions", "elapsed"]
    atom: int
    where: Indices
    weight: Reals
    phase: int | None = None  # if it is paid in that one alone
    # For an amount that changes with the time: each place's own atom, times any rate there.
    atoms: Indices | None = None


class ByPhase(NamedTuple):
    """What differs between the phases, beside the parameters. Each has a row for each phase."""

    is_up: Mask  # by state
    occurs: Mask | None = None  # by transition; or they all do
