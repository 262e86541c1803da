"""The rules of a block whose states are listed.

Each distinct rate has a clock, which runs at the sum of its factors in the present state. An event
with a law has a clock that runs while the event can happen. An outcome is the number of a move.
"""

import jax.numpy as jnp

from jaxrel.solvers.simulation import clocks, logic, tallies
from jaxrel.solvers.simulation.procedure import Local, Scalar, span, when
from jaxrel.solvers.simulation.scores import add_choice
from jaxrel.solvers.simulation.state import Now, Worklist, array, spare_number, value_of
from jaxrel.solvers.simulation.tables import (
    Bump,
    Chain,
    Clock,
    Count,
    Exit,
    Features,
    Flag,
    Level,
    Move,
    State,
    rows_of,
)


class Chains:
    state = array(int, "chains")
    exit = array(int, "clocks")  # of each clock that runs


_target, _enters, _moving = array(int, "chains"), array(bool, "chains"), Worklist("chains")


def start(features: Features) -> None:
    for chain in span(0, Count.chains.value):
        first, last = (Exit.first_move[Chain.start[chain] + k] for k in (0, 1))
        move, number = Local(first), Local(spare_number())
        for other in span(first, last):
            with when((number.value > 0) & (chance_of(other) > 0)):
                move.value = other
                number.value -= chance_of(other)
        add_choice(features, Move.slot[move.value])
        Chains.state[chain] = 0
        _send(chain, Move.target[move.value], False)


def review_all() -> None:
    for chain in span(0, Count.chains.value):
        _send(chain, Chains.state[chain], False)


def outcomes_of(clock: Scalar) -> tuple[Scalar, Scalar]:
    return Exit.first_move[Chains.exit[clock]], Exit.first_move[Chains.exit[clock] + 1]


def chance_of(move: Scalar) -> Scalar:
    return Move.factor[move] * value_of(Move.slot[move])


def danger_factor(clock: Scalar, move: Scalar) -> Scalar:
    return State.danger[Move.target[move]] / State.danger[Chains.state[Clock.owner[clock]]]


def fire(features: Features, clock: Scalar, move: Scalar) -> None:
    chain, target = Clock.owner[clock], Move.target[move]
    add_choice(features, Move.slot[move])
    for row in rows_of(Move.first_bump, move):
        tallies.bump(Bump.counter[row], Bump.weight[row])
    Now.hides.value = Move.hides[move] != 0
    _send(chain, target, (target != Chains.state[chain]) | (Clock.renews[clock] != 0))


def _send(chain: Scalar, target: Scalar, enters: Scalar) -> None:
    _target[chain], _enters[chain] = target, enters
    _moving.add(chain)


def carry_out_moves() -> None:
    for chain in _moving.emptied():
        old, new = Chains.state[chain], _target[chain]
        Chains.state[chain] = new
        for row in rows_of(State.first_exit, old):
            clocks.run(clock := Chain.first_clock[chain] + Exit.clock[row], 0.0)
            with when(_enters[chain] & (Clock.restarts[clock] != 0)):
                clocks.restart(clock)
        for row in rows_of(State.first_exit, new):
            clocks.run(clock := Chain.first_clock[chain] + Exit.clock[row], Exit.speed[row])
            Chains.exit[clock] = row
        for state, sign in ((old, -1), (new, 1)):
            for row in rows_of(State.first_level, state):
                tallies.shift_level(Level.counter[row], sign * Level.weight[row])
        phase = value_of(Chain.phase[chain]).astype(jnp.int64)
        logic.set_failed_inputs(Chain.node[chain], Flag.is_down[State.first_flag[new] + phase])
