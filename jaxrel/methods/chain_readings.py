"""The readings of one chain, from the probes that a method has solved.

Every probe is a sum without subtraction, so it has all its digits however small it is. A share
near 1 is taken as 1 less its complement, which gives its derivative all its digits too.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.readings import (
    DOWN,
    EACH_STATE,
    EARNED,
    FAILURES_BY_MODE,
    LIFETIME,
    MISSION,
    SURVIVAL,
    UP,
    Quantity,
    Question,
    Reading,
    Readings,
)
from jaxrel.methods.hazards import boundaries, cumulative_hazard, series_rate, series_survival
from jaxrel.methods.probes import ANY, LOSS, RELATIVE_VARIANCE, RESIDUAL, SCALE, Probe, paid, unpaid
from jaxrel.model.chain import Mask
from jaxrel.model.evaluation import Scope
from jaxrel.model.jax_functions import expm1
from jaxrel.model.jax_values import jax_scope
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.solvers.autodiff import reciprocal, root
from jaxrel.solvers.elimination.unrolled import add_up

_OPPOSITE = {UP: DOWN, DOWN: UP}


@dataclass(frozen=True)
class ChainSolution:
    """The probes of a batch of points, for one question."""

    model: MarkovChain
    question: Question
    shown_up: Mask  # which of the states that users see are up
    params: Mapping[str, Array]
    times: Array  # (time, 1)
    probed: Callable[[Probe], Array]

    @cached_property
    def readings(self) -> Readings:
        return Readings(self._read, self.times, self.model.time_unit, jnp.where, reciprocal)

    def _read(self, reading: Reading) -> Array:
        kind, quantity = reading
        if self.question == LIFETIME:
            return self._over_the_life(reading)
        if self.question == MISSION:
            return self._losses if kind == "by phase" else self._mission()[quantity == DOWN]
        if self.question == SURVIVAL:
            return self._hazard() if kind == "hazard" else self._survival()[quantity == DOWN]
        if kind == "exceedance" or kind == "deviation":
            return self.probed(Probe(kind, quantity))
        if kind == "start":
            return add_up(self._initial(up=quantity == UP).values())
        read, whole = (self._total, self.times) if kind == "total" else (self._level, 1.0)
        if quantity.reward:
            return self._earned(quantity, read, whole)
        if quantity in _OPPOSITE:
            return self._part(read(quantity), read(_OPPOSITE[quantity]), whole)
        return self._parts(read(quantity)) if quantity == EACH_STATE else read(quantity)

    def _over_the_life(self, reading: Reading) -> Array:
        if reading.quantity.reward:
            return self._lifetime_reward(reading.quantity.reward)
        if reading.quantity == FAILURES_BY_MODE:
            return self._failure_modes()
        mean = jnp.where(self._level(ANY) > 0, jnp.inf, self._total(ANY))
        return self._spread(mean) if reading.kind == "spread" else mean

    @cached_property
    def _scope(self) -> Scope:
        return jax_scope(self.model, self.params)

    def _level(self, quantity: Quantity) -> Array:
        return self.probed(Probe("level", quantity))

    def _total(self, quantity: Quantity) -> Array:
        return self.probed(Probe("total", quantity))

    def _part(self, value: Array, rest: Array, whole: Array | float) -> Array:
        return _from_smaller(value, rest, whole) if self.model.conserves_probability else value

    def _parts(self, values: Array, rest: Array | float = 0.0) -> Array:
        """Probabilities along the last axis but one, the largest taken from the others."""
        large = (values > 0.75) & self.model.conserves_probability
        others = jnp.where(large, 0.0, values).sum(axis=-2) + rest
        return jnp.where(large, 1 - others[..., None, :], values)

    def _initial(self, up: bool) -> dict[int, Array]:
        """The initial probability of the up states, or of the down states."""
        shares: dict[int, list[Array]] = {}
        for state, atom, factor in zip(*self.model.initial):
            if self.model.is_up[state] == up:
                share = jnp.asarray(factor * self._scope(self.model.atoms[atom]))
                shares.setdefault(int(state), []).append(share)
        return {state: add_up(terms) for state, terms in shares.items()}

    def _spread(self, mean: Array) -> Array:
        model = self.model
        if model.hazards or model.durations or model.timeline or model.is_timed.any():
            # Such a life may be far narrower than its mean, so its method gives the variance
            # itself.
            up, down = (add_up(self._initial(up=x).values()) for x in (True, False))
            squared_cv = (self.probed(RELATIVE_VARIANCE) + down) / jnp.where(up > 0, up, 1.0)
            spread = mean * root(squared_cv)
        else:
            # E[T^2] = 2 * mean * residual. Two roots, as the variance itself may overflow.
            spread = jnp.sqrt(mean) * jnp.sqrt(2 * self.probed(RESIDUAL) - mean)
        return jnp.where(jnp.isinf(mean), jnp.inf, spread)

    def _failure_modes(self) -> Array:
        modes = self._total(FAILURES_BY_MODE)
        for state, share in self._initial(up=False).items():
            modes = modes.at[int((~self.shown_up[: self.model.shown[state]]).sum())].add(share)
        return self._parts(modes, self._level(ANY))

    def _survival(self) -> tuple[Array, Array]:
        working = self._level(ANY) * self.probed(SCALE)
        failed = self._total(LOSS) + self._down_at_first()
        if self.model.hazards:
            working = _from_smaller(working, failed)
            spared, struck = series_survival(self.model, self.params, self.times)
            working, failed = working * spared, failed + working * struck
        return _from_smaller(working, failed), _from_smaller(failed, working)

    def _down_at_first(self) -> Array:
        down, timeline = add_up(self._initial(up=False).values()), self.model.timeline
        if timeline is None or timeline.window is None:
            return down
        return jnp.where(self._scope(timeline.window) == 0, down, 0.0)

    @cached_property
    def _exposures(self) -> Array:
        """The hazards in series, up to the start of each phase and to the end of the last."""
        if not self.model.hazards:
            return jnp.zeros((1 + len(self.model.phases), 1))
        return cumulative_hazard(self.model, self.params, boundaries(self.model, self.params))

    @cached_property
    def _losses(self) -> Array:
        """By phase. The probes have a row for each: the mass at its end, and what it has lost."""
        is_first = (np.arange(len(self.model.phases)) == 0)[:, None]
        lost = self._total(LOSS) + is_first * self._down_at_first()
        struck = -expm1(-jnp.diff(self._exposures, axis=0))
        return jnp.asarray(jnp.exp(-self._exposures[:-1]) * (lost + self._level(ANY) * struck))

    def _mission(self) -> tuple[Array, Array]:
        working = self._level(ANY)[-1] * jnp.exp(-self._exposures[-1])
        failed = self._losses.sum(axis=0)
        return _from_smaller(working, failed), _from_smaller(failed, working)

    def _hazard(self) -> Array:
        own: Array = self.readings.ratio(self._level(LOSS), self._level(ANY))
        return own + series_rate(self.model, self.params, self.times)

    def _earned(
        self, quantity: Quantity, read: Callable[[Quantity], Array], elapsed: Array | float
    ) -> Array:
        """A reward's rate, or its total over the time `elapsed`."""
        reward, terms = quantity.reward, []
        for index, term in enumerate(self.model.reward_terms[reward]):
            if term.kind == "transitions" and quantity.kind != EARNED:
                continue
            amount = jnp.asarray(elapsed) if term.kind == "elapsed" else read(paid(reward, index))
            if term.kind == "states" and term.atoms is None and np.all(term.weight == 1):
                amount = self._part(amount, read(unpaid(reward, index)), elapsed)
            terms.append(self._scope(self.model.atoms[term.atom]) * amount)
        return add_up(terms)

    def _lifetime_reward(self, reward: str) -> Array:
        finite, endless, unending = [], [], jnp.zeros((), dtype=bool)
        for index, term in enumerate(self.model.reward_terms[reward]):
            quantity = ANY if term.kind == "elapsed" else paid(reward, index)
            amount = self._scope(self.model.atoms[term.atom])
            finite.append(amount * self._total(quantity))
            endless.append(amount * self._level(quantity))
            unending |= endless[-1] != 0
        # Where the system may never fail, the sign of the reward it then earns decides. If such
        # rewards cancel, the total is NaN.
        return jnp.where(unending, jnp.sign(add_up(endless)) * jnp.inf, add_up(finite))


def _from_smaller(value: Array, rest: Array, whole: Array | float = 1.0) -> Array:
    return jnp.where(rest < value, whole - rest, value)
