"""Random dynamic fault trees. The oracle lists every order of failures, and forgets nothing.

A history maps each failed element to the step at which it failed, and each gate follows from those.
"""

import itertools
import math

import numpy as np
from scipy import sparse, stats

from tests.stress.drawing import pick
from tests.stress.trials import INTEGRATED, Trial


class Tree:
    def __init__(self, rng):
        names = [f"e{k}" for k in range(rng.integers(3, 7))]
        self.events = {x: {"dorm": pick(rng, [0, 0.5, 1]), "phases": 1} for x in names}
        self.events[pick(rng, names)]["phases"] = pick(rng, [1, 1, 2])
        self.constant = names[-1:] * bool(rng.random() < 0.25)
        self.gates, self.spares = {}, {}
        pool = self._add_spares(rng, rng.permutation(names).tolist())
        unused = list(pool)
        for _ in range(rng.integers(1, 4)):
            inputs = rng.permutation(pool)[: rng.integers(2, 4)].tolist()
            unused = [x for x in unused if x not in inputs]
            unused.append(self._add(self._kind(rng, len(inputs)), inputs))
            pool.append(unused[-1])
        self.top = self._add(self._kind(rng, len(unused)), unused)
        self.dependencies = [
            (
                pick(rng, [*names, *self.gates]),
                rng.permutation(names)[: rng.integers(1, 3)].tolist(),
                pick(rng, [1, 1, 0.25]),
            )
            for _ in range(pick(rng, [0, 1, 1, 2]))
        ]
        restricted = rng.permutation(pick(rng, [names, names, pool]))[:2].tolist()
        self.restrictions = [(pick(rng, ["seq", "seq", "mutex"]), restricted)] * bool(
            rng.random() < 0.3
        )

    @staticmethod
    def _kind(rng, count):
        return pick(rng, ["and", "or", "or", "pand", "por", "pand<", "por<", f"vot{min(2, count)}"])

    def _add(self, kind, inputs):
        self.gates[name := f"g{len(self.gates)}"] = kind, inputs
        return name

    def _add_spares(self, rng, free):
        """Gives what other gates may take: the spare gates, and the events in none."""
        shape = pick(rng, ["none", "own", "shared", "shared", "nested", "module"])
        a, b, c = free[:3]
        if shape in ("nested", "module"):
            inner = self._add(
                "wsp" if shape == "nested" else pick(rng, ["and", "or", "pand"]), [b, c]
            )
            self.spares = {inner: [inner] if shape == "nested" else [inner, b, c]}
            tops = [self._add("wsp", [a, inner][:: pick(rng, [1, -1])])]
        else:
            lists = {"none": [], "own": [[a, b, c]], "shared": [[a, c], [b, c]]}[shape]
            tops = [self._add("wsp", inputs) for inputs in lists]
        for kind, inputs in self.gates.values():
            self.spares = {x: [x] for x in inputs if kind == "wsp"} | self.spares
        return tops + free[3 * bool(tops) :]

    @property
    def text(self):
        lines = [f"toplevel {self.top}"]
        lines += [f'"{x}" {kind} {" ".join(inputs)}' for x, (kind, inputs) in self.gates.items()]
        for k, (trigger, struck, chance) in enumerate(self.dependencies):
            lines.append(
                f"d{k} {'fdep' if chance == 1 else f'pdep={chance}'} {trigger} {' '.join(struck)}"
            )
        lines += [f"r {kind} {' '.join(inputs)}" for kind, inputs in self.restrictions]
        for name, own in self.events.items():
            timed = f"lambda=1 dorm={own['dorm']} phases={own['phases']}"
            lines.append(f"{name} {'prob=0.5' if name in self.constant else timed}")
        return ";\n".join(lines) + ";\n"

    def _after(self, history, event):
        """None if a restriction forbids that failure."""
        when, uses, awake = (x.copy() for x in history)
        when[event] = step = len(when) + 1
        for name, (kind, inputs) in self.gates.items():
            if name in when:
                continue
            times = [when.get(x, math.inf) for x in inputs]
            if kind == "wsp" and uses[name][-1] in when:
                held = {x for own in uses.values() for x in own}
                uses[name] += tuple(x for x in inputs if x not in when and x not in held)[:1]
            in_order = all(
                x < y or (x == y and "<" not in kind) for x, y in itertools.pairwise(times)
            )
            is_first = all(times[0] < x or (times[0] == x and "<" not in kind) for x in times[1:])
            failed = sum(x < math.inf for x in times)
            if {
                "and": failed == len(inputs),
                "or": failed > 0,
                "vot1": failed > 0,
                "vot2": failed > 1,
                "pand": failed == len(inputs) and in_order,
                "por": times[0] < math.inf and is_first,
                "wsp": kind == "wsp" and uses[name][-1] in when,
            }[kind.rstrip("<")]:
                when[name] = step
        for kind, (first, second) in self.restrictions:
            if second in when and (first in when) == (kind == "mutex"):
                return None
        return when, uses, self._woken(when, uses, awake)

    def _woken(self, when, uses, awake):
        for name in reversed(uses):
            if name not in when and (
                name in awake or not any(name in x for x in self.spares.values())
            ):
                awake = awake | set(self.spares[uses[name][-1]])
        return awake

    def _settled(self, history, doomed, working):
        strikes = doomed + [
            x for trigger, struck, _ in working if trigger in history[0] for x in struck
        ]
        for event in (x for x in strikes if x not in history[0]):
            if after := self._after(history, event):
                return self._settled(after, doomed, working)
        return history

    def unreliability(self, p, time):
        starts, moves, is_down = {}, [], []

        def visit(history, phases, doomed, working):
            is_down.append(self.top in history[0])
            here = len(is_down) - 1
            for name, own in () if is_down[here] else self.events.items():
                is_active = name in history[2] or not any(name in x for x in self.spares.values())
                if name in history[0] or name in self.constant or not (is_active or own["dorm"]):
                    continue
                done = phases | {name: phases.get(name, 0) + 1}
                if after := history if done[name] < own["phases"] else self._after(history, name):
                    there = visit(self._settled(after, doomed, working), done, doomed, working)
                    moves.append((p[name] * (1 if is_active else own["dorm"]), there, here))
            return here

        uses = {x: (inputs[0],) for x, (kind, inputs) in self.gates.items() if kind == "wsp"}
        chances = [*(p[x] for x in self.constant), *(x[2] for x in self.dependencies)]
        for outcome in itertools.product((0, 1), repeat=len(chances)):
            if weight := math.prod(x if y else 1 - x for x, y in zip(chances, outcome)):
                doomed = list(itertools.compress(self.constant, outcome))
                working = list(itertools.compress(self.dependencies, outcome[len(self.constant) :]))
                first = self._settled(({}, uses, self._woken({}, uses, set())), doomed, working)
                starts[visit(first, {}, doomed, working)] = weight
        rates, *ends = zip(*moves, (0j, 0, 0))
        flows = sparse.csr_array((rates, ends), shape=(len(is_down),) * 2)
        pace, outflow = 1 + sum(x.real for x in p.values()), flows.sum(axis=0)
        now, found = np.array([starts.get(k, 0) for k in range(len(is_down))], complex), 0
        for weight in stats.poisson.pmf(np.arange(int(4 * pace * time) + 60), pace * time):
            found += weight * now[is_down].sum()
            now = now + (flows @ now - outflow * now) / pace
        return found


def dynamic_trees(rng):
    tree = Tree(rng)
    points = [{x: 10 ** rng.uniform(least, 0) for x in tree.events} for least in (-1, -6)]

    def oracle(p, time):
        return {"unreliability": tree.unreliability(p, time)}

    wrt = [pick(rng, list(tree.events))]
    return Trial(tree.text, points, wrt, oracle, INTEGRATED, [rng.uniform(0.3, 4)], "complex")
