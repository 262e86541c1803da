"""What a history counts, and how that becomes its row of results.

A counter has a level, which is integrated over time, and may be bumped by events. Payments turn
counters into outputs. At each look the row gets every output, and its product with the score.
"""

import jax.numpy as jnp

from jaxrel.solvers.simulation import clocks
from jaxrel.solvers.simulation.procedure import Memory, Scalar, span, when
from jaxrel.solvers.simulation.scores import Score
from jaxrel.solvers.simulation.state import Now, array, cell, fill, value_of
from jaxrel.solvers.simulation.tables import (
    AT_A_LOOK,
    BY_A_PROBE,
    ELAPSED,
    ELAPSED_MOMENT,
    NONE,
    OVER_TIME,
    ROOT,
    Count,
    Features,
    Setting,
    Total,
    rows_of,
)

EVENTS, ENDING, FIRST_OUTPUT = range(3)  # of the row; outputs go by look, output and derivative
ROW = Memory(float, "result")


class Tally:
    level, total, since = (array(float, "counters") for _ in range(3))
    weighted_time = cell(float)
    earned = array(float, "outputs")  # since the last look
    look = cell(int)  # the next one
    # Bumps wait until the weight of their event is known.
    bumped, bump_size, bump_count = array(int, "bumps"), array(float, "bumps"), cell(int)


def forget() -> None:
    for memory in (Tally.total, Tally.since, Tally.earned):
        fill(memory, 0.0)
    Tally.weighted_time.value = 0.0


def pass_time(until: Scalar, weight: Scalar, is_root: Scalar) -> None:
    """The time itself is known, so the root counts it alone; unless a failure ends it."""
    now = Now.time.value
    Now.time.value = until = jnp.maximum(until, now)
    Tally.weighted_time.value += weight * (until - now)
    elapsed = jnp.where(Setting.until_failure.value != 0, weight, is_root) * (until - now)
    Tally.total[ELAPSED] += elapsed
    Tally.total[ELAPSED_MOMENT] += elapsed * (until + now) / 2


def _times(factor: Scalar, amount: Scalar) -> Scalar:
    """Nothing stays nothing, though it last for ever."""
    return jnp.where(factor == 0, 0.0, factor * amount)


def shift_level(counter: Scalar, change: Scalar) -> None:
    passed = Tally.weighted_time.value - Tally.since[counter]
    Tally.total[counter] += _times(Tally.level[counter], passed)
    Tally.since[counter] = Tally.weighted_time.value
    Tally.level[counter] += change


def bump(counter: Scalar, size: Scalar = 1.0) -> None:
    with when(counter != NONE):
        place = Tally.bump_count.value
        Tally.bumped[place], Tally.bump_size[place] = counter, size
        Tally.bump_count.value = place + 1


def count_bumps(weight: Scalar) -> None:
    for place in span(0, Tally.bump_count.value):
        Tally.total[Tally.bumped[place]] += weight * Tally.bump_size[place]
    Tally.bump_count.value = 0


def pay_totals(is_probe: Scalar) -> None:
    """At the amounts of this segment."""
    for counter in span(0, Count.counters.value):
        shift_level(counter, 0.0)
    for row in rows_of(Total.first, jnp.where(is_probe, BY_A_PROBE, OVER_TIME)):
        amount = value_of(Total.slot[row])
        Tally.earned[Total.output[row]] += _times(amount, Tally.total[Total.counter[row]])
    fill(Tally.total, 0.0)


def pay_levels(weight: Scalar, is_root: Scalar) -> None:
    for row in rows_of(Total.first, AT_A_LOOK):
        counter = Total.counter[row]
        level = jnp.where(counter == ELAPSED, is_root, weight * Tally.level[counter])
        Tally.earned[Total.output[row]] += level * value_of(Total.slot[row])


def report(features: Features, is_root: Scalar, is_last: Scalar) -> None:
    """A root that ends early leaves its score at all the looks that remain."""
    if features.scores:
        with when(Count.parameters.value > 0):
            clocks.add_running_scores(features)
    look = Tally.look.value
    for output in span(0, Count.outputs.value):
        with when(Tally.earned[output] != 0):
            _add_to_row(features, look, output, Tally.earned[output])
            Tally.earned[output] = 0.0
    with when(is_root):
        for later in span(look, jnp.where(is_last, Count.looks.value, look + 1)):
            _add_to_row(features, later, ROOT, 1.0)


def _add_to_row(features: Features, look: Scalar, output: Scalar, amount: Scalar) -> None:
    place = FIRST_OUTPUT + (look * Count.outputs.value + output) * (1 + Count.parameters.value)
    ROW[place] += amount
    if features.scores:
        for parameter in span(0, Count.parameters.value):
            ROW[place + 1 + parameter] += amount * Score.whole[parameter]
