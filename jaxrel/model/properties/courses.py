"""The chain that answers a query: the model's own, stopped where the answer is known.

A time bound multiplies the rates, and the chain is then read at time 1. So a bound is a parameter
like any other. A window that opens later is a mission of two phases (Baier, Haverkort, Hermanns and
Katoen, 2003).
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.model.chain import ONE, ByPhase, Indices, Mask, RewardTerm, StateValues, Transitions
from jaxrel.model.expressions import Expression, call, product
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.model.names import StateNames
from jaxrel.model.namespace import Parameter
from jaxrel.model.numbering import Numbering
from jaxrel.model.properties.formulas import ELAPSED, Payment
from jaxrel.model.timeline import Phase, Timeline

START = "(start)"  # the parameter that holds the number of the first state


@dataclass(frozen=True)
class States:
    """A set that can be a key."""

    bits: bytes
    size: int

    @staticmethod
    def of(mask: Mask) -> "States":
        return States(np.packbits(mask).tobytes(), len(mask))

    @cached_property
    def mask(self) -> Mask:
        return np.unpackbits(np.frombuffer(self.bits, np.uint8), count=self.size).astype(bool)


class Stage(NamedTuple):
    """The states that are `moving` keep their transitions. One that enters a state which is not
    `passable` ends the path."""

    duration: Expression | None  # or for ever
    moving: States
    passable: States


class Course(NamedTuple):
    stages: tuple[Stage, ...]
    looping: States | None = None  # each of these gains a transition to itself
    is_long_run: bool = False

    @property
    def is_timed(self) -> bool:
        return self.stages[-1].duration is not None


class Found(NamedTuple):
    """The probability of being in a state that is `staying`, or of a path that the last stage has
    ended in one that is `arriving`."""

    staying: States
    arriving: States
    is_negated: bool = False


class Earned(NamedTuple):
    reward: str
    kind: Payment


Wanted = Found | Earned


class Start(NamedTuple):
    """Evenly in these states; or in the one of them that the parameter START names."""

    states: States
    is_chosen: bool


def answering(
    chain: MarkovChain, course: Course, start: Start | None, wanted: Sequence[Wanted]
) -> tuple[Model, list[str]]:
    """A model, and its measure for each thing that is wanted. Its time is the number of stages."""
    stopped = _Stopped(chain, course, [x for x in wanted if isinstance(x, Found)])
    labels, rewards, names = {}, {}, []
    for number, own in enumerate(wanted):
        name = f"q{number}"
        if isinstance(own, Earned):
            rewards[name] = stopped.terms_of(own)
            over_time = "state_reward" if own.kind == "instant" else "cumulative"
        elif course.is_timed or course.is_long_run:
            labels[name], over_time = stopped.label_of(own), "instant"
        else:
            rewards[name] = stopped.entries_into(own)
        settled = "steady" if course.is_long_run else "lifetime"
        names.append(f"{over_time if course.is_timed else settled}_{name}")
    initial, phases = stopped.initial(start), len(course.stages)
    is_up = np.arange(stopped.size) < (stopped.size if course.is_timed else chain.size)
    occurs = stopped.stage == np.arange(phases)[:, None]
    timeline = Timeline(tuple(Phase(f"stage {k}", 1.0, {}) for k in range(phases)))
    identity = hashlib.sha256(repr((course, start, wanted)).encode()).hexdigest()
    made = replace(
        chain,
        source=chain.source.variant(identity),
        parameters={**chain.parameters, START: Parameter(START, 0.0)},
        names=StateNames(np.arange(stopped.size)[None], str),
        is_up=is_up,
        atoms=tuple(stopped.atoms.items),
        transitions=stopped.transitions,
        initial=initial,
        reward_terms=rewards,
        labelled=labels,
        shown=np.arange(stopped.size),
        counters={},
        timeline=timeline if phases > 1 else None,
        by_phase=ByPhase(np.tile(is_up, (phases, 1)), occurs) if phases > 1 else None,
    )
    return Model(**made.shared, chain=made), names


class _Stopped:
    """The model's states, and after them an end for each combination of answers."""

    def __init__(self, chain: MarkovChain, course: Course, found: Sequence[Found]) -> None:
        self._chain, self._course, self._found = chain, course, list(found)
        self.atoms = Numbering(chain.atoms)
        nothing = np.zeros((len(found), 1), dtype=bool)
        arriving = np.array([x.arriving.mask for x in found], bool).reshape(-1, chain.size)
        staying = np.array([x.staying.mask for x in found], bool).reshape(-1, chain.size)
        self._answers, ends = _distinct_columns(np.c_[arriving, staying, nothing])
        self.size, ends = chain.size + self._answers.shape[1], chain.size + ends
        on_arrival, at_rest, too_early = ends[: chain.size], ends[chain.size : -1], ends[-1]

        parts = [
            self._moves_in(stage, on_arrival if k == len(course.stages) else too_early)
            for k, stage in enumerate(course.stages, 1)
        ]
        self._origin = parts[0][1]
        tables = [table for table, _ in parts]
        if not course.is_timed:  # so that every path ends
            resting = np.flatnonzero(~course.stages[-1].moving.mask)
            tables[-1] = tables[-1].followed_by(_at_rate_one(resting, at_rest[resting]))
        self.stage = np.repeat(np.arange(len(tables)), [len(x.atom) for x in tables])
        self.transitions = Transitions._make(map(np.concatenate, zip(*tables)))

    def _moves_in(self, stage: Stage, ends: Indices) -> tuple[Transitions, Indices]:
        """With the place of each among the model's transitions."""
        moves = self._chain.transitions
        if self._course.looping:
            loops = np.flatnonzero(self._course.looping.mask)
            moves = moves.followed_by(_at_rate_one(loops, loops))
        origin = np.flatnonzero(stage.moving.mask[moves.source])
        moves = moves.picked(origin)
        entered = np.where(stage.passable.mask, np.arange(self._chain.size), ends)
        used, place = np.unique(moves.atom, return_inverse=True)
        atoms = np.array([self._scaled(k, stage.duration) for k in used], dtype=np.int64)
        return moves._replace(target=entered[moves.target], atom=atoms[place]), origin

    def _scaled(self, atom: int, duration: Expression | None) -> int:
        return atom if duration is None else self.atoms(product(duration, self._chain.atoms[atom]))

    def label_of(self, found: Found) -> Mask:
        holds = np.r_[found.staying.mask, self._answers[self._found.index(found)]]
        return np.asarray(holds != found.is_negated)

    def entries_into(self, found: Found) -> tuple[RewardTerm, ...]:
        target = self.transitions.target
        where = np.flatnonzero((target >= self._chain.size) & self.label_of(found)[target])
        return (RewardTerm("transitions", ONE, where, np.ones(len(where))),)

    def terms_of(self, earned: Earned) -> tuple[RewardTerm, ...]:
        (stage,), states = self._course.stages, np.arange(self._chain.size)
        always = RewardTerm("elapsed", ONE, states[:0], np.ones(0))
        place = np.full(len(self._chain.transitions.atom), -1)
        place[self._origin] = np.arange(len(self._origin))

        def own(term: RewardTerm) -> RewardTerm:
            if term.kind == "elapsed":
                term = RewardTerm("states", term.atom, states, np.ones(len(states)))
            if term.kind == "transitions":
                is_kept = place[term.where] >= 0
                return term._replace(where=place[term.where[is_kept]], weight=term.weight[is_kept])
            is_kept = stage.moving.mask[term.where]
            atom = self._scaled(term.atom, stage.duration if earned.kind == "cumulative" else None)
            return RewardTerm("states", atom, term.where[is_kept], term.weight[is_kept])

        terms = [always] if earned.reward == ELAPSED else self._chain.reward_terms[earned.reward]
        return tuple(map(own, terms))

    def initial(self, start: Start | None) -> StateValues:
        if start is None:
            return self._chain.initial
        states = np.flatnonzero(start.states.mask)
        if not start.is_chosen:
            return StateValues(states, 0 * states + ONE, np.full(len(states), 1 / len(states)))
        tests = (
            call("less", call("abs", call("-", START, k + 0.25)), 0.5) for k in states.tolist()
        )
        return StateValues(states, np.array([self.atoms(x) for x in tests]), np.ones(len(states)))


def _at_rate_one(source: Indices, target: Indices) -> Transitions:
    return Transitions(source, target, 0 * source + ONE, np.ones(len(source)), 0 * source - 1)


def _distinct_columns(table: Mask) -> tuple[Mask, Indices]:
    _, first, place = np.unique(column_keys(table), return_index=True, return_inverse=True)
    return table[:, first], place


def column_keys(table: Mask) -> np.ndarray:
    """One value for each column, equal just for equal columns."""
    packed = np.ascontiguousarray(
        np.packbits(np.r_[table, np.ones((1, table.shape[1]), bool)], 0).T
    )
    return packed.view(f"V{packed.shape[1]}").ravel()
