"""The rules of groups, unit by unit. They are those of `model.components.rules`, which counts units
and so can give each group only one clock of a kind.

An outcome is 0, or 1 for a mishap: a failure that stalls its group, or a rebuild that fails.
"""

from collections.abc import Iterator

import jax.numpy as jnp

from jaxrel.solvers.simulation import clocks, crews, logic, stores, tallies
from jaxrel.solvers.simulation.procedure import Local, Scalar, as_long_as, span, when
from jaxrel.solvers.simulation.scores import add_choice
from jaxrel.solvers.simulation.state import Now, Worklist, array, fill, value_of
from jaxrel.solvers.simulation.tables import (
    GROUP_ROLES,
    HIDING_ROLES,
    NONE,
    ONE,
    UNIT_ROLES,
    ZERO,
    Clock,
    Count,
    Features,
    Group,
    Node,
    Pause,
    Role,
    Schedule,
    Tested,
    Unit,
    rows_of,
)

# A unit's status is one bit, so that a set of them is a mask.
RUNNING, STANDING_BY, FAILED, BEING_REPLACED, UNBORN = (1 << k for k in range(5))
SHALLOW, HIDDEN, LATENT = (1 << k for k in range(5, 8))
WORKING = RUNNING | STANDING_BY
# Where each of a unit's clocks runs, and where it keeps its age. Crews run that of the repair.
_RUNS_AND_KEEPS = {
    Role.LIFE: (RUNNING, WORKING),
    Role.STANDBY_LIFE: (STANDING_BY, STANDING_BY),
    Role.SHALLOW_LIFE: (WORKING, WORKING),
    Role.HIDDEN_LIFE: (WORKING | SHALLOW,) * 2,
    Role.LATENT_LIFE: (WORKING | SHALLOW | HIDDEN,) * 2,
    Role.AGE_LIMIT: (RUNNING, WORKING),
    Role.REPLACEMENT: (BEING_REPLACED, BEING_REPLACED),
}
_LEADS_TO = {
    Role.LIFE: FAILED,
    Role.STANDBY_LIFE: FAILED,
    Role.SHALLOW_LIFE: SHALLOW,
    Role.HIDDEN_LIFE: HIDDEN,
    Role.LATENT_LIFE: LATENT,
    Role.REPLACEMENT: WORKING,
}
# Whom each common cause strikes, and what becomes of them.
_SHOCKS = {
    Role.SHOCK: (WORKING, FAILED),
    Role.SHALLOW_SHOCK: (WORKING, SHALLOW),
    Role.HIDDEN_SHOCK: (WORKING | SHALLOW, HIDDEN),
    Role.LATENT_SHOCK: (WORKING | SHALLOW | HIDDEN, LATENT),
}
_TESTS = (Role.PARTIAL_TEST, Role.TEST, Role.OVERHAUL)
_ON_THE_CALENDAR = (*_TESTS, Role.RENEWAL)
_STALLED = 1 << 40  # counts as so many failed units


class Units:
    status = array(int, "units")
    working, running, hidden, shallow = (array(int, "groups") for _ in range(4))
    is_stalled, is_paused = array(bool, "groups"), array(bool, "groups")


_aim, _changing = array(int, "units"), Worklist("units")  # an aim of 0 means that it is not listed


def start(features: Features) -> None:
    counts = (Units.working, Units.running, Units.hidden, Units.shallow)
    for memory in (*counts, Units.is_stalled, Units.is_paused):
        fill(memory, 0)
    fill(Units.status, UNBORN)
    fill(_aim, 0)
    crews.start()
    for unit in span(0, Count.units.value):
        _send(unit, WORKING)
    if Role.DELIVERY in features.roles:
        stores.start()
    if not features.roles.isdisjoint(_ON_THE_CALENDAR):
        for clock in span(0, Count.clocks.value):
            with when(_has_role(clock, *_ON_THE_CALENDAR)):
                clocks.run(clock, 1.0)


def review_all() -> None:
    for unit in span(0, Count.units.value):
        _send(unit, Units.status[unit])


def _send(unit: Scalar, status: Scalar) -> None:
    with when(_aim[unit] == 0):
        _changing.add(unit)
    _aim[unit] = status


def _is_in(status: Scalar, mask: int) -> Scalar:
    return (status & mask) != 0


def _has_role(clock: Scalar, *roles: Role) -> Scalar:
    return _is_in(1 << Clock.role[clock], sum(1 << role for role in roles))


def _if_role(features: Features, clock: Scalar, *roles: Role) -> Iterator[None]:
    if not features.roles.isdisjoint(roles):
        with when(_has_role(clock, *roles)):
            yield


def _units_in(group: Scalar, mask: int) -> Iterator[Scalar]:
    for unit in rows_of(Group.first_unit, group):
        with when(_is_in(Units.status[unit], mask)):
            yield unit


def _unit_clock(unit: Scalar, role: Role) -> Scalar:
    return Unit.clock[unit * len(UNIT_ROLES) + int(role)]


def _needed(group: Scalar) -> Scalar:
    return value_of(Group.needed[group])


def slot_of_chance(features: Features, clock: Scalar, outcome: Scalar) -> Scalar:
    slot = Local(jnp.where(outcome == 0, ONE, ZERO))
    if not features.has_mishaps:
        return slot.value
    for _ in _if_role(features, clock, Role.LIFE):
        group = Unit.group[Clock.owner[clock]]
        with when((Units.working[group] > _needed(group)) & ~Units.is_stalled[group]):
            slot.value = jnp.where(outcome == 0, Group.switches[group], Group.stalls[group])
    for _ in _if_role(features, clock, Role.REPAIR):
        group = Unit.group[Clock.owner[clock]]
        with when(Units.working[group] == _needed(group)):
            slot.value = jnp.where(outcome == 0, Group.rebuilds[group], Group.loses[group])
    return slot.value


def fire(features: Features, clock: Scalar, outcome: Scalar) -> None:
    owner = Clock.owner[clock]
    tallies.bump(Clock.counter[clock])
    Now.hides.value = _has_role(clock, *HIDING_ROLES)
    if features.has_mishaps:
        add_choice(features, slot_of_chance(features, clock, outcome))
        with when(_has_role(clock, Role.LIFE) & (outcome == 1)):
            Units.is_stalled[Unit.group[owner]] = True
    for role, status in _LEADS_TO.items():
        for _ in _if_role(features, clock, role):
            _send(owner, status)
    for role, (struck, status) in _SHOCKS.items():
        for _ in _if_role(features, clock, role):
            for unit in _units_in(owner, struck):
                _send(unit, status)
    for _ in _if_role(features, clock, Role.REPAIR):
        _repair(features, owner, outcome)
    for _ in _if_role(features, clock, Role.AGE_LIMIT):
        clocks.restart(_unit_clock(owner, Role.LIFE))
        with when(_unit_clock(owner, Role.REPLACEMENT) != NONE):
            _send(owner, BEING_REPLACED)
    for _ in _if_role(features, clock, Role.RECOVERY):
        Units.is_stalled[owner], unit = False, Group.first_unit[owner]
        _send(unit, Units.status[unit])
    for _ in _if_role(features, clock, *_TESTS):
        for row in rows_of(Schedule.first_tested, owner):
            _test(features, clock, Tested.group[row])
    for _ in _if_role(features, clock, Role.DELIVERY):
        stores.deliver(features, clock)
    for _ in _if_role(features, clock, Role.RENEWAL):
        _renew(owner)


def _renew(group: Scalar) -> None:
    """A repair that is under way goes on."""
    for unit in rows_of(Group.first_unit, group):
        for role in (Role.LIFE, Role.AGE_LIMIT):
            with when((clock := _unit_clock(unit, role)) != NONE):
                clocks.restart(clock)
        with when((Units.status[unit] == FAILED) & (Group.crew[group] == NONE)):
            _send(unit, WORKING)


def _repair(features: Features, unit: Scalar, outcome: Scalar) -> None:
    group = Unit.group[unit]
    with when(outcome == 0):
        _send(unit, WORKING)
        Units.is_stalled[group] &= Group.has_recovery[group] != 0
    if features.has_mishaps:
        with when(outcome == 1):
            _send(_first_in(group, RUNNING), FAILED)


def _first_in(group: Scalar, mask: int) -> Scalar:
    """Of those that no other change awaits."""
    found = Local(NONE)
    for unit in _units_in(group, mask):
        found.value = jnp.where((found.value == NONE) & (_aim[unit] == 0), unit, found.value)
    return found.value


def _test(features: Features, clock: Scalar, group: Scalar) -> None:
    for unit in _units_in(group, SHALLOW | HIDDEN | LATENT):
        is_found = Local(_has_role(clock, Role.OVERHAUL) | (Units.status[unit] == SHALLOW))
        with when(_has_role(clock, Role.TEST) & (Units.status[unit] == HIDDEN)):
            is_found.value = clocks.random_number(clock) < value_of(Group.finds[group])
            add_choice(features, jnp.where(is_found.value, Group.finds[group], Group.misses[group]))
        with when(is_found.value):
            _send(unit, jnp.where(Group.is_restored_by_test[group] != 0, WORKING, FAILED))


def are_changing() -> Scalar:
    return _changing.size.value > 0


def carry_out_changes(features: Features) -> None:
    has_stores = Role.DELIVERY in features.roles
    for unit in _changing.emptied():
        group, old, aim = Unit.group[unit], Units.status[unit], _aim[unit]
        # A unit that returns stands by, unless its spares are hot.
        new = jnp.where(aim != WORKING, aim, jnp.where(Group.is_hot[group], RUNNING, STANDING_BY))
        Units.status[unit], _aim[unit] = new, 0
        for tally, mask in (
            (Units.working, WORKING),
            (Units.running, RUNNING),
            (Units.hidden, SHALLOW | HIDDEN),
            *[(Units.shallow, SHALLOW)] * (Role.PARTIAL_TEST in features.roles),
        ):
            tally[group] += _is_in(new, mask).astype(int) - _is_in(old, mask)
        _set_unit_clocks(features, unit, new)
        _set_group_clocks(features, group)
        if Role.REPAIR in features.roles:
            with when(((crew := Group.crew[group]) != NONE) & _is_in(old ^ new, FAILED)):
                with when(new == FAILED), when(stores.order_for(unit) if has_stores else True):
                    crews.join(crew, unit)
                with when(old == FAILED):
                    crews.leave(features, crew, unit)
                crews.assign(features, crew)
        lost = Group.first_unit[group + 1] - Group.first_unit[group] - Units.working[group]
        for node in nodes_of(features, group):
            logic.set_failed_inputs(node, lost + _STALLED * Units.is_stalled[group])
        if features.has_spares:
            with when(Group.is_hot[group] == 0):
                _switch_a_spare(group)


def nodes_of(features: Features, group: Scalar) -> Iterator[Scalar]:
    node = Local(Group.node[group])
    for _ in as_long_as(lambda: node.value != NONE) if features.counts_units else [None]:
        yield node.value
        node.value = Node.twin[node.value]


def _set_unit_clocks(features: Features, unit: Scalar, status: Scalar) -> None:
    for role in sorted(_RUNS_AND_KEEPS.keys() & features.roles):
        runs, keeps = _RUNS_AND_KEEPS[role]
        with when((clock := _unit_clock(unit, role)) != NONE):
            is_held = Units.is_paused[Unit.group[unit]] & (role != Role.REPLACEMENT)
            clocks.run(clock, _is_in(status, runs) & ~is_held)
            with when(~_is_in(status, keeps)):
                clocks.restart(clock)


def _set_group_clocks(features: Features, group: Scalar) -> None:
    for role in sorted(features.roles.intersection(GROUP_ROLES)):
        with when((clock := Group.clock[group * len(GROUP_ROLES) + (role - Role.SHOCK)]) != NONE):
            exposed = Units.working[group] + (role == Role.LATENT_SHOCK) * Units.hidden[group]
            if role == Role.HIDDEN_SHOCK and Role.PARTIAL_TEST in features.roles:
                exposed += Units.shallow[group]
            is_exposed = (exposed > 0) & ~Units.is_paused[group]
            clocks.run(clock, Units.is_stalled[group] if role == Role.RECOVERY else is_exposed)


def _switch_a_spare(group: Scalar) -> None:
    """As many units run as are needed. The one that is switched is looked at next, and so on."""
    missing = jnp.minimum(Units.working[group], _needed(group)) - Units.running[group]
    for is_needed, old, new in (
        (missing > 0, STANDING_BY, RUNNING),
        (missing < 0, RUNNING, STANDING_BY),
    ):
        with when(is_needed), when((unit := _first_in(group, old)) != NONE):
            _send(unit, new)


def pause_or_resume() -> None:
    for row in span(0, Count.pauses.value):
        is_down, first = logic.Logic.has_failed[Pause.node[row]], Pause.first_group[row]
        with when(is_down != Units.is_paused[first]):
            for group in span(first, Pause.last_group[row] + 1):
                Units.is_paused[group] = is_down
                for unit in rows_of(Group.first_unit, group):
                    _send(unit, Units.status[unit])
