"""General clocks that start together, as a choice among single clocks.

As such a race begins, its winner is drawn. The state's copy for that winner then has one clock,
whose law is the winner's own, given that it wins. Nothing that can be observed differs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxrel.model.chain import TIME, StateValues, Transitions
from jaxrel.model.clocks import clocks_by_state
from jaxrel.model.expressions import Expression, call, product, substituted
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.numbering import Numbering
from jaxrel.model.structures.leaves import Sides
from jaxrel.model.structures.lives import life_of
from jaxrel.model.unfolding.copies import copied
from jaxrel.solvers.durations.expectations import chance_of_winning

_NO_RACE = -1


class _Races:
    def __init__(self, model: MarkovChain) -> None:
        self._model = model
        self._laws = {model.events.index(x): y for x, y in model.durations.items()}
        self.clocks = clocks_by_state(model.transitions, self._laws)
        self.copies = Numbering[tuple[int, int]]()  # a state, and its winner
        self.events, self.atoms = Numbering(model.events), Numbering(model.atoms)
        self.durations: dict[str, Law] = {}
        self.functions: dict[str, Callable[..., object]] = {}
        for state in range(model.size):
            for winner in self._winners(state):
                self.copies((state, winner))

    def _winners(self, state: int) -> Sequence[int]:
        return racing if len(racing := self.clocks.get(state, ())) > 1 else [_NO_RACE]

    def _field(self, state: int, winner: int) -> list[Law]:
        """The winner first."""
        return [self._laws[x] for x in sorted(self.clocks[state], key=lambda x: x != winner)]

    def arrivals(self, state: int, atom: int) -> Iterator[tuple[int, int]]:
        """Each copy, with the atom times its chance."""
        for winner in self._winners(state):
            chance = 1.0 if winner == _NO_RACE else self._chance(self._field(state, winner))
            own = atom if chance == 1.0 else self.atoms(product(self._model.atoms[atom], chance))
            yield self.copies((state, winner)), own

    def _chance(self, laws: list[Law]) -> Expression:
        winner, *others = laws
        if winner.kind == "deterministic":
            return product(*(_sides(law, winner.arguments[0]).up for law in others))
        if all(law.kind == "deterministic" for law in others):
            ends = [law.arguments[0] for law in others]
            return _sides(winner, call("min", *ends) if ends[1:] else ends[0]).down
        kinds = tuple(law.kind for law in laws)
        self.functions[name := " before ".join(kinds)] = partial(chance_of_winning, kinds)
        return call(name, *(x for law in laws for x in law.arguments))

    def _event(self, state: int, winner: int) -> int:
        own, *others = laws = self._field(state, winner)
        law = replace(own, restart=all(x.restart for x in laws))
        if own.kind != "deterministic":
            arguments = tuple(x for each in laws for x in each.arguments)
            law = replace(law, arguments=arguments, beats=tuple(x.kind for x in others))
        name = f"{self._model.events[winner]} (first of {self.clocks[state]})"
        self.durations[name] = law
        return self.events(name)

    def moves(self) -> Iterator[tuple[int, int, int, float, int, int]]:
        """As the columns of `Transitions`, and then the move that each is a copy of."""
        model, columns = self._model, (x.tolist() for x in self._model.transitions)
        for k, (source, target, atom, factor, event) in enumerate(zip(*columns)):
            clocks, is_ring = self.clocks.get(source, ()), event in self._laws
            restarts = all(self._laws[x].restart for x in clocks)
            goes_on = clocks == self.clocks.get(target) and not is_ring
            goes_on &= not restarts or model.shown[source] == model.shown[target]
            for winner in self._winners(source):
                is_racing = winner != _NO_RACE
                if is_racing and is_ring and event != winner:
                    continue
                own = self._event(source, winner) if is_racing and is_ring else event
                kept = [(self.copies((target, winner)), atom)] if is_racing and goes_on else []
                for copy, rate in kept or self.arrivals(target, atom):
                    yield self.copies((source, winner)), copy, rate, factor, own, k


def _sides(law: Law, time: Expression) -> Sides:
    life = life_of(law)
    assert life is not None
    return Sides(*(substituted(side, {TIME: time}) for side in life.at_time))


def with_races(model: MarkovChain) -> MarkovChain:
    """Its stages must be unfolded already."""
    if len(model.durations) < 2 or model.timeline:
        return model
    races = _Races(model)
    if len(races.copies.items) == model.size:
        return model
    *columns, origin = map(np.array, zip(*races.moves()))
    starts = (
        (*arrival, factor)
        for state, atom, factor in zip(*(x.tolist() for x in model.initial))
        for arrival in races.arrivals(state, atom)
    )
    initial = StateValues(*map(np.array, zip(*starts)))
    states = np.array([state for state, _ in races.copies.items])
    return replace(
        copied(model, states, origin, Transitions(*columns), initial, races.atoms),
        events=tuple(races.events.items),
        durations={**model.durations, **races.durations},
        functions={**model.functions, **races.functions},
    )
