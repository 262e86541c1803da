"""Whether to factorise a chain or to iterate, from its shape alone.

Times are in nanoseconds, fitted to SuperLU and SciPy on grids, queues and clusters of 1e4 to 2e5
states. Only their ratios matter.
"""

from dataclasses import dataclass

_FIRST_ITERATIONS, _FURTHER_ITERATIONS = 300, 15  # typical of one solution, and of a like one
_MOST_FILL = 2e8  # entries of the factors: some 2.4 GB
_MOST_NANOSECONDS = 3e11  # five minutes


@dataclass(frozen=True)
class Costs:
    """The predicted time and memory of each way, for one chain."""

    states: int
    edges: int
    width: int  # of the front, which is about the largest dense block of the factors
    solutions: int = 1

    @property
    def _fill(self) -> float:
        return self.states * self.width / 2

    @property
    def _direct(self) -> float:
        return 2 * self.width**3 + self._fill * (50 + 8 * self.solutions)

    @property
    def _iteration(self) -> float:
        return 5 * (self.states + self.edges) + 5e4

    @property
    def _iterative(self) -> float:
        return self._iteration * (_FIRST_ITERATIONS + _FURTHER_ITERATIONS * self.solutions)

    @property
    def allows_direct(self) -> bool:
        return self._fill <= _MOST_FILL and self._direct <= _MOST_NANOSECONDS

    @property
    def prefers_direct(self) -> bool:
        return self.allows_direct and self._direct <= self._iterative

    def regrets(self, iterations: int) -> bool:
        """Whether these have cost more than the factors would have."""
        return self.allows_direct and iterations * self._iteration > self._direct

    @property
    def operations(self) -> float:
        """Those of a dense front that would take as long."""
        solving = self._direct if self.prefers_direct else self._iterative
        return 2 * (solving + 40 * self._iteration + 1e7)

    @property
    def floats(self) -> float:
        return 25 * (self.states + self.edges) + 2 * self._fill * self.prefers_direct
