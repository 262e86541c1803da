"""The chain of one dynamic module. Modules of one shape share it, and are solved side by side."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from jaxrel.limits import MOST_STATES_OF_A_MODULE, MOST_UNCERTAIN_EVENTS
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.expressions import Expression, call, product
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.names import StateNames
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source
from jaxrel.model.state_space import Moves, Rules, States, TooManyStatesError, state_space
from jaxrel.model.structures.leaves import Submodel
from jaxrel.model.trees.elements import Event, Gate, Restriction, Tree
from jaxrel.model.trees.evolution import FAILED, FORGOTTEN, Evolution

_UNBORN = -1  # in the first row of a state that leads to each start


class _Shape(NamedTuple):
    """A tree with numbers for its names, and a parameter in place of each expression."""

    top: str
    elements: tuple[tuple[str, Event | Gate], ...]
    dependencies: tuple[tuple[str, str], ...]
    restrictions: tuple[Restriction, ...]
    awake: tuple[str, ...]
    parameters: int


def module_of(tree: Tree, top: str) -> tuple[Submodel, bool]:
    """And whether its life depends on the order of failures that are due together."""
    number = {name: str(k) for k, name in enumerate(tree.behind(top))}
    arguments: dict[str, Expression] = {}

    def held(value: Expression) -> Expression:
        arguments[name := f"x{len(arguments)}"] = value
        return name

    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(number[name] for name in names)

    def shape_of(element: Event | Gate) -> Event | Gate:
        if isinstance(element, Gate):
            return element._replace(inputs=renamed(element.inputs))
        rate, chance, dormancy, phases = element
        if rate is None:
            return Event(chance=held(chance or 0.0))
        return Event(
            held(rate), None, dormancy if dormancy in (0.0, 1.0) else held(dormancy), phases
        )

    elements = {name: shape_of(tree.elements[name]) for name in number}
    shape = _Shape(
        number[top],
        tuple((number[name], elements[name]) for name in tree.elements if name in number),
        tuple((number[x], number[y]) for x, y in tree.dependencies if y in number),
        tuple(
            x._replace(inputs=renamed(x.inputs)) for x in tree.restrictions if x.inputs[0] in number
        ),
        tuple(number[name] for name in number if name in tree.awake),
        len(arguments),
    )
    return Submodel.of(_chain_of(shape, False), arguments), _depends_on_order(shape)


@lru_cache(maxsize=64)
def _chain_of(shape: _Shape, is_reversed: bool) -> MarkovChain:
    tree = Tree(
        shape.top,
        dict(shape.elements),
        shape.dependencies,
        shape.restrictions,
        frozenset(shape.awake),
    )
    evolution = Evolution(tree, is_reversed)
    if len(evolution.uncertain) > MOST_UNCERTAIN_EVENTS:
        raise TooManyStatesError(f"it has over {MOST_UNCERTAIN_EVENTS} constant probabilities")
    starts, outcomes = evolution.starts()

    def moves_from(states: States) -> Moves:
        if (states[0] == _UNBORN).all():
            none = np.zeros(len(outcomes), dtype=np.int64)
            return Moves(none, starts, none, np.ones(len(none)))
        return evolution.moves_from(states)

    lengths = [x.phases for x in evolution.events.values()] + [len(tree.elements)]
    bounds = [(0, max(FORGOTTEN, *lengths))] * len(starts)
    first = [_UNBORN] + [0] * (len(starts) - 1)
    space = state_space(Rules(first, bounds, moves_from, most_states=MOST_STATES_OF_A_MODULE))

    builder, states, born = ModelBuilder({}), space.states[:, 1:], len(outcomes)
    for k in range(shape.parameters):
        builder.add_parameter(Parameter(f"x{k}", math.nan))
    names = StateNames(states, partial(_name_of, evolution.row[shape.top]))
    builder.set_states(names, states[evolution.row[shape.top]] != FAILED)
    for state, outcome in zip(space.target[:born].tolist(), outcomes):
        chances = (evolution.events[name].chance or 0.0 for name in evolution.uncertain)
        builder.start_in(
            state - 1, product(*(x if y else call("-", 1.0, x) for x, y in zip(chances, outcome)))
        )
    rates = [(x.rate or 0.0, x.dormancy) for x in evolution.events.values()]
    kinds = [(own, "") for rate, dormancy in rates for own in (rate, product(dormancy, rate))]
    source, target = space.source[born:] - 1, space.target[born:] - 1
    builder.add_transitions(source, target, space.factor[born:], space.kind[born:], kinds)
    return builder.chain(Source("part", f"{shape} {is_reversed}"), "module")


def _name_of(top: int, state: list[int]) -> str:
    return "failed" if state[top] == FAILED else ".".join(map(str, state))


@lru_cache(maxsize=64)
def _depends_on_order(shape: _Shape) -> bool:
    """By the Laplace transform of its life in either order, at values with no symmetry."""
    uncertain = sum(isinstance(x, Event) and x.rate is None for _, x in shape.elements)
    if len(shape.dependencies) + uncertain < 2:
        return False
    draws = np.random.default_rng(0).uniform(0.2, 0.8, shape.parameters)
    values = {f"x{k}": x for k, x in enumerate(draws)}

    def transform(chain: MarkovChain) -> float:
        moves, start, atoms = chain.transitions, chain.initial, chain.atom_values(values)
        flows = (moves.factor * atoms[moves.atom], (moves.source, moves.target))
        rates = sparse.csc_array(flows, shape=(chain.size, chain.size))
        system = sparse.diags_array(1 + rates.sum(axis=1)) - rates
        found = np.atleast_1d(spsolve(system.tocsc(), 1.0 * ~chain.is_up, "NATURAL"))
        return float(found[start.state] @ (start.factor * atoms[start.atom]))

    return not math.isclose(*(transform(_chain_of(shape, x)) for x in (False, True)), rel_tol=1e-9)
