"""Which readings a simulation supplies."""

from collections.abc import Iterator, Sequence

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.chains import NO_REPEAT
from jaxrel.measures.formulas import readings_of
from jaxrel.measures.readings import (
    EACH_STATE,
    FAILURES_BY_MODE,
    LONG_RUN,
    SPREADS,
    Question,
    Reading,
)
from jaxrel.measures.structures import NO_STATES
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import names_behind, names_in
from jaxrel.model.model import Model
from jaxrel.model.structures.leaves import Unsolved

NO_LONG_RUN = (
    "its values go on changing with the time t, so it has no long run. Use a measure over time, or "
    "write a cycle as repeated phases"
)


def why_not_simulated(model: Model, question: Question, readings: Sequence[Reading]) -> str:
    """Empty if it supplies them all."""
    return next(_objections(model, question, readings), "")


def _objections(model: Model, question: Question, readings: Sequence[Reading]) -> Iterator[str]:
    quantities = {reading.quantity for reading in readings}
    if not model.conserves_probability:
        yield "its stated outflows need not conserve probability, so it has no histories"
    if not model.chain and quantities & {EACH_STATE, FAILURES_BY_MODE}:
        yield NO_STATES
    if model.chain and FAILURES_BY_MODE in quantities and model.chain.is_up.all():
        yield "it has no down state"
    if question == LONG_RUN and model.timeline and not model.timeline.repeats:
        yield NO_REPEAT
    if question == LONG_RUN and _ages(model):
        yield NO_LONG_RUN
    if structure := model.structure_alone:
        for leaf in structure.formulas:
            if not (leaf.is_static or leaf.life or leaf.process or isinstance(leaf, Unsolved)):
                yield f"{structure.name_of(leaf)} gives a probability at each time, but no history"


def has_quantiles(measure: Measure) -> bool:
    """Whether a single history has a value of it. A long run or a rate at an instant has none."""
    for part in measure.solved_as:
        is_rate = part.family == "instant_R" and part.unit != "1"
        is_of_many = any(x.kind in ("hazard", "spread") for x in readings_of(part))
        if part.question in (LONG_RUN, SPREADS) or is_rate or is_of_many:
            return False
    return True


def _ages(model: Model) -> bool:
    if model.chain:
        return model.chain.ages()
    assert model.plant is not None
    if components := model.plant.components:
        rates = (x for group in components.system.groups for x in group.expressions)
        return TIME in names_behind(rates, model.definitions)
    chains = model.plant.written[0].chains
    return any(x.model.ages() or any(TIME in names_in(y) for y in x.arguments) for x in chains)
