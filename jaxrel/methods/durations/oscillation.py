"""How many terms a Fourier series needs, so that it cannot miss an oscillation.

Cycles of nearly one length keep the measures swinging. A series that ends below the swing's
frequency converges, smoothly and wrongly, to the mean. A swing is a pole of the transform near the
imaginary axis, and that needs a loop of cycles whose transform has a modulus near 1 there. So
either no such loop is left beyond the series' end, or the series must reach the first few
harmonics; its own error estimates then see the rest.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.durations.transforms import Transforms
from jaxrel.solvers.durations.resolvent import occupation

_NARROW = 0.3  # a cv; a wider law damps a swing by exp(-2 pi^2 cv^2) = 1/6 in each cycle
_TERMS_PER_CYCLE = 16  # a harmonic lies every 4 terms, so this takes in three of them
_OCTAVES = 40  # that are searched, upwards from the series' end
# A swing is dead once it has fallen by exp(-20). Twice that is asked of the slow steps of a loop,
# which take at least half of its time.
_DECAY = 40.0
_MOST_GROWTH = 2.0  # a step this long fits only 20 times, which any series resolves


def is_narrow(transforms: Transforms) -> Array:
    return jnp.array([x.spread < _NARROW * x.typical for x in transforms.clocks], dtype=bool)


def needed_terms(
    transforms: Transforms,
    time: Array,
    span: Array,
    tilt: Array,
    terms: Array | int,
    counted: Array,
) -> Array:
    """For a series over `span`, which would otherwise have `terms`. The rings of the `counted`
    clock are at known places, so they alone need only their own spacing resolved."""
    narrow = is_narrow(transforms)
    apart = jnp.stack([jnp.zeros_like(narrow), counted, narrow | counted])
    by_any, by_uncounted, by_unknown = _swings(transforms, time, span, tilt, terms, apart)
    typical = jnp.array([clock.typical for clock in transforms.clocks])
    spacing = jnp.where(
        by_uncounted | transforms.embedding.chooses_between_clocks,
        _finest_spacing(transforms, narrow | counted),
        jnp.where(counted, typical, 0.0).sum(),
    )
    return jnp.where(by_unknown, jnp.inf, jnp.where(by_any, _TERMS_PER_CYCLE * span / spacing, 0))


def _swings(
    transforms: Transforms, time: Array, span: Array, tilt: Array, terms: Array | int, apart: Array
) -> Array:
    """For each row of `apart`: whether a swing may last without those clocks' rings."""
    size = transforms.embedding.size
    # The window is flat over half of the terms.
    angles = 0.25 * np.pi * terms / span * 2.0 ** np.arange(_OCTAVES)
    line = (1 - jnp.maximum(tilt, 0)) / span
    s = jnp.r_[1 / span, 2 / span, line + 1j * angles]
    spent, rung = (x[:, 0] for x in transforms.pairs_at(s, time))

    def swings(apart: Array) -> Array:
        cycles = jax.vmap(transforms.cycles, (0, 0, 0, None))(s, spent, rung, apart)
        moduli = jnp.abs(cycles.endings / cycles.totals[..., None])
        lengths = span * jnp.log(jnp.where(moduli[1] > 0, moduli[0] / moduli[1], 1.0))
        # Quick steps alone cannot turn the phase full circle, so they get no growth.
        is_quick = angles[:, None, None] * lengths < np.pi / size
        growth = jnp.where(is_quick, 0.0, jnp.minimum(_DECAY * lengths / span, _MOST_GROWTH))
        return ~jax.vmap(_dies_out)(moduli[2:] * jnp.exp(growth)).all()

    return jax.vmap(swings)(apart)


def _dies_out(matrix: Array) -> Array:
    """Whether the spectral radius of a matrix with no negative entry is below 1."""
    ones = jnp.ones(len(matrix))
    return occupation(matrix, 1 - matrix.sum(axis=1), ones, ones)[1].all()


def _finest_spacing(transforms: Transforms, included: Array) -> Array:
    """The shortest duration; or, where they mix freely, their greatest common divisor."""
    if not transforms.embedding.chooses_between_clocks:
        typical = jnp.array([clock.typical for clock in transforms.clocks])
        return jnp.where(included, typical, jnp.inf).min(initial=jnp.inf)
    divisor = jnp.zeros(())
    for clock, is_included in zip(transforms.clocks, included):
        blur = clock.spread + 1e-9 * clock.typical
        divisor = jnp.where(is_included, _common_divisor(divisor, clock.typical, blur), divisor)
    return divisor


def _common_divisor(a: Array, b: Array, blur: Array) -> Array:
    def remainders(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        larger, smaller = pair
        return smaller, jnp.abs(larger - jnp.round(larger / smaller) * smaller)

    pair = (jnp.maximum(a, b), jnp.minimum(a, b))
    divisor: Array = jax.lax.while_loop(lambda x: x[1] > blur, remainders, pair)[0]
    return divisor
