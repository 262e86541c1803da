"""Compute boxes of points: one at a time, or for a GPU many together."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware
from jaxrel.backends.watching import Watch
from jaxrel.cube.schema import ROLE, Layout, Tile
from jaxrel.cube.tiling import Box, box_shape
from jaxrel.engine.case_solver import Account, CaseSolver
from jaxrel.engine.simulated_case import SimulatedCase, notes_on
from jaxrel.measures.status import Status
from jaxrel.model.chain import Reals
from jaxrel.reasons import Reason, is_missed
from jaxrel.study.axes import columns_in
from jaxrel.study.study import Study

Solver = CaseSolver | SimulatedCase


class TileSolver:
    """Hands each box to the solver of its model, and records how its points fared."""

    def __init__(
        self,
        study: Study,
        families: Sequence[str],
        hardware: Hardware,
        compiler: Compiler,
        watch: Watch,
    ) -> None:
        self._study, self._watch = study, watch
        self._backends: set[str] = set()
        kind = SimulatedCase if study.simulation else CaseSolver
        self._solvers: dict[tuple[int, ...], Solver] = {
            index: kind(study, case, families, hardware, compiler, watch)
            for index, case in study.cases.items()
        }

    @property
    def operations(self) -> float:
        """The rough cost of one point."""
        return max(solver.operations for solver in self._solvers.values())

    @property
    def working_bytes(self) -> float:
        """What one worker needs to solve, beside its tile."""
        return max(solver.working_bytes for solver in self._solvers.values())

    @property
    def _simulated(self) -> list[SimulatedCase]:
        return [x for x in self._solvers.values() if isinstance(x, SimulatedCase)]

    @property
    def notes(self) -> dict[str, str]:
        """For the cube's attributes."""
        return notes_on(self._study, self._simulated)

    def simulated_seconds(self) -> float | None:
        """Of one core for all points, by pilot histories. None unless they are simulated."""
        return sum(x.seconds for x in self._simulated) if self._simulated else None

    @property
    def backends(self) -> list[str]:
        """Those that have run so far."""
        return sorted(self._backends)

    def gathered(self, layout: Layout, indices: Iterable[int], most: float) -> Iterator[list[int]]:
        """In groups of one model that fill the devices' launches, but have at most `most`
        points."""
        varying = tuple(name for axis in self._study.axes for name in axis.columns)
        tiling = layout.tiling
        for solver, own in itertools.groupby(indices, lambda k: self._solver_of(tiling.box(k))):
            wanted = min(solver.points_to_gather(varying), most) if solver else 1
            group, points = list[int](), 0
            for index in own:
                if group and points + tiling.points(index) > wanted:
                    yield group
                    group, points = [], 0
                group.append(index)
                points += tiling.points(index)
            yield group

    def solve(self, layout: Layout, box: Box, into: Tile | None = None) -> Tile:
        """`into` are arrays to fill, each contiguous along the points, which may include
        the parameters' columns."""
        count, columns = math.prod(box_shape(box)), columns_in(self._study.axes, box)
        copies = {name: into[name] for name in columns if into and name in into}
        if into is None:
            flat = _empty(layout, count)
        else:
            flat = {
                x.name: into[x.name].reshape(*layout.inner_shape(x), count)
                for x in layout.variables
            }
        self._fill(self._solver_of(box), layout, flat, columns, copies)
        return _shaped(flat, box)

    def solve_together(self, layout: Layout, boxes: Sequence[Box]) -> list[Tile]:
        """They must be of one model."""
        if len(boxes) == 1:
            return [self.solve(layout, boxes[0])]
        each = [columns_in(self._study.axes, box) for box in boxes]
        columns = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
        ends = [0, *itertools.accumulate(math.prod(box_shape(box)) for box in boxes)]
        flat = _empty(layout, ends[-1])
        self._fill(self._solver_of(boxes[0]), layout, flat, columns, {})
        return [
            _shaped({name: array[..., start:stop] for name, array in flat.items()}, box)
            for box, (start, stop) in zip(boxes, itertools.pairwise(ends))
        ]

    def _solver_of(self, box: Box) -> Solver | None:
        return self._solvers.get(tuple(span.start for span in box[: self._study.case_axes]))

    def _fill(
        self,
        solver: Solver | None,
        layout: Layout,
        flat: Tile,
        columns: Mapping[str, Reals],
        copies: Tile,
    ) -> None:
        if len(self._solvers) > 1:
            # A model that lacks a state or a parameter has probability or derivative 0 there.
            for array in flat.values():
                array[...] = 0
        if solver is None:
            account = Account(np.full(len(flat["status"]), Reason.NO_MODEL, dtype=np.int8), 0)
        else:
            with self._watch.solving():
                account, backends = solver.fill(flat, columns, copies)
            self._backends |= backends
        for name, room in copies.items():
            room[...] = columns[name]
        _record(account, layout, flat)


def _record(account: Account, layout: Layout, flat: Tile) -> None:
    """Parts that an earlier release began have a status alone."""
    reason, methods = account
    flat["status"][:] = reason
    if reason.any():
        is_invalid = (reason != 0) & ~is_missed(reason)
        flat["status"][is_invalid] = Status.INVALID
        flat["status"][is_missed(reason)] = Status.INACCURATE
        methods = np.where(is_invalid, 0, methods).astype(np.uint16)
        for variable in (x for x in layout.variables if x.dtype == "float64"):
            flat[variable.name][..., np.flatnonzero(is_invalid)] = np.nan
    for variable in layout.variables:
        if role := variable.attrs.get(ROLE):
            flat[variable.name][:] = reason if role == "reason" else methods


def _empty(layout: Layout, count: int) -> Tile:
    return {x.name: np.empty((*layout.inner_shape(x), count), x.dtype) for x in layout.variables}


def _shaped(flat: Tile, box: Box) -> Tile:
    return {name: x.reshape((*x.shape[:-1], *box_shape(box))) for name, x in flat.items()}
