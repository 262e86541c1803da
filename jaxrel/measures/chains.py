"""Which readings one chain supplies exactly."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxrel.errors import listing
from jaxrel.limits import MOST_STATES_FOR_SPREADS
from jaxrel.measures.readings import FAILURES_BY_MODE, LONG_RUN, SPREADS, Question, Reading
from jaxrel.model.markov_chain import MarkovChain

NO_REPEAT = (
    "its phases are one mission, which has no long run. Use mission_reliability or a measure over "
    "time, or set repeat_phases: true"
)


def why_not_of_chain(chain: MarkovChain, question: Question, readings: Sequence[Reading]) -> str:
    """Empty if it supplies them all."""
    is_general = any(law.is_general for law in chain.durations.values())
    if chain.hazards and is_general and not question.timed:
        return "with hazards, mean times take only phase-type durations. Use an Erlang law"
    if not chain.conserves_probability and question == LONG_RUN:
        return (
            "its stated outflows need not conserve probability, so it has no long-run "
            "distribution. Use a measure over time"
        )
    if question == SPREADS and (reason := _against_spreads(chain)):
        return reason
    if any(x.quantity == FAILURES_BY_MODE for x in readings) and chain.is_up.all():
        return "it has no down state"
    return next(against_change(chain, question, [x.quantity.reward for x in readings]), "")


def _against_spreads(chain: MarkovChain) -> str:
    is_general = any(law.is_general for law in chain.durations.values())
    if is_general or chain.timeline or chain.is_timed.any() or not chain.conserves_probability:
        return "the spread between histories is exact only for a chain with constant rates"
    if chain.size > MOST_STATES_FOR_SPREADS:
        return f"the spread between histories is exact up to {MOST_STATES_FOR_SPREADS:,} states"
    return ""


def against_change(chain: MarkovChain, question: Question, rewards: Sequence[str]) -> Iterator[str]:
    """What its phases, or the time in its rates and in these rewards, rule out."""
    amounts = [x.atom for name in rewards for x in chain.reward_terms.get(name, ())]
    rates_change, pay_changes = chain.ages(), chain.ages(np.array(amounts, dtype=np.int64))
    general = [event for event, law in chain.durations.items() if law.is_general]
    if question == LONG_RUN and (rates_change or pay_changes):
        yield (
            f"its {'rates go' if rates_change else 'reward goes'} on changing with the time t, so "
            "it has no long run. Use a measure over time, or write a cycle as repeated phases"
        )
    if question == LONG_RUN and chain.timeline and not chain.timeline.repeats:
        yield NO_REPEAT
    if general and (rates_change or pay_changes or chain.timeline):
        yield (
            f"no exact method follows the general law of {listing(general)} through "
            f"{'phases' if chain.timeline else 'values in the time t'}. Use an Erlang law"
        )
