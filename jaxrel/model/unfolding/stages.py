"""Expand phase-type durations exactly: a state gains the stage of each clock that runs in it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel.limits import MOST_STAGED_STATES
from jaxrel.model.chain import StateValues, Transitions
from jaxrel.model.expressions import Expression, call, product
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.numbering import Numbering
from jaxrel.model.state_space import Rules, one_by_one, state_space
from jaxrel.model.unfolding.copies import copied

_IDLE = -1
_State = tuple[int, ...]  # the model's state, or _IDLE before the start; then each clock's stage


class _Stages(NamedTuple):
    starts: list[Expression]  # the chance of starting in each of the first stages
    rates: list[Expression]
    in_series: bool

    @staticmethod
    def of(law: Law) -> "_Stages":
        if law.kind == "hyperexponential":
            count = len(law.arguments) // 2
            return _Stages(list(law.arguments[:count]), list(law.arguments[count:]), False)
        if law.kind == "exponential":
            return _Stages([1.0], [law.arguments[0]], True)
        stages, mean = law.arguments
        return _Stages([1.0], [call("/", stages, mean)] * int(float(stages)), True)  # type: ignore[arg-type]


class _Kind(NamedTuple):
    rate: Expression
    origin: int  # the model's transition, or -1 for the start and for a step between stages


class _Expansion:
    def __init__(self, model: MarkovChain) -> None:
        self._model, self.kinds = model, Numbering[_Kind]()
        laws = {x: law for x, law in model.durations.items() if law.kind in PHASE_TYPE}
        self._clock_of = {model.events.index(event): k for k, event in enumerate(laws)}
        self._stages = [_Stages.of(law) for law in laws.values()]
        self._restarts = [law.restart for law in laws.values()]
        self._renewing = [model.events.index(x) for x, y in model.durations.items() if y.renews]
        moves = model.transitions
        self._runs_in = [set(moves.source[moves.event == e].tolist()) for e in self._clock_of]
        self._leaving = defaultdict(list)
        for k, source in enumerate(moves.source.tolist()):
            self._leaving[source].append(k)

    @property
    def rules(self) -> Rules:
        counts = [self._model.size, *(len(stages.rates) for stages in self._stages)]
        bounds = [(_IDLE, count - 1) for count in counts]
        moves = one_by_one(self._moves_from)
        return Rules([_IDLE] * len(bounds), bounds, moves, most_states=MOST_STAGED_STATES)

    def _arrivals(
        self, before: _State, target: int, rung: int | None, enters: bool = True
    ) -> Iterator[tuple[_State, Expression]]:
        options: list[list[tuple[int, Expression]]] = []
        for k, stages in enumerate(self._stages):
            was_running = before[1 + k] != _IDLE and k != rung
            if target not in self._runs_in[k]:
                options.append([(_IDLE, 1.0)])
            elif was_running and not (enters and self._restarts[k]):
                options.append([(before[1 + k], 1.0)])
            else:
                options.append(list(enumerate(stages.starts)))
        for chosen in itertools.product(*options):
            yield (target, *(stage for stage, _ in chosen)), product(*(p for _, p in chosen))

    def _moves_from(self, now: _State) -> Iterator[tuple[_State, int, float]]:
        model, (state, *stages) = self._model, now
        if state == _IDLE:
            for target, atom, factor in zip(*model.initial):
                for after, chance in self._arrivals(now, int(target), None):
                    yield after, self.kinds(_Kind(product(model.atoms[atom], chance), -1)), factor
            return
        ringing = {}
        for k, (clock, stage) in enumerate(zip(self._stages, stages)):
            if stage != _IDLE and clock.in_series and stage + 1 < len(clock.rates):
                after = (state, *stages[:k], stage + 1, *stages[k + 1 :])
                yield after, self.kinds(_Kind(clock.rates[stage], -1)), 1.0
            elif stage != _IDLE:
                ringing[k] = clock.rates[stage]
        for move in self._leaving[state]:
            _, target, atom, factor, event = (column[move] for column in model.transitions)
            rung = self._clock_of.get(int(event))
            if rung is None or rung in ringing:
                rate = product(model.atoms[atom], 1.0 if rung is None else ringing[rung])
                enters = model.shown[target] != model.shown[state] or event in self._renewing
                for after, chance in self._arrivals(now, int(target), rung, enters):
                    yield after, self.kinds(_Kind(product(rate, chance), move)), factor


def with_stages(model: MarkovChain) -> MarkovChain:
    """Only general laws are left in its `durations`."""
    if not any(law.kind in PHASE_TYPE for law in model.durations.values()):
        return model
    expansion = _Expansion(model)
    space = state_space(expansion.rules)
    shown, factor = space.states[0, 1:].astype(np.int64), space.factor
    source, target = space.source - 1, space.target - 1  # the first state is that before the start
    real = source >= 0
    atoms = Numbering(model.atoms)
    used, place = np.unique(space.kind, return_inverse=True)
    kinds = [expansion.kinds.items[kind] for kind in used]
    atom = np.array([atoms(kind.rate) for kind in kinds])[place]
    origin = np.array([kind.origin for kind in kinds])[place][real]
    event = np.r_[model.transitions.event, -1][origin]
    moves = Transitions(source[real], target[real], atom[real], factor[real], event)
    initial = StateValues(target[~real], atom[~real], factor[~real])
    general = {x: law for x, law in model.durations.items() if law.kind not in PHASE_TYPE}
    return replace(copied(model, shown, origin, moves, initial, atoms), durations=general)
