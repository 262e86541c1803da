"""Find the reachable states one by one, where they are no columns of numbers."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from jaxrel.errors import JaxrelError

State = TypeVar("State", bound=Hashable)
Move = TypeVar("Move")


class TooManyStatesError(JaxrelError):
    pass


def too_many_states(most: int) -> TooManyStatesError:
    return TooManyStatesError(
        f"the model has more than {most:,} states. Use smaller constants, merge identical parts, "
        "or describe the parts that are independent as blocks."
    )


def explore(
    start: State,
    moves_from: Callable[[State], Iterable[tuple[State, Move]]],
    most: int,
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
            raise too_many_states(most)
    return states, moves
