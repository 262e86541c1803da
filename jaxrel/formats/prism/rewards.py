"""Add a PRISM reward structure to a model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from jaxrel.errors import JaxrelError
from jaxrel.formats.prism.columns import Amount, Column
from jaxrel.formats.prism.linear import Linear
from jaxrel.formats.prism.symbols import Symbols, at_line
from jaxrel.formats.prism.syntax import Program, RewardItem
from jaxrel.model.builder import ModelBuilder
from jaxrel.model.chain import Indices, Reals
from jaxrel.model.expressions import Expression, call

_Kind = Literal["states", "transitions"]


def add_reward(
    program: Program,
    builder: ModelBuilder,
    symbols: Symbols,
    states: Reals,
    name: str,
    items: Sequence[RewardItem],
) -> None:
    # One term for each expression and sign, as a term's weights must be positive.
    terms: dict[tuple[_Kind, Expression], list[tuple[Indices, Reals]]] = defaultdict(list)
    for item in items:
        kind: _Kind = "states" if item.action is None else "transitions"
        places, here = np.arange(states.shape[1]), states
        if item.action is not None:
            moves = builder.transitions.arrays()
            event = builder.events.get(item.action, -2) if item.action else -1
            places = np.flatnonzero(moves.event == event)
            here = states[:, moves.source[places]]
        with at_line(program, item.line):
            for amount, index, weights in _payments(item, symbols, here):
                terms[kind, amount].append((places[index], weights))
    builder.add_reward(name)
    for (kind, amount), parts in terms.items():
        totals = np.bincount(*map(np.concatenate, zip(*parts)))
        paid = np.flatnonzero(totals)
        builder.add_reward_term(name, kind, amount, paid, totals[paid].astype(float))


def _payments(
    item: RewardItem, symbols: Symbols, states: Reals
) -> Iterator[tuple[Expression, Indices, Reals]]:
    guard = Column(item.guard, symbols, "bool", "a reward's guard")
    value = Amount(item.value, symbols, "a reward")
    applies = np.flatnonzero(guard.everywhere(states))
    factor, codes = value(states[:, applies])
    order = np.argsort(codes, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
        if isinstance(result := value.outcomes.results[codes[own[0]]], Exception):
            raise result
        for weight, term in Linear.of(result).positive_terms():
            weights = weight * factor[own]
            for wrong in weights[~np.isfinite(weights)]:
                raise JaxrelError(f"the reward is {wrong} in some state")
            for amount, kept in ((term, weights > 0), (call("neg", term), weights < 0)):
                if kept.any():
                    yield amount, applies[own[kept]], np.abs(weights[kept])
