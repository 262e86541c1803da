"""Why a model lacks a measure. That follows from what the measure reads, never from its name."""

from jaxrel.errors import SIMULATE_INSTEAD, listing
from jaxrel.measures.catalogue import BUILT_IN, Measure
from jaxrel.measures.chains import why_not_of_chain
from jaxrel.measures.formulas import readings_of
from jaxrel.measures.readings import (
    DOWN,
    PROPERTY,
    UNDETECTED_FAILURES,
    UP,
    is_defined,
)
from jaxrel.measures.simulated import why_not_simulated
from jaxrel.measures.structures import why_not
from jaxrel.model.markov_chain import HIDDEN_FAILURES
from jaxrel.model.model import Model
from jaxrel.model.units.names import hours_in


def refusal(model: Model, measure: Measure, is_simulated: bool = False) -> str:
    """Empty if the model has this measure of the catalogue."""
    if measure.question == PROPERTY:
        return "a property is solved exactly, so leave out simulate" * is_simulated
    if model.sequences and not measure.rewards:
        return (
            "it is an event tree. Use sequence_probability, or name a gate or a sequence with top"
        )
    if model.sequences and is_simulated:
        return "an event tree is solved exactly. To simulate one sequence, name it with top"
    readings, question = readings_of(measure), measure.question
    if reason := _why_undefined(model, measure):
        return reason
    against_simulation = why_not_simulated(model, question, readings)
    if is_simulated:
        return against_simulation
    if model.why_not_exact:
        return against_simulation or f"{model.why_not_exact.rstrip('.')}. {SIMULATE_INSTEAD}"
    if model.chain:
        reason = why_not_of_chain(model.chain, question, readings)
    else:
        assert model.plant is not None
        reason = why_not(model.plant, question, readings)
    return reason if against_simulation or not reason else f"{reason}. {SIMULATE_INSTEAD}"


def _why_undefined(model: Model, measure: Measure) -> str:
    readings, question = readings_of(measure), measure.question
    for reading in (x for x in readings if not is_defined(question, x)):
        return f"no method supplies the {reading.kind} of '{reading.quantity.kind}' for it"
    if model.hazards and not _is_of_the_life_alone(measure):
        return (
            f"its hazards ({listing(model.hazards)}) end its life outside the chain, with no state "
            "or repair. They enter only "
            f"{listing(x.name for x in BUILT_IN if _is_of_the_life_alone(x))}"
        )
    if measure.unit == "1/h" and hours_in(model.time_unit) is None:
        return f"it is per hour, and '{model.time_unit}' cannot be converted"
    counts_hidden = any(x.quantity == UNDETECTED_FAILURES for x in readings)
    return _why_no_undetected_failures(model) if counts_hidden else ""


def _is_of_the_life_alone(measure: Measure) -> bool:
    quantities = {reading.quantity for reading in readings_of(measure)}
    return measure.question.until_failure and quantities <= {UP, DOWN}


def _why_no_undetected_failures(model: Model) -> str:
    """The model must tell which failures stay hidden."""
    chains, has_tested_events = [model.chain] if model.chain else [], False
    if any("test_duration" in item.inputs for item in model.equipment.items.values()):
        return "IEC 61508-6 gives no PFH for channels that are bypassed. Leave out test_duration"
    if structure := model.structure_alone:
        if not structure.is_coherent:
            return "a repair can fail it, which IEC 61508-6 does not provide for"
        chains = [leaf.model for leaf in structure.chains]
        has_tested_events = any(leaf.cycles for leaf in structure.formulas)
        has_tested_events |= bool(model.why_not_exact) and model.is_tested
    counts = [x.counters[HIDDEN_FAILURES] for x in chains if HIDDEN_FAILURES in x.counters]
    if len(counts) < len(chains):
        return "listed states do not tell which failures are detected. Use components"
    if not has_tested_events and not any(x.any() for x in counts):
        return "no group has a hidden_failure, and a detected `failure` trips the plant"
    return ""
