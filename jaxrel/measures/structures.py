"""Which measures a structure of blocks has exactly. No approximation takes their names."""

from collections.abc import Iterator

from jaxrel.model.model import Model
from jaxrel.model.structures.leaves import Formula, Leaf, Submodel
from jaxrel.model.structures.plant import Plant
from jaxrel.model.structures.structure import Structure
from jaxrel.model.units.names import hours_in

UNTIL_FAILURE = ("mttf", "ttf_std", "reliability", "unreliability", "hazard")
OF_FREQUENCY = ("failure_frequency", "mut", "mdt", "mtbf", "pfh")
OVER_INTERVAL = ("interval_availability", "interval_unavailability", "expected_failures")
_OF_DOWNTIME = ("downtime_per_year", "pfd_avg")
_INSTEAD = (
    "Availability, failure_frequency and mut are exact; and expected_failures is an upper bound "
    "on unreliability, for a system that starts up"
)


def why_not(plant: Plant, family: str, reward: str) -> str:
    """`family` is a measure's name, with R in place of any reward's."""
    if family in ("probability", "steady_probability", "failure_mode_probability"):
        return "a structure has no states. jaxrel.importance and jaxrel.cut_sets tell what fails it"
    if family == "lifetime_R":
        return "a structure's rewards do not stop at its failure. Use cumulative_R or steady_R"
    if family in UNTIL_FAILURE:
        return next(_against_survival(plant, family), "")
    if plant.structure.pauses:
        return (
            "with fail_while_down: false its groups depend on each other, and make too many "
            "states. Reliability and mean times do not depend on that"
        )
    is_settled = family.startswith("steady_") or family in (*OF_FREQUENCY, *_OF_DOWNTIME)
    is_integrated = family in (*OVER_INTERVAL, "cumulative_R")
    wanted = [(plant.structure, family in (*OF_FREQUENCY, "expected_failures"))]
    if reward:
        terms = (x for x in plant.structure.rewards[reward] if x.reward != "elapsed")
        wanted = [
            (x.payer or plant.structure, x.reward == "failure" and family != "state_reward_R")
            for x in terms
            if not isinstance(x.payer, Submodel)
        ]
    reasons = (
        f"{structure.name_of(leaf)} {reason}"
        for structure, counts_failures in wanted
        for leaf in structure.leaves
        for reason in _against(structure, leaf, is_settled, is_integrated, counts_failures)
    )
    return next(reasons, "")


def why_no_pfh(model: Model) -> str:
    """It counts the failures that stay hidden, so the model must tell which those are."""
    chains, has_tested_events = [model], False
    if isinstance(model, Plant) and not model.size:
        if not model.structure.is_coherent:
            return "a repair can fail it, which IEC 61508-6 does not provide for"
        chains = [leaf.model for leaf in model.structure.chains]
        has_tested_events = any(leaf.cycles for leaf in model.structure.formulas)
    if hours_in(model.time_unit) is None:
        return f"it is per hour, and '{model.time_unit}' cannot be converted"
    counts = [chain.undetected for chain in chains if chain.undetected is not None]
    if len(counts) < len(chains):
        return "listed states do not tell which failures are detected. Use components"
    if not has_tested_events and not any(x.any() for x in counts):
        return "no group has a hidden_failure, and a detected `failure` trips the plant"
    return ""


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


def _against_survival(plant: Plant, family: str) -> Iterator[str]:
    structure, why_none = plant.mean_life if family in ("mttf", "ttf_std") else plant.survival
    if structure is None:
        yield f"{why_none}. {_INSTEAD}"
        return
    for leaf in structure.leaves:
        if family == "hazard" and isinstance(leaf, Formula) and leaf.failing is None:
            yield f"the life of {structure.name_of(leaf)} has no density. Use unreliability"
        is_integrated = family in ("mttf", "ttf_std") and only_chain(structure) is None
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
