"""The readings of each question, from the means of what its histories report.

Arrays are (look, row, batch). The same code serves the means, their derivatives, and single
histories.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.readings import (
    DOWN,
    FAILURES,
    FAILURES_BY_MODE,
    LIFETIME,
    LONG_RUN,
    MISSION,
    SURVIVAL,
    TRANSIENT,
    UP,
    Quantity,
    Question,
    Reading,
)
from jaxrel.methods.simulation.outputs import LIVED, LIVED_MOMENT, Figure
from jaxrel.model.chain import Reals

LOST = Figure(DOWN, False)  # until the first failure, the level of DOWN is paid once, at its end
WINDOW = Figure(Quantity("window"), False)  # its length; no history reports it


def figures_for(
    question: Question, readings: Iterable[Reading], only_read: bool = False
) -> list[Figure]:
    """Unless `only_read`, failures are always among them, as they tell whether to split."""
    found = [LOST] if question.until_failure else []
    for kind, quantity in readings:
        quantity = DOWN if quantity == UP else quantity
        if question == LIFETIME:
            found += [Figure(LIVED, True), *[Figure(LIVED_MOMENT, True)] * (kind == "spread")]
            found += [Figure(quantity, quantity != FAILURES_BY_MODE)] * (quantity != DOWN)
        elif kind in ("exceedance", "deviation"):
            found += [Figure(quantity, True), _with_form(Reading(kind, quantity))]
        elif kind == "hazard":
            found.append(Figure(FAILURES, False))
        elif not question.until_failure:
            found.append(Figure(quantity, question == LONG_RUN or kind == "total"))
    if not only_read and not any(x.quantity in (DOWN, FAILURES) for x in found):
        found.append(Figure(DOWN, question == LONG_RUN or any(x.is_total for x in found)))
    return list(dict.fromkeys(found))


def _with_form(reading: Reading) -> Figure:
    return Figure(
        reading.quantity, False, "square" if reading.kind == "deviation" else "exceedance"
    )


def gathered(question: Question, figure: Figure, reported: Reals, window: float) -> Reals:
    """From what was reported at each look to what `read` takes. This is linear.

    A life has two looks: what came before the window, and what came within it. A mission has
    its total after its phases, as that may be the same in all histories though no phase is."""
    if question == LONG_RUN:
        return np.asarray(reported[1:].sum(axis=0, keepdims=True) / window)
    if question == LIFETIME:
        return np.stack([reported[0], reported[1:].sum(axis=0)])
    if question == MISSION:
        return np.concatenate([reported, reported.sum(axis=0, keepdims=True)])
    if figure.is_total or (question == SURVIVAL and figure == LOST):
        return np.cumsum(reported, axis=0)
    return reported


def read(
    question: Question, figures: Mapping[Figure, Array], times: Any, reading: Reading
) -> Array:
    kind, quantity = reading
    if question == LIFETIME:
        return _of_a_life(figures, reading)
    if kind == "hazard":
        return figures[Figure(FAILURES, False)] / (1 - figures[LOST])
    if kind == "exceedance":
        return figures[_with_form(reading)]
    if kind == "deviation":
        variance = figures[_with_form(reading)] - figures[Figure(quantity, True)] ** 2
        has_begun = times > 0
        deviation = jnp.sqrt(jnp.where(has_begun, abs(variance), 1.0))
        return jnp.where(has_begun, deviation / jnp.where(has_begun, times, 1.0), 0.0)
    if quantity == UP:
        rest = (times if kind == "total" else 1.0) - read(
            question, figures, times, Reading(kind, DOWN)
        )
        return rest - jax.lax.stop_gradient(
            jnp.minimum(rest, 0.0)
        )  # rounding may leave less than 0
    if question == MISSION and kind == "by phase":
        return jnp.swapaxes(figures[LOST][:-1], 0, 1)
    if question == MISSION:
        return figures[LOST][-1:]
    if question == TRANSIENT and kind == "start":  # only a look at time 0 needs it
        return figures.get(Figure(quantity, False), jnp.zeros((1, 1, 1)))
    return figures[Figure(quantity, question == LONG_RUN or kind == "total")]


def _of_a_life(figures: Mapping[Figure, Array], reading: Reading) -> Array:
    """Once the hazard has settled, each further window loses the same share of the survivors. So
    the rest of a total is a geometric series. Lives that are followed to their end leave none."""
    earlier, within = figures[LOST][:1], figures[LOST][1:]
    has_rest = (figures[WINDOW][:1] > 0) & (earlier < 1)
    windows = jnp.where(has_rest, (1 - earlier) / jnp.where(has_rest, within, 1.0), 0.0)

    def total(figure: Figure) -> Array:
        return figures[figure][:1] + figures[figure][1:] * windows

    life = total(Figure(LIVED, True))
    if reading.kind == "spread":
        delays = figures[WINDOW][:1] * windows * (windows - 1)
        moment = total(Figure(LIVED_MOMENT, True)) + figures[Figure(LIVED, True)][1:] * delays
        variance = 2 * moment - life**2
        return jnp.where(jnp.isinf(life), life, jnp.sqrt(jnp.maximum(variance, 1e-300)))
    if reading.quantity == UP:
        return life
    return total(Figure(reading.quantity, reading.quantity != FAILURES_BY_MODE))
