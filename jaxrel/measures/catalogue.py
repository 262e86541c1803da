"""The measures by name: what each means and which solution it is read from. No JAX here."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from jaxrel.errors import JaxrelError, listing, unknown
from jaxrel.measures.safety import demand_mode
from jaxrel.measures.structures import why_no_pfh, why_not
from jaxrel.model.laws import PHASE_TYPE
from jaxrel.model.model import Model
from jaxrel.model.structures.plant import Plant


class Question(NamedTuple):
    """Measures with the same question share one solution."""

    until_failure: bool
    timed: bool


LIFETIME, LONG_RUN = Question(True, False), Question(False, False)
SURVIVAL, TRANSIENT = Question(True, True), Question(False, True)


@dataclass(frozen=True)
class Measure:
    name: str
    question: Question
    long_name: str
    unit: Literal["1", "time", "rate", "min", "1/h", ""]
    axis: Literal["state", "mode", ""] = ""
    reward: str = ""

    @property
    def family(self) -> str:
        return self.name.removesuffix(self.reward) + "R" if self.reward else self.name

    def unit_in(self, time_unit: str) -> str:
        units = {"time": time_unit, "rate": time_unit and f"1/{time_unit}"}
        return units.get(self.unit, self.unit)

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
)
OF_SAFETY = (
    Measure("pfd_avg", LONG_RUN, "average probability of failure on demand", "1"),
    Measure("pfh", LONG_RUN, "average frequency of dangerous failure", "1/h"),
)
PER_REWARD = (
    Measure("steady_R", LONG_RUN, "long-run {} per unit of time", ""),
    Measure("lifetime_R", LIFETIME, "total {} until the first failure", ""),
    Measure("instant_R", TRANSIENT, "{} per unit of time", ""),
    Measure("state_reward_R", TRANSIENT, "{} per unit of time, from states alone", ""),
    Measure("cumulative_R", TRANSIENT, "total {} since time 0", ""),
)
COMPLEMENTS = {
    "steady_availability": "steady_unavailability",
    "availability": "unavailability",
    "interval_availability": "interval_unavailability",
    "reliability": "unreliability",
}
OF_DOWNTIME = ("pfd_avg", "steady_unavailability", "downtime_per_year", "steady_availability")
_WITH_HAZARDS = ("reliability", "unreliability", "hazard", "mttf", "ttf_std")


def measures_of(model: Model) -> dict[str, Measure]:
    for_rewards = [
        replace(m, name=m.name[:-1] + reward, long_name=m.long_name.format(reward), reward=reward)
        for reward in model.rewards
        for m in PER_REWARD
    ]
    return measures_named([*(OF_SAFETY if demand_mode(model) else ()), *for_rewards])


def measures_named(further: Iterable[Measure]) -> dict[str, Measure]:
    return {measure.name: measure for measure in (*BUILT_IN, *further)}


def refusal(model: Model, measure: Measure) -> str:
    """Why the model does not have this measure, if so."""
    if model.hazards and measure.name not in _WITH_HAZARDS:
        return (
            f"its hazards ({listing(model.hazards)}) end its life outside the chain, with no state "
            f"or repair. They enter only {listing(_WITH_HAZARDS)}"
        )
    if measure.name == "pfh" and (reason := why_no_pfh(model)):
        return reason
    if isinstance(model, Plant) and not model.size:
        return why_not(model, measure.family, measure.reward)
    is_general = any(law.kind not in PHASE_TYPE for law in model.durations.values())
    if model.hazards and is_general and not measure.question.timed:
        return "with hazards, mean times take only phase-type durations. Use an Erlang law"
    if not model.conserves_probability and measure.question == LONG_RUN:
        return (
            "its stated outflows need not conserve probability, so it has no long-run "
            "distribution. Use a measure over time"
        )
    return "it has no down state" if measure.axis == "mode" and model.is_up.all() else ""


def find_measure(model: Model, name: str) -> Measure:
    measures = measures_of(model)
    if not isinstance(name, str) or name not in measures:
        if name in (x.name for x in OF_SAFETY):
            raise JaxrelError(
                f"{model.name} has no {name}, as it is no safety function. If it is one, add "
                "`safety: low_demand` or `safety: high_demand` to its file."
            )
        raise JaxrelError(unknown("measure", name, measures))
    if reason := refusal(model, measures[name]):
        raise JaxrelError(f"{model.name} has no {name}: {reason}.")
    return measures[name]
