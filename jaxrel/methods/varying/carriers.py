"""Take a distribution through one piece: by squaring if its rates are constant, or else in steps.

All arguments and results are jets, with the batch axis last.
"""

from abc import ABC, abstractmethod

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.method import Cost
from jaxrel.methods.over_time.squaring import Squaring
from jaxrel.methods.varying.pieces import Piece
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.jets import Jet, with_value
from jaxrel.solvers.over_time.stepping import Reached


class Carrier(ABC):
    """For one piece."""

    def __init__(self, piece: Piece) -> None:
        self.piece = piece

    @abstractmethod
    def cost(self, times: int) -> Cost: ...

    @abstractmethod
    def carry(self, atoms: Jet, vector: Jet, begin: Jet, spans: Jet, parameters: Array) -> Reached:
        """From the time `begin` (batch,), over each of the `spans` (times, batch). `parameters` are
        those that the derivatives are taken by."""


class Squared(Carrier):
    """It has the accuracy of a chain without phases."""

    def __init__(self, piece: Piece) -> None:
        super().__init__(piece)
        self._squaring = Squaring(piece.problem, piece.totals or piece.levels[:1])
        self._squaring.is_conditional = False

    def cost(self, times: int) -> Cost:
        return self._squaring.cost(times)

    def carry(self, atoms: Jet, vector: Jet, begin: Jet, spans: Jet, parameters: Array) -> Reached:
        def solved(*given: Array) -> tuple[tuple[Array, Array], Array]:
            found = self._squaring.propagated(*given)
            return (found.shape, found.totals), found.settled

        # By the time itself, a derivative would be a difference of fast flows. A longer span is the
        # same as a quicker pace, so one more direction takes that, and keeps its digits.
        more, lengths = min(len(atoms) - 1, 1), spans[0]
        is_empty = lengths == 0
        at = (atoms[0], vector[0], lengths, jnp.ones(()))
        stretching = (0 * atoms[0], 0 * vector[0], jnp.where(is_empty, 1.0, 0.0), at[-1])
        own = (atoms[1:], vector[1:], jnp.zeros_like(spans[1:]), jnp.zeros(len(atoms) - 1))
        tangents = [jnp.concatenate([x, y[None][:more]]) for x, y in zip(own, stretching)]
        jets, settled = jets_of(solved, at, tangents, has_notes=True)
        stretch = with_value(spans / jnp.where(is_empty, 1.0, lengths), 0.0)[:, :, None]
        vectors, totals = (x[:-1] + stretch * x[-1] if more else x for x in jets)
        reason = jnp.where(settled, Reason.NONE.value, Reason.OUT_OF_RANGE.value)
        return Reached(vectors, totals, jnp.broadcast_to(reason, lengths.shape))
