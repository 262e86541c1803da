"""The method for chains with phases, or with rates or rewards in the time.

With constant rates, each phase is squared, and has the accuracy of a plain chain. Any other result
is trusted if every step on the way to it has passed its error estimate.
"""

from collections.abc import Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.limits import MOST_SQUARED_IN_PHASES
from jaxrel.measures.readings import LIFETIME, MISSION
from jaxrel.methods.chains import Atoms
from jaxrel.methods.hazards import series_rate, series_survival
from jaxrel.methods.method import Cost, Verdict, derivative_by, stack, unstack
from jaxrel.methods.over_time.transient import Transient
from jaxrel.methods.probes import ANY, LOSS, RELATIVE_VARIANCE, SCALE, Probe
from jaxrel.methods.problem import Params, Probed, Problem
from jaxrel.methods.varying import cycles
from jaxrel.methods.varying.carriers import Carrier, Squared
from jaxrel.methods.varying.collocated import Collocated
from jaxrel.methods.varying.passage import Passage, Read, Stay, lifted, read_in
from jaxrel.methods.varying.pieces import AGE, pieces_of
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.integration.lifetime import FAR
from jaxrel.solvers.jets import Jet, constant, over_jet

_ALIVE, _FAILING = Probe("level", ANY), Probe("level", LOSS)
_LIFE, _LOST = Probe("total", ANY), Probe("total", LOSS)
_LARGEST_TAIL = 1e-11  # the time times what is left at `FAR`, beside its integral
_FLAT = 1e-12  # the time times the hazard there, if the life never ends
_NARROW = 1e-4  # a squared cv; it is a difference of moments that hold some 1e-12


class Piecewise(Transient):
    """If it `is_settled`, the phases have always repeated."""

    suits_lanes = True

    def __init__(self, problem: Problem, in_steps: bool, is_settled: bool = False) -> None:
        """Constant rates too are taken `in_steps` on request, or if the chain is large."""
        question, timeline = problem.question, problem.model.timeline
        self._repeats = timeline is not None and timeline.repeats and question != MISSION
        more = [_ALIVE, _FAILING, _LIFE] if question == LIFETIME else []
        more += [_LOST] * (self._repeats and question.until_failure and question.timed)
        more += [AGE] * (RELATIVE_VARIANCE in problem.probes)
        super().__init__(problem, list(dict.fromkeys([*problem.probes, *more])))
        self._is_settled = is_settled
        pieces = pieces_of(problem, self.levels, self.totals)
        in_steps |= question == LIFETIME
        self._carriers: list[Carrier] = [
            Collocated(piece, is_endless=piece is pieces[-1] and not self._repeats)
            if in_steps or len(piece.timed_atoms) or piece.size > MOST_SQUARED_IN_PHASES
            else Squared(piece)
            for piece in pieces
        ]
        self.is_squared = all(isinstance(x, Squared) for x in self._carriers)
        self.name = "squaring by phases" if self.is_squared else "collocation"
        self.family = "squaring" if self.is_squared else "collocation"
        self.failure = Reason.TOO_MANY_STEPS if self.is_squared else Reason.UNRESOLVED_RATE

    def cost(self, times: int) -> Cost:
        each = [carrier.cost(times + 1) for carrier in self._carriers]
        passes = 1 + self._repeats * times
        return Cost(passes * sum(x.operations for x in each), passes * max(x.floats for x in each))

    def floats_per_point(self, times: int, directions: int) -> float:
        return self.cost(times).floats * (2 + directions)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        stacked = jnp.asarray(atoms)
        jets, verdict = self._jets(stacked[None], stacked[:0], times)
        return {probe: jet[0] for probe, jet in jets.items()}, verdict

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Probed, Verdict, list[Probed]]:
        """The steps carry the derivatives themselves, so that they can judge them."""

        def atoms_at(point: Params) -> Array:
            return jnp.asarray(self.problem.atoms(point, size))

        atoms = stack([atoms_at(params), *(derivative_by(x, atoms_at, params) for x in wrt)])
        parameters = jnp.array([params[name] for name in wrt]).reshape(len(wrt), size)
        jets, verdict = self._jets(atoms, jax.lax.stop_gradient(parameters), times)
        values, *slopes = unstack(jets, 1 + len(wrt))
        return values, verdict, slopes

    def _jets(self, atoms: Jet, parameters: Array, times: Array) -> tuple[Probed, Verdict]:
        question, passage = self.problem.question, Passage(self._carriers, atoms, parameters)
        instants = times[:, None] if question.timed else jnp.full((1, 1), FAR)
        read = self._read(passage, constant(instants, jnp.repeat(atoms[:, :1], len(instants), 1)))
        jets = self._by_probe(self.levels, read.levels) | self._by_probe(self.totals, read.totals)
        settled = read.reason == Reason.NONE.value
        if question == LIFETIME:
            jets, verdict = self._of_the_life(
                {x: y[:, 0] for x, y in jets.items()}, settled[0], atoms
            )
        elif question == MISSION:
            verdict = Verdict(settled.all(axis=0))
        else:
            jets[SCALE] = constant(1.0, jnp.zeros((len(atoms), *settled.shape)))
            verdict = self.judged({x: y[0] for x, y in jets.items()}, settled, atoms[0], times)[1]
        return jets, verdict._replace(valid=(read.reason != Reason.INVALID_RATE.value).all(axis=0))

    def _read(self, passage: Passage, times: Jet) -> Read:
        question = self.problem.question
        if self._repeats and self.is_squared:
            loss = self.totals.index(_LOST) if question.until_failure else None
            return cycles.by_powers(passage, times, loss, self._is_settled)
        if self._repeats:
            return cycles.in_turn(passage, times, question == LIFETIME)
        stays = passage.through(passage.first(), times, ends=question == MISSION)[0]
        if question == MISSION:  # its phases take the place of the times
            levels, totals = (jnp.concatenate([x[k] for x in stays], axis=1) for k in (0, 1))
            return Read(levels, totals, jnp.concatenate([x.reason for x in stays]))
        if passage.window is None:
            return read_in(stays)
        return reduce(Read.plus, (self._alone(x, passage.window == k) for k, x in enumerate(stays)))

    def _alone(self, stay: Stay, is_chosen: Array) -> Read:
        """One phase, given that no earlier one has failed. Nothing fails outside it."""
        is_mass = np.array([probe == _ALIVE for probe in self.levels], dtype=bool)[:, None]
        mass = stay.mass_before[:, None, None]
        is_counted = stay.has_begun[:, None] & (mass[0] > 0)
        levels = jnp.where(is_mass | stay.is_current[:, None], over_jet(stay.levels, mass), 0.0)
        levels = jnp.where(is_counted, levels, constant(1.0 * is_mass, levels))
        totals = jnp.where(is_counted, over_jet(stay.totals, mass), 0.0)
        return Read(*(jnp.where(is_chosen, x, 0) for x in (levels, totals, stay.reason)))

    def _by_probe(self, probes: Sequence[Probe], rows: Jet) -> Probed:
        piece = self._carriers[0].piece
        parts = jnp.split(rows, np.cumsum(piece.rows_of(probes), dtype=int)[:-1], axis=2)
        return {
            probe: part if piece.problem.observables[probe].is_vector else part[:, :, 0]
            for probe, part in zip(probes, parts)
        }

    def _of_the_life(self, jets: Probed, settled: Array, atoms: Jet) -> tuple[Probed, Verdict]:
        """What is left at `FAR` must either be negligible, or plainly never end."""
        model, piece = self.problem.model, self._carriers[0].piece
        params, far = piece.problem.params_in(atoms[0]), jnp.full(len(settled), FAR)
        alive = jets[_ALIVE][0] * series_survival(model, params, far)[0]
        hazard = jets[_FAILING][0] / jets[_ALIVE][0] + series_rate(model, params, far)
        never_ends = (alive > 0) & (hazard * FAR <= _FLAT)
        has_ended = alive * FAR <= _LARGEST_TAIL * jets[_LIFE][0]
        jets |= {probe: jnp.where(never_ends, jets[probe], 0.0) for probe in self.levels}
        doubts = {}
        if AGE in jets:
            started = lifted(piece.started, atoms).sum(axis=1)
            jets[RELATIVE_VARIANCE] = lifted(_squared_cv, jets[AGE], jets[_LIFE], started)
            is_narrow = (jets[RELATIVE_VARIANCE][0] < _NARROW) & ~never_ends
            has_tail = (alive * FAR * FAR > _LARGEST_TAIL * jets[AGE][0]) & ~never_ends
            doubt = jnp.where(is_narrow, Reason.NARROW_LIFE.value, Reason.NONE.value)
            doubts[RELATIVE_VARIANCE] = jnp.where(has_tail, self.failure.value, doubt)
        return jets, Verdict(settled & (never_ends | has_ended), doubts=doubts)


def _squared_cv(half_square: Array, mean: Array, started: Array) -> Array:
    per_mean = reciprocal(jnp.where(mean > 0, mean, 1.0))
    return jnp.where(mean > 0, 2 * half_square * per_mean * per_mean * started - 1, 1.0)
