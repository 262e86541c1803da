"""A system as the oracles see it. No oracle imports jaxrel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Move:
    source: int
    target: int
    rate: Callable  # of the parameters; for a ring, its probability
    rings: bool = False
    is_paid: bool = False


@dataclass(frozen=True)
class System:
    is_up: list
    moves: list
    start: dict
    law: dict = field(default_factory=dict)  # of the one clock, with its size as the parameter d
    earns: list = field(default_factory=list)  # the states that are paid the parameter `price`
    shown: list | None = None  # the state that users see

    @property
    def size(self):
        return len(self.is_up)

    @property
    def clocked(self):
        return sorted({move.source for move in self.moves if move.rings})

    def keeps_clock(self, move):
        within = move.source in self.clocked and move.target in self.clocked
        return within and not move.rings and not self.law.get("restart")


FEE = 3  # for each paid move


def phases_of(law):
    """Each phase's chance of being first, its rate times d, and whether the next follows."""
    if law["law"] == "hyperexponential":
        return [(0.75, 4, False), (0.25, 0.25, False)]
    stages = law.get("stages") or law.get("shape", 1)
    return [(int(k == 0), stages, k + 1 < stages) for k in range(stages)]


def with_stages(system):
    """The plain chain of a phase-type law, or of a gamma law with a whole shape."""
    phases, clocked = phases_of(system.law), system.clocked
    states = [(x, k) for x in range(system.size) for k in range(len(phases) if x in clocked else 1)]
    number = {state: k for k, state in enumerate(states)}

    def arrivals(x):
        firsts = enumerate(phases) if x in clocked else [(0, (1,))]
        return [(number[x, k], phase[0]) for k, phase in firsts if phase[0]]

    moves = []
    for (x, k), source in number.items():
        _, pace, goes_on = phases[k]
        if x in clocked and goes_on:
            moves.append(Move(source, source + 1, lambda p, pace=pace: pace / p["d"]))
        for move in (m for m in system.moves if m.source == x and not (m.rings and goes_on)):
            kept = [(number[move.target, k], 1)] if system.keeps_clock(move) else None
            for target, chance in kept or arrivals(move.target):

                def rate(p, move=move, chance=chance, pace=pace):
                    return chance * move.rate(p) * (pace / p["d"] if move.rings else 1)

                moves.append(replace(move, source=source, target=target, rate=rate, rings=False))
    start = {k: share * chance for x, share in system.start.items() for k, chance in arrivals(x)}
    earns = [k for k, (x, _) in enumerate(states) if x in system.earns]
    return System(
        [system.is_up[x] for x, _ in states], moves, start, {}, earns, [x for x, _ in states]
    )
