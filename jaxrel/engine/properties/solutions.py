"""Solve the chains that properties make, as any other model is solved."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jaxrel.cube.schema import DERIVATIVE_PREFIXES, Tile
from jaxrel.measures.finding import find_measure
from jaxrel.model.chain import Indices, Reals
from jaxrel.model.properties.courses import START, Course, Start, Wanted, answering
from jaxrel.study.axes import Axis
from jaxrel.study.cases import Case
from jaxrel.study.study import Study


class TileFiller(Protocol):
    operations: float

    @property
    def working_bytes(self) -> float: ...

    def points_to_gather(self, varying: tuple[str, ...]) -> int: ...

    def fill(self, tile: Tile, columns: Mapping[str, Reals], copies: Tile) -> Any: ...


class Task(NamedTuple):
    """All that is wanted of one task shares a solution."""

    course: Course
    start: Start | None  # or the model's own
    order: int  # of the highest derivatives


class Solved(NamedTuple):
    orders: Mapping[Wanted, list[Reals]]  # (points,), (wrt, points) and (wrt, wrt, points)
    reason: NDArray[np.int8]
    methods: Any
    backends: set[str]


class Solutions:
    """For one model of a study. `filler_for` makes the solver of a study of one model."""

    def __init__(
        self, study: Study, case: Case, filler_for: Callable[[Study, Case], TileFiller]
    ) -> None:
        self._study, self._case, self._filler_for = study, case, filler_for
        self.foreseen: dict[Task, dict[Wanted, None]] = defaultdict(dict)
        self._made, self._making = lru_cache(maxsize=128)(self._make), threading.Lock()

    def filler(self, task: Task, wanted: tuple[Wanted, ...]) -> tuple[TileFiller, list[str]]:
        with self._making:
            return self._made(task, wanted)

    def _make(self, task: Task, wanted: tuple[Wanted, ...]) -> tuple[TileFiller, list[str]]:
        study, chain = self._study, self._case.model.require_chain("properties")
        model, names = answering(chain, task.course, task.start, wanted)
        axes = study.axes[study.case_axes :]
        if task.start and task.start.is_chosen:
            starts = np.flatnonzero(task.start.states.mask).astype(float)
            axes += (Axis.of(START, {START: starts}),)
        case = Case(model, self._case.given)
        own = replace(
            study,
            cases={(): case},
            measures=tuple(find_measure(model, name) for name in names),
            axes=axes,
            times=np.full(int(task.course.is_timed), float(len(task.course.stages))),
            wrt=study.wrt if task.order else (),
            hessian=task.order == 2,
            record={},
        )
        return self._filler_for(own, case), names

    def solve(
        self, task: Task, wanted: Wanted, columns: Mapping[str, Reals], count: int, starts: Indices
    ) -> Solved:
        """With all else that is foreseen for the task. `starts` count if they are chosen."""
        foreseen = self.foreseen.get(task, {})
        together = tuple(foreseen) if wanted in foreseen else (wanted,)
        filler, names = self.filler(task, together)
        if task.start and task.start.is_chosen:
            columns = {**columns, START: starts.astype(float)}
        prefixes, width = DERIVATIVE_PREFIXES[: 1 + task.order], len(self._study.wrt)
        orders = [[np.zeros((*[width] * k, count)) for k in range(len(prefixes))] for _ in names]
        tile: Tile = {
            prefix + name: array[None] if task.course.is_timed else array
            for name, own in zip(names, orders)
            for prefix, array in zip(prefixes, own)
        }
        tile["status"] = np.zeros(count, np.int8)
        (reason, methods), backends = filler.fill(tile, columns, {})
        return Solved(dict(zip(together, orders)), reason, methods, backends)
