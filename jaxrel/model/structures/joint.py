"""The one chain of several blocks, until their structure fails. Copies are counted."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_JOINT_STATES
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import ByPhase
from jaxrel.model.expressions import Expression, call, if_less, names_in, product
from jaxrel.model.laws import PHASE_TYPE, Law
from jaxrel.model.markov_chain import Leniency
from jaxrel.model.namespace import Namespace
from jaxrel.model.numbering import Numbering
from jaxrel.model.source import Source
from jaxrel.model.state_space import Rules, TooManyStatesError, one_by_one, state_space
from jaxrel.model.structures.leaves import Formula, Submodel
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.unfolding.stages import with_stages
from jaxrel.solvers.logic.gates import any_of, evaluator

_START, _FAILED, _TEST, _FIRST_TEST = "start", "failed", "test", "first test"
_Outcomes = list[tuple[Any, Expression]]  # states and their chances


class _Move(NamedTuple):
    rate: Expression
    factor: float = 1.0
    event: str = ""  # if a clock sets it off


class _Process(Protocol):
    def starts(self) -> _Outcomes: ...

    def moves(self, state: Any) -> Iterable[tuple[Any, _Move]]: ...

    def tested(self, state: Any) -> _Outcomes:
        """After a ring of the periodic clock that all share."""
        ...

    def is_up(self, state: Any, phase: int) -> bool: ...


class _Chain:
    def __init__(self, leaf: Submodel) -> None:
        self._model = model = with_stages(leaf.model)
        self._atoms = [leaf.outside(atom) for atom in model.atoms]
        self._moves: dict[int, list[tuple[int, _Move]]] = defaultdict(list)
        self._tests: dict[int, _Outcomes] = defaultdict(list)
        columns = (x.tolist() for x in (*model.transitions, model.rings))
        for source, target, atom, factor, event, rings in zip(*columns):
            if rings and leaf.clocks:
                self._tests[source].append((target, product(factor, self._atoms[atom])))
            elif rings or source != target:
                move = _Move(self._atoms[atom], factor, model.events[event] if rings else "")
                self._moves[source].append((target, move))

    def starts(self) -> _Outcomes:
        rows = zip(*(x.tolist() for x in self._model.initial))
        return [(state, product(factor, self._atoms[atom])) for state, atom, factor in rows]

    def moves(self, state: int) -> Iterable[tuple[int, _Move]]:
        return self._moves[state]

    def tested(self, state: int) -> _Outcomes:
        return self._tests.get(state, [(state, 1.0)])

    def is_up(self, state: int, phase: int) -> bool:
        model = self._model
        return bool(
            model.by_phase.is_up[phase, model.shown[state]]
            if model.by_phase
            else model.is_up[state]
        )


class _Life:
    """Its state is whether it is up."""

    def __init__(self, leaf: Formula) -> None:
        assert leaf.rate is not None
        self._leaf, self._rate = leaf, leaf.rate

    def starts(self) -> _Outcomes:
        return list(zip((False, True), self._leaf.at_time)) if self._rate == 0.0 else [(True, 1.0)]

    def moves(self, state: bool) -> Iterable[tuple[bool, _Move]]:
        return [(False, _Move(self._rate))] if state and self._rate != 0.0 else []

    def tested(self, state: bool) -> _Outcomes:
        return [(state, 1.0)]

    def is_up(self, state: bool, phase: int) -> bool:
        return state


class _Copies:
    """Its state is the set of each state that some copies are in, with their number."""

    def __init__(self, one: _Process, copies: int, needed: Sequence[int]) -> None:
        self._one, self._copies, self._needed = one, copies, needed

    def starts(self) -> _Outcomes:
        return _counted([(self._one.starts(), self._copies)])

    def moves(self, state: Any) -> Iterator[tuple[Any, _Move]]:
        for own, count in state:
            for after, move in self._one.moves(own):
                counts = Counter(dict(state)) - Counter([own]) + Counter([after])
                yield frozenset(counts.items()), move._replace(factor=count * move.factor)

    def tested(self, state: Any) -> _Outcomes:
        return _counted([(self._one.tested(own), count) for own, count in state])

    def is_up(self, state: Any, phase: int) -> bool:
        working = sum(count for own, count in state if self._one.is_up(own, phase))
        return bool(working >= self._needed[phase])


def _counted(kinds: Sequence[tuple[_Outcomes, int]]) -> _Outcomes:
    """How many copies end in each state, if so many draw from each list of outcomes."""
    _check_size(math.prod(math.comb(len(x) + count - 1, count) for x, count in kinds))
    draws = (itertools.combinations_with_replacement(x, count) for x, count in kinds)
    found: _Outcomes = []
    for drawn in itertools.product(*draws):
        chances: list[Expression] = []
        for outcomes in drawn:
            repeats = Counter(outcomes)
            ways = math.factorial(len(outcomes)) // math.prod(map(math.factorial, repeats.values()))
            _check_size(ways, 1e250)
            powers = (
                x if n == 1 or x == 1.0 else call("pow", x, float(n))
                for (_, x), n in repeats.items()
            )
            chances += [float(ways), *powers]
        counts = Counter(state for outcomes in drawn for state, _ in outcomes)
        found.append((frozenset(counts.items()), product(*chances)))
    return found


class _Together:
    def __init__(self, structures: Sequence[Structure]) -> None:
        self._names = list(_of_any_phase(structures).used)
        self._has_failed = [evaluator(structure.fails) for structure in structures]
        self._members = [_process_of([x.blocks[name] for x in structures]) for name in self._names]
        self._are_up = [cache(member.is_up) for member in self._members]

    def starts(self) -> _Outcomes:
        return _combined([member.starts() for member in self._members])

    def moves(self, state: Any) -> Iterator[tuple[Any, _Move]]:
        for k, member in enumerate(self._members):
            for after, move in member.moves(state[k]):
                yield (*state[:k], after, *state[k + 1 :]), move

    def tested(self, state: Any) -> _Outcomes:
        return _combined([member.tested(own) for member, own in zip(self._members, state)])

    def is_up(self, state: Any, phase: int) -> bool:
        members = zip(self._names, self._are_up, state)
        return not self._has_failed[phase](x for x, is_up, own in members if not is_up(own, phase))


class _LeadingIn:
    """Its state says too whether the first test is still to come."""

    def __init__(self, process: _Process) -> None:
        self._process = process

    def starts(self) -> _Outcomes:
        return [((True, state), chance) for state, chance in self._process.starts()]

    def moves(self, state: Any) -> Iterator[tuple[Any, _Move]]:
        return (((state[0], after), move) for after, move in self._process.moves(state[1]))

    def tested(self, state: Any) -> _Outcomes:
        return [((False, after), chance) for after, chance in self._process.tested(state[1])]

    def is_up(self, state: Any, phase: int) -> bool:
        return self._process.is_up(state[1], phase)


def _combined(each: Sequence[_Outcomes]) -> _Outcomes:
    _check_size(math.prod(map(len, each)))
    choices = (zip(*chosen) for chosen in itertools.product(*each))
    return [(states, product(*chances)) for states, chances in choices]


def _check_size(count: int, most: float = MOST_JOINT_STATES) -> None:
    if count > most:
        raise TooManyStatesError("")


def _of_any_phase(structures: Sequence[Structure]) -> Structure:
    """It uses every block that they do."""
    if len(structures) == 1:
        return structures[0]
    return Structure(structures[0].blocks, any_of(name for x in structures for name in x.used))


def _process_of(by_phase: Sequence[Block]) -> _Process:
    part, copies, _ = by_phase[0]
    one: _Process
    if isinstance(part, Structure):
        one = _Together([part] * len(by_phase))
    else:
        one = _Chain(part) if isinstance(part, Submodel) else _Life(part)
    return one if copies == 1 else _Copies(one, copies, [x.needed for x in by_phase])


def _clocks_of(structure: Structure) -> dict[str, Law]:
    """The general laws of the joint chain."""
    for leaf in structure.leaves:
        if leaf.rate is None if isinstance(leaf, Formula) else leaf.model.hazards:
            raise JaxrelError(f"the life of {structure.name_of(leaf)} is no chain")
    for leaf in structure.chains:
        if leaf.model.timeline or (leaf.model.by_phase and leaf.model.by_phase.occurs is not None):
            raise JaxrelError(f"{structure.name_of(leaf)} has transitions of its own in each phase")
    if any(inner.pauses for inner in structure.nested):
        raise JaxrelError("one of them is too large to be a chain")
    general = {
        leaf: {x: law for x, law in leaf.model.durations.items() if law.kind not in PHASE_TYPE}
        for leaf in structure.chains
    }
    timed = [leaf for leaf, laws in general.items() if laws]
    if not timed:
        return {}
    if any(clock.has_inner for leaf in timed for clock in leaf.clocks):
        raise JaxrelError("that cannot have overhauls or partial tests")
    if timed[0].clocks and len({leaf.clocks for leaf in timed}) == 1:
        [(first, period, *_)] = timed[0].clocks
        offset = None if first == period else first
        return {_TEST: Law("deterministic", (period,), periodic=True, first=offset)}
    laws = general[timed[0]]
    if sum(structure.leaves[x] for x in timed) > 1 or any(x.restart for x in laws.values()):
        raise JaxrelError("a chain can keep only one general clock, or one schedule of tests")
    outside = timed[0].outside
    return {x: law.changed(outside) for x, law in laws.items()}


def _reachable(
    moves_from: Callable[[Any], Iterable[tuple[Any, _Move]]], most: int
) -> tuple[list[Any], list[tuple[int, int, _Move]]]:
    """The states from `_START` on, and each move between their places. A state here is a nest of
    tuples and sets, so the search sees only its number."""
    states, kinds = Numbering[Any](), Numbering[_Move]()

    def numbered(state: tuple[int, ...]) -> list[tuple[list[int], int, float]]:
        is_known = state[0] < len(states.items)
        moves = moves_from(states.items[state[0]]) if is_known else ()
        return [([states(after)], kinds(move), 1.0) for after, move in moves]

    space = state_space(Rules([states(_START)], [(0, 1 << 31)], one_by_one(numbered), None, most))
    moves = (kinds.items[kind] for kind in space.kind)
    found = [states.items[number] for number in space.states[0]]
    return found, list(zip(space.source.tolist(), space.target.tolist(), moves))


def joint_chain(
    structures: Sequence[Structure],
    whole: Namespace,
    label: str,
    most: int = MOST_JOINT_STATES,
    for_mean_times: bool = False,
) -> Submodel:
    """From the structure in each phase, or the one that it always has. `label` tells it from the
    other joint chains of the `whole`. Mean times know no late first ring, so for them the wait for
    the first test is a clock of its own."""
    structure, phases = _of_any_phase(structures), range(len(structures))
    laws = _clocks_of(structure)
    first = laws[_TEST].first if _TEST in laws else None
    process: _Process = _Together(structures)
    is_tested = any(leaf.clocks for leaf in structure.chains)
    if leads_in := for_mean_times and first is not None:
        assert first is not None
        [period] = laws[_TEST].arguments
        wait = if_less(0.0, first, first, period)  # a test at time 0 finds nothing
        laws = {x: Law("deterministic", (y,)) for x, y in ((_TEST, period), (_FIRST_TEST, wait))}
        process, first = _LeadingIn(process), None
    is_up = cache(lambda state: [state != _FAILED and process.is_up(state, k) for k in phases])

    def moves_from(state: Any) -> Iterator[tuple[Any, _Move]]:
        moves = [] if state in (_START, _FAILED) else list(process.moves(state))
        if state == _START:
            moves = [(after, _Move(chance)) for after, chance in process.starts()]
        elif is_tested:
            outcomes = [] if state == _FAILED else process.tested(state)
            event = _FIRST_TEST if leads_in and state[0] is True else _TEST
            moves += [(after, _Move(chance, event=event)) for after, chance in outcomes]
        return ((after if any(is_up(after)) else _FAILED, move) for after, move in moves)

    try:
        states, moves = _reachable(moves_from, most)
    except TooManyStatesError:
        raise JaxrelError(f"that has more than {most:,} states") from None

    builder = ModelBuilder({})
    builder.parameters, builder.leniency = dict(whole.parameters), Leniency(idle_loops=True)
    for k, state in enumerate([*states[1:], "unreached"]):  # so that one is surely up
        builder.add_state(str(k), up=state != _FAILED)
    by_phase = np.array([*map(is_up, states[1:]), [True] * len(phases)]).T
    builder.by_phase = None if (by_phase == by_phase[0]).all() else ByPhase(by_phase)
    for source, target, (rate, factor, event) in moves:
        if source:
            builder.add_transition(source - 1, target - 1, rate, event, factor)
        else:
            builder.start_in(target - 1, rate)
    if _TEST in laws and laws[_TEST].periodic:  # such a clock runs in every state
        for k in (k for k, state in enumerate([*states[1:], _FAILED]) if state == _FAILED):
            builder.add_transition(k, k, 1.0, _TEST)
    builder.durations = {x: law for x, law in laws.items() if x in builder.events}
    timing = [x for law in builder.durations.values() for x in law.arguments]
    for expression in (*timing, *([] if first is None else [first])):
        builder.atom(expression)
    builder.constraints += [x.outside(y) for x in structure.chains for y in x.model.constraints]
    model = builder.chain(Source("part", f"joint {label} of {whole.fingerprint}"), "joint chain")
    used = set().union(*map(names_in, (*model.atoms, *model.constraints)))
    parameters = {name: x for name, x in whole.parameters.items() if name in used}
    model = replace(model, parameters=parameters)
    return Submodel.of(model, {name: name for name in parameters})
