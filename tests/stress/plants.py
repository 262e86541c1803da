"""Plants with capacities and calendars, by enumeration; and queues and stores, by their chain."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tests.stress import exact
from tests.stress.drawing import PARAMETERS, RATES, draw_points, pick
from tests.stress.system import Move, System
from tests.stress.trials import INTEGRATED, PLAIN, Trial

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_INTEREST, _FIRST_COST = 0.25, 2
_MOST_STATES = 22


class _Unit(NamedTuple):
    member: str
    failure: str
    repair: str
    capacity: Fraction
    every: int  # in cycles d, or 0 with no maintenance
    first: float

    def instants(self, p, cycles):
        starts = self.first + self.every * np.arange(-3, cycles + 1) if self.every else []
        return [p["d"] * (x + end * p["price"] / 16) for x in starts for end in (0, 1)]

    def chances(self, p, times, is_settled):
        """Of being in service, and of being out of it."""
        total = p[self.failure] + p[self.repair]
        down = (
            p[self.failure] / total * (1 + 0 * times if is_settled else -np.expm1(-total * times))
        )
        since = (times / p["d"]).real - self.first
        is_out = self.every and (since % self.every < p["price"].real / 16) & (
            is_settled | (since > 0)
        )
        return np.where(is_out, 0, 1 - down), np.where(is_out, 1, down)


def _draw_throughput(rng, names, depth):
    """Its text, and a function of each member's output. Names may repeat."""
    if not depth:
        name = pick(rng, names)
        return name, lambda outputs: outputs[name]
    texts, parts = zip(*(_draw_throughput(rng, names, rng.integers(depth)) for _ in range(2)))
    if rng.random() < 0.6:
        return f"({' + '.join(texts)})", lambda outputs: sum(x(outputs) for x in parts)
    return f"min({', '.join(texts)})", lambda outputs: min(x(outputs) for x in parts)


def _draw_members(rng, as_groups):
    members, units = {}, []
    for name in "abc":
        failure, repair, copies = (
            pick(rng, RATES[::2]),
            pick(rng, RATES[1::2]),
            pick(rng, [1, 1, 2]),
        )
        capacity = Fraction(pick(rng, [4, 5, 6, 10]), 10)
        member = {"failure": failure, "repair": repair, "capacity": float(capacity)}
        member |= {"count": copies, "crews": copies} if as_groups else {"copies": copies}
        every, first, staggers = pick(rng, [0, 1, 2]), rng.uniform(0, 1.5), rng.random() < 0.6
        if every:
            plan = {"every": f"{every} * d", "takes": "d * price / 16", "first": f"{first} * d"}
            member["maintenance"] = plan | {"stagger": staggers}
        members[name] = member
        firsts = (first + staggers * every * k / copies for k in range(copies))
        units += [_Unit(name, failure, repair, capacity, every, x) for x in firsts]
    return members, units


def _loss_and_shortfall(units, throughput, p, times, is_settled):
    chances = [x.chances(p, times, is_settled) for x in units]
    loss = shortfall = 0 * times
    for outs in itertools.product((0, 1), repeat=len(units)):
        outputs = dict.fromkeys("abc", 0)
        for unit in (x for x, out in zip(units, outs) if not out):
            outputs[unit.member] += unit.capacity
        lost = float(max(1 - throughput(outputs), 0))
        chance = math.prod(x[out] for x, out in zip(chances, outs))
        loss, shortfall = loss + lost * chance, shortfall + (lost > 0) * chance
    return loss, shortfall


def _quadrature(units, p, end):
    cycles = math.ceil((end / p["d"]).real)
    cuts = [*(x for unit in units for x in unit.instants(p, cycles)), *p["d"] * np.arange(cycles)]
    edges = np.array([0, *sorted((x for x in cuts if 0 < x.real < end.real), key=np.real), end])
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


def production(rng):
    as_groups = rng.random() < 0.5
    members, units = _draw_members(rng, as_groups)
    text, throughput = _draw_throughput(rng, list(members), 3)
    terms = [{"in": "lost_production", "rate": "price"}]
    sections = {
        "time_unit": "year",
        "parameters": PARAMETERS,
        "rewards": {"pay": {"terms": terms, "initial": _FIRST_COST, "discount": _INTEREST}},
    }
    if as_groups:
        sections["components"] = {"groups": members, "throughput": text}
    else:
        sections |= {"blocks": members, "throughput": text}

    def in_the_long_run(p):
        times, weights = _quadrature(units, p, 2 * p["d"])
        found = _loss_and_shortfall(units, throughput, p, times, True)
        loss, shortfall = (x @ weights / (2 * p["d"]) for x in found)
        return {
            "production_unavailability": loss,
            "steady_unavailability": shortfall,
            "steady_pay": p["price"] * loss,
        }

    def over_time(p, time):
        times, weights = _quadrature(units, p, complex(time))
        loss, shortfall = _loss_and_shortfall(units, throughput, p, times, False)
        paid = p["price"] * (loss * (1 + _INTEREST) ** -times) @ weights
        return {
            "interval_production_unavailability": loss @ weights / time,
            "interval_unavailability": shortfall @ weights / time,
            "discounted_pay": _FIRST_COST + paid,
        }

    times = (10 ** rng.uniform(-1, 1.3, 2)).tolist() if rng.random() < 0.5 else None
    points, wrt = draw_points(rng, 2, (-6, 0.5), zero=False), [pick(rng, RATES), "price"]
    oracle = over_time if times else in_the_long_run
    return Trial(sections, points, wrt, oracle, INTEGRATED, times, "complex")


class _Shop(NamedTuple):
    """Jobs are the numbers of their groups. Each state is three queues and the open orders."""

    counts: list
    ranks: list
    uses_part: list
    hands: int
    stock: int

    def joined(self, in_hand, waiting, job):
        if len(in_hand) < self.hands:
            return tuple(sorted((*in_hand, job))), waiting
        return in_hand, tuple(sorted((*waiting, job), key=self.ranks.__getitem__))

    def failed(self, state, group):
        return sum(queue.count(group) for queue in state[:3])

    def moves(self, state):
        """(state, factor, parameter). Group k fails at r(2k), and is repaired at r(2k + 1)."""
        in_hand, waiting, lacking, orders = state
        for k, count in enumerate(self.counts):
            if working := count - self.failed(state, k):
                ordered = orders + self.uses_part[k]
                after = (*self.joined(in_hand, waiting, k), lacking, ordered)
                if self.uses_part[k] and ordered > self.stock:
                    after = (in_hand, waiting, (*lacking, k), ordered)
                yield after, working, RATES[2 * k]
        for place, k in enumerate(in_hand):
            rest = tuple(sorted((*in_hand[:place], *in_hand[place + 1 :], *waiting[:1])))
            yield (rest, waiting[1:], lacking, orders), 1, RATES[2 * k + 1]
        if orders:
            crew = self.joined(in_hand, waiting, lacking[0]) if lacking else (in_hand, waiting)
            yield (*crew, lacking[1:], orders - 1), orders, "d"

    def system(self, is_up):
        states, moves = [((), (), (), 0)], []
        for source, state in enumerate(states):
            for after, factor, name in self.moves(state):
                states += [after] * (after not in states)
                moves.append(
                    Move(source, states.index(after), lambda p, a=factor, x=name: a * p[x])
                )
        working = ([n > self.failed(x, k) for k, n in enumerate(self.counts)] for x in states)
        return System([is_up(x) for x in working], moves, {0: 1})


def logistics(rng):
    joint, is_up = pick(rng, [("and", all), ("or", any)])
    while True:
        counts, ranks = rng.integers(1, 3, (2, 2)).tolist()
        shop = _Shop(
            counts, ranks, (rng.random(2) < 0.5).tolist(), *rng.integers([1, 0], 3).tolist()
        )
        if (system := shop.system(is_up)).size <= _MOST_STATES:
            break
    groups = {
        name: {"count": counts[k], "needed": 1, "crew": "fitter", "priority": ranks[k]}
        | {"failure": RATES[2 * k], "repair": RATES[2 * k + 1]}
        | ({"part": "seal"} if shop.uses_part[k] else {})
        for k, name in enumerate("ab")
    }
    components = {"groups": groups, "structure": f"a {joint} b"}
    components["crews"] = {"fitter": {"count": shop.hands, "order": "first_come"}}
    if any(shop.uses_part):
        lead_time = {"law": "exponential", "rate": "d"}
        components["stores"] = {"seal": {"stock": shop.stock, "lead_time": lead_time}}
    question = pick(rng, [exact.lifetime, exact.long_run, exact.long_run, exact.transient])

    def oracle(*at):
        found = question(system, *at).items()
        return {name: x for name, x in found if "probability" not in name and "pay" not in name}

    times = (10 ** rng.uniform(-2, 3, 2)).tolist() if question is exact.transient else None
    sections = {"parameters": PARAMETERS, "components": components}
    points = draw_points(rng, 2, (-8, 2), zero=False)
    return Trial(sections, points, [pick(rng, RATES), "d"], oracle, PLAIN, times)
