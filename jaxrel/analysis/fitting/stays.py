"""The stays of a complete log or of work orders, under any laws.

If each clock starts anew with the state in which it runs, the likelihood is a product over the
states and their ways out (a semi-Markov process). Each factor is that of lives: a stay is a life
that fails if it ends that way, and is censored otherwise. A rate in the time, as after minimal
repairs, goes by the unit's age instead, so each stay is then a life with a late entry.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxrel.analysis.fitting import misfits
from jaxrel.analysis.fitting.counts import Branches
from jaxrel.analysis.fitting.evidence import Evidence, Values, with_findings
from jaxrel.analysis.fitting.life_models import in_series
from jaxrel.analysis.fitting.lives import CensoredLives
from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.field_data.logs import Steps
from jaxrel.formats.field_data.records import Lives
from jaxrel.model.chain import TIME, Mask
from jaxrel.model.expressions import Expression, call, names_in, product, written_out
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.solvers.logic.gates import connected


class Exit(NamedTuple):
    """A clock or a rate that ends the stays in one state."""

    timing: Law | Expression
    shares: dict[int, Expression]  # by the state that follows


def lives_in(steps: Steps, kept: Mask, ends: Mask, by_age: bool = False) -> Lives:
    entry = (steps.age if by_age else steps.stayed)[kept]
    time = entry + steps.span[kept]
    return Lives(steps.sheet, steps.row[kept], time, ends[kept], time, np.ones(len(time)), entry)


class Stays(CensoredLives):
    """Those in one state, as far as one way out ends them."""

    def __init__(
        self,
        model: Model,
        steps: Steps,
        kept: Mask,
        ends: Mask,
        given: Values,
        title: str,
        *,
        by_age: bool = False,
        ends_in_failure: bool = False,
    ) -> None:
        super().__init__(model, lives_in(steps, kept, ends, by_age), given, title)
        self._by_age, self._ends_in_failure = by_age, ends_in_failure
        self._ages = steps.age[kept]

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        lives, found = self.lives, super().check(values, free)
        if not self._ends_in_failure:
            return found
        if self._by_age:
            trend = misfits.of_a_trend(self._ages, lives.time - lives.entry, lives.failed, True)
        else:
            risk = self.risks(values, free)
            trend = misfits.of_a_trend_in_renewals(self._ages - lives.entry, risk, lives.failed)
        return with_findings(found, trend)


def of_known_ages(steps: Steps, are_unknown: bool) -> Mask:
    """The steps that count for a law. The first stay of each unit may have begun at any time."""
    if are_unknown:
        return ~steps.is_guessed
    if steps.is_guessed.any():
        notify(
            f"{steps.sheet.origin}: {steps.is_guessed.sum():,} units are taken as new when they "
            "are "
            "first observed. If they were not, give unknown_ages, which leaves out their first "
            "stays."
        )
    return np.ones(len(steps.row), dtype=bool)


def stays_of(
    model: Model,
    chain: MarkovChain,
    outside: Callable[[Expression], Expression],
    steps: Steps,
    given: Values,
    unknown_ages: bool,
) -> Iterator[Evidence]:
    """`outside` gives the chain's expressions in the model's parameters."""
    if chain.timeline or chain.hazards or not chain.conserves_probability:
        raise JaxrelError(
            f"records of states fit no phases, hazards or stated outflows, as {model.name} has"
        )
    is_known = of_known_ages(steps, unknown_ages)
    for state in np.unique(steps.source).tolist():
        exits, here = _exits_of(chain, state, outside), steps.source == state
        _refuse_others(chain, steps, state, [x for own in exits for x in own.shares])
        for cause in connected(exits, lambda x: x.shares):
            targets = sorted({x for own in cause for x in own.shares})
            laws = [x.timing for x in cause if isinstance(x.timing, Law)]
            rates = [x.timing for x in cause if not isinstance(x.timing, Law)]
            by_age = any(TIME in names_in(x) for x in rates)
            route = f"the stays {chain.states[state]} → {listing(chain.states[x] for x in targets)}"
            if (by_age and (laws or unknown_ages)) or (cause[1:] and targets[1:]):
                raise JaxrelError(f"these data do not tell the age, or the cause, of {route}")
            has_memory = any(x.kind != "exponential" for x in laws)
            ends = np.isin(steps.target, targets)
            if not (kept := here & (is_known | (not has_memory))).any():
                continue
            life = in_series(model, [*laws, *(model.worn_by.get(x, x) for x in rates)], route)
            fails = bool(chain.is_up[state] and not chain.is_up[targets].any())
            yield Stays(life, steps, kept, ends, given, route, by_age=by_age, ends_in_failure=fails)
            if targets[1:]:
                counts = [int((here & (steps.target == x)).sum()) for x in targets]
                labels = [f"{chain.states[state]} → {chain.states[x]}" for x in targets]
                yield Branches(model, labels, [cause[0].shares[x] for x in targets], counts)


def plainly(model: Model) -> Callable[[Expression], Expression]:
    return partial(written_out, definitions=model.definitions)


def _exits_of(
    chain: MarkovChain, state: int, outside: Callable[[Expression], Expression]
) -> list[Exit]:
    moves, rates, shares = chain.transitions, dict[int, list[Expression]](), dict[str, Any]()
    for k in np.flatnonzero(moves.source == state):
        target = int(moves.target[k])
        value = outside(product(float(moves.factor[k]), chain.atoms[moves.atom[k]]))
        if not chain.rings[k]:
            rates.setdefault(target, []).append(value)
            continue
        law = chain.durations[event := chain.events[moves.event[k]]]
        runs_in = np.unique(moves.source[moves.event == moves.event[k]])
        runs_on = np.isin(
            moves.target[(moves.source == state) & (moves.event != moves.event[k])], runs_in
        )
        if target == state or law.periodic or (runs_on.any() and not law.restart):
            raise JaxrelError(
                f"the clock of '{event}' does not start and end with each stay in "
                f"'{chain.states[state]}', so the records do not tell its age"
            )
        own = shares.setdefault(event, {})
        own[target] = call("+", own[target], value) if target in own else value
    found = [Exit(chain.durations[x].changed(outside), own) for x, own in shares.items()]
    sums = {
        x: own[0] if len(own) == 1 else call("+", *own) for x, own in rates.items() if x != state
    }
    return found + [Exit(rate, {target: 1.0}) for target, rate in sums.items()]


def _refuse_others(chain: MarkovChain, steps: Steps, state: int, targets: Sequence[int]) -> None:
    for k in np.flatnonzero((steps.source == state) & ~np.isin(steps.target, [state, *targets]))[
        :1
    ]:
        raise steps.sheet.error(
            int(steps.row[k]),
            f"this unit was in '{chain.states[state]}' before, and the model cannot get from there "
            f"to '{chain.states[steps.target[k]]}'",
        )
