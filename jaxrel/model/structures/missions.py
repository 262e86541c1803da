"""A structure in phases, until its first failure.

The causes of failure fall into pieces that share no block. A piece whose blocks are never repaired
needs no chain: each block becomes a series of independent parts, one for each phase, which fails
with the chance of failing in that phase given no failure before it. The piece has failed by the end
of a phase if that phase's condition holds for the parts so far (Esary and Ziehms, 1975). Any other
piece is one chain, and is split into such parts as a whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import TIME, ByPhase
from jaxrel.model.expressions import (
    Expression,
    call,
    formula,
    names_in,
    product,
    substituted,
)
from jaxrel.model.namespace import Namespace
from jaxrel.model.structures.changing import (
    as_chain,
    ask_the_same,
    in_time,
    is_changed,
    parameters_of,
    with_timeline,
)
from jaxrel.model.structures.leaves import Clock, Formula, Leaf, Sides, Submodel
from jaxrel.model.structures.lives import exponential_life, sides_of
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.model.structures.survival import causes_of, joint_of
from jaxrel.model.timeline import JUST_AFTER, Phase, Timeline
from jaxrel.solvers.logic.gates import (
    Condition,
    all_of,
    any_of,
    at_least,
    connected,
    events_in,
    negated,
    replaced,
)

LONG_AFTER = 1e100
_NO_SURVIVOR = 1e-150  # below, it matters not what the survivors do; its square is still a float
_Piece = list[Structure]  # in each phase


class Mission(NamedTuple):
    """Structures that are read long after the last phase."""

    lost: Structure
    # At the time (k + 1) `LONG_AFTER`, it is down if the mission was lost in phase k. So one
    # solution of the blocks serves all the phases.
    lost_in: Structure


def survival_in_phases(structures: Sequence[Structure], whole: Namespace) -> Structure:
    """It is down once the system has failed, if its chains are read until their first failure."""
    timeline, blocks, causes = _timeline_of(whole), dict[str, Block](), list[Condition]()
    for path, piece in _pieces(structures, ""):
        leaves = [leaf for own in piece for leaf in own.leaves]
        is_changing = any(is_changed(leaf, timeline) for leaf in leaves)
        if _is_lasting(piece) and ask_the_same(piece) and (timeline.repeats or not is_changing):
            blocks[path] = Block(piece[0].changed(lambda x: x, lambda x: _lasting(x, timeline)))
            causes.append(path)
        elif _is_lasting(piece) and not timeline.repeats:
            parts = _Parts(timeline, blocks, follows_time=True)
            each = parts.failed_by_phase(piece, path)
            causes.append(any_of(all_of([x, parts.begun(k, path)]) for k, x in _last_first(each)))
        else:
            leaf, copies = _one_chain(piece, whole, path)
            blocks[path] = Block(in_time(leaf, timeline), copies, copies)
            causes.append(path)
    return Structure(blocks, any_of(causes))


def mission_of(structures: Sequence[Structure], whole: Namespace) -> Mission:
    timeline, blocks = replace(_timeline_of(whole), repeats=False), dict[str, Block]()
    parts, numbers = _Parts(timeline, blocks, follows_time=False), range(len(timeline))
    so_far: list[list[Condition]] = [[] for _ in numbers]
    for path, piece in _pieces(structures, ""):
        if not _is_lasting(piece):
            leaf, copies = _one_chain(piece, whole, path)
            piece = [Structure({"chain": Block(leaf, copies, copies)}, "chain")] * len(timeline)
        each = parts.failed_by_phase(piece, path)
        for number in numbers:
            so_far[number].append(any_of(x for _, x in _last_first(each[: number + 1])))
    lost = [False, *map(any_of, so_far)]
    rows = {}
    for k in numbers:
        is_asked = call(
            "less", formula("abs(t / unit - row)", t=TIME, unit=LONG_AFTER, row=k + 1.0), 0.5
        )
        rows[f"row {k}"] = Block(Formula(sides_of(is_asked), None))
        rows[f"loss {k}"] = Block(Structure(blocks, all_of([lost[k + 1], negated(lost[k])])))
    lost_in = Structure(rows, any_of(all_of([f"row {k}", f"loss {k}"]) for k in numbers))
    return Mission(Structure(blocks, lost[-1]), lost_in)


def _timeline_of(whole: Namespace) -> Timeline:
    assert whole.timeline is not None
    return whole.timeline


def _last_first(conditions: Sequence[Condition]) -> list[tuple[int, Condition]]:
    """A diagram takes its order from this. It stays small if each block's parts stand together."""
    return list(enumerate(conditions))[::-1]


def _is_lasting(piece: _Piece) -> bool:
    return all(own.is_lasting for own in piece)


def _lasting(leaf: Leaf, timeline: Timeline | None) -> Leaf:
    if leaf.is_static and is_changed(leaf, timeline):
        raise JaxrelError(
            "a probability that changes by phase does not tell whether a failure lasts"
        )
    return in_time(leaf, timeline)


def _alone_in_series(piece: _Piece) -> Block | None:
    """The one block that fails the piece in every phase, with any of its copies."""
    names = {own.fails for own in piece}
    if len(names) > 1 or not isinstance(name := names.pop(), str):
        return None
    is_in_series = all(own.blocks[name].needed == own.blocks[name].copies for own in piece)
    return piece[0].blocks[name] if is_in_series else None


def _pieces(structures: Sequence[Structure], path: str) -> Iterator[tuple[str, _Piece]]:
    causes = [(k, cause) for k, own in enumerate(structures) for cause in causes_of(own)]
    for tied in connected(causes, lambda x: events_in(x[1])):
        piece = [
            Structure(own.blocks, any_of(cause for number, cause in tied if number == k))
            for k, own in enumerate(structures)
        ]
        name, block = path + "".join(events_in(tied[0][1])[:1]), _alone_in_series(piece)
        if block and isinstance(block.part, Structure) and not _is_lasting(piece):
            for copy in range(block.copies):
                yield from _pieces([block.part] * len(piece), f"{name}[{copy}].")
        elif any(own.fails is not False for own in piece):
            yield name or f"{path}(always in phase {tied[0][0]})", piece


def _one_chain(piece: _Piece, whole: Namespace, path: str) -> tuple[Submodel, int]:
    """And its copies, which are in series."""
    block = _alone_in_series(piece)
    if block and isinstance(block.part, Submodel):
        return block.part, block.copies
    return joint_of(piece, whole, path), 1


class _Parts:
    """Adds the parts of each unit to `blocks`. Unless it `follows_time`, their phases are over."""

    def __init__(self, timeline: Timeline, blocks: dict[str, Block], follows_time: bool) -> None:
        self._timeline, self._blocks, self._follows_time = timeline, blocks, follows_time
        self._part_of = cache(self._part)

    def failed_by_phase(self, piece: _Piece, path: str) -> list[Condition]:
        return [self._failed(own, number, f"{path}:") for number, own in enumerate(piece)]

    def begun(self, number: int, path: str) -> Condition:
        """It is certain either way, so each piece may have its own."""
        if number == 0:
            return True
        start = self._timeline.start_of(number)
        waits = call("less", product(JUST_AFTER, TIME), start)
        sides = Sides(call("-", 1.0, waits), waits)
        leaf = Formula(sides, None, failing=0.0, is_lasting=True, clocks=(Clock(start),))
        self._blocks[name := f"{path} (phase {number})"] = Block(leaf)
        return name

    def _failed(self, structure: Structure, number: int, path: str) -> Condition:
        def unit_failed(part: Leaf | Structure, name: str) -> Condition:
            if isinstance(part, Structure):
                return self._failed(part, number, f"{name}.")
            names = [f"{name} in phase {k}" for k in range(1 if part.is_static else number + 1)]
            self._blocks.update({x: Block(self._part_of(part, k)) for k, x in enumerate(names)})
            return any_of(names)

        @cache
        def block_failed(name: str) -> Condition:
            part, copies, needed = structure.blocks[name]
            units = (unit_failed(part, f"{path}{name}[{k}]") for k in range(copies))
            return at_least(copies - needed + 1, units)

        return replaced(structure.fails, block_failed)

    def _part(self, leaf: Leaf, number: int) -> Leaf:
        timeline = self._timeline
        if leaf.is_static:
            return _lasting(leaf, timeline)
        if isinstance(leaf, Submodel) and leaf.model.hazards and leaf.model.size == 1:
            hazard = call("+", 0.0, *map(leaf.outside, leaf.model.hazards.values()))
            leaf = Formula(sides_of(formula("1 - exp(-x)", x=hazard)), None, corners=(hazard,))
        if isinstance(leaf, Formula):
            values = (
                x.params.get(name, 0.0) for x in timeline.phases for name in parameters_of(leaf)
            )
            if not any(TIME in names_in(x) for x in values):
                life = leaf.changed(lambda x: timeline.phases[number].applied(x, {}))
                return self._within(life, number)
            leaf = as_chain(leaf)
        if leaf.model.hazards:
            raise JaxrelError(f"{leaf.model.name} has hazards beside its states, and so no phases")
        if not self._follows_time:  # one more phase ends the last
            timeline = replace(timeline, phases=(*timeline.phases, Phase("after", 0.0, {})))
            leaf = _with_one_more_phase(leaf)
        return with_timeline(leaf, replace(timeline, window=float(number)))

    def _within(self, life: Formula, number: int) -> Formula:
        """The part of a life in one phase. It goes on from the age at which that begins."""
        timeline, is_last = self._timeline, number + 1 == len(self._timeline)
        start, end = timeline.start_of(number), timeline.start_of(number + 1)
        lasted, age = timeline.phases[number].duration, end
        if self._follows_time:
            begun = call("max", TIME, start) if number else TIME
            age = begun if is_last else call("min", begun, end)
            elapsed = call("-", begun, start) if number else TIME
            lasted = elapsed if is_last else call("min", elapsed, lasted)
        if life.rate is not None:
            part = exponential_life(life.rate, lasted)
            sides, failing = part.at_time, part.failing
        else:
            sides, failing = _given_survival(life, start if number else None, age)
        if not self._follows_time:
            return Formula(sides, None, is_lasting=True)
        if failing is not None:
            now = product(JUST_AFTER, TIME)
            failing = failing if is_last else call("either", now, end, failing, 0.0)
            failing = call("either", now, start, 0.0, failing)
        clocks = (*life.clocks, *[Clock(start)] * bool(number), *[Clock(end)] * (not is_last))
        return Formula(sides, None, failing, True, clocks=clocks, corners=life.corners)


def _given_survival(
    life: Formula, start: Expression | None, age: Expression
) -> tuple[Sides, Expression | None]:
    """Its sides at an age, and its density, given that it was up at the start."""
    down, up = (substituted(side, {TIME: age}) for side in life.at_time)
    density = life.failing and substituted(life.failing, {TIME: age})
    if start is None:
        return Sides(down, up), density
    was_down, was_up = (substituted(side, {TIME: start}) for side in life.at_time)
    per_survivor = call("/", 1.0, call("either", _NO_SURVIVOR, was_up, was_up, 1.0))
    gained = call("either", was_down, 0.5, call("-", down, was_down), call("-", was_up, up))
    lost = product(call("either", gained, 0.0, 0.0, gained), per_survivor)
    kept = call("either", _NO_SURVIVOR, was_up, product(up, per_survivor), 1.0)
    # Rounding may have taken the difference just past either bound.
    lost = call("either", kept, 0.5, call("-", 1.0, kept), lost)
    return Sides(lost, kept), density and product(density, per_survivor)


def _with_one_more_phase(leaf: Submodel) -> Submodel:
    """Which is like the last."""
    if (by_phase := leaf.model.by_phase) is None:
        return leaf
    longer = (None if x is None else np.vstack([x, x[-1:]]) for x in by_phase)
    model = replace(
        leaf.model, by_phase=ByPhase._make(longer), source=leaf.model.source.variant("+1")
    )
    return Submodel(model.fingerprint, leaf.arguments, model)
