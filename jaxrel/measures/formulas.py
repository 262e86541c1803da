"""Each measure as a formula over the readings of a solved chain.

Arrays are (time, state or mode, batch), without the axes that a measure lacks.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.catalogue import Measure
from jaxrel.measures.hazards import series_rate, series_survival
from jaxrel.measures.quantities import (
    ANY,
    DOWN,
    EACH_STATE,
    FAILURES,
    FAILURES_BY_MODE,
    LOSS,
    RELATIVE_VARIANCE,
    RESIDUAL,
    SCALE,
    UNDETECTED_FAILURES,
    UP,
    Probe,
    Quantity,
    paid,
    unpaid,
)
from jaxrel.model.chain import Mask
from jaxrel.model.evaluation import Scope
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.model import Model
from jaxrel.model.units.names import MINUTES_A_YEAR, hours_in
from jaxrel.solvers.autodiff import reciprocal, root
from jaxrel.solvers.unrolled import add_up


@dataclass(frozen=True)
class Solution:
    model: Model
    shown_up: Mask
    params: Mapping[str, Array]
    times: Array  # (time, 1)
    read: Callable[[Probe], Array]

    @cached_property
    def scope(self) -> Scope:
        return jax_scope(self.model, self.params)

    def level(self, quantity: Quantity) -> Array:
        return self.read(Probe("level", quantity))

    def total(self, quantity: Quantity) -> Array:
        return self.read(Probe("total", quantity))

    def part(self, value: Array, rest: Array, whole: Array | float = 1.0) -> Array:
        return _from_smaller(value, rest, whole) if self.model.conserves_probability else value

    def parts(self, values: Array, rest: Array | float = 0.0) -> Array:
        """Probabilities along the last axis but one, the largest taken from the others."""
        large = (values > 0.75) & self.model.conserves_probability
        others = jnp.where(large, 0.0, values).sum(axis=-2) + rest
        return jnp.where(large, 1 - others[..., None, :], values)

    def share(self, inside: Quantity, outside: Quantity) -> Array:
        return self.part(self.level(inside), self.level(outside))

    def mean_share(self, inside: Quantity, outside: Quantity) -> Array:
        started = self.times > 0
        span = jnp.where(started, self.times, 1.0)
        mean = self.part(self.total(inside) / span, self.total(outside) / span)
        at_start = add_up(self.initial(up=inside == UP).values())
        return jnp.where(started, mean, at_start)

    def initial(self, up: bool) -> dict[int, Array]:
        """The initial probability of the up states, or of the down states."""
        shares: dict[int, list[Array]] = {}
        for state, atom, factor in zip(*self.model.initial):
            if self.model.is_up[state] == up:
                share = jnp.asarray(factor * self.scope(self.model.atoms[atom]))
                shares.setdefault(int(state), []).append(share)
        return {state: add_up(terms) for state, terms in shares.items()}


def _from_smaller(value: Array, rest: Array, whole: Array | float = 1.0) -> Array:
    """A large share is taken from its complement, whose derivative has all its digits."""
    return jnp.where(rest < value, whole - rest, value)


def _ratio(top: Array, bottom: Array) -> Array:
    # 0/0 is spelled out, as a product with a constant 0 may be folded.
    return top * reciprocal(bottom) + jnp.where((top == 0) & (bottom == 0), jnp.nan, 0.0)


def _mttf(s: Solution) -> Array:
    return jnp.where(s.level(ANY) > 0, jnp.inf, s.total(ANY))


def _ttf_std(s: Solution) -> Array:
    mean = _mttf(s)
    if s.model.hazards or s.model.durations:
        # Such a life may be far narrower than its mean, so its method gives the variance itself.
        up, down = (add_up(s.initial(up=x).values()) for x in (True, False))
        spread = mean * root((s.read(RELATIVE_VARIANCE) + down) / jnp.where(up > 0, up, 1.0))
    else:
        # E[T^2] = 2 * mean * residual. Two roots, as the variance itself may overflow.
        spread = jnp.sqrt(mean) * jnp.sqrt(2 * s.read(RESIDUAL) - mean)
    return jnp.where(jnp.isinf(mean), jnp.inf, spread)


def _failure_modes(s: Solution) -> Array:
    modes = s.total(FAILURES_BY_MODE)
    for state, share in s.initial(up=False).items():
        modes = modes.at[int((~s.shown_up[: s.model.shown[state]]).sum())].add(share)
    return s.parts(modes, s.level(ANY))


def _survival(s: Solution) -> tuple[Array, Array]:
    working = s.level(ANY) * s.read(SCALE)
    failed = s.total(LOSS) + add_up(s.initial(up=False).values())
    if s.model.hazards:
        working = _from_smaller(working, failed)
        spared, struck = series_survival(s.model, s.params, s.times)
        working, failed = working * spared, failed + working * struck
    return _from_smaller(working, failed), _from_smaller(failed, working)


def _hazard(s: Solution) -> Array:
    return _ratio(s.level(LOSS), s.level(ANY)) + series_rate(s.model, s.params, s.times)


def _reward(
    s: Solution, reward: str, integrated: bool, elapsed: Array | float, on_moves: bool = True
) -> Array:
    """The reward's rate, or its total over the time `elapsed`."""
    read = s.total if integrated else s.level
    terms = []
    for index, term in enumerate(s.model.reward_terms[reward]):
        if term.kind == "transitions" and not on_moves:
            continue
        amount = jnp.asarray(elapsed) if term.kind == "elapsed" else read(paid(reward, index))
        if term.kind == "states" and np.all(term.weight == 1):
            amount = s.part(amount, read(unpaid(reward, index)), elapsed)
        terms.append(s.scope(s.model.atoms[term.atom]) * amount)
    return add_up(terms)


def _lifetime_reward(s: Solution, reward: str) -> Array:
    finite, endless, unending = [], [], jnp.zeros((), dtype=bool)
    for index, term in enumerate(s.model.reward_terms[reward]):
        quantity = ANY if term.kind == "elapsed" else paid(reward, index)
        amount = s.scope(s.model.atoms[term.atom])
        finite.append(amount * s.total(quantity))
        endless.append(amount * s.level(quantity))
        unending |= endless[-1] != 0
    # Where the system may never fail, the sign of the reward it then earns decides. If such
    # rewards cancel, the total is NaN.
    return jnp.where(unending, jnp.sign(add_up(endless)) * jnp.inf, add_up(finite))


_FORMULAS: dict[str, Callable[[Solution], Array]] = {
    "mttf": _mttf,
    "ttf_std": _ttf_std,
    "failure_mode_probability": _failure_modes,
    "steady_availability": lambda s: s.share(UP, DOWN),
    "steady_unavailability": lambda s: s.share(DOWN, UP),
    "downtime_per_year": lambda s: MINUTES_A_YEAR * s.share(DOWN, UP),
    "steady_probability": lambda s: s.parts(s.level(EACH_STATE)),
    "failure_frequency": lambda s: s.level(FAILURES),
    "pfd_avg": lambda s: s.share(DOWN, UP),
    "pfh": lambda s: s.level(UNDETECTED_FAILURES) / float(hours_in(s.model.time_unit) or 1),
    "mut": lambda s: _ratio(s.share(UP, DOWN), s.level(FAILURES)),
    "mdt": lambda s: _ratio(s.share(DOWN, UP), s.level(FAILURES)),
    "mtbf": lambda s: reciprocal(s.level(FAILURES)),
    "reliability": lambda s: _survival(s)[0],
    "unreliability": lambda s: _survival(s)[1],
    "hazard": _hazard,
    "availability": lambda s: s.share(UP, DOWN),
    "unavailability": lambda s: s.share(DOWN, UP),
    "probability": lambda s: s.parts(s.level(EACH_STATE)),
    "interval_availability": lambda s: s.mean_share(UP, DOWN),
    "interval_unavailability": lambda s: s.mean_share(DOWN, UP),
    "expected_failures": lambda s: s.total(FAILURES),
}
_REWARD_FORMULAS: dict[str, Callable[[Solution, str], Array]] = {
    "steady_R": lambda s, reward: _reward(s, reward, False, 1.0),
    "lifetime_R": _lifetime_reward,
    "instant_R": lambda s, reward: _reward(s, reward, False, 1.0),
    "state_reward_R": lambda s, reward: _reward(s, reward, False, 1.0, on_moves=False),
    "cumulative_R": lambda s, reward: _reward(s, reward, True, s.times),
}


def apply_formula(measure: Measure, solution: Solution) -> Array:
    if measure.reward:
        return _REWARD_FORMULAS[measure.family](solution, measure.reward)
    return _FORMULAS[measure.family](solution)
