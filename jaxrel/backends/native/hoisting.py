"""Work that is the same in every turn of a loop is done once, before it.

An integral over time gains most: each of its panels would solve the blocks' whole periods anew.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.native.dataflow import ZERO, Loop, Nodes, Step, Steps


def hoisted(steps: Steps, size: int) -> Steps:
    """For a program of so many nodes."""
    result: Steps = []
    for item in steps:
        if isinstance(item, Loop):
            body = hoisted(item.body, size)
            if not _is_branch(item):
                varies = np.zeros(size, dtype=bool)
                varies[item.carried] = True
                for nodes in _made_by(item.test):
                    varies[nodes] = True
                fixed, body = _split(body, varies)
                result += fixed
            item = Loop(item.carried, item.initial, item.test, item.goes_on, body, item.following)
        result.append(item)
    return result


def _is_branch(loop: Loop) -> bool:
    """It ends after one turn, and its work may never be needed."""
    return bool((loop.following[loop.carried == loop.goes_on] == ZERO).any())


def _split(body: Steps, varies: NDArray[np.bool_]) -> tuple[Steps, Steps]:
    """What reads no node that varies, and the rest. It marks what that rest makes."""
    fixed: Steps = []
    rest: Steps = []
    for item in body:
        if isinstance(item, Loop) or item.is_whole:
            is_moving = any(varies[nodes].any() for nodes in _read_by([item]))
            (rest if is_moving else fixed).append(item)
            for nodes in _made_by([item]):
                varies[nodes] = is_moving
        else:
            moves = varies[item.results] = np.any([varies[x] for x in item.arguments], axis=0)
            for part, own in ((fixed, ~moves), (rest, moves)):
                if own.any():
                    arguments = tuple(x[own] for x in item.arguments)
                    part.append(Step(item.operation, item.results[own], arguments))
    return fixed, rest


def _read_by(steps: Steps) -> Iterator[Nodes]:
    for item in steps:
        if isinstance(item, Loop):
            yield from (item.initial, item.goes_on, item.following)
            yield from _read_by([*item.test, *item.body])
        else:
            yield from item.arguments


def _made_by(steps: Steps) -> Iterator[Nodes]:
    return (item.carried if isinstance(item, Loop) else item.results for item in steps)
