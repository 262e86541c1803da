"""The measures by name: what each means and which solution it is read from. No JAX here."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from jaxrel.measures.readings import (
    LIFETIME,
    LONG_RUN,
    MISSION,
    PROPERTY,
    SPREADS,
    SURVIVAL,
    TRANSIENT,
    Question,
)
from jaxrel.measures.safety import demand_mode
from jaxrel.model.builder import DISCOUNTED, Account
from jaxrel.model.chain import TIME
from jaxrel.model.expressions import Expression, call, names_in
from jaxrel.model.model import Model
from jaxrel.model.structures.structure import SEQUENCE, Structure
from jaxrel.model.structures.throughput import AT_LEVEL, LOST, level_name
from jaxrel.model.units.names import hours_in


@dataclass(frozen=True)
class Measure:
    """An entry of the catalogue, which `formulas` defines; or a user's expression in such."""

    name: str
    question: Question
    long_name: str
    unit: Literal["1", "time", "rate", "min", "1/h", ""]
    axis: Literal["state", "mode", "phase", "level", "sequence", ""] = ""
    reward: str = ""
    expression: Expression | None = None  # in parameters, TIME, and the `key` of each of its parts
    parts: tuple["Measure", ...] = ()
    formula: str = ""  # the family of its reward's formula, if its name does not tell that
    currency: str = ""  # its unit is then this, or this per unit of time
    levels: tuple[float, ...] = ()  # the study's, if those are its axis
    rewards: tuple[str, ...] = ()  # one for each row, if those are its axis

    def at_levels(self, levels: Iterable[float]) -> "Measure":
        if self.axis != "level":
            return self
        return replace(
            self, levels=(*levels,), parts=tuple(x.at_levels(levels) for x in self.parts)
        )

    @property
    def key(self) -> str:
        """Its name in an expression, where no parameter can be mistaken for it."""
        return f"[{self.name}]"

    @property
    def solved_as(self) -> tuple["Measure", ...]:
        return (self,) if self.expression is None else self.parts

    @property
    def family(self) -> str:
        return self.formula or (
            self.name.removesuffix(self.reward) + "R" if self.reward else self.name
        )

    def unit_in(self, time_unit: str) -> str:
        units = {"time": time_unit, "rate": time_unit and f"1/{time_unit}"}
        if self.currency:
            return self.currency + f"/{time_unit or 'h'}" * (self.unit == "rate")
        return units.get(self.unit, self.unit)

    def unit_of_targets(self, time_unit: str) -> str | None:
        """None for an expression that has no unit, as a target's own could not be converted."""
        if self.currency:
            return None
        return self.unit_in(time_unit or "h") if self.unit or self.expression is None else None

    @property
    def dims(self) -> tuple[str, ...]:
        return ("time",) * self.question.timed + (self.axis,) * bool(self.axis)


BUILT_IN = (
    Measure("mttf", LIFETIME, "mean time to failure", "time"),
    Measure("ttf_std", LIFETIME, "standard deviation of the time to failure", "time"),
    Measure("failure_mode_probability", LIFETIME, "probability of the failure mode", "1", "mode"),
    Measure("steady_availability", LONG_RUN, "long-run availability", "1"),
    Measure("steady_unavailability", LONG_RUN, "long-run unavailability", "1"),
    Measure("downtime_per_year", LONG_RUN, "downtime per year", "min"),
    Measure("steady_probability", LONG_RUN, "long-run state probability", "1", "state"),
    Measure("failure_frequency", LONG_RUN, "long-run failure frequency", "rate"),
    Measure("mut", LONG_RUN, "mean up time", "time"),
    Measure("mdt", LONG_RUN, "mean down time", "time"),
    Measure("mtbf", LONG_RUN, "mean time between failures", "time"),
    Measure("reliability", SURVIVAL, "reliability", "1"),
    Measure("unreliability", SURVIVAL, "unreliability", "1"),
    Measure("hazard", SURVIVAL, "hazard rate", "rate"),
    Measure("availability", TRANSIENT, "availability", "1"),
    Measure("unavailability", TRANSIENT, "unavailability", "1"),
    Measure("probability", TRANSIENT, "state probability", "1", "state"),
    Measure("interval_availability", TRANSIENT, "mean availability since time 0", "1"),
    Measure("interval_unavailability", TRANSIENT, "mean unavailability since time 0", "1"),
    Measure("expected_failures", TRANSIENT, "expected number of failures", "1"),
    Measure(
        "downtime_exceedance", SPREADS, "probability of more downtime than the level", "1", "level"
    ),
    Measure(
        "interval_availability_std",
        SPREADS,
        "standard deviation of the availability since time 0",
        "1",
    ),
)
OF_SAFETY = (
    Measure("pfd_avg", LONG_RUN, "average probability of failure on demand", "1"),
    Measure("pfh", LONG_RUN, "average frequency of dangerous failure", "1/h"),
)
OF_MISSIONS = (
    Measure("mission_reliability", MISSION, "probability of completing the mission", "1"),
    Measure("mission_unreliability", MISSION, "probability of losing the mission", "1"),
    Measure("phase_unreliability", MISSION, "probability of the loss in the phase", "1", "phase"),
)
SPURIOUS_TRIPS = Measure("spurious_trip_rate", LONG_RUN, "rate of spurious trips", "1/h")
OF_SEQUENCES = Measure(
    "sequence_probability", LONG_RUN, "probability of the sequence", "1", "sequence"
)
PER_REWARD = (
    Measure("steady_R", LONG_RUN, "long-run {} per unit of time", ""),
    Measure("lifetime_R", LIFETIME, "total {} until the first failure", ""),
    Measure("instant_R", TRANSIENT, "{} per unit of time", ""),
    Measure("state_reward_R", TRANSIENT, "{} per unit of time, from states alone", ""),
    Measure("cumulative_R", TRANSIENT, "total {} since time 0", ""),
)
_DEVIATION = Measure(
    "cumulative_R_std", SPREADS, "standard deviation of the total {} since time 0", ""
)
OF_PRODUCTION = tuple(
    Measure(name, question, long_name, "1", reward=LOST, formula=name)
    for name, question, long_name in (
        ("production_availability", LONG_RUN, "long-run production availability"),
        ("production_unavailability", LONG_RUN, "long-run share of the production that is lost"),
        ("interval_production_availability", TRANSIENT, "production availability since time 0"),
        (
            "interval_production_unavailability",
            TRANSIENT,
            "share of the production lost since time 0",
        ),
    )
)
COMPLEMENTS = {
    "production_availability": "production_unavailability",
    "interval_production_availability": "interval_production_unavailability",
    "steady_availability": "steady_unavailability",
    "availability": "unavailability",
    "interval_availability": "interval_unavailability",
    "reliability": "unreliability",
    "mission_reliability": "mission_unreliability",
}
OF_DOWNTIME = ("pfd_avg", "steady_unavailability", "downtime_per_year", "steady_availability")
_PER_LABEL = (
    Measure("steady_R", LONG_RUN, "long-run probability of {}", "1"),
    Measure("instant_R", TRANSIENT, "probability of {}", "1"),
    Measure("cumulative_R", TRANSIENT, "time spent in {} since time 0", "time"),
)


def solved_together(measures: Iterable[Measure]) -> list[tuple[Measure, ...]]:
    """The groups that share a solution. A user's expression counts as the measures in it."""
    groups: dict[Question, list[Measure]] = {}
    for part in dict.fromkeys(part for measure in measures for part in measure.solved_as):
        groups.setdefault(part.question, []).append(part)
    return [tuple(group) for group in groups.values()]


def measures_of(model: Model) -> dict[str, Measure]:
    """The catalogue's measures for this model, though it may yet refuse some."""
    labels = model.chain.labelled if model.chain else {}
    of_safety = {x.name: x for x in OF_SAFETY if demand_mode(model)}
    of_missions = {x.name: x for x in OF_MISSIONS if model.timeline}
    found = measures_for(model.rewards, labels) | of_safety | of_missions
    for name, account in model.accounts.items():
        found |= {x.name: x for x in _of_account(name, account)}
    if (structure := model.structure_alone) and structure.sequences:
        found[OF_SEQUENCES.name] = _of_sequences(structure)
    if (trips := model.equipment.trip_rate) is not None:
        per_hour = call("/", trips, float(hours_in(model.time_unit) or 1))
        found[SPURIOUS_TRIPS.name] = replace(SPURIOUS_TRIPS, expression=per_hour)
    for name, stated in model.properties.items():
        unit: Literal["1", ""] = "1" if stated.is_probability else ""
        found[name] = Measure(name, PROPERTY, f"property {name}", unit)
    return {x.name: x for x in _of_output(model)} | found


def _of_sequences(structure: Structure) -> Measure:
    """It is over time if anything in the event tree is."""
    rewards = tuple(SEQUENCE + name for name in structure.sequences)
    terms = [term for name in rewards for term in structure.rewards[name]]
    is_timed = any(TIME in names_in(x.amount) or (x.payer and not x.payer.is_static) for x in terms)
    return replace(OF_SEQUENCES, question=TRANSIENT if is_timed else LONG_RUN, rewards=rewards)


def _of_output(model: Model) -> Iterator[Measure]:
    if output := model.equipment.output:
        yield from OF_PRODUCTION
        for level in map(level_name, [Fraction(0), *output.levels]):
            words = f"an output of {level.replace('_', '.')}%"
            for x in _PER_LABEL:
                name, long_name = f"{x.name[:-1]}output_{level}", x.long_name.format(words)
                yield replace(
                    x, name=name, long_name=long_name, reward=AT_LEVEL + level, formula=x.name
                )


def _of_account(name: str, account: Account) -> Iterator[Measure]:
    """A total with a first cost is an expression in the total of the terms."""
    own = [replace(x, formula=y.name) for x, y in zip(_for_each([name], PER_REWARD), PER_REWARD)]
    if account.is_discounted:
        long_name = f"present value of the {name} since time 0"
        own.append(
            replace(
                own[-1], name=f"discounted_{name}", long_name=long_name, reward=DISCOUNTED + name
            )
        )
    if account.unit:
        yield replace(_deviation_of(name), currency=account.unit)
    for measure in own:
        is_total = measure.formula in ("lifetime_R", "cumulative_R")
        if account.unit:
            measure = replace(measure, currency=account.unit, unit="" if is_total else "rate")
        if is_total and account.initial != 0.0:
            terms = replace(measure, name=f"{measure.name} after time 0")
            measure = replace(
                measure, expression=call("+", account.initial, terms.key), parts=(terms,)
            )
        yield measure


def measures_for(rewards: Collection[str], labels: Iterable[str] = ()) -> dict[str, Measure]:
    """A label gives way to a reward or a built-in measure of the same name."""
    found = {x.name: x for x in (*BUILT_IN, *_for_each(rewards, PER_REWARD))}
    of_labels = _for_each([x for x in labels if x not in rewards], _PER_LABEL)
    further = (*of_labels, *map(_deviation_of, rewards))
    return found | {x.name: x for x in further if x.name not in found}


def _deviation_of(reward: str) -> Measure:
    name, long_name = f"cumulative_{reward}_std", _DEVIATION.long_name.format(reward)
    return replace(
        _DEVIATION, name=name, long_name=long_name, reward=reward, formula=_DEVIATION.name
    )


def _for_each(names: Iterable[str], patterns: Collection[Measure]) -> list[Measure]:
    return [
        replace(x, name=x.name[:-1] + name, long_name=x.long_name.format(name), reward=name)
        for name in names
        for x in patterns
    ]
