"""Random structures of small chains, and their one chain, for the oracles of `exact`."""

import itertools
import math

from tests.stress.drawing import RATES, pick
from tests.stress.system import Move, System

_MOST_STATES = 18


def _rate(rng):
    factor, name = pick(rng, [0.5, 1, 2, 3]), pick(rng, RATES)
    return f"{factor} * {name}", lambda p: factor * p[name]


def _unit(rng, is_tested):
    """A block as the file has it, and as a system."""
    (fail, failure), (mend, repair), (wear, wearing) = (_rate(rng) for _ in range(3))
    kind = pick(
        rng,
        ["tested", "tested", "plain"]
        if is_tested
        else ["plain", "plain", "life", "chance", "worn"],
    )
    if kind == "chance":
        return {"probability": 0.125}, System([True, False], [], {0: 0.875, 1: 0.125})
    if kind == "life":
        return {"life": {"law": "exponential", "rate": fail}}, System(
            [True, False], [Move(0, 1, failure)], {0: 1}
        )
    if kind == "plain":
        moves = [Move(0, 1, failure), Move(1, 0, repair)]
        return {"failure": fail, "repair": mend}, System([True, False], moves, {0: 1})
    if kind == "tested":
        group = {"hidden_failure": "x", "repair": "y"}
        model = {"components": {"groups": {"g": group}, "test_interval": "z"}}
        is_up, moves = [True, False, False], [Move(0, 1, failure), Move(2, 0, repair)]
        moves += [Move(k, after, lambda p: 1, rings=True) for k, after in enumerate([0, 2, 2])]
        wear = "d"
    else:
        rows = [("new", "worn", "z"), ("worn", "broken", "x"), ("broken", "new", "y")]
        model = {"up": ["new", "worn"], "down": ["broken"], "transitions": rows}
        is_up, moves = (
            [True, True, False],
            [Move(0, 1, wearing), Move(1, 2, failure), Move(2, 0, repair)],
        )
    model["parameters"] = dict.fromkeys("xyz", 1)
    return {"model": model, "params": {"x": fail, "y": mend, "z": wear}}, System(
        is_up, moves, {0: 1}
    )


def draw_condition(rng, names, depth, may_negate):
    """Its text, and a function of the set of names that hold. Names may repeat."""
    if not depth or rng.random() < 0.15:
        name = pick(rng, names)
        return name, lambda true: name in true
    if may_negate and rng.random() < 0.2:
        text, holds = draw_condition(rng, names, depth - 1, may_negate)
        return f"not ({text})", lambda true: not holds(true)
    texts, parts = zip(
        *(draw_condition(rng, names, depth - 1, may_negate) for _ in range(rng.integers(2, 4)))
    )
    count = int(rng.integers(1, len(parts) + 1))
    joint = " or " if count == 1 else " and " if count == len(parts) else None
    text = f"({joint.join(texts)})" if joint else f"k_of_n({count}, {', '.join(texts)})"
    return text, lambda true: sum(part(true) for part in parts) >= count


def draw_structure(rng, is_tested):
    """The one chain, with every copy on its own, and the sections of the model."""
    blocks, units = {}, []
    while len(blocks) < 4:
        block, system = _unit(rng, is_tested)
        copies = pick(rng, [1, 1, 2, 3])
        if math.prod(x.size for _, x in units) * system.size**copies > _MOST_STATES:
            if len(units) > 1:
                break
            continue
        name = f"b{len(blocks)}"
        blocks[name] = block | {"copies": copies, "needed": int(rng.integers(1, copies + 1))}
        units += [(name, system)] * copies
    # A test that renews one block may fail a system with `not`, at no rate.
    text, holds = draw_condition(rng, list(blocks), 2, may_negate=not is_tested)
    says_failed = rng.random() < 0.5

    def is_up(state):
        working = [name for (name, x), k in zip(units, state) if x.is_up[k]]
        up = {name for name, block in blocks.items() if working.count(name) >= block["needed"]}
        return not holds(blocks.keys() - up) if says_failed else holds(up)

    sections = {
        "parameters": dict.fromkeys([*RATES, "d", "price"], 1),
        "blocks": blocks,
        "fails_when" if says_failed else "structure": text,
        "rewards": {"pay": [{"in": "up", "rate": 2}]},
    }
    return _joint([x for _, x in units], is_up), sections


def _joint(units, is_up):
    states = list(itertools.product(*(range(x.size) for x in units)))
    number, moves = {state: k for k, state in enumerate(states)}, []
    is_tested = any(move.rings for x in units for move in x.moves)
    for state, source in number.items():
        tested = list(state)
        for k, unit in enumerate(units):
            for move in (m for m in unit.moves if m.source == state[k]):
                if move.rings:
                    tested[k] = move.target
                else:
                    after = (*state[:k], move.target, *state[k + 1 :])
                    moves.append(Move(source, number[after], move.rate))
        moves += [Move(source, number[tuple(tested)], lambda p: 1, rings=True)] * is_tested
    start = {
        k: math.prod(x.start.get(own, 0) for x, own in zip(units, state))
        for state, k in number.items()
    }
    law = {"law": "deterministic", "periodic": True} if is_tested else {}
    return System([is_up(state) for state in states], moves, start, law)
