"""How near the system is to failing: a rough chance, which steers the splitting.

Each chain and group has a chance of going down soon, and the guide's gates combine those. A poor
guess biases no mean. But if it is far too small for one way to fail, few histories go that way, and
their spread then understates the error.
"""

import jax.numpy as jnp
from jax.lax import lgamma

from jaxrel.solvers.simulation import events
from jaxrel.solvers.simulation.chains import Chains, danger_factor
from jaxrel.solvers.simulation.procedure import Local, Scalar, span, when
from jaxrel.solvers.simulation.state import array, value_of
from jaxrel.solvers.simulation.tables import (
    CHOICE,
    Chain,
    Clock,
    Count,
    Features,
    Group,
    Guide,
    GuideInput,
    Node,
    Role,
    State,
    Unit,
    rows_of,
)
from jaxrel.solvers.simulation.units import Units, nodes_of

_LEAST = 1e-200
_danger, _at_least = array(float, "dangers"), array(float, "dangers")


def _of_group(group: Scalar, node: Scalar, further: int = 0) -> Scalar:
    """The chance that enough of its working units fail, once `further` ones have."""
    working = (Units.working[group] - further).astype(float)
    lost = Group.first_unit[group + 1] - Group.first_unit[group] - working
    fatal = Node.fewest_ever[node] - lost
    ways = lgamma(working + 1) - lgamma(fatal + 1) - lgamma(working - fatal + 1)
    loses = jnp.where(lost + fatal > 1, value_of(Group.loses[group]), 0.0)
    own, shock = Group.danger[group], Group.shock[group]
    singly = jnp.exp(ways + (fatal - 1) * jnp.log(own)) * (own + loses)
    stalls = working * own * value_of(Group.stalls[group])
    chance = jnp.clip(singly + stalls + shock, _LEAST, 1.0)
    return jnp.where((fatal <= 0) | Units.is_stalled[group], 1.0, chance)


def of_system(features: Features) -> Scalar:
    if features.has_chains:
        for chain in span(0, Count.chains.value):
            _danger[Chain.node[chain]] = State.danger[Chains.state[chain]]
    if features.has_units:
        for group in span(0, Count.groups.value):
            for node in nodes_of(features, group):
                _danger[node] = _of_group(group, node)
    for place in span(Count.nodes.value, Count.dangers.value):
        guide = place - Count.nodes.value
        with when(Guide.fewest[guide] == CHOICE):
            _danger[place] = _of_choice(guide)
        with when(Guide.fewest[guide] != CHOICE):
            _danger[place] = _of_gate(guide)
    return jnp.maximum(_danger[Count.dangers.value - 1], _LEAST)


def _of_choice(guide: Scalar) -> Scalar:
    asked, high, low = (_danger[GuideInput.place[Guide.first_input[guide] + k]] for k in range(3))
    return asked * high + (1 - asked) * low


def _of_gate(guide: Scalar) -> Scalar:
    """The chance of at least so many failed inputs, by adding one input at a time."""
    fewest = Guide.fewest[guide]
    for count in span(0, fewest + 1):
        _at_least[count] = count == 0
    for link in rows_of(Guide.first_input, guide):
        chance = _danger[GuideInput.place[link]]
        for back in span(0, fewest):
            count = fewest - back
            _at_least[count] += chance * (_at_least[count - 1] - _at_least[count])
    return _at_least[fewest]


def greatest_factor(features: Features, clock: Scalar, outcome: Scalar) -> Scalar:
    """By which this event may raise the system's danger. Needs `of_system` for this state."""
    factor, role, owner = Local(1.0), Clock.role[clock], Clock.owner[clock]
    for _ in events.if_of_a_chain(features, clock):
        factor.value = danger_factor(clock, outcome)
    for _ in events.if_of_units(features, clock):
        with when((role < int(Role.REPAIR)) | ((role == int(Role.REPAIR)) & (outcome == 1))):
            group = Unit.group[owner]
            stalls = (role == int(Role.LIFE)) & (outcome == 1)
            factor.value = (
                jnp.where(stalls, 1.0, _of_group(group, Group.node[group], 1))
                / _danger[Group.node[group]]
            )
        with when((int(Role.SHOCK) <= role) & (role < int(Role.RECOVERY))):
            factor.value = 1 / _danger[Group.node[owner]]
    return factor.value
