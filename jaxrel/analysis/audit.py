"""Look a model over for the mistakes that people make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel.model.chain import Reals
from jaxrel.model.expressions import Expression
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.model.names import StateNames
from jaxrel.solvers.graph import Graph

_ROUNDING = 1e-13
_MOST_NAMED_AT_ONCE = 1000


@dataclass(frozen=True)
class Imbalance:
    state: str
    stated: float
    summed: float

    @property
    def loss(self) -> float:
        """Per unit of time and of the state's probability; negative where it creates some."""
        return self.stated - self.summed


@dataclass(frozen=True)
class Audit:
    imbalances: list[Imbalance]
    unreachable: Sequence[str]
    cut_off: Sequence[str]  # reachable only through rates that are zero here
    closed_classes: list[Sequence[str]]
    failure_is_certain: bool
    unused_parameters: list[str]
    invalid_rates: list[tuple[str, str, float]]
    changing_rates: int  # transitions whose rate depends on the time or the phase
    slowest: float
    fastest: float


def _rates(model: MarkovChain, params: Mapping[str, float]) -> Reals:
    return model.transitions.factor * model.atom_values(params)[model.transitions.atom]


def _in_time(model: MarkovChain, atom: Expression) -> Expression:
    return model.timeline.in_time(atom, model.definitions) if model.timeline else atom


def _balance(model: MarkovChain, params: Mapping[str, float]) -> list[Imbalance]:
    moves, outflow = model.transitions, model.outflow
    leaving = np.where(moves.source == moves.target, 0.0, _rates(model, params))
    summed = np.bincount(moves.source, leaving, model.size)
    stated = outflow.factor * model.atom_values(params)[outflow.atom]
    return [Imbalance(model.states[k], x, summed[k]) for k, x in zip(outflow.state, stated)]


def _imbalances(model: MarkovChain, params: Mapping[str, float]) -> list[Imbalance]:
    # A second, uneven point finds the states that balance here only by chance.
    values = model.defaults | dict(params)
    shifts = np.random.default_rng(0).uniform(0.9, 0.99, len(values))
    nearby = {name: value * s or 1 - s for (name, value), s in zip(values.items(), shifts)}
    return [
        here
        for here, there in zip(_balance(model, params), _balance(model, nearby))
        if any(abs(x.loss) > _ROUNDING * abs(x.stated) for x in (here, there))
    ]


def audit(whole: Model, params: Mapping[str, float]) -> Audit:
    model = whole.require_chain("states")
    moves = model.transitions
    rates = _rates(model, params)
    # A rate that changes may be above 0 at another time.
    changes = np.array([model.depends_on_time(_in_time(model, x)) for x in model.atoms])[moves.atom]
    flowing = ((rates > 0) | changes) & (moves.source != moves.target)
    start = model.initial
    starts = start.state[start.factor * model.atom_values(params)[start.atom] > 0]

    def graph(edges: np.ndarray) -> Graph:
        return Graph(model.size, moves.source[edges], moves.target[edges])

    def named(states: np.ndarray) -> Sequence[str]:
        names = StateNames(states[None], lambda state: model.names[state[0]])
        return list(names) if len(names) <= _MOST_NAMED_AT_ONCE else names

    possible = graph(moves.factor > 0).reachable(start.state)
    reached = graph(flowing).reachable(starts)
    before_failure = graph(flowing & model.is_ever_up[moves.source])
    alive = before_failure.reachable(starts) & model.is_up
    used = np.unique(np.r_[moves.atom, start.atom, model.outflow.atom]).tolist()
    used += [term.atom for terms in model.reward_terms.values() for term in terms]
    expressions = [*(model.atoms[atom] for atom in used), *model.hazards.values()]
    expressions += [x for law in model.durations.values() for x in law.arguments]
    expressions += [*whole.coverages.zero_intervals, *whole.coverages.without_overhaul]
    expressions += whole.measures.values()
    expressions += [name for x in whole.properties.values() for name in x.formula.names]
    expressions += [whole.equipment.trip_rate or 0.0]
    expressions += model.timeline.expressions if model.timeline else []
    imbalances = _imbalances(model, params)
    leaking = np.array([model.states.index(x.state) for x in imbalances if x.loss > 0], dtype=int)
    plain = flowing & ~model.rings & ~changes
    return Audit(
        imbalances=imbalances,
        unreachable=named(np.flatnonzero(~possible)),
        cut_off=named(np.flatnonzero(possible & ~reached)),
        closed_classes=[named(c) for c in graph(flowing).closed_classes(leaking) if reached[c[0]]],
        failure_is_certain=not any(alive[c[0]] for c in before_failure.closed_classes()),
        unused_parameters=[
            x for x in model.parameters if x not in model.parameters_in(expressions)
        ],
        invalid_rates=[
            (model.names[moves.source[k]], model.names[moves.target[k]], rates[k])
            for k in np.flatnonzero(~((rates >= 0) & np.isfinite(rates)))
        ],
        changing_rates=int(changes.sum()),
        slowest=rates[plain].min(initial=np.inf),
        fastest=rates[plain].max(initial=0.0),
    )
