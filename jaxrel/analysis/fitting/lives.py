"""Times to a first failure, which may be censored on either side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxrel.analysis.fitting.evidence import Evidence, Score, Values, check_of, padded
from jaxrel.analysis.fitting.nodes import nodes_for
from jaxrel.analysis.fitting.survival_curves import observed_survival
from jaxrel.formats.field_data.records import Lives
from jaxrel.measures.catalogue import find_measure
from jaxrel.measures.status import Status
from jaxrel.methods.selection import kernels_for
from jaxrel.model.chain import Reals
from jaxrel.model.expressions import call, product, written_out
from jaxrel.model.laws import PHASE_TYPE
from jaxrel.model.model import Model, Source
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.structures.lives import exponential_life, life_of
from jaxrel.model.structures.plant import Plant, plant_of
from jaxrel.model.structures.structure import Block, Structure
from jaxrel.solvers.logic.gates import any_of

_FEW_TIMES, _MANY_TIMES = 64, 2048  # in one call
_MOST_DRAWN, _LISTED = 200, 8


class CensoredLives(Evidence):
    def __init__(self, model: Model, lives: Lives) -> None:
        self._model, self._lives = _in_closed_form(model), lives
        self.used = _parameters_of_life(self._model)
        self._is_sharp = lives.after == lives.time
        names = [
            "reliability",
            "unreliability",
            *["hazard"] * bool((self._is_sharp & lives.failed).any()),
        ]
        self._measures = [find_measure(self._model, name) for name in names]
        spans = np.column_stack([lives.after, lives.time])[~self._is_sharp]
        spans, span_of = np.unique(spans, axis=0, return_inverse=True)
        self._span_counts = np.bincount(span_of.ravel(), lives.number[~self._is_sharp])
        self._ends, end_of = np.unique(spans, return_inverse=True)
        self._spans = end_of.reshape(-1, 2).T
        self._place_nodes(0)

    def _place_nodes(self, halvings: int) -> None:
        lives, rows = self._lives, self._is_sharp
        self._nodes = nodes_for(
            lives.time[rows], lives.failed[rows] * 1, 2, lives.number[rows], halvings
        )

    def _curves(self, values: Values, free: tuple[str, ...], times: Reals) -> Reals:
        """(measures, value and derivatives, times); NaN if the point is flagged."""
        size = _FEW_TIMES if len(times) < _MANY_TIMES else _MANY_TIMES
        [kernels] = kernels_for(self._model, self._measures, free, size, forward_only=True)
        params = {name: np.float64(value) for name, value in values.items()}
        found = np.full((3, 1 + len(free), len(times)), np.nan)
        for first in range(0, len(times), size):
            some = times[first : first + size]
            for kernel in kernels:
                results = kernel.jitted(params, padded(some, size), size=1)
                if (status := np.asarray(results.status)[0]) != Status.INACCURATE:
                    break
            if status != Status.GOOD:
                break
            for k, measure in enumerate(self._measures):
                rows = np.array([x[measure.name] for x in (results.values, *results.slopes)])
                found[k, :, first : first + size] = rows[:, : len(some), 0]
        return found

    def _terms(self, values: Values, free: tuple[str, ...]) -> tuple[Reals, Reals]:
        """With their derivatives on the first axis: the logs at the nodes, and of the spans."""
        count = len(self._nodes.times)
        curves = self._curves(values, free, np.r_[self._nodes.times, self._ends])
        spans = _chances_between(*(curves[..., count + end] for end in self._spans))
        return _sharp_logs(curves[..., :count]), _log(spans)

    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        (sharp, spans), weights = self._terms(values, free), self._nodes.weights
        total = np.where(weights != 0, sharp * weights, 0.0).sum(axis=(1, 2))
        total += spans @ self._span_counts
        return Score(float(total[0]), total[1:])

    def refine(self, values: Values, free: tuple[str, ...]) -> bool:
        if is_rough := self._nodes.is_rough(self._terms(values, free)[0][0]):
            self._place_nodes(self._nodes.halvings + 1)
        return is_rough

    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        """The earliest and the latest lives are tried, one by one."""
        lives = self._lives
        order = np.argsort(lives.time)
        failures = order[lives.failed[order]]

        def is_possible(k: int, point: Values) -> bool:
            curves = self._curves(point, free, np.array([lives.after[k], lives.time[k]]))
            if self._is_sharp[k]:
                return bool(np.isfinite(_sharp_logs(curves)[0, 1, int(lives.failed[k])]))
            return bool(_chances_between(curves[..., 0], curves[..., 1])[0] > 0)

        for k in dict.fromkeys([*failures[:1], *failures[-1:], order[-1]]):
            if not any(is_possible(k, point) for point in points):
                what = "a failure at" if lives.failed[k] else "a life beyond"
                problem = f"the model gives {what} {lives.time[k]:g} no chance, or no density"
                hint = ". If it came before the first look, give that time, and 0 as 'after'"
                raise lives.sheet.error(
                    int(lives.row[k]), problem + hint * bool(lives.time[k] == 0)
                )

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        name, times, observed = observed_survival(self._lives)
        kept = np.unique(np.linspace(0, len(times) - 1, _MOST_DRAWN).round().astype(int))
        times, observed = times[kept], observed[kept]
        smooth = np.linspace(0, times[-1], _FEW_TIMES + 1)[1:]
        listed = np.unique(np.linspace(0, len(times) - 1, _LISTED).round().astype(int))
        expected = self._curves(values, free, np.r_[smooth, times[listed]])[0, 0]
        curves = {
            "name": name,
            "observed": [times.tolist(), observed.tolist()],
            "expected": [smooth.tolist(), expected[: len(smooth)].tolist()],
        }
        labels = [f"at {time:.4g}" for time in times[listed]]
        title = f"Share still working, observed by {name}"
        return check_of(title, labels, observed[listed], expected[len(smooth) :], curves=curves)


def _log(jet: Reals) -> Reals:
    return np.asarray(np.concatenate([np.log(jet[:1]), jet[1:] / jet[:1]]))


def _sharp_logs(curves: Reals) -> Reals:
    """(value and derivatives, times, 2): for a unit that still works, and for a failure."""
    working, failed, hazard = curves
    survives = _log(working)
    survives[0] = np.where(failed[0] < 0.5, np.log1p(-failed[0]), survives[0])
    return np.stack([survives, survives + _log(hazard)], axis=-1)


def _chances_between(first: Reals, last: Reals) -> Reals:
    """From the side that is small, which has the digits."""
    return np.asarray(np.where(last[1, 0] < 0.5, last[1] - first[1], first[0] - last[0]))


def _in_closed_form(model: Model) -> Model:
    """One up state that is left by a law has that law's formulas, and needs no inversion."""
    if model.is_up.sum() != 1 or not model.is_up[model.initial.state].all():
        return model
    moves = model.transitions
    leaves = model.is_up[moves.source] & ~model.is_up[moves.target]
    timed = {model.events[k] for k in moves.event[model.is_up[moves.source] & model.rings]}
    laws = [model.durations[event] for event in timed]
    rings_end_it = not (model.is_up[moves.source] & model.rings & ~leaves).any()
    if len(laws) != 1 or laws[0].kind in PHASE_TYPE or not rings_end_it:
        return model
    arguments = tuple(written_out(x, model.definitions) for x in laws[0].arguments)
    life = life_of(replace(laws[0], arguments=arguments))
    assert life is not None
    blocks = {"law": Block(life)}
    if len(rated := np.flatnonzero(leaves & ~model.rings)):
        rates = (product(float(moves.factor[k]), model.atoms[moves.atom[k]]) for k in rated)
        rate = written_out(call("+", 0.0, *rates), model.definitions)
        blocks["rates"] = Block(exponential_life(rate))
    source = Source("part", f"life of {model.fingerprint}")
    frame = replace(model, names=(), is_up=model.is_up[:0], durations={}, source=source)
    return plant_of(frame, Structure(blocks, any_of(blocks)))


def _parameters_of_life(model: Model) -> set[str]:
    """Those that matter before the first failure."""
    if isinstance(model, Plant) and not model.size:
        used = set()
        for leaf in (model.survival.structure or model.structure).leaves:
            if isinstance(leaf, Formula):
                used |= model.parameters_in(leaf.at_time)
            else:
                used |= model.parameters_in(map(leaf.outside, _parameters_of_life(leaf.model)))
        return used
    moves = model.transitions
    early = model.is_up[moves.source]
    atoms = [model.atoms[k] for k in np.unique(np.r_[moves.atom[early], model.initial.atom])]
    laws = (model.durations[model.events[k]] for k in np.unique(moves.event[early & model.rings]))
    outflows = (model.atoms[k] for k in model.outflow.atom)
    return model.parameters_in(
        [*atoms, *outflows, *model.hazards.values(), *(x for law in laws for x in law.arguments)]
    )
