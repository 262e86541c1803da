"""Find the reachable states of a system from its rules."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_STATES

State = TypeVar("State", bound=Hashable)
Move = TypeVar("Move")


class TooManyStatesError(JaxrelError):
    pass


def explore(
    start: State,
    moves_from: Callable[[State], Iterable[tuple[State, Move]]],
    most: int = MOST_STATES,
) -> tuple[list[State], list[tuple[int, int, Move]]]:
    """The states in breadth-first order, and each move between their numbers."""
    states, number_of, moves = [start], {start: 0}, []
    for source, state in enumerate(states):
        for target, move in moves_from(state):
            if target not in number_of:
                number_of[target] = len(states)
                states.append(target)
            moves.append((source, number_of[target], move))
        if len(states) > most:
            raise TooManyStatesError(
                f"the model has more than {most:,} states; jaxrel is made for up to "
                "20,000. Use smaller constants, or merge identical parts."
            )
    return states, moves
