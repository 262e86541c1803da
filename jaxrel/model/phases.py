"""Expand phase-type durations exactly: a state gains the phase of each clock that runs in it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel.limits import MOST_PHASED_STATES
from jaxrel.model.chain import RewardTerm, StateValues, Transitions
from jaxrel.model.exploration import explore
from jaxrel.model.expressions import Expression, call, product
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.model import Model

_IDLE = -1
_State = tuple[int, tuple[int, ...]]  # the model's state, and each clock's phase
_BEFORE_START: _State = (-1, ())


class _Phases(NamedTuple):
    starts: list[Expression]  # the chance of starting in each of the first phases
    rates: list[Expression]
    in_series: bool

    @staticmethod
    def of(law: Law) -> "_Phases":
        if law.kind == "hyperexponential":
            count = len(law.arguments) // 2
            return _Phases(list(law.arguments[:count]), list(law.arguments[count:]), False)
        if law.kind == "exponential":
            return _Phases([1.0], [law.arguments[0]], True)
        stages, mean = law.arguments
        return _Phases([1.0], [call("/", stages, mean)] * int(float(stages)), True)  # type: ignore[arg-type]


class _Move(NamedTuple):
    rate: Expression
    factor: float
    origin: int  # the model's transition, or -1 for a step between phases


class _Expansion:
    def __init__(self, model: Model) -> None:
        self._model = model
        laws = {x: law for x, law in model.durations.items() if law.kind in PHASE_TYPE}
        self._clock_of = {model.events.index(event): k for k, event in enumerate(laws)}
        self._phases = [_Phases.of(law) for law in laws.values()]
        self._restarts = [law.restart for law in laws.values()]
        moves = model.transitions
        self._runs_in = [set(moves.source[moves.event == e].tolist()) for e in self._clock_of]
        self._leaving = defaultdict(list)
        for k, source in enumerate(moves.source.tolist()):
            self._leaving[source].append(k)

    def _arrivals(
        self, before: _State, target: int, rung: int | None
    ) -> Iterator[tuple[_State, Expression]]:
        options: list[list[tuple[int, Expression]]] = []
        for k, phases in enumerate(self._phases):
            was_running = before != _BEFORE_START and before[1][k] != _IDLE and k != rung
            if target not in self._runs_in[k]:
                options.append([(_IDLE, 1.0)])
            elif was_running and (target == before[0] or not self._restarts[k]):
                options.append([(before[1][k], 1.0)])
            else:
                options.append(list(enumerate(phases.starts)))
        for chosen in itertools.product(*options):
            yield (target, tuple(phase for phase, _ in chosen)), product(*(p for _, p in chosen))

    def moves_from(self, now: _State) -> Iterator[tuple[_State, _Move]]:
        model, (state, phases) = self._model, now
        if now == _BEFORE_START:
            for target, atom, factor in zip(*model.initial):
                for after, chance in self._arrivals(now, int(target), None):
                    yield after, _Move(product(model.atoms[atom], chance), factor, -1)
            return
        ringing = {}
        for k, (clock, phase) in enumerate(zip(self._phases, phases)):
            if phase != _IDLE and clock.in_series and phase + 1 < len(clock.rates):
                yield (
                    (state, (*phases[:k], phase + 1, *phases[k + 1 :])),
                    _Move(clock.rates[phase], 1.0, -1),
                )
            elif phase != _IDLE:
                ringing[k] = clock.rates[phase]
        for move in self._leaving[state]:
            _, target, atom, factor, event = (column[move] for column in model.transitions)
            rung = self._clock_of.get(int(event))
            if rung is None or rung in ringing:
                rate = product(model.atoms[atom], 1.0 if rung is None else ringing[rung])
                for after, chance in self._arrivals(now, int(target), rung):
                    yield after, _Move(product(rate, chance), factor, move)


def with_phases(model: Model) -> Model:
    """The model that the solvers see. Only general laws are left in its `durations`."""
    if not any(law.kind in PHASE_TYPE for law in model.durations.values()):
        return model
    states, moves = explore(_BEFORE_START, _Expansion(model).moves_from, MOST_PHASED_STATES)
    shown = np.array([state for state, _ in states[1:]])
    atoms = {atom: k for k, atom in enumerate(model.atoms)}
    source, target = (np.array([move[end] for move in moves]) - 1 for end in (0, 1))
    atom = np.array([atoms.setdefault(move.rate, len(atoms)) for _, _, move in moves])
    factor = np.array([move.factor for _, _, move in moves])
    real = source >= 0
    origin = np.array([move.origin for _, _, move in moves])[real]

    def spread(term: RewardTerm) -> RewardTerm:
        owner, size = (
            (shown, model.size) if term.kind == "states" else (origin, len(model.transitions.atom))
        )
        weight = np.zeros(size + 1)
        weight[term.where] = term.weight
        where = np.flatnonzero(weight[owner])
        return term._replace(where=where, weight=weight[owner][where])

    event = np.r_[model.transitions.event, -1][origin]
    return replace(
        model,
        names=[model.names[state] for state in shown],
        is_up=model.is_up[shown],
        atoms=tuple(atoms),
        transitions=Transitions(source[real], target[real], atom[real], factor[real], event),
        initial=StateValues(target[~real], atom[~real], factor[~real]),
        reward_terms={
            name: tuple(map(spread, terms)) for name, terms in model.reward_terms.items()
        },
        durations={x: law for x, law in model.durations.items() if law.kind not in PHASE_TYPE},
        shown=shown,
    )
