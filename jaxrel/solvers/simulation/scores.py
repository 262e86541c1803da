"""The score of a history: the derivative of its log-likelihood by each parameter.

The mean of a result times the score is the derivative of the result's mean (Glynn, 1990). Every
draw adds its share, so one run gives the derivatives by all the parameters.
"""

import jax.numpy as jnp

from jaxrel.solvers.simulation.procedure import Memory, Scalar
from jaxrel.solvers.simulation.state import Now, array, value_of
from jaxrel.solvers.simulation.tables import Count, Features, Slope, Slot, rows_of


class Score:
    settled = array(float, "parameters")  # without the clocks that still run
    whole = array(float, "parameters")  # with them, for one report


def add_score(slot: Scalar, by_value: Scalar, into: Memory = Score.settled) -> None:
    for slope in rows_of(Slot.first_slope, slot):
        change = Slope.value[slope * Count.segments.value + Now.segment.value]
        into[Slope.parameter[slope]] += jnp.where(change == 0, 0.0, by_value * change)


def add_choice(features: Features, slot: Scalar) -> None:
    """For an outcome whose probability is a multiple of this slot's value."""
    if features.scores:
        add_score(slot, 1 / value_of(slot))
