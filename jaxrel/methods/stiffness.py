"""How fast each point's fastest state is left, worked out on the host."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.methods.problem import Problem
from jaxrel.model.chain import Indices, Reals

_MOST_ATOMS = 64
_MOST_PATTERNS = 64


class Stiffness:
    """A launch runs as long as its stiffest point needs, so like points should share one."""

    def __init__(self, problem: Problem) -> None:
        self._model, chain = problem.model, problem.chain
        self._atoms = chain.atoms
        self.is_useful = (
            problem.question.timed
            and len(self._atoms) <= _MOST_ATOMS
            and not (self._model.functions or self._model.durations or self._model.timeline)
            and not problem.ages
        )
        if not self.is_useful:
            return
        outflows = np.zeros((chain.graph.size, len(self._atoms)))
        for states, sums in (
            (chain.graph.source[chain.rates.row], chain.rates),
            (chain.exits.row, chain.exits),
        ):
            np.add.at(outflows, (states, np.searchsorted(self._atoms, sums.atom)), sums.factor)
        self._patterns = np.unique(outflows, axis=0)
        if len(self._patterns) > _MOST_PATTERNS:  # a bound orders the points nearly as well
            self._patterns = outflows.max(axis=0, keepdims=True)

    def order(self, params: Mapping[str, Any], count: int) -> Indices:
        """By exponent and first bits: a radix sort, which leaves like points in their order."""
        leading = self._of(params, count).view(np.uint64) >> np.uint64(49)
        return np.argsort(leading.astype(np.uint16), kind="stable")

    def _of(self, params: Mapping[str, Any], count: int) -> Reals:
        scope = self._model.numpy_scope(params)
        atoms = np.stack([np.broadcast_to(scope(self._model.atoms[k]), count) for k in self._atoms])
        with np.errstate(all="ignore"):
            return np.asarray(np.einsum("sa,ap->sp", self._patterns, atoms).max(axis=0))
