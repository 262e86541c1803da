"""Two special functions as procedures. JAX's own work out every branch, or loop over arrays."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax.lax import lgamma

from jaxrel.solvers.simulation.procedure import Local, Scalar, as_long_as, when

# Wichura (1988), algorithm AS 241: a numerator and a denominator for each range, highest power
# first. They hold to about 1e-16.
_CENTRE = (
    (
        *(2509.0809287301226727, 33430.575583588128105, 67265.770927008700853),
        *(45921.953931549871457, 13731.693765509461125, 1971.5909503065514427),
        *(133.14166789178437745, 3.387132872796366608),
    ),
    (
        *(5226.495278852854561, 28729.085735721942674, 39307.89580009271061),
        *(21213.794301586595867, 5394.1960214247511077, 687.1870074920579083),
        *(42.313330701600911252, 1.0),
    ),
)
_NEAR = (
    (
        *(7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177),
        *(1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055),
        *(4.6303378461565452959, 1.42343711074968357734),
    ),
    (
        *(1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966),
        *(0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494),
        *(2.05319162663775882187, 1.0),
    ),
)
_FAR = (
    (
        *(2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386),
        *(0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358),
        *(5.4637849111641143699, 6.6579046435011037772),
    ),
    (
        *(2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5),
        *(7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531),
        *(0.59983220655588793769, 1.0),
    ),
)
_NEGLIGIBLE = 1e-16
_MOST_TERMS = 1e5  # both expansions need some ten times the root of the shape


def _rational(x: Scalar, coefficients: Sequence[Sequence[float]]) -> Scalar:
    top, bottom = 0.0, 0.0
    for above, below in zip(*coefficients):
        top, bottom = top * x + above, bottom * x + below
    return top / bottom


def normal_score_beyond(exposure: Scalar) -> Scalar:
    """The score that a standard normal variable exceeds with the probability exp(-exposure)."""
    offset = 0.5 - jnp.exp(-exposure)
    score = Local(offset * _rational(0.180625 - offset * offset, _CENTRE))
    with when(abs(offset) > 0.425):
        depth = jnp.sqrt(jnp.where(offset > 0, exposure, -jnp.log(-jnp.expm1(-exposure))))
        size = jnp.where(depth <= 5, _rational(depth - 1.6, _NEAR), _rational(depth - 5, _FAR))
        score.value = jnp.where(offset > 0, size, -size)
    return score.value


def gamma_exposure(shape: Scalar, x: Scalar) -> Scalar:
    """Minus the logarithm of the upper incomplete gamma ratio: by the series of the lower one
    below the mode, and by Legendre's continued fraction above it (DLMF 8.7.1 and 8.9.2)."""
    log_front = shape * jnp.log(x) - x - lgamma(shape)
    found, count = Local(0.0), Local(0.0)
    with when(x < shape + 1):
        term, total = Local(1 / shape), Local(1 / shape)
        for _ in as_long_as(
            lambda: (term.value > _NEGLIGIBLE * total.value) & (count.value < _MOST_TERMS)
        ):
            count.value += 1
            term.value *= x / (shape + count.value)
            total.value += term.value
        found.value = -jnp.log1p(-total.value * jnp.exp(log_front))
    with when(x >= shape + 1):
        # Lentz's method keeps the ratios of successive numerators and denominators.
        upper, lower = Local(1e300), Local(1 / (x + 1 - shape))
        fraction, change = Local(lower.value), Local(0.0)
        for _ in as_long_as(
            lambda: (abs(change.value - 1) > 4 * _NEGLIGIBLE) & (count.value < _MOST_TERMS)
        ):
            count.value = k = count.value + 1
            above, beside = k * (shape - k), x + 1 - shape + 2 * k
            upper.value = beside + above / upper.value
            lower.value = 1 / (beside + above * lower.value)
            change.value = upper.value * lower.value
            fraction.value *= change.value
        found.value = -log_front - jnp.log(fraction.value)
    return found.value
