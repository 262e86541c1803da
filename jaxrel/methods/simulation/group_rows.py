"""Groups of units as rows of the simulator's tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.methods.simulation.frames import Frame
from jaxrel.methods.simulation.rows import Rows
from jaxrel.model.components import groups, schedules
from jaxrel.model.components.parts import Components
from jaxrel.model.components.schedules import OVERHAUL, PARTIAL_TEST, PROOF_TEST
from jaxrel.model.expressions import Expression, call, product
from jaxrel.model.laws import Law
from jaxrel.solvers.simulation.tables import (
    DEPTHS,
    GROUP_ROLES,
    NONE,
    UNIT_ROLES,
    Clock,
    Crew,
    Group,
    Pause,
    Role,
    Schedule,
    Store,
    Tested,
    Unit,
)

_EVENTS = {Role.REPAIR: "repair", Role.AGE_LIMIT: "replacement", Role.RECOVERY: "recovery"}
_TESTS = {PARTIAL_TEST: Role.PARTIAL_TEST, PROOF_TEST: Role.TEST, OVERHAUL: Role.OVERHAUL}


def needs_its_chain(components: Components) -> bool:
    """Whether a clock follows the states of the whole system, or has no group."""
    laws = components.laws.items()
    is_flagged = any(law.restart or law.periodic for event, law in laws if event != PROOF_TEST)
    is_idly_tested = components.system.is_tested and not components.schedules
    return is_flagged or is_idly_tested or any(x.restart for _, x in laws)


class GroupRows:
    """One copy of a `components` section."""

    def __init__(self, rows: Rows, components: Components, frame: Frame) -> None:
        if any(
            law.restart or (law.periodic and x != PROOF_TEST) for x, law in components.laws.items()
        ):
            raise JaxrelError("restart and periodic need one chain, and these groups make none")
        self._rows, self._components, self._frame = rows, components, frame
        self._first_group, system = rows.size(Group), components.system
        self._crews = {name: self._add_crew(name, own) for name, own in system.served.items()}
        self._stores = {name: self._add_store(name) for name in system.stores}
        self.nodes = {group.name: self._add_group(group) for group in system.groups}
        self._add_schedules()
        for number, name in enumerate(self.nodes, self._first_group):
            if law := components.renewals.get(name):
                first = None if law.first is None else frame(law.first)
                rows.clock(Role.RENEWAL, number, replace(law.changed(frame), first=first))

    def counting(self, event: str) -> int:
        """A node for the event that fewer than some of a group's units work."""
        name, _, needed = event.partition("<")
        [group] = (x for x in self._components.system.groups if x.name == name)
        return self._rows.twin(self.nodes[name], group.count - int(needed) + 1)

    def counter_of(self, event: str) -> int:
        return self._rows.counter((id(self), event), counts_events=True)

    def pause_with(self, node: int, name: str | None = None) -> None:
        """One group, or by default all of them."""
        first = self._first_group + (0 if name is None else list(self.nodes).index(name))
        last = first + (len(self.nodes) - 1) * (name is None)
        self._rows.add(Pause, node=node, first_group=first, last_group=last)

    def _counted(self, event: str) -> int:
        """Most events are paid nothing, and need no counter."""
        wanted = (self._components.rewards or {}).values()
        is_paid = any(x.reward for x in self._rows.quantities) and any(
            x.reward == event for terms in wanted for x in terms
        )
        return self.counter_of(event) if is_paid else NONE

    def _add_crew(self, name: str, served: list[groups.Group]) -> int:
        system, units = self._components.system, sum(group.count for group in served)
        is_shared = len(served) > 1 and name not in system.crews_in_turn
        return self._add_line(units, system.crews[name], is_shared and system.crews[name] < units)

    def _add_line(self, units: int, hands: int = 0, is_shared: bool = False) -> int:
        first = self._rows.places
        self._rows.places += 1 << (units - 1).bit_length()
        return self._rows.add(Crew, count=hands, is_shared=int(is_shared), first_place=first)

    def _add_store(self, name: str) -> int:
        rows, components, event = self._rows, self._components, f"{name}_delivery"
        stock, rate = components.system.stores[name]
        units = sum(group.count for group in components.system.groups if group.part == name)
        law = components.laws.get(event, Law("exponential", (rate,))).changed(self._frame)
        store = rows.add(
            Store, stock=stock, first_clock=rows.size(Clock), line=self._add_line(units)
        )
        for _ in range(stock + units):
            rows.clock(Role.DELIVERY, store, law, counter=self._counted(event))
        return store

    def _add_group(self, group: groups.Group) -> int:
        rows, frame, number = self._rows, self._frame, self._rows.size(Group)
        needed = [own.needed[group.name] for own in self._components.system.phases]
        needed = needed or [group.needed]
        fatal = [group.count - x + 1 for x in needed]
        node = rows.node((), frame.by_phase([float(x) for x in fatal]), min(fatal))
        laws = {role: law.changed(frame) for role, law in self._laws_of(group)}
        for law in laws.values():
            if law.kind in ("erlang", "hyperexponential") and any(
                map(frame.changes, law.arguments)
            ):
                raise JaxrelError(
                    f"a phase changes the {law.kind} law of {group.name}; simulate a gamma law"
                )
        counters = {x: self._counted(f"{group.name}_{_EVENTS.get(x, 'failure')}") for x in laws}
        counters[Role.REPLACEMENT] = NONE

        def clocks(owner: int, roles: tuple[Role, ...]) -> np.ndarray:
            return np.array(
                [
                    rows.clock(
                        x, owner, laws[x], counter=counters[x], forgets=int(x == Role.REPAIR)
                    )
                    if x in laws
                    else NONE
                    for x in roles
                ]
            )

        first_unit = rows.size(Unit)
        for unit in range(first_unit, first_unit + group.count):
            rows.add(Unit, group=number, clock=clocks(unit, UNIT_ROLES))
        covered, switched = group.coverage, group.switch
        chances: dict[str, Expression] = {
            "switches": product(covered.yes, switched.yes),
            "stalls": call("+", covered.no, product(covered.yes, switched.no)),
            **dict(zip(("rebuilds", "loses"), group.rebuild)),
            **dict(zip(("finds", "misses"), group.test_coverage)),
        }
        if covered.no == switched.no == 0.0:
            chances["stalls"] = 0.0
        rows.require(frame(x) for chance in group.chances for x in chance)
        rows.add(
            Group,
            node=node,
            first_unit=first_unit,
            crew=self._crews[group.crew] if Role.REPAIR in laws else NONE,
            store=self._stores.get(group.part, NONE),
            priority=group.priority,
            is_hot=int(group.hot),
            is_restored_by_test=int(group.restored_by_test),
            has_recovery=int(group.recovery is not None),
            needed=rows.slots(frame.by_phase([float(x) for x in needed])),
            clock=clocks(number, GROUP_ROLES),
            **{name: rows.rate(frame(x)) for name, x in chances.items()},
        )
        return node

    def _laws_of(self, group: groups.Group) -> Iterator[tuple[Role, Law]]:
        shock, hidden_shock = group.common_cause, group.hidden_common_cause
        rates = {
            Role.LIFE: product(shock.no, group.failure),
            Role.SHOCK: product(shock.yes, group.failure),
            Role.STANDBY_LIFE: group.standby_failure,
            Role.REPAIR: group.repair,
            Role.RECOVERY: group.recovery or 0.0,
        }
        for (own, common, _), rate in zip(DEPTHS, group.hidden_rates):
            rates |= {own: product(hidden_shock.no, rate), common: product(hidden_shock.yes, rate)}
        laws = {role: Law("exponential", (x,)) for role, x in rates.items() if x != 0.0}
        given = self._components.laws
        if life := given.get(f"{group.name}_failure"):
            laws = self._with_life(group, laws, life)
        for role in (Role.REPAIR, Role.RECOVERY):
            if role in laws:
                laws[role] = given.get(f"{group.name}_{_EVENTS[role]}", laws[role])
        if plan := self._components.lives.get(group.name):
            laws[Role.AGE_LIMIT] = Law("deterministic", (plan.age,))
            laws |= {Role.REPLACEMENT: plan.takes} if plan.takes else {}
        yield from laws.items()

    def _with_life(self, group: groups.Group, laws: dict[Role, Law], life: Law) -> dict[Role, Law]:
        """The law times the one way in which a unit fails. For one unit, no cause is common."""
        role, shock = (Role.LIFE, Role.SHOCK)
        if group.failure == 0.0 and group.hidden_failure != 0.0:
            role, shock = Role.HIDDEN_LIFE, Role.HIDDEN_SHOCK
        others = {own for own, _, _ in DEPTHS}.intersection(laws) - {role}
        is_unclear = others and (role != Role.LIFE or group.name not in self._components.lives)
        if is_unclear or (shock in laws and group.count > 1):
            raise JaxrelError(
                f"the units of {group.name} fail in several ways, and one law cannot time them "
                "all. A common cause needs a constant rate; for ageing beside hidden failures, "
                "give the group a life."
            )
        return {x: y for x, y in laws.items() if x != shock} | {role: life}

    def _add_schedules(self) -> None:
        rows, components = self._rows, self._components
        tested: dict[schedules.Schedule, list[int]] = {}
        for number, name in enumerate(self.nodes, self._first_group):
            if schedule := components.schedules.get(name):
                same = schedules.Schedule(1.0, 1.0) if PROOF_TEST in components.laws else schedule
                tested.setdefault(same, []).append(number)
        for schedule, members in tested.items():
            # The last unit that is found joins its queue first.
            owner = rows.add(Schedule, first_tested=rows.add(Tested, group=np.array(members[::-1])))
            laws = {x: y.changed(self._frame) for x, y in schedule.laws.items()}
            if PROOF_TEST in components.laws:
                laws[PROOF_TEST] = components.laws[PROOF_TEST].changed(self._frame)
            elif schedule.is_shifted:
                laws[PROOF_TEST] = replace(laws[PROOF_TEST], first=self._frame(schedule.first))
            inner = NONE
            for event, law in reversed(laws.items()):
                counter = self._counted(event)
                inner = rows.clock(_TESTS[event], owner, law, inner=inner, counter=counter)
