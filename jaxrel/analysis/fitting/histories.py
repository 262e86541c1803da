"""The states that units were seen in: at inspections, or in a complete log.

Each unit's first record is taken as given. Every entry into an exact state is recorded, so none
happens between records. A second record of the same exact state says that it is still there.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrel.analysis.fitting import misfits
from jaxrel.analysis.fitting.chains import (
    Compiled,
    complete_likelihood,
    pairs_of,
    panel_likelihood,
)
from jaxrel.analysis.fitting.evidence import (
    Evidence,
    Score,
    Values,
    check_of,
    padded,
    with_findings,
)
from jaxrel.analysis.fitting.nodes import nodes_for
from jaxrel.errors import JaxrelError, listing, notify
from jaxrel.formats.field_data.logs import Steps
from jaxrel.limits import MOST_INSPECTED_STATES, check_count
from jaxrel.model.chain import Mask, Reals
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import ByContent
from jaxrel.model.unfolding.stages import with_stages
from jaxrel.solvers.graph import Graph

_STAYS = {"short": (0, 0.4), "middling": (0.4, 1.1), "long": (1.1, np.inf)}  # in mean stays
_MOST_TESTED = 20  # states
_UNSEEN_JUMPS = 0.5  # the guide gives them to each transition, so that no rate starts at 0


def is_plain(model: MarkovChain) -> bool:
    """Whether its state tells all about its future."""
    has_laws = any(law.kind != "exponential" for law in model.durations.values())
    changes = model.timeline or model.ages()
    return not (has_laws or changes or model.hazards) and model.conserves_probability


def plain_chain(model: MarkovChain) -> MarkovChain:
    if not is_plain(model):
        laws = [event for event, law in model.durations.items() if law.kind != "exponential"]
        changes = model.timeline or model.ages()
        what = "phases or rates in the time" if changes else "hazards or stated outflows"
        what = f"a law for {listing(laws)}" if laws else what
        raise JaxrelError(
            f"inspections fit a chain of constant rates, and {model.name} has {what}. If the log "
            "has every change, say exact='all'. Otherwise fit a law to the lengths of the stays, "
            "as lives."
        )
    return with_stages(model)


class CompleteLog(Evidence):
    def __init__(self, model: MarkovChain, steps: Steps) -> None:
        self._model, self._steps = model, steps
        self._key = ByContent(model)
        self.used = model.parameters_in(model.atoms[k] for k in np.unique(model.transitions.atom))
        self._pairs, self._pair_of = pairs_of(model)
        self._source, self._target = np.divmod(self._pairs, model.size)
        seen = (steps.source * model.size + steps.target)[steps.source != steps.target]
        seen = np.searchsorted(self._pairs, seen[np.isin(seen, self._pairs)])
        self._jumps = np.bincount(seen, minlength=len(self._pairs)).astype(float)
        self._stays = np.bincount(steps.source, steps.span, model.size).astype(float)
        self.is_exact = np.ones(model.size, dtype=bool)

    def _run(
        self, compiled: Compiled, values: Values, free: tuple[str, ...], *data: Any
    ) -> tuple[Score, Any]:
        fixed = {name: np.float64(x) for name, x in values.items() if name not in free}
        slopes, (value, more) = compiled(np.array([values[x] for x in free]), fixed, *data)
        return Score(float(value), np.asarray(slopes)), more

    def _complete(self, values: Values, free: tuple[str, ...], *data: Reals) -> tuple[Score, Any]:
        return self._run(complete_likelihood(self._key, free), values, free, *data)

    def _rates(self, values: Values) -> Reals:
        """Between each pair of states."""
        moves = self._model.transitions
        rates = moves.factor * self._model.atom_values(values)[moves.atom]
        return np.bincount(self._pair_of, rates * (moves.source != moves.target)).astype(float)

    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        return self._complete(values, free, self._jumps, self._stays)[0]

    def guide(self, values: Values, free: tuple[str, ...]) -> Score:
        """As if the log were complete."""
        jumps = (self._jumps + _UNSEEN_JUMPS) * (self._rates(values) > 0)
        return self._complete(values, free, jumps, self._stays + self._steps.span.mean())[0]

    def _paths(self, points: Sequence[Values]) -> tuple[Graph, Graph]:
        """The jumps that go unrecorded, and the others."""
        flows = np.any([self._rates(point) > 0 for point in points], axis=0)
        unseen, logged = (
            Graph(self._model.size, self._source[kept], self._target[kept])
            for kept in (flows & ~self.is_exact[self._target], flows & self.is_exact[self._target])
        )
        return unseen, logged

    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        steps, names = self._steps, self._model.states
        unseen, logged = self._paths(points)
        wrong = np.zeros(len(steps.row), dtype=bool)
        for state in np.unique(steps.source):
            reached = unseen.reachable(np.array([state]))
            reached[logged.target[reached[logged.source]]] = True
            wrong |= (steps.source == state) & ~reached[steps.target]
        for k in np.flatnonzero(wrong)[np.argsort(steps.row[wrong])][:1]:
            way = " without an entry that would have been recorded" * bool(self.is_exact.any())
            raise steps.sheet.error(
                int(steps.row[k]),
                f"this unit was in '{names[steps.source[k]]}' before, and the model cannot get "
                f"from there to '{names[steps.target[k]]}'{way}",
            )

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        """The stays tell whether the rates are constant."""
        steps, names, rates = self._steps, self._model.states, self._rates(values)
        expected = rates * self._stays[self._source]
        rows = [
            (f"{names[self._source[k]]} → {names[self._target[k]]}", self._jumps[k], expected[k])
            for k in np.flatnonzero(expected)
        ]
        outflows = np.bincount(self._source, rates, len(names))
        for state in np.flatnonzero(outflows * self._stays):
            here = steps.source == state
            lengths, ends = steps.span[here] * outflows[state], steps.target[here] != state
            for kind, (low, high) in _STAYS.items():
                observed = (ends & (lengths > low) & (lengths <= high)).sum()
                due = (np.clip(lengths, low, high) - low).sum()
                rows.append((f"{kind} stays in {names[state]}", observed, due))
        found = check_of("Transitions and stays", *(zip(*rows) if rows else ((), (), ())))
        return with_findings(found, list(self._findings()))

    def _findings(self) -> Iterator[misfits.Finding]:
        steps, is_up = self._steps, self._model.is_up
        for state in np.unique(steps.source)[:_MOST_TESTED]:
            own = steps.picked(steps.source == state)
            each = (own.stayed, own.stayed + own.span, own.target != state, np.ones(len(own.row)))
            yield from misfits.of_a_constant_rate(
                f"the stays in {self._model.states[state]}", *each
            )
        if is_up.sum() == 1 and (working := steps.picked(is_up[steps.source])).span.any():
            yield from misfits.of_a_trend(working.age, working.span, ~is_up[working.target], False)


class Inspections(CompleteLog):
    def __init__(self, model: MarkovChain, steps: Steps, is_exact: Mask) -> None:
        check_count(
            model.size, MOST_INSPECTED_STATES, "the states of a model fitted to inspections"
        )
        super().__init__(model, steps)
        self.is_exact = is_exact
        enters = is_exact[steps.target] & (steps.source != steps.target)
        self._group = (enters * model.size + steps.source) * model.size + steps.target
        self._place_nodes(0)

    def _place_nodes(self, halvings: int) -> None:
        size, spans = self._model.size, self._steps.span
        self._nodes = nodes_for(spans, self._group, 2 * size**2, np.ones(len(spans)), halvings)
        self._times = padded(self._nodes.times)
        spare = len(self._times) - len(self._nodes.times)
        self._weights = np.pad(self._nodes.weights, ((0, spare), (0, 0))).reshape(-1, 2, size, size)

    def _panel(self, values: Values, free: tuple[str, ...]) -> tuple[Score, Any]:
        data = (self.is_exact, self._times, self._weights)
        return self._run(panel_likelihood(self._key, free), values, free, *data)

    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        return self._panel(values, free)[0]

    def refine(self, values: Values, free: tuple[str, ...]) -> bool:
        chances = np.asarray(self._panel(values, free)[1])[: len(self._nodes.times)]
        if is_rough := self._nodes.is_rough(np.log(chances).reshape(len(chances), -1)):
            self._place_nodes(self._nodes.halvings + 1)
        return is_rough

    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        super().refuse_impossible(points, free)
        steps, (unseen, logged) = self._steps, self._paths(points)
        stays = (steps.source == steps.target) & self.is_exact[steps.target]
        for state in np.unique(steps.source[stays]):
            if unseen.reachable(np.array([state]))[logged.source[logged.target == state]].any():
                notify(
                    f"two records of '{self._model.states[state]}' in a row are read as one "
                    "stay. If the unit had left it in between, add a record of that."
                )

    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        """An exact entry sets its own time, so it is held against the risk of one until then."""
        names, size = self._model.states, self._model.size
        found = np.asarray(self._panel(values, free)[1])[:, 0]
        unlogged = np.maximum(found.sum(axis=2), 1e-300)
        by_source = self._weights.sum(axis=3)
        expected = np.einsum("ti,tij->ij", by_source[:, 0] / unlogged, found)
        risks = -(by_source.sum(axis=1) * np.log(unlogged)).sum(axis=0)
        seen, entered = np.bincount(self._group, minlength=2 * size**2).reshape(2, size, size)
        rows = []
        for i in np.unique(self._steps.source):
            for j in np.flatnonzero(seen[i] + (expected[i] > 1e-3)):
                rows.append((f"{names[i]} → {names[j]}", seen[i, j], expected[i, j]))
            if self.is_exact.any() and entered[i].sum() + (risks[i] > 1e-3):
                exact = " or ".join(names[j] for j in np.flatnonzero(self.is_exact) if j != i)
                rows.append((f"{names[i]} → {exact}", entered[i].sum(), risks[i]))
        return check_of("States at one record and the next", *zip(*rows))
