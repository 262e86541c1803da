"""A model's state diagram."""

import math
import re
import string
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from jaxrel.errors import JaxrelError
from jaxrel.model.chain import ONE
from jaxrel.model.expressions import Call, Expression, call, to_text
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.solvers.graph import Graph
from jaxrel.views.diagrams.sketch import DOWN, GREY, UP, Arrow, Box, Sketch, wrapped
from jaxrel.views.wording import failed_in

MOST_DRAWN_STATES = 60
_MOST_DRAWN_ARROWS = 600  # Graphviz takes minutes beyond this
_MOST_LABELLED_ARROWS = 80
_LONGEST_LABEL, _MOST_ARROWS_WITH_LONG_LABELS = 14, 8
_REPAIR, _CLOCK = "#1f6fb2", "#1b7f4b"


class _Move(NamedTuple):
    rate: Expression
    factor: float
    event: str
    rings: bool


def _moves(model: MarkovChain) -> dict[tuple[int, int], list[_Move]]:
    found = defaultdict(list)
    for source, target, atom, factor, event, rings in zip(*model.transitions, model.rings):
        name = model.events[event] if event >= 0 else ""
        move = _Move(1.0 if atom == ONE else model.atoms[atom], float(f"{factor:.6g}"), name, rings)
        found[int(source), int(target)].append(move)
    return found


def _text(move: _Move, rate: Expression) -> str:
    whole = (
        move.factor if rate == 1.0 else rate if move.factor == 1 else call("*", move.factor, rate)
    )
    text = to_text(whole)
    return f"[{move.event}]" + f" {text}" * (text != "1") if move.rings else text


def _boxes(model: MarkovChain, names: list[str]) -> list[Box]:
    states = enumerate(zip(names, model.is_up))
    return [Box(name, UP if up else DOWN, k in model.initial.state) for k, (name, up) in states]


def full_states(model: MarkovChain) -> Sketch:
    """With every name and rate as the model has it, for Graphviz text."""
    arrows = [
        Arrow(*ends, " + ".join(_text(x, x.rate) for x in moves))
        for ends, moves in _moves(model).items()
    ]
    return Sketch(model.name, _boxes(model, list(model.states)), arrows, {"rankdir": "LR"})


def is_drawable(model: Model) -> bool:
    chain = model.chain
    return (
        chain is not None
        and chain.size <= MOST_DRAWN_STATES
        and len(_moves(chain)) <= _MOST_DRAWN_ARROWS
    )


def readable_states(whole: Model) -> Sketch:
    """Long rates get letters, and a move that changes no state is left out."""
    model = whole.require_chain("state diagram")
    if not is_drawable(whole):
        raise JaxrelError(
            f"a picture of {model.size:,} states would be unreadable (the limit is "
            f"{MOST_DRAWN_STATES}, and {_MOST_DRAWN_ARROWS} arrows); ask for Graphviz text, with a "
            "name that ends in .dot"
        )
    links, is_cut = _links(model)
    is_labelled = len(links) <= _MOST_LABELLED_ARROWS
    rates = dict.fromkeys(move.rate for moves in links.values() for move in moves)
    letters = _letters(model, list(rates)) if len(links) > _MOST_ARROWS_WITH_LONG_LABELS else {}

    clock = next(iter(model.durations)) if len(model.durations) == 1 else ""

    def arrow(ends: tuple[int, int], moves: list[_Move]) -> Arrow:
        text = " + ".join(_text(x, letters.get(x.rate, x.rate)) for x in moves).replace(
            " * ", " · "
        )
        text = text.replace(f"[{clock}]", "").strip()
        rings = all(x.rings for x in moves)
        mends = any(x.event.endswith(("repair", "recovery")) for x in moves)
        colour = _CLOCK if rings else _REPAIR if mends else GREY
        return Arrow(*ends, wrapped(text, 28) * is_labelled, colour, rings)

    key = [wrapped(f"{letter} = {to_text(rate)}", 110, 2) for rate, letter in letters.items()]
    key = [*key * is_labelled, "Green: up. Red: down. Bold: the start."]
    key += [f"Dashed: {clock}."] * bool(clock)
    key += ["A clock's chances are those at the parameters' defaults."] * is_cut
    boxes = _boxes(model, [_name(whole, state) for state in model.states])
    return Sketch(
        wrapped(model.name, 80, 1),
        [box._replace(column=column) for box, column in zip(boxes, _columns(whole))],
        [arrow(*link) for link in links.items()],
        {"rankdir": "LR", "nodesep": "0.3", "ranksep": "0.9"},
        key,
    )


def _links(model: MarkovChain) -> tuple[dict[tuple[int, int], list[_Move]], bool]:
    """And whether a clock's long chance was replaced by its value."""
    links, scope, is_cut = defaultdict(list), model.numpy_scope(), False
    for (source, target), moves in _moves(model).items():
        for move in moves if source != target else ():
            is_long = move.rings and len(to_text(move.rate)) > _LONGEST_LABEL
            if is_long and math.isfinite(chance := move.factor * float(scope(move.rate))):
                move, is_cut = move._replace(rate=1.0, factor=float(f"{chance:.3g}")), True
            if move.factor:
                links[source, target].append(move)
    return links, is_cut


def _name(model: Model, state: str) -> str:
    if not model.plant:
        return wrapped(state, 26)
    return "\n".join(wrapped(x, 26) for x in failed_in(state, len(model.blocks) == 1).split(", "))


def _columns(whole: Model) -> list[int]:
    """By the number of failed units; or else of steps from the start, with a down state after
    every up state that leads to it."""
    model = whole.require_chain("state diagram")
    if whole.plant:
        return [sum(map(int, re.findall(r"[=+](\d+)", state))) for state in model.states]
    moves = model.transitions
    links = Graph(model.size, moves.source, moves.target).adjacency()
    depth = csgraph.dijkstra(links, indices=model.initial.state, unweighted=True, min_only=True)
    depth[np.isinf(depth)] = depth[np.isfinite(depth)].max() + 1
    failing = model.is_up[moves.source] & ~model.is_up[moves.target]
    np.maximum.at(depth, moves.target[failing], depth[moves.source[failing]] + 1)
    return [int(x) for x in depth]


def _letters(model: MarkovChain, rates: list[Expression]) -> dict[Expression, str]:
    long = (x for x in rates if isinstance(x, Call) and len(to_text(x)) > _LONGEST_LABEL)
    taken = {*model.parameters, *model.definitions}
    return dict(zip(long, (x for x in string.ascii_letters if x not in taken and x not in "lIO")))
