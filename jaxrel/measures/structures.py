"""Which readings a structure of blocks supplies exactly. No approximation takes their place."""

from collections.abc import Iterable, Iterator

from jaxrel.limits import MOST_SQUARED_IN_PHASES
from jaxrel.measures.chains import NO_REPEAT, against_change
from jaxrel.measures.readings import (
    EACH_STATE,
    EARNED,
    FAILURES,
    FAILURES_BY_MODE,
    LONG_RUN,
    MISSION,
    SPREADS,
    SURVIVAL,
    UNDETECTED_FAILURES,
    Quantity,
    Question,
    Reading,
)
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import names_in
from jaxrel.model.structures.changing import ask_the_same
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Structure
from jaxrel.model.unfolding.stages import with_stages

NO_STATES = "a structure has no states. jaxrel.importance and jaxrel.cut_sets tell what fails it"
_INSTEAD = (
    "Availability, failure_frequency and mut are exact; and expected_failures is an upper bound "
    "on unreliability, for a system that starts up"
)


def why_not(plant: Plant, question: Question, readings: Iterable[Reading]) -> str:
    """Empty if the structure supplies all these readings."""
    return next((x for reading in readings for x in _objections(plant, question, reading)), "")


def _objections(plant: Plant, question: Question, reading: Reading) -> Iterator[str]:
    quantity = reading.quantity
    if quantity in (EACH_STATE, FAILURES_BY_MODE):
        yield NO_STATES
    elif question == SPREADS:
        yield "the spread between histories is exact only for a chain, and this is a structure"
    elif question.until_failure and quantity.reward:
        yield "a structure's rewards do not stop at its failure. Use cumulative_R or steady_R"
    elif question.until_failure:
        yield from _against_survival(plant, question, reading)
    elif question == LONG_RUN and plant.timeline and not plant.timeline.repeats:
        yield NO_REPEAT
    elif plant.structure.pauses:
        yield (
            "with fail_while_down: false its groups depend on each other, and make too many "
            "states. Reliability and mean times do not depend on that"
        )
    else:
        is_settled, is_integrated = question == LONG_RUN, reading.kind == "total"
        yield from _against_payments(plant.structure, question, quantity.reward)
        for structure, counts_failures in _structures_read(plant.structure, quantity):
            is_judged = any(leaf.is_judged_by_phase for leaf in structure.chains)
            if counts_failures and (is_judged or not ask_the_same(plant.written)):
                yield (
                    "a change of phase can fail it at an instant, which no block's rate tells. Use "
                    "unavailability, or describe it by its states or as components"
                )
            yield from _against_leaves(structure, question)
            for leaf in structure.leaves:
                for reason in _against(structure, leaf, is_settled, is_integrated, counts_failures):
                    yield f"{structure.name_of(leaf)} {reason}"


def structure_for(plant: Plant, question: Question, reading: Reading) -> Structure:
    """The one that gives this reading."""
    if question == MISSION:
        assert not isinstance(plant.mission, str)
        return plant.mission.lost_in if reading.kind == "by phase" else plant.mission.lost
    if question.until_failure:
        return (plant.survival if question.timed else plant.mean_life).structure or plant.structure
    return plant.structure


def _against_leaves(structure: Structure, question: Question) -> Iterator[str]:
    for leaf in structure.chains:
        for reason in against_change(leaf.model, question, ()):
            yield f"in {structure.name_of(leaf)}, {reason}"
        is_cycling = question == LONG_RUN and leaf.model.timeline and cycles_together(structure)
        if is_cycling and with_stages(leaf.model).size > MOST_SQUARED_IN_PHASES:
            yield f"{structure.name_of(leaf)} has over {MOST_SQUARED_IN_PHASES} states in a phase"


def _against_payments(whole: Structure, question: Question, reward: str) -> Iterator[str]:
    for amount, payer, what, *_ in whole.rewards.get(reward, ()):
        if question == LONG_RUN and TIME in names_in(amount):
            yield (
                "in the long run, a structure takes no amount in the time t, nor one for its own "
                "failure that changes by phase. Use cumulative_R"
            )
        if isinstance(payer, Submodel):
            yield from against_change(payer.model, question, [what])


def _structures_read(whole: Structure, quantity: Quantity) -> list[tuple[Structure, bool]]:
    """Each with whether its failures are counted."""
    if not quantity.reward:
        return [(whole, quantity in (FAILURES, UNDETECTED_FAILURES))]
    return [
        (x.payer or whole, x.reward == "failure" and quantity.kind == EARNED)
        for x in whole.rewards[quantity.reward]
        if x.reward != "elapsed" and not isinstance(x.payer, Submodel)
    ]


def cycles_together(structure: Structure) -> bool:
    """Whether the long run must be averaged after the blocks are combined, and not before."""
    cycling = sum(count for leaf, count in structure.leaves.items() if leaf.cycles)
    return cycling > 1 or any(leaf.cycles for leaf in structure.formulas)


def never_repaired(structure: Structure) -> list[str]:
    return [structure.name_of(x) for x in structure.leaves if x.is_lasting and not x.is_static]


def units_in_step(structure: Structure, without_rates: bool = False) -> int:
    chains = sum(structure.leaves[x] for x in structure.chains if x.keeps_step(without_rates))
    return chains + sum(bool(leaf.cycles) for leaf in structure.formulas)


def _against(
    structure: Structure, leaf: Leaf, is_settled: bool, is_integrated: bool, counts_failures: bool
) -> Iterator[str]:
    if isinstance(leaf, Formula):
        if is_settled and leaf.settled is None:
            yield "is a formula in the time, with no known limit. Use unavailability at given times"
        if counts_failures and (
            leaf.failing is None or not (leaf.is_lasting or structure.is_coherent)
        ):
            yield "gives a probability, but no rates of failure and repair. Use unavailability"
        return
    if leaf.model.hazards and (is_settled or not leaf.is_lasting):
        yield "has hazards, which end its life with no state or repair. Use reliability or mttf"
    if is_settled and not leaf.cycles and leaf.keeps_step() and units_in_step(structure) > 1:
        yield (
            "is timed by fixed durations alone, so it may keep step with another block for ever. "
            "Use unavailability at given times, or give one of its durations some spread"
        )
    if is_integrated and leaf.has_unlisted_instants:
        yield "starts a fixed duration at time 0, so it jumps. Use unavailability at given times"
    failing, mending = (x[leaf.fixed_rings].any() for x in leaf.crossings)
    is_at_instants = leaf.cycles and (not is_settled or cycles_together(structure))
    if counts_failures and is_at_instants and (failing or (mending and not structure.is_coherent)):
        yield "can fail the system at fixed instants, which no rate tells. Use unavailability"


def _against_survival(plant: Plant, question: Question, reading: Reading) -> Iterator[str]:
    if question == MISSION:
        mission = plant.mission
        yield from (
            [mission] if isinstance(mission, str) else _against_leaves(mission.lost, SURVIVAL)
        )
        return
    structure, why_none = plant.survival if question.timed else plant.mean_life
    if structure is None:
        yield f"{why_none}. {_INSTEAD}"
        return
    yield from _against_leaves(structure, question)
    for leaf in structure.leaves:
        if reading.kind == "hazard" and isinstance(leaf, Formula) and leaf.failing is None:
            yield f"the life of {structure.name_of(leaf)} has no density. Use unreliability"
        is_integrated = not question.timed and only_chain(structure) is None
        if is_integrated and isinstance(leaf, Submodel) and leaf.has_unlisted_instants:
            yield (
                f"{structure.name_of(leaf)} starts a fixed duration at time 0, so its reliability "
                "has jumps. Use reliability at given times"
            )


def only_chain(structure: Structure) -> Submodel | None:
    """The one unit that a lasting structure consists of, if that has mean times of its own."""
    if structure.leaves.total() != 1 or not structure.chains:
        return None
    [leaf] = structure.chains
    return None if leaf.model.first_ring is not None or leaf.model.hazards else leaf
