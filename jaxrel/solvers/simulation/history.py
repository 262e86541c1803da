"""One history: from event to event, until its last look or, if that is asked, its first failure.

Each turn of the loop finishes the last event, and then begins the next thing that happens: a ring,
the end of a segment of time, or a look. With rare failures it may be a trial (see `splitting`).
The rate of events at a look comes from probes: each possible event is tried in a branch, and what
it counts is weighted by its rate.
"""

from functools import cache, partial

import jax.numpy as jnp

from jaxrel.solvers.simulation import branches, clocks, events, splitting, tallies
from jaxrel.solvers.simulation.branches import MOST_SET_ASIDE, Branch, Stack
from jaxrel.solvers.simulation.clocks import Clocks
from jaxrel.solvers.simulation.logic import Logic
from jaxrel.solvers.simulation.procedure import (
    Local,
    Procedure,
    Scalar,
    as_long_as,
    recorded,
    span,
    when,
)
from jaxrel.solvers.simulation.random_numbers import keyed
from jaxrel.solvers.simulation.scores import Score
from jaxrel.solvers.simulation.splitting import Candidates
from jaxrel.solvers.simulation.state import Now, cell, fill, spare_number
from jaxrel.solvers.simulation.tables import (
    NONE,
    Clock,
    Count,
    Ending,
    Features,
    Look,
    Segment,
    Setting,
    Watch,
)
from jaxrel.solvers.simulation.tallies import ENDING, EVENTS, ROW, Tally

SAME_INSTANT = 1 + 1e-10  # an event this close to a look comes before it
_AS_GOOD_AS_OVER = 1e-3  # of a duration; what is left of one that ends together with another
_MOST_AT_ONE_INSTANT = 1000  # events, for each clock
_MOST_PROBES = 32  # at one look; of more candidates, a systematic sample is taken
_END, _RING, _BOUNDARY, _LOOK, _LEAD, _TRIAL, _PROBE = range(7)


class _Turn:
    """These belong to the loop, and to no one branch."""

    action, clock, outcome = cell(int), cell(int), cell(int)
    count, at_this_instant, births = cell(int), cell(int), cell(int)
    ending, goes_on, branch_is_over = cell(int), cell(bool), cell(bool)
    fertility = cell(float)  # the share of the births that the last event must give


@cache
def procedure_for(features: Features) -> Procedure:
    return recorded(partial(_history, features))


def _history(features: Features, number: Scalar) -> None:
    _start(features, number)
    for _ in as_long_as(lambda: _Turn.goes_on.value):
        events.carry_out(features)
        with when(~_Turn.branch_is_over.value):
            _judge()
            if features.splits:
                _split(features)
        if features.forks:
            with when(_Turn.branch_is_over.value):
                _take_up_another(features)
        tallies.count_bumps(Branch.event_weight.value)
        _choose(features)
        _report(features)
        _act(features)
        _check_limits(features)
    ROW[EVENTS], ROW[ENDING] = _Turn.count.value, _Turn.ending.value


def _start(features: Features, number: Scalar) -> None:
    """Every cell begins at 0."""
    Now.key.value = keyed(keyed(0, Setting.seed.value), number)
    for memory in (Tally.level, Branch.was_down, *[Score.settled] * features.scores):
        fill(memory, 0)
    tallies.forget()
    Branch.is_root.value, _Turn.goes_on.value = True, True
    Branch.density.value, Branch.event_weight.value = 1.0, 1.0
    Branch.least_danger.value, Branch.rarity.value = 1.0, 1.0
    Branch.look_shift.value = Setting.latest_shift.value * spare_number()
    Branch.probes_left.value = _MOST_PROBES
    events.start(features)


def _judge() -> None:
    """Fixed durations may end together, and then only what they leave behind counts. One that has
    only just begun does not end with them, however short it is."""
    is_fixed = (_Turn.action.value == _RING) & (Clock.is_fixed[_Turn.clock.value] != 0)
    (due, following), now = clocks.next_ring(), Now.time.value
    is_over = due - now <= _AS_GOOD_AS_OVER * Clocks.ring_age[following]
    is_unfinished = is_fixed & (due <= now * SAME_INSTANT) & is_over
    with when(~is_unfinished & (Now.time.value >= Setting.prelude.value)):
        for watch in span(0, Logic.has_news.value * Count.watches.value):
            is_down = Logic.has_failed[Watch.node[watch]]
            with when(is_down != Branch.was_down[watch]):
                Branch.was_down[watch] = is_down
                tallies.shift_level(Watch.down[watch], jnp.where(is_down, 1.0, -1.0))
                with when(is_down & Branch.has_begun.value):
                    tallies.bump(Watch.failures[watch])
                    tallies.bump(jnp.where(Now.hides.value, Watch.hidden_failures[watch], NONE))
        Branch.has_begun.value, Logic.has_news.value = True, False


def _split(features: Features) -> None:
    """A trial is no branch itself, and only gives birth."""
    with when(~Branch.is_probe.value):
        Branch.earlier_density.value = before = Branch.density.value
        Branch.density.value = after = splitting.measure_density(features)
        Branch.event_weight.value = 1 / jnp.maximum(before, after)
        births = jnp.floor(_Turn.fertility.value * (after / before - 1) + spare_number())
        with when(births > 0):
            branches.set_aside(features, births, ~Branch.is_trial.value)
        _Turn.branch_is_over.value = (births > 0) | Branch.is_trial.value


def _take_up_another(features: Features) -> None:
    _Turn.branch_is_over.value = False
    with when(branches.take_up(features)):
        _begin_branch()
        low, high = Branch.earlier_density.value, Branch.density.value
        Branch.rank.value = low + spare_number() * (high - low)
    if features.splits:
        splitting.measure_density(features)


def _begin_branch() -> None:
    """It shares the past and the running clocks, and has its own luck and its own earnings."""
    _Turn.births.value += 1
    Now.key.value = keyed(Now.key.value, -1 - _Turn.births.value)
    Branch.is_root.value, Branch.is_trial.value = False, False
    tallies.forget()


def _has_failed_for_good() -> Scalar:
    return (Setting.until_failure.value != 0) & Branch.was_down[0]


def _is_outranked() -> Scalar:
    return Branch.rank.value > Branch.density.value


def _choose(features: Features) -> None:
    """Find what happens next, and let the time pass until then."""
    _Turn.action.value = _END
    with when(~(_has_failed_for_good() | _is_outranked() | Branch.is_probe.value)):
        due, _Turn.clock.value = clocks.next_ring()
        time, _Turn.action.value = Local(due), _RING

        def prefer(condition: Scalar, action: Scalar, at: Scalar) -> None:
            time.value = jnp.where(condition, at, time.value)
            _Turn.action.value = jnp.where(condition, action, _Turn.action.value)

        if features.has_segments:
            end = Now.cycle_start.value + Segment.end[Now.segment.value]
            has_look = Segment.last_look[Now.segment.value] >= Tally.look.value
            prefer(end <= due, jnp.where(has_look, _LOOK, _BOUNDARY), end)
        look = Look.time[Tally.look.value] + Branch.look_shift.value
        prefer((look * SAME_INSTANT < time.value) | (time.value == jnp.inf), _LOOK, look)
        candidate, now = Local(0), Now.time.value
        if features.splits:
            lead = splitting.start_of_lead()
            prefer((now < lead) & (lead < time.value), _LEAD, lead)
            with when((calm := time.value - now) > 0):
                wait, candidate.value = splitting.wait_for_a_trial(features, calm)
                prefer(wait < calm, _TRIAL, now + wait)
        _Turn.at_this_instant.value = jnp.where(time.value > now, 0, _Turn.at_this_instant.value)
        tallies.pass_time(time.value, 1 / Branch.density.value, Branch.is_root.value)
        if features.probes:
            with when((_Turn.action.value == _LOOK) & (Branch.probes_left.value > 0)):
                _choose_a_probe(features, candidate)
        if features.forks:
            with when(_Turn.action.value >= _TRIAL):
                _Turn.clock.value = clock = Candidates.clock[candidate.value]
                _Turn.outcome.value = outcome = Candidates.outcome[candidate.value]
                rate = splitting.true_rate(features, clock, outcome)
                _Turn.fertility.value = rate / Candidates.rate[candidate.value]


def _choose_a_probe(features: Features, candidate: Local) -> None:
    Candidates.count.value = 0
    for clock, outcome, _ in splitting.possible_events(features):
        splitting.list_candidate(clock, outcome, 1.0)
    with when(Branch.probes_left.value == _MOST_PROBES):
        Branch.probe_offset.value = spare_number()
    stride = jnp.maximum(Candidates.count.value / _MOST_PROBES, 1.0)
    place = (_MOST_PROBES - Branch.probes_left.value + Branch.probe_offset.value) * stride
    with when(place < Candidates.count.value):
        candidate.value, _Turn.action.value = place, _PROBE
        Candidates.rate[candidate.value] = 1 / stride
        Branch.probes_left.value -= 1


def _report(features: Features) -> None:
    action, is_root = _Turn.action.value, Branch.is_root.value
    with when((action == _END) | (action == _LOOK) | (action == _BOUNDARY)):
        tallies.pay_totals(Branch.is_probe.value)
        with when(action != _BOUNDARY):
            is_counted = _has_failed_for_good() & ~_is_outranked() & ~Branch.is_probe.value
            with when((action == _LOOK) | is_counted):
                tallies.pay_levels(1 / Branch.density.value, is_root)
            is_last = (action == _END) | (Tally.look.value + 1 == Count.looks.value)
            tallies.report(features, is_root, is_last)
            Tally.look.value += 1
            Branch.probes_left.value, _Turn.branch_is_over.value = _MOST_PROBES, is_last


def _act(features: Features) -> None:
    action, clock = _Turn.action.value, _Turn.clock.value
    if features.has_segments:
        with when(action == _BOUNDARY):
            _enter_next_segment(features)
    if features.forks:
        with when(action >= _TRIAL):
            branches.set_aside(features, 0.0, True)
            _begin_branch()
            Branch.is_trial.value, Branch.is_probe.value = action == _TRIAL, action == _PROBE
            Branch.event_weight.value = _Turn.fertility.value / Branch.density.value
    with when(action < _TRIAL):
        _Turn.fertility.value = 1.0
    with when(action == _RING):
        _Turn.outcome.value = outcome = events.drawn_outcome(features, clock)
        if features.splits:  # where there are trials, they give the births
            _Turn.fertility.value = splitting.boost_of(features, clock, outcome) == 0
    with when((action == _RING) | (action >= _TRIAL)):
        if features.splits:
            with when(action != _PROBE):
                Branch.rarity.value = splitting.rarity_of(features, clock, _Turn.outcome.value)
        events.fire(features, clock, _Turn.outcome.value, action == _RING)


def _enter_next_segment(features: Features) -> None:
    clocks.leave_segment(features)
    Now.segment.value += 1
    with when(Now.segment.value == Count.segments.value):
        Now.segment.value = Setting.first_repeated.value
        Now.cycle_start.value += Setting.cycle.value
        _Turn.ending.value = jnp.where(Setting.cycle.value > 0, 0, int(Ending.BEYOND_THE_SEGMENTS))
    clocks.enter_segment(features)
    events.review_all(features)
    Now.hides.value = False


def _check_limits(features: Features) -> None:
    _Turn.count.value += 1
    _Turn.at_this_instant.value += _Turn.action.value == _RING
    is_too_long = _Turn.count.value > Setting.most_events.value
    with when(is_too_long | (Stack.size.value + 2 > MOST_SET_ASIDE)):
        _Turn.ending.value = int(Ending.TOO_MANY_EVENTS)
    # A branch's events at its first instant may be those of its many siblings.
    is_stuck = _Turn.at_this_instant.value > _MOST_AT_ONE_INSTANT * Count.clocks.value
    with when(is_stuck & Branch.is_root.value):
        _Turn.ending.value = int(Ending.TIME_STANDS_STILL)
    is_done = _Turn.branch_is_over.value & (Stack.size.value == 0)
    _Turn.goes_on.value = ~is_done & (_Turn.ending.value == int(Ending.COMPLETE))
