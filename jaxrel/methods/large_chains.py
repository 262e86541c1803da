"""The methods for a chain of over 1,000 states, chosen from its shape before any work."""

from typing import Literal

from jaxrel.methods.long_run.discounted import Discounted
from jaxrel.methods.long_run.frontal import MOST_FRONT_OPERATIONS, Frontal
from jaxrel.methods.long_run.germs import OneSided
from jaxrel.methods.method import Method
from jaxrel.methods.over_time.uniformisation import (
    BriefUniformisation,
    Uniformisation,
    UniformisationAlone,
)
from jaxrel.methods.problem import Problem
from jaxrel.methods.sparse.long_run import Balancing
from jaxrel.methods.sparse.over_time import Stepping

# Who asks: a sweep on the CPU; one on a device, which the host would leave idle; or a caller who
# may differentiate twice, which the host cannot.
Caller = Literal["cpu", "device", "tracer"]

_MOST_COMPILED_STATES = 100_000  # the chain is a constant of the program, and slow to compile
_MOST_BRIEF_STATES = 20_000  # beyond this, SciPy's steps are as fast as XLA's
_MOST_DEVICE_OPERATIONS = 1e10  # a second or so


class LargeChain:
    """Its methods, compiled and on the host. Their order depends on who asks."""

    def __init__(self, problem: Problem) -> None:
        self._size = problem.chain.graph.size
        self._is_timed = problem.question.timed
        self._brief = BriefUniformisation(problem) if self._is_timed else None
        self._host = Stepping(problem) if self._is_timed else Balancing(problem)
        self._compiled = _uniformisations(problem) if self._is_timed else _eliminations(problem)

    def methods(self, caller: Caller) -> list[Method]:
        host, compiled = self._host, self._compiled
        if self._brief:
            if caller == "cpu":
                return [self._brief, host] if self._size <= _MOST_BRIEF_STATES else [host]
            return [*compiled, host] if self._size <= _MOST_COMPILED_STATES else [host]
        most = {
            "cpu": host.cost(0).operations,
            "device": _MOST_DEVICE_OPERATIONS,
            "tracer": MOST_FRONT_OPERATIONS,
        }
        is_cheap = bool(compiled) and compiled[0].cost(0).operations <= most[caller]
        if is_cheap and self._size <= _MOST_COMPILED_STATES:
            return [*compiled, host]
        return [host, *compiled]


def _uniformisations(problem: Problem) -> list[Method]:
    return [Uniformisation(problem), UniformisationAlone(problem)]


def _eliminations(problem: Problem) -> list[Method]:
    frontal, germs, discounted = Frontal(problem), OneSided(problem), Discounted(problem)
    second = germs if germs.applies else discounted
    return [method for method in (frontal, second) if frontal.applies and method.applies]
