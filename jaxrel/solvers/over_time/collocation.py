"""One step of a chain whose rates change with the time, by collocation at Radau's nodes.

The distribution over the step is the polynomial of degree 8 that meets p' = p Q(t) at 8 nodes, the
last of which ends the step. That method has order 15, keeps order 8 in stiff chains, and damps
whatever is too fast for the step (Radau IIA; Hairer and Wanner, 1996). No node lies at the step's
start, so a rate may be infinite there.

The nodes' equations are coupled. They are solved by sweeps of deferred correction, node after node,
with the lower triangle that Weiser (2015) takes from the LU factors of the method's matrix. Each
node then needs only the resolvent of its own generator, whose elimination subtracts nothing. So a
state keeps its digits however rare it is.

Arrays have the nodes first and the batch last.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre
from numpy.typing import NDArray

STAGES = 8
SWEEPS = 24  # for any real decay rate, they leave at most 1e-10 of the first guess's error
# The next Legendre term counts a little, in case the last one vanishes by symmetry.
_NEXT_TERM_SHARE = 0.02
_CORRECTION_WEIGHT = 100.0  # the sweeps' error is in the result in full, and the last term is not

Reals = NDArray[np.float64]
Resolvent = Callable[[Array], Array]  # x -> x (I - step Q)^-1


def _lower_factor(matrix: Reals) -> Reals:
    upper = matrix.T.copy()
    for k in range(len(upper)):
        upper[k + 1 :] -= np.outer(upper[k + 1 :, k] / upper[k, k], upper[k])
    return np.triu(upper).T


_ROOTS = np.r_[np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)[:-1], 1.0]
NODES = (_ROOTS + 1) / 2
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_ROOTS, STAGES - 1))
_INTEGRAL_TERMS = legendre.legint(_TO_LEGENDRE, lbnd=-1) / 2
_RUNNING = legendre.legvander(_ROOTS, STAGES) @ _INTEGRAL_TERMS  # row k integrates up to node k
_LOWER = _lower_factor(_RUNNING)
_LAST_TERMS = _INTEGRAL_TERMS[-2:] * np.array([[_NEXT_TERM_SHARE], [1.0]])
_AT_START = legendre.legvander(-1.0, STAGES - 1) @ _TO_LEGENDRE
SHARES = np.diag(_LOWER)  # of the step, in each node's resolvent


class Integral(NamedTuple):
    """Over one step."""

    value: Array
    doubts: Array  # signed terms on the first axis, whose sizes add up to an estimate of the error


def _combined(weights: Reals, by_node: Array) -> Array:
    """A product with a matrix, written so that native code keeps a long vector whole."""
    return jnp.sum(weights.reshape(*weights.shape, *(1,) * (by_node.ndim - 1)) * by_node, axis=1)


def collocated(resolvents: Sequence[Resolvent], start: Array) -> tuple[Array, Integral]:
    """The distribution at each node; and that at the step's end, with its doubts."""

    def sweep(_: Array, before: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        known = start + _combined(_RUNNING - _LOWER, before[0])
        changes: list[Array] = []
        found = []
        for k, resolvent in enumerate(resolvents):
            given = sum((_LOWER[k, j] * change for j, change in enumerate(changes)), known[k])
            found.append(resolvent(given))
            changes.append((found[k] - given) * (1 / SHARES[k]))
        return jnp.stack(changes), jnp.stack(found), found[-1] - before[1][-1]

    zeros = jnp.zeros((STAGES, *start.shape))
    changes, found, correction = jax.lax.fori_loop(0, SWEEPS, sweep, (zeros, zeros, zeros[0]))
    doubts = [_combined(_LAST_TERMS, changes), _CORRECTION_WEIGHT * correction[None]]
    return found, Integral(found[-1], jnp.concatenate(doubts))


def integrated(by_node: Array) -> Integral:
    """Over a step of length 1."""
    return Integral(_combined(_RUNNING[-1:], by_node)[0], _combined(_LAST_TERMS, by_node))


def at_start(by_node: Array) -> Array:
    """What a smooth function with these values is at the step's start."""
    return _combined(_AT_START, by_node)[0]
