"""Invert a Laplace transform by its Fourier series, with estimates of the error.

The series is cut off smoothly, which converges faster than any power where the function is smooth.
At a kink the error is a series in 1 / terms, and Richardson's rule removes it. Both come from the
same terms, so each result takes whichever of the two has converged further.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TERM_COUNTS = (256, 4096, 65536)
# The series has period 4t, so it adds f(5t) * exp(-4 * _DAMPING), and multiplies rounding by
# exp(_DAMPING).
_DAMPING = 10.0
_ROUNDING = 3e-16
_MOST_TILT = 128


class Inverse(NamedTuple):
    value: Array
    rivals: tuple[Array, ...]  # each differs from the value by one kind of possible error


def frequencies(terms: int, time: Array, tilt: Array) -> Array:
    return (_DAMPING - tilt + 0.5j * np.pi * np.arange(terms)) / time


def best_tilt(log_transform: Callable[[Array], Array], time: Array) -> Array:
    """About -log f(t), for a falling f: tilted by that, a tiny value keeps its digits.

    It minimises log F(-tilt / t) - tilt, which is convex, and NaN beyond F's first pole.
    """

    def halve(k: Array, tilt: Array) -> Array:
        trial = tilt + _MOST_TILT * 0.5 ** (k + 1)
        before, at = jax.vmap(log_transform)(-jnp.stack([trial - 1, trial]) / time)
        return jnp.where(at - before < 1, trial, tilt)

    tilt: Array = jax.lax.fori_loop(0, int(np.log2(_MOST_TILT)), halve, jnp.zeros(()))
    return tilt


def inverse(transform: Array, time: Array, tilt: Array) -> Inverse:
    """From the transform at `frequencies`, along the first axis."""
    count = len(transform)
    k = np.arange(count)
    phase = np.array([1, 1j, -1, -1j])[k % 4] * np.where(k == 0, 0.5, 1.0)
    terms = jnp.einsum("k,k...->k...", phase, transform) * jnp.exp(_DAMPING - tilt) / (2 * time)
    reach = k / (count / np.array([1, 1.5, 2, 3, 4]))[:, None]
    window = np.exp(-40 * reach**10)
    sums = jnp.tensordot(window, terms.real, 1)
    # A jump at t leaves its mark here; the series itself would settle on the jump's middle.
    edges = jnp.tensordot(window * reach, terms.imag, 1)

    def extrapolated(values: Array, first: int) -> Array:
        steps = np.array([1, 1.5, 2, 3, 4])[first : first + 4]
        return jnp.tensordot(
            np.linalg.inv(np.vander(steps, increasing=True))[0], values[first : first + 4], 1
        )

    finer, coarser = extrapolated(sums, 0), extrapolated(sums, 1)
    plain_gap = jnp.maximum(jnp.abs(sums[0] - sums[1]), jnp.abs(sums[0] - sums[2]) / 100)
    is_smooth = plain_gap <= jnp.abs(finer - coarser)
    value = jnp.where(is_smooth, sums[0], finer)
    # Where the sum has converged, an error of order 1 / terms would be twice this gap.
    rival = jnp.where(is_smooth, value + 3 * (sums[1] - sums[0]), coarser)
    jump = jnp.where(is_smooth, 3 * edges[0] - 2 * edges[1], extrapolated(edges, 0))

    fixed = jax.lax.stop_gradient((terms, value, edges[0]))
    rounding = _ROUNDING * jnp.tensordot(window[0], jnp.abs(fixed[0]), 1)
    growth = -0.5 * np.pi * count * fixed[2] / jnp.where(fixed[1] == 0, 1.0, fixed[1]) + _DAMPING
    folded = jnp.abs(fixed[1]) * jnp.exp(np.log(5) * jnp.clip(growth, 0, 100) - 4 * _DAMPING)
    return Inverse(
        value, (rival, value + jump, value + rounding + jnp.where(is_smooth, folded, 0.0))
    )
