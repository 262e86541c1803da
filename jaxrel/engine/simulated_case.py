"""Fill a tile with one model's simulated results, a point at a time."""

import json
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware, own_jax_settings, usable_cores
from jaxrel.backends.histories import HistoryRunner
from jaxrel.backends.watching import Watch
from jaxrel.cube.schema import DERIVATIVE_PREFIXES, ERROR, HISTORIES, QUANTILES, SIMULATED_BY, Tile
from jaxrel.engine.case_solver import Account, middle_of
from jaxrel.engine.kernel_runner import Columns
from jaxrel.errors import JaxrelError, duration_text, notify
from jaxrel.measures.catalogue import Measure
from jaxrel.methods.names import BITS
from jaxrel.methods.simulation.segments import GaveUpError
from jaxrel.methods.simulation.simulator import FIRST_HISTORIES, Outcome, Simulator
from jaxrel.model.chain import Reals
from jaxrel.reasons import EXPLANATIONS, Reason
from jaxrel.solvers.simulation.tables import Count
from jaxrel.study.cases import Case
from jaxrel.study.study import Study

_EVENTS_PER_SECOND = 5e6  # on one core
_OPERATIONS_PER_CLOCK = 3e3  # in one history; it only sets the size of the tiles
_SECONDS_TO_ANNOUNCE, _MOST_SECONDS_FOR_A_POINT = 600, 86_400
_WORKING_BYTES = 1e8


class SimulatedCase:
    """It takes the place of a `CaseSolver`."""

    def __init__(
        self,
        study: Study,
        case: Case,
        families: Sequence[str],
        hardware: Hardware,
        compiler: Compiler,
        watch: Watch,
    ) -> None:
        if set(families) - {"simulation"}:
            raise JaxrelError("with simulate, the method is simulation; leave one out", ("method",))
        assert study.simulation is not None
        model, options = case.model, study.simulation
        self._study, self._model, self._fixed = study, model, study.fixed(case)
        self._measures = study.measures_of(model)
        spare_cores = max(usable_cores() // math.prod(study.shape), 1)
        self._runner = HistoryRunner(hardware, compiler, watch, spare_cores)
        wrt = [name for name in study.wrt if name in model.parameters]
        self.simulator = Simulator(model, self._measures, wrt, study.times, options, self._runner)
        self._slope_rows = [study.wrt.index(name) for name in self.simulator.wrt]
        histories = 16 * FIRST_HISTORIES if options.precision else options.histories
        clocks = self.simulator.system.count(Count.clocks)
        self.operations = _OPERATIONS_PER_CLOCK * histories * max(clocks, 1)
        self.working_bytes = _WORKING_BYTES / 4 + 64 * self.simulator.summed_floats
        self._told: set[Reason] = set()

    @cached_property
    def seconds(self) -> float:
        """For all its points on one core, judging by the one in the middle."""
        try:
            with own_jax_settings():
                events = self.simulator.events_at(dict(middle_of(self._study, self._fixed)))
        except GaveUpError as error:
            is_alone = math.prod(self._study.shape) == 1
            if is_alone and error.reason in (Reason.TIME_STANDS_STILL, Reason.TOO_MANY_EVENTS):
                why, advice = EXPLANATIONS[error.reason]
                raise JaxrelError(
                    f"{self._model.name} cannot be simulated: {why}. {advice}."
                ) from None
            if error.reason != Reason.INVALID_RATE:
                self._tell(error.reason)
            return 0.0
        if (each := events / _EVENTS_PER_SECOND) > _MOST_SECONDS_FOR_A_POINT:
            raise JaxrelError(
                f"one point would take about {events:.1g} events, or {each / 86_400:,.0f} days of "
                "one core. Ask for fewer histories or earlier times.",
                ("simulate",),
            )
        return each * math.prod(self._study.shape[self._study.case_axes :])

    def points_to_gather(self, varying: tuple[str, ...]) -> int:
        return 1

    def fill(self, tile: Tile, columns: Columns, copies: Tile) -> tuple[Account, set[str]]:
        reasons = np.zeros(len(tile["status"]), dtype=np.int8)
        for point in range(len(reasons)):
            params = self._fixed | {name: float(values[point]) for name, values in columns.items()}
            try:
                outcome = self.simulator.solve(params)
            except GaveUpError as error:
                reasons[point] = error.reason
                for array in (x for x in tile.values() if x.dtype == np.float64):
                    array[..., point] = np.nan
                continue
            reasons[point], tile[HISTORIES][point] = outcome.reason, outcome.histories
            self._tell(outcome.reason)
            for measure in self._measures:
                self._store(tile, point, measure, outcome)
        return Account(reasons, BITS["simulation"]), {self._runner.name}

    def _tell(self, reason: Reason) -> None:
        if reason and reason not in self._told:
            self._told.add(reason)
            notify("a point is flagged: {}. {}.".format(*EXPLANATIONS[reason]))

    def _store(self, tile: Tile, point: int, measure: Measure, outcome: Outcome) -> None:
        """Results are (time, row, ...), with axes of length 1 for those that the measure lacks."""
        labels = self._study.labels(measure.axis) if measure.axis else [""]
        is_its_own = measure.axis and not measure.levels
        own = self._model.names_along(measure.axis) if is_its_own else labels
        place = {name: row for row, name in enumerate(labels)}
        rows = np.array([place[name] for name in own])
        axes = tuple(slice(None) if has else None for has in (measure.question.timed, measure.axis))

        def room(prefix: str) -> Reals:
            return np.asarray(tile[prefix + measure.name][axes][..., point])

        for prefix, found in zip(("", ERROR), outcome.estimates[measure.name]):
            room(prefix)[:, rows] = found[..., 0]
            if self._slope_rows:
                slopes = room(prefix + DERIVATIVE_PREFIXES[1])
                slopes[:, rows[:, None], self._slope_rows] = found[..., 1:]
        if measure.name in outcome.quantiles:
            room(QUANTILES)[:, rows] = outcome.quantiles[measure.name]


def notes_on(study: Study, cases: Sequence[SimulatedCase]) -> dict[str, str]:
    """How each derivative is found."""
    paired = {name for case in cases for name in case.simulator.system.paired}
    methods = {x: "paired differences" if x in paired else "likelihood ratio" for x in study.wrt}
    return {SIMULATED_BY: json.dumps(methods)} if cases and methods else {}


def announce(seconds: float | None, cores: int) -> None:
    if seconds and seconds / cores > _SECONDS_TO_ANNOUNCE:
        notify(
            f"the simulation will take about {duration_text(seconds / cores)}. Fewer histories or "
            "points would shorten it, and so would more shards."
        )
