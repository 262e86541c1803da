"""Rough sizes of a system at one point: how long it takes to forget its start, and how likely each
part is to fail. They choose the warm-up and steer the splitting, and enter no result."""

from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from jaxrel.methods.simulation.chain_rows import Moves
from jaxrel.methods.simulation.rows import Tables
from jaxrel.methods.simulation.segments import Segments
from jaxrel.methods.simulation.system import System
from jaxrel.model.chain import Indices, Reals
from jaxrel.solvers.simulation.tables import (
    DEPTHS,
    GROUP_ROLES,
    HIDING_ROLES,
    NONE,
    UNIT_ROLES,
    Clock,
    Crew,
    Group,
    Law,
    Role,
    Schedule,
    State,
    Tested,
    Unit,
)

_SCORES = np.linspace(-11.25, 5.625, 46)  # quantiles are known at these, up to 1 - 1e-8
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_FORGOTTEN = 18.0  # so many relaxation times leave 1e-8 of the start
_MOST_CYCLES = 30.0  # a window of so many leaves 1e-4 of a lasting oscillation
_LEAD_TIMES = 8.0  # orders come at random, so they keep no cycle
_MOST_DENSE_STATES = 300
_LEAST_DANGER = 1e-100
_LIVES = (Role.LIFE, Role.STANDBY_LIFE, *(life for life, _, _ in DEPTHS))
_HIDING = [k for k, x in enumerate((*_LIVES, *GROUP_ROLES)) if x in HIDING_ROLES]


def _quantiles(kind: str, arguments: Reals) -> Reals:
    a, b = arguments[0], arguments[:2][-1]
    exposures = -special.log_ndtr(-_SCORES)
    match kind:
        case "exponential":
            return np.asarray(exposures / a)
        case "hyperexponential":
            shares, rates = np.split(arguments, 2)
            return np.asarray(exposures / np.where(_SCORES < 1, shares @ rates, rates.min()))
        case "weibull" | "shifted weibull":
            return np.asarray(arguments[2:].sum() + b * exposures ** (1 / a))
        case "lognormal":
            return np.asarray(np.exp(a + b * _SCORES))
        case "normal":
            return np.asarray(np.maximum(max(a, 0.6 * b) + b * _SCORES, 0.0))
        case "gamma":
            return np.asarray(b * special.gammaincinv(a, special.ndtr(_SCORES)))
    return np.asarray(a + (b - a) * special.ndtr(_SCORES))


class Scales:
    """Values that change count with their means up to the horizon."""

    def __init__(self, system: System, segments: Segments, horizon: float) -> None:
        self._system, self._tables, self._horizon = system, system.tables, horizon
        spans = np.diff(np.minimum(np.r_[0.0, segments.ends], segments.cycle or horizon))
        weights = np.isinf(spans) if np.isinf(spans).any() or not spans.any() else spans
        self._values = segments.values @ (weights / weights.sum())
        self._cycle = segments.cycle
        laws = system.rows.laws.items
        self._is_memoryless = np.array([kind == "exponential" for kind, _ in laws], dtype=bool)
        found = [_quantiles(kind, self._values[list(slots)]) for kind, slots in laws]
        self._quantiles = np.array(found).reshape(-1, len(_SCORES))
        self._means = self._quantiles @ _SHARES

    @cached_property
    def _rates(self) -> Reals:
        """Of each law, within the horizon."""
        rates = 1 / self._means
        for k in np.flatnonzero(~self._is_memoryless & (self._means > self._horizon)):
            ages = np.log(np.maximum(self._quantiles[k], 1e-300))
            rates[k] = special.ndtr(np.interp(np.log(self._horizon), ages, _SCORES)) / self._horizon
        return np.asarray(rates)

    def _of_groups(self, by_law: Reals, role: Role) -> Reals:
        """0 where a group has no such clock."""
        tables = self._tables
        if role in UNIT_ROLES:
            clocks = tables[Unit.clock][tables[Group.first_unit][:-1] * len(UNIT_ROLES) + role]
        else:
            clocks = tables[Group.clock][role - Role.SHOCK :: len(GROUP_ROLES)]
        laws = np.r_[tables[Clock.later_law], NONE][clocks]
        return np.asarray(np.r_[by_law, 0.0][laws])

    def _waits_for(self, role: Role) -> Reals:
        """Each group's mean wait for a test or an overhaul that finds a failure."""
        tables, waits = self._tables, np.zeros(len(self._tables[Group.node]))
        for clock in np.flatnonzero(tables[Clock.role] == role):
            first, last = tables[Schedule.first_tested][tables[Clock.owner][clock] :][:2]
            waits[tables[Tested.group][first:last]] = self._means[tables[Clock.later_law][clock]]
        finds = self._values[tables[Group.finds]] if role == Role.TEST else 1.0
        return np.asarray(np.where(waits > 0, waits / finds, 0.0))

    def dangers(self) -> Tables:
        def of(role: Role) -> Reals:
            return self._of_groups(self._rates, role)

        repair = self._of_groups(self._means, Role.REPAIR)
        outage = np.where(repair > 0, repair, np.inf)
        outage = np.minimum(outage, self._horizon)
        chance = np.maximum(of(Role.LIFE), of(Role.STANDBY_LIFE)) * outage
        shock = of(Role.SHOCK) * outage
        for life, common, test in DEPTHS:
            hidden = np.minimum(self._waits_for(test) / 2 + repair, self._horizon)
            chance, shock = chance + of(life) * hidden, shock + of(common) * hidden
        states = np.ones(self._system.rows.size(State))
        for moves in self._system.moves:
            states[moves.first_state :][: len(moves.is_down)] = self._dangers_of(moves)
        own = {Group.danger: chance, State.danger: states}
        found = {x: np.clip(np.nan_to_num(y), _LEAST_DANGER, 1.0) for x, y in own.items()}
        return found | {Group.shock: shock, Law.rings: self._rates * self._horizon}

    def _flows(self, moves: Moves, target: Indices, rates: Reals) -> sparse.csr_array:
        flows = moves.factor * self._values[moves.slot] * rates[moves.law]
        kept, size = (flows > 0) & (moves.source != target), len(moves.is_down)
        return sparse.csr_array((flows[kept], (moves.source[kept], target[kept])), (size, size))

    def _dangers_of(self, moves: Moves) -> Reals:
        """The chance of the likeliest path to a down state. The start is left only for as long as
        the next state lasts."""
        flows = self._flows(moves, moves.target, self._rates).tocoo()
        stay = 1 / (flows.sum(axis=1) + 1 / self._horizon)
        span = np.where(
            flows.row == moves.start, np.minimum(stay[flows.col], stay[flows.row]), stay[flows.row]
        )
        costs = 1e-9 - np.log(np.minimum(flows.data * span, 1.0))
        back = sparse.csr_matrix((costs, (flows.col, flows.row)), flows.shape)
        if not moves.is_down.any():
            return np.zeros(len(stay))
        found = csgraph.dijkstra(back, indices=np.flatnonzero(moves.is_down), min_only=True)
        return np.asarray(np.exp(-found))

    def rare_stay(self, least_chance: float) -> float:
        """The most that any up state adds to a chain's mean life, among those that a life reaches
        with less than that chance. It judges by the likeliest path."""
        return max(self._rare_stay_in(moves, least_chance) for moves in self._system.moves)

    def _rare_stay_in(self, moves: Moves, least_chance: float) -> float:
        flows = self._flows(moves, moves.target, 1 / self._means).tocoo()
        exits = flows.sum(axis=1)
        costs = np.where(moves.is_down[flows.col], np.inf, np.log(exits[flows.row] / flows.data))
        paths = sparse.csr_matrix((abs(costs) + 1e-9, (flows.row, flows.col)), flows.shape)
        chances = np.exp(-csgraph.dijkstra(paths, indices=moves.start))
        return float((chances / exits)[(chances > 0) & (chances < least_chance)].max(initial=0.0))

    def memory(self, until_failure: bool) -> float:
        """A time after which the start no longer shows."""
        spread = (self._quantiles - self._means[:, None]) ** 2 @ _SHARES / self._means**2
        cycles = np.minimum(_FORGOTTEN / (2 * np.pi**2 * spread), _MOST_CYCLES)
        is_delivery = self._tables[Clock.role] == Role.DELIVERY
        cycles[self._tables[Clock.later_law][is_delivery]] = _LEAD_TIMES
        reach = np.fmax(self._quantiles[:, -1], self._means * cycles)
        times = [*reach[~self._is_memoryless], self._cycle, *self._memories_of_groups(reach)]
        is_renewed = until_failure and self._system.is_one_chain
        times += (self._memory_of(moves, is_renewed) for moves in self._system.moves)
        return float(max((x for x in times if 0 < x < np.inf), default=1.0))

    def _memories_of_groups(self, reach: Reals) -> Reals:
        tables, repair = self._tables, self._of_groups(self._means, Role.REPAIR)
        rates = np.array([self._of_groups(1 / self._means, role) for role in _LIVES])
        shocks = np.array([self._of_groups(1 / self._means, role) for role in GROUP_ROLES])
        # With no repair, a group is in its long run once all that can last has struck.
        every = np.r_[rates, shocks]
        every[_HIDING] *= tables[Group.is_restored_by_test] == 0
        slowest = np.where(every > 0, every, np.inf).min(axis=0)
        found = [np.where((repair > 0) & (repair < np.inf), 0.0, _FORGOTTEN / slowest)]
        found += [self._of_groups(reach, x) for x in (Role.REPAIR, Role.REPLACEMENT, Role.RECOVERY)]
        found.append(_FORGOTTEN * self._waits_for(Role.TEST))
        # A queue relaxes as (1 - sqrt(load))^-2, until all its units wait in it.
        crew, count = tables[Group.crew], np.diff(tables[Group.first_unit])
        served, hands = crew != NONE, np.maximum(tables[Crew.count], 1)
        found.append(reach[tables[Clock.later_law][tables[Clock.role] == Role.DELIVERY]])
        work, units = (
            np.bincount(crew[served], x[served], len(hands))
            for x in (count * rates.sum(axis=0) * repair, count)
        )
        turns = np.minimum(
            1 / (1 - np.sqrt(np.minimum(work / hands, 0.999))) ** 2, 2 * units / hands
        )
        found.append(_FORGOTTEN * repair[served] * turns[crew[served]])
        return np.concatenate(found)

    def _memory_of(self, moves: Moves, is_renewed: bool) -> float:
        """From the slowest mode of a chain with the same mean durations."""
        target = np.where(moves.is_down[moves.target] & is_renewed, moves.start, moves.target)
        flows = self._flows(moves, target, 1 / self._means)
        reached = csgraph.breadth_first_order(flows, moves.start, return_predecessors=False)
        flows = flows[reached][:, reached].tocoo()
        exits = flows.sum(axis=1)
        count, part = csgraph.connected_components(flows, connection="strong")
        closed = count - len(set(part[flows.row[part[flows.row] != part[flows.col]]]))
        if len(exits) > _MOST_DENSE_STATES:
            slow = exits[(exits > 0) & ((reached != moves.start) | (count > 1))]
            return float(4 * _FORGOTTEN / slow.min(initial=np.inf))
        decays = np.sort(-np.linalg.eigvals(flows.toarray() - np.diag(exits)).real)[closed:]
        return float(_FORGOTTEN / max(decays.min(initial=np.inf), 1e-14 * exits.max()))
