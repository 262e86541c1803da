"""A voted group with partial tests, proof tests, overhauls, a bypass and safe failures.

The oracle follows each channel by itself, from one instant of the calendar to the next.
"""

import itertools
from fractions import Fraction

import numpy as np

from tests.stress import linear
from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, Trial

WORKS, SHALLOW, HIDDEN, LATENT, REPAIRED = range(5)  # a test of a depth finds those up to it


class Loop:
    """Every time is a multiple of the parameter d."""

    def __init__(self, rng):
        self.count = pick(rng, [1, 2, 2, 3])
        self.needed = int(rng.integers(1, self.count + 1))
        self.is_restored = self.count == 3 or bool(rng.random() < 0.5)
        self.beta, self.first = pick(rng, [0, 0.125]), Fraction(pick(rng, [4, 4, 2, 1]), 4)
        self.every = pick(rng, [Fraction(1, 4), Fraction(3, 8)])
        self.overhaul = pick(rng, [None, Fraction(2), Fraction(5, 2)])
        self.bypass = pick(rng, [0, Fraction(1, 64)])
        kinds = range(4 if self.is_restored else 5)
        self.states = list(itertools.product(kinds, repeat=self.count))
        self.working = np.array([state.count(WORKS) for state in self.states])

    @property
    def sections(self):
        group = {"count": self.count, "needed": self.needed, "crews": self.count, "repair": "mu"}
        group |= {"hidden_failure": "lam", "hidden_common_cause": self.beta, "test_interval": "d"}
        group |= {"partial_test": {"every": f"{float(self.every)} * d", "coverage": "share"}}
        group |= {"restored_by_test": self.is_restored, "first_test": f"{float(self.first)} * d"}
        group |= {"safe_failure": "3 * lam", "safe_common_cause": self.beta}
        if self.overhaul:
            group |= {"overhaul_interval": f"{float(self.overhaul)} * d"}
            group |= {"proof_test_coverage": 0.875}
        group |= {"test_duration": f"{float(self.bypass)} * d"} if self.bypass else {}
        parameters = {"lam": 0.1, "mu": 1, "d": 1, "share": 0.5}
        return {"parameters": parameters, "components": {"groups": {"valve": group}}}

    def _matrix(self, moves):
        found, number = np.zeros((len(self.states),) * 2, complex), self.states.index
        for state in self.states:
            for target, weight in moves(state):
                found[number(state), number(tuple(target))] += weight
        return found

    def generator(self, p):
        tested = 0.875 if self.overhaul else 1
        shares = {SHALLOW: p["share"], HIDDEN: tested - p["share"], LATENT: 1 - tested}

        def moves(state):
            for kind, share in shares.items():
                yield [max(x, kind) for x in state], self.beta * share * p["lam"]
                for k, x in enumerate(state):
                    rate = (1 - self.beta) * share * p["lam"]
                    yield [*state[:k], max(x, kind), *state[k + 1 :]], rate
            for k in (k for k, x in enumerate(state) if x == REPAIRED):
                yield [*state[:k], WORKS, *state[k + 1 :]], p["mu"]

        rates = self._matrix(moves) * ~np.eye(len(self.states), dtype=bool)
        return rates - np.diag(rates.sum(axis=1))

    def finding(self, depth):
        found = WORKS if self.is_restored else REPAIRED
        return self._matrix(lambda state: [([found if 0 < x <= depth else x for x in state], 1)])

    def calendar(self, end):
        """For each step of d / 64: whether it is in a bypass, and the depth of the test after
        it."""
        step, cycle, since = Fraction(1, 64), self.overhaul or 10**6, 0
        for k in range(int(end / step)):
            before = k * step % cycle
            to_test = (
                (self.first - before - step) % 1
                if before >= self.first
                else self.first - before - step
            )
            since += step
            depth = LATENT if before + step == cycle else HIDDEN if to_test == 0 else 0
            depth = depth or SHALLOW * (since % self.every == 0)
            since *= depth < HIDDEN
            yield to_test < self.needed * self.bypass, depth

    def carried(self, p, steps):
        """Through these steps: the matrix, and the time down from each state."""
        size, tests = len(self.states), [self.finding(x) for x in range(4)]
        downs = np.column_stack([self.working < self.needed + x for x in (0, 1)])
        whole = np.block([[self.generator(p), downs], [np.zeros((2, size + 2))]])
        one = linear.exponential(whole * p["d"] / 64)[:size]
        matrix, down = np.eye(size, dtype=complex), 0
        for is_bypassed, depth in steps:
            down += matrix @ one[:, size + int(is_bypassed)]
            matrix = matrix @ one[:, :size] @ tests[depth]
        return matrix, down

    def trip_rate(self, p):
        """Of a chain in the number of channels that have failed safe."""
        counts, rate = np.arange(self.count + 1), 3 * p["lam"]
        rates = np.diag(counts[:0:-1] * (1 - self.beta) * rate, 1) + np.diag(
            counts[1:] * p["mu"], -1
        )
        rates[:-1, -1] += self.beta * rate
        times = np.ones(1, complex)
        for k in counts[1:]:  # the flows across each cut balance
            times = np.r_[times, times @ rates[:k, k:].sum(axis=1) / rates[k, k - 1]]
        running = times[: self.needed]
        return running @ rates[: self.needed, self.needed :].sum(axis=1) / running.sum()


def strokes(rng):
    loop = Loop(rng)
    cycle = loop.overhaul or 1

    def long_run(p):
        lead = 0 if loop.overhaul else int(64 * loop.first)
        matrix, down = loop.carried(p, list(loop.calendar(cycle + 1))[lead:][: int(64 * cycle)])
        for _ in range(12):
            matrix = matrix @ matrix
            matrix /= matrix.sum(axis=1, keepdims=True)
        return {
            "steady_unavailability": matrix[0] @ down / (float(cycle) * p["d"]),
            "spurious_trip_rate": loop.trip_rate(p),
        }

    def over_time(p, time):
        steps = loop.calendar(Fraction(round(64 * time / p["d"].real), 64))
        return {"interval_unavailability": loop.carried(p, steps)[1][0] / time}

    point = {"lam": 10 ** rng.uniform(-7, -0.5), "mu": 10 ** rng.uniform(0, 2), "d": 1.5}
    point |= {"share": rng.uniform(0.1, 0.8)}
    if rng.random() < 0.6:
        wrt = [pick(rng, ["lam", "share", "d"])]
        return Trial(loop.sections, [point], wrt, long_run, INTEGRATED, None, "complex")
    times = [1.5 * (2 * int(x) + 1) / 64 for x in rng.integers(200, size=2)]
    wrt = [pick(rng, ["lam", "share"])]
    return Trial(loop.sections, [point], wrt, over_time, INTEGRATED, times, "complex")
