"""Random properties of random small chains, checked backwards from the textbook's equations.

Each formula is drawn as its text and a function from a `_Chain` to its value in every state.
"""

import operator
from functools import cached_property

import mpmath as mp
import numpy as np

from tests.stress.drawing import RATES, draw_points, pick
from tests.stress.trials import INTEGRATED, Trial

PROPERTIES = 10  # of each model
_DIGITS, _NOTHING = 90, 1e-70
_SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def _vector(values):
    return np.array([mp.mpf(x) if not isinstance(x, np.bool_) else mp.mpf(int(x)) for x in values])


def _clean(vector):
    """So that what the graph decides is exact."""
    return np.array([0 if abs(x) < _NOTHING else 1 if abs(x - 1) < _NOTHING else x for x in vector])


class _Chain:
    def __init__(self, size, moves, pay, p):
        self.size, self.p = size, p
        self.rates, self.fees = np.full((size, size), mp.mpf(0)), _vector([0] * size)
        for source, target, factor, name, is_paid in moves:
            self.rates[source, target] += factor * p[name]
            self.fees[source] += 3 * is_paid * factor * p[name]
        self.pay = _vector(pay) * p["price"]

    def reaching(self, goal, through):
        found = goal.copy()
        for _ in range(self.size):
            found |= through & ((self.rates != 0) & found).any(axis=1)
        return found

    @cached_property
    def reachable(self):
        every, states = np.ones(self.size, bool), np.arange(self.size)
        return np.array([self.reaching(states == k, every)[0] for k in states])

    def generator(self, moving):
        return (self.rates - np.diag(self.rates.sum(axis=1))) * moving[:, None].astype(int)

    def after(self, moving, time, final, paid=None):
        """The mean of `final` after the time, plus the integral of `paid`."""
        block = mp.zeros(self.size + 1)
        block[: self.size, : self.size] = mp.matrix(self.generator(moving).tolist())
        block[: self.size, self.size] = mp.matrix([0] * self.size if paid is None else list(paid))
        return np.array(list(mp.expm(block * time) * mp.matrix([*final, 1])))[:-1]

    def absorbed(self, moving, final, paid=0):
        """The mean of `final` where the path stops, which it surely does, plus what is paid."""
        system = np.diag(_vector(~moving)) - self.generator(moving)
        given = np.where(moving, paid, final)
        return np.array(list(mp.lu_solve(mp.matrix(system.tolist()), mp.matrix(list(given)))))

    @cached_property
    def is_recurrent(self):
        every, states = np.ones(self.size, bool), np.arange(self.size)
        leads = np.array([self.reaching(states == k, every) for k in states]).T
        return np.array([(leads[:, k] >= leads[k]).all() for k in states])

    def long_run(self, values):
        means = _vector([0] * self.size)
        for state in np.flatnonzero(self.is_recurrent):
            own = self.reaching(np.arange(self.size) == state, self.is_recurrent)
            system = self.generator(own)[np.ix_(own, own)].T
            system[0] = 1
            shares = mp.lu_solve(mp.matrix(system.tolist()), mp.eye(int(own.sum()))[:, 0])
            means[state] = mp.fdot(shares, values[own])
        return _clean(self.absorbed(~self.is_recurrent, means))

    def until(self, before, goal, earliest, latest):
        if latest is None:
            found = self.absorbed(self.reaching(goal, before) & ~goal, _vector(goal))
        else:
            found = self.after(before & ~goal, latest - earliest, _vector(goal))
        return _clean(self.after(before, earliest, found * _vector(before)) if earliest else found)

    def next(self, goal, earliest, latest):
        rates = self.rates + np.diag(_vector(self.rates.sum(axis=1) == 0))
        exits = rates.sum(axis=1)
        timely = [
            mp.exp(-x * earliest) - (0 if latest is None else mp.exp(-x * latest)) for x in exits
        ]
        return _clean(rates @ _vector(goal) / exits * np.array(timely))

    def earned_until(self, goal):
        every = np.ones(self.size, bool)
        is_sure = ~self.reaching(~self.reaching(goal, every), ~goal)
        found = self.absorbed(is_sure & ~goal, 0, self.pay + self.fees)
        return np.where(is_sure, found, mp.inf)

    def total(self):
        paid = self.pay + self.fees
        is_endless = self.reaching(self.is_recurrent & (paid > 0), np.ones(self.size, bool))
        return np.where(is_endless, mp.inf, self.absorbed(~self.is_recurrent, 0, paid))


class _Drawer:
    def __init__(self, rng, size, is_prism):
        self._rng, self._size, self._is_prism = rng, size, is_prism

    def states(self, depth):
        rng = self._rng
        kind = pick(rng, ["set"] * 3 + ["not", "join", "P", "P", "sure", "R"] * (depth > 0))
        if kind == "set":
            holds = rng.random(self._size) < pick(rng, [0.3, 0.7])
            atoms = [f"s={k}" if self._is_prism else f'"s{k}"' for k in np.flatnonzero(holds)]
            return f"({' | '.join(atoms) or 'false'})", lambda _: holds
        if kind == "not":
            text, inner = self.states(depth - 1)
            return f"!{text}", lambda c: ~inner(c)
        if kind == "join":
            (a, first), (b, second) = self.states(depth - 1), self.states(0)
            sign, join = pick(rng, [("&", operator.and_), ("|", operator.or_), ("=>", operator.le)])
            return f"({a} {sign} {b})", lambda c: join(first(c), second(c))
        text, values = self.reward(depth - 1) if kind == "R" else self.probability(depth - 1)
        sign, bound = pick(rng, list(_SIGNS)), round(rng.uniform(0.02, 0.98), 5)
        if kind == "sure":
            sign, bound = pick(rng, [(">=", 1), ("<", 1), (">", 0), ("<=", 0)])
        text = text.replace("=?", f"{sign}{bound}", 1)
        return f"({text})", lambda c: _SIGNS[sign](values(c), bound).astype(bool)

    def _window(self):
        return pick(
            self._rng,
            [
                *[("", lambda p: (0, None)), ("<=d", lambda p: (0, p["d"]))] * 2,
                ("<2.5", lambda p: (0, 2.5)),
                (">=d", lambda p: (p["d"], None)),
                ("[d,d+0.5]", lambda p: (p["d"], p["d"] + 0.5)),
                ("[0,(2*d)]", lambda p: (0, 2 * p["d"])),
                ("[d,d]", lambda p: (p["d"], p["d"])),
            ],
        )

    def probability(self, depth):
        kind, (window, times) = pick(self._rng, list("SUUUFFGXWR")), self._window()
        (a, left), (b, right) = self.states(0), self.states(depth)
        if kind == "S":
            return f"S=? [ {b} ]", lambda c: c.long_run(_vector(right(c)))

        def values(c):
            first, last, every = left(c), right(c), np.ones(c.size, bool)
            if kind == "X":
                return c.next(last, *times(c.p))
            sets = {"U": (first, last), "F": (every, last), "G": (every, ~last)}
            sets |= {"W": (first & ~last, ~first & ~last), "R": (~first, ~last)}
            found = c.until(*sets[kind], *times(c.p))
            return 1 - found if kind in "GWR" else found

        return f"P=? [ {a * (kind in 'UWR')} {kind}{window} {b} ]", values

    def reward(self, depth):
        goal, holds = self.states(depth)
        every, none = np.ones(self._size, bool), [0] * self._size
        text, values = pick(
            self._rng,
            [
                *[(f"F {goal}", lambda c: c.earned_until(holds(c)))] * 2,
                ("C<=d", lambda c: c.after(every, c.p["d"], none, c.pay + c.fees)),
                ("I=d", lambda c: c.after(every, c.p["d"], c.pay)),
                ("S", lambda c: c.long_run(c.pay + c.fees)),
                ("C", lambda c: c.total()),
            ],
        )
        return f'R{{"pay"}}=? [ {text} ]', lambda c: _clean(values(c))

    def property(self):
        """Its function gives one number."""
        rng = self._rng
        text, values = pick(rng, [self.probability, self.probability, self.reward])(
            int(rng.integers(2))
        )
        kind = pick(rng, ["plain"] * 6 + ["min", "max", "avg", "sum", "count", "truth", "sums"])
        if kind == "plain":
            return text, lambda c: values(c)[0]
        among, holds = self.states(1)
        if kind == "truth":
            return among, lambda c: mp.mpf(int(holds(c)[0]))
        if kind == "count":
            return f"filter(count, {among})", lambda c: mp.mpf(int((holds(c) & c.reachable).sum()))
        if kind == "sums":
            other, chances = self.probability(0)
            return (
                f"d + {text} * (1 + {other})",
                lambda c: c.p["d"] + values(c)[0] * (1 + chances(c)[0]),
            )
        reduce = {"min": min, "max": max, "sum": sum, "avg": lambda x: sum(x) / len(x)}[kind]
        first = np.arange(self._size) == 0
        return (
            f'filter({kind}, {text}, {among} | "init")',
            lambda c: reduce(values(c)[(holds(c) | first) & c.reachable]),
        )


def _model(size, moves, pay, is_prism):
    if not is_prism:
        rows = [
            {
                "from": f"s{a}",
                "to": f"s{b}",
                "rate": f"{x} * {name}",
                "event": "paid" if paid else "free",
            }
            for a, b, x, name, paid in moves
        ]
        terms = [{"in": [f"s{k}"], "rate": f"{x} * price"} for k, x in enumerate(pay) if x]
        return {
            "parameters": dict.fromkeys([*RATES, "price"], 1),
            "up": [f"s{k}" for k in range(size)],
            "transitions": rows,
            "rewards": {"pay": [*terms, {"per": "paid", "amount": 3}]},
        }
    lines = ["ctmc", *(f"const double {x} = 1;" for x in (*RATES, "price"))]
    lines += ["module m", f"s : [0..{size - 1}] init 0;"]
    lines += [
        f"[{'paid' * paid}] s={a} -> {x} * {name} : (s'={b});" for a, b, x, name, paid in moves
    ]
    lines += ["endmodule", 'rewards "pay"', "[paid] true : 3;"]
    return "\n".join([*lines, *(f"s={k} : {x} * price;" for k, x in enumerate(pay)), "endrewards"])


def properties(rng):
    size, is_prism = int(rng.integers(3, 7)), bool(rng.random() < 0.7)
    pairs = [(int(rng.integers(k)), k) for k in range(1, size)]
    pairs += rng.integers(size, size=(rng.integers(1, 2 * size), 2)).tolist()
    moves = [
        (a, b, pick(rng, [0.5, 1, 1.5]), pick(rng, RATES), bool(k % 3 == 0))
        for k, (a, b) in enumerate(pairs)
    ]
    pay, drawer = rng.integers(3, size=size).tolist(), _Drawer(rng, size, is_prism)
    drawn = {f"q{k}": drawer.property() for k in range(PROPERTIES)}
    text = "const double d;\n" + "".join(f'"{name}": {x}\n' for name, (x, _) in drawn.items())

    def oracle(p):
        chain = _Chain(size, moves, pay, p)
        return {name: mp.mpf(value(chain)) for name, (_, value) in drawn.items()}

    points = draw_points(rng, 3, (-2.5, 0.7))
    wrt = [pick(rng, [x for x in RATES if points[-1][x]]), pick(rng, ["d", "price"])]
    more = {"properties": text}
    model = _model(size, moves, pay, is_prism)
    return Trial(model, points, wrt, oracle, INTEGRATED, digits=_DIGITS, more=more)
