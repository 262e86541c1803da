"""Fill a tile with one model's results.

Each group of measures that share a solution tries its methods in turn, each on the points that the
one before gave up on. The user's expressions are then worked out from those results.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import Hardware
from jaxrel.backends.native.program import MOST_BYTES_IN_LANES
from jaxrel.backends.watching import Watch
from jaxrel.cube.schema import DERIVATIVE_PREFIXES, Tile
from jaxrel.engine.kernel_runner import Columns, KernelRunner
from jaxrel.engine.properties.solver import PropertySolver
from jaxrel.engine.slots import Slots
from jaxrel.errors import JaxrelError, notify
from jaxrel.measures.catalogue import Measure, solved_together
from jaxrel.measures.readings import PROPERTY
from jaxrel.methods.derived import with_derivatives
from jaxrel.methods.fallback import in_turn, merged
from jaxrel.methods.kernels import Kernel, Results
from jaxrel.methods.names import BITS
from jaxrel.methods.over_time.transient import MOST_DENSE_STATES
from jaxrel.methods.selection import kernels_for
from jaxrel.methods.sparse.chain import Typical
from jaxrel.methods.sparse.method import MOST_EXACT_STATES
from jaxrel.model.chain import TIME, Indices, Mask, Reals
from jaxrel.model.expressions import names_in
from jaxrel.reasons import EXPLANATIONS, Reason, is_missed
from jaxrel.study.axes import columns_in
from jaxrel.study.cases import Case
from jaxrel.study.study import Study


class Account(NamedTuple):
    """How the points of a tile were solved."""

    reason: NDArray[np.int8]
    methods: int | NDArray[np.integer[Any]]  # their bits; one number while all points agree


@dataclass
class _Work:
    """One tile, while it is being filled."""

    columns: Columns
    slots: Slots
    copies: Tile  # room for the columns, until they have been copied there
    backends: set[str] = field(default_factory=set)


class CaseSolver:
    """`families` are the methods that the study insists on, if any."""

    def __init__(
        self,
        study: Study,
        case: Case,
        families: Sequence[str],
        hardware: Hardware,
        compiler: Compiler,
        watch: Watch,
    ) -> None:
        if "simulation" in families:
            raise JaxrelError("the method simulation needs the key simulate", ("method",))
        model, times = case.model, len(study.times)
        self._study, self._hardware, self._watch = study, hardware, watch
        self._fixed = study.fixed(case)
        self._measures = study.measures_of(model)
        parts = [x for group in solved_together(self._measures) for x in group]
        self._solved = [x for x in parts if x.question != PROPERTY]
        self._stated = [x for x in parts if x.question == PROPERTY]
        points = math.prod(study.shape[study.case_axes :])
        self._runner = KernelRunner(self._fixed, study.times, points, hardware, compiler, watch)

        wrt = [name for name in study.wrt if name in model.parameters]
        self._slope_rows = [study.wrt.index(name) for name in wrt]
        self._rows: dict[str, Indices] = {}
        for measure in (x for x in self._solved if x.axis and not x.levels):
            own = model.names_along(measure.axis)
            if list(own) != (labels := study.labels(measure.axis)):
                row_of = {name: row for row, name in enumerate(labels)}
                self._rows[measure.name] = np.array([row_of[name] for name in own], dtype=int)

        self._is_large = model.size > MOST_DENSE_STATES
        self._typical = middle_of(study, self._fixed) if model.size > MOST_EXACT_STATES else ()
        kernels = partial(
            kernels_for,
            model,
            self._solved,
            wrt,
            times,
            hessian=study.hessian,
            typical=self._typical,
        )
        self._kernels = partial(kernels, families=families)
        self._for_xla = self._kernels()
        # From XLA's usual methods, so that the tiles depend on neither the back end nor `families`.
        first = [group[0] for group in kernels()]
        directions = first[0].directions if first else 0
        self.operations = (1 + 2 * directions) * sum(x.cost(times).operations for x in first) or 1.0
        self._properties = None
        if self._stated:
            self._properties = PropertySolver(
                study,
                case,
                [x.name for x in self._stated],
                dict(middle_of(study, self._fixed)),
                partial(
                    CaseSolver, families=families, hardware=hardware, compiler=compiler, watch=watch
                ),
            )
            self.operations += self._properties.operations

    @cached_property
    def working_bytes(self) -> float:
        """A rough count of the solver's arrays: doubled for XLA's temporaries, or in full lanes."""
        times = len(self._study.times)
        floats = max((x[0].cost(times).floats for x in self._preferred), default=1)
        own = max(16 * floats, min(64 * floats, MOST_BYTES_IN_LANES) * self._hardware.is_native)
        return max(own, self._properties.working_bytes) if self._properties else own

    @cached_property
    def _preferred(self) -> list[Sequence[Kernel]]:
        return self._kernels(in_lanes=self._hardware.is_native)

    def _groups(self, varying: tuple[str, ...]) -> Iterator[Sequence[Kernel]]:
        """The native back end's kernels, where it takes the first of them."""
        for ours, theirs in zip(self._preferred, self._for_xla):
            yield ours if self._runner.program(ours[0], varying) else theirs

    def points_to_gather(self, varying: tuple[str, ...]) -> int:
        """As many as keep a worker's device busy."""
        firsts = (kernels[0] for kernels in self._groups(varying))
        own = max((self._runner.points_to_gather(x, varying) for x in firsts), default=1)
        return max(own, self._properties.points_to_gather(varying)) if self._properties else own

    def fill(self, tile: Tile, columns: Columns, copies: Tile) -> tuple[Account, set[str]]:
        """Gives the back ends that ran, too. See `KernelRunner.run_in_place` for the `copies`."""
        count = len(tile["status"])
        every = (*self._solved, *self._stated, *self._measures)
        arrays = {x.name: self._arrays_of(x, tile) for x in every}
        work = _Work(columns, Slots(arrays, self._rows, self._slope_rows), copies)
        groups = enumerate(self._groups(tuple(columns)))
        accounts = [self._solve_group(work, count, k, kernels) for k, kernels in groups]
        if self._properties:
            inquiry = self._properties.fill(arrays, columns, count)
            accounts.append(Account(inquiry.reason, inquiry.methods))
            work.backends |= inquiry.backends
        for measure in (x for x in self._measures if x.expression is not None):
            self._derive(measure, work)
        whole = accounts[0] if accounts else Account(np.zeros(count, dtype=np.int8), 0)
        for account in accounts[1:]:
            if account.reason.any():
                is_worse = (whole.reason == 0) | (account.reason == Reason.INVALID_RATE.value)
                np.copyto(whole.reason, account.reason, where=is_worse)
            whole = whole._replace(methods=whole.methods | account.methods)
        if self._is_large:  # such a run takes long, so the user should know at once
            for reason in np.unique(whole.reason[is_missed(whole.reason)]):
                notify("a point is flagged: {}. {}.".format(*EXPLANATIONS[Reason(reason)]))
        return whole, work.backends

    def _solve_group(
        self, work: _Work, count: int, group: int, kernels: Sequence[Kernel]
    ) -> Account:
        """Some methods are shaped by typical rates. A point that is left gets such of its own."""
        account: Account = in_turn(kernels, partial(self._attempt, work, count))
        for place in np.flatnonzero(is_missed(account.reason)) if self._typical else ():
            point = {name: float(values[place]) for name, values in work.columns.items()}
            if (typical := tuple({**dict(self._typical), **point}.items())) == self._typical:
                continue
            own = self._kernels(in_lanes=kernels is self._preferred[group], typical=typical)[group]
            if not (further := [x for x in own if x not in kernels]):
                break  # none of this group's methods is shaped by the rates
            for kernel in (x for x in further if is_missed(account.reason[place])):
                account = self._retried(work, kernel, account, np.array([place]))
        return account

    def _arrays_of(self, measure: Measure, tile: Tile) -> list[Reals]:
        """In the tile; or new ones, for a measure that only an expression needs."""
        study = self._study
        prefixes = DERIVATIVE_PREFIXES[: 1 + study.order]
        if measure in self._measures:
            return [tile[prefix + measure.name] for prefix in prefixes]
        shape = [len(study.times if x == "time" else study.labels(x)) for x in measure.dims]
        count = len(tile["status"])
        return [np.zeros((*shape, *[len(study.wrt)] * k, count)) for k in range(len(prefixes))]

    def _attempt(self, work: _Work, count: int, kernel: Kernel, earlier: Account | None) -> Account:
        slots = work.slots
        if earlier is None or _has_nothing(earlier, slots, kernel):
            self._begin(work, kernel)
            reason = np.empty(count, dtype=np.int8)
            if not self._runner.run_in_place(kernel, work.columns, slots, reason, work.copies):
                for places, results in self._runner.results(kernel, work.columns, count, None):
                    slots.store(results, places)
                    reason[places] = results.reason
            return Account(reason, BITS[kernel.family])
        return self._retried(work, kernel, earlier, np.flatnonzero(is_missed(earlier.reason)))

    def _begin(self, work: _Work, kernel: Kernel) -> None:
        self._watch.tell(kernel.name)
        work.backends.add(self._runner.backend(kernel, tuple(work.columns)))

    def _retried(self, work: _Work, kernel: Kernel, earlier: Account, pending: Indices) -> Account:
        self._begin(work, kernel)
        bit, slots, count = BITS[kernel.family], work.slots, len(earlier.reason)
        reason, methods = earlier.reason, np.full(count, earlier.methods, dtype=np.uint16)
        for places, found in self._runner.results(kernel, work.columns, count, pending):
            results, is_shared = found, np.zeros(1, dtype=bool)
            if is_missed(found.reason.max()):
                before = slots.load(kernel, places, reason[places])
                results = merged(before, found)
                is_shared = _adds_a_value(before, found)
            slots.store(results, places)
            reason[places], methods[places] = results.reason, methods[places] * is_shared | bit
        return Account(reason, methods)

    def _derive(self, measure: Measure, work: _Work) -> None:
        """Every array gets the axes (time, state or mode, ..., points), some of length 1."""
        assert measure.expression is not None

        def aligned(own: Measure) -> list[Reals]:
            index = tuple(slice(None) if has else None for has in (own.question.timed, own.axis))
            return [array[index] for array in work.slots.arrays[own.name]]

        known = {**self._fixed, **work.columns, TIME: self._study.times[:, None, None]}
        others = {
            name: np.array(known[name], dtype=float, ndmin=3)
            for name in sorted(names_in(measure.expression) & known.keys())
        }
        parts = {part.key: aligned(part) for part in measure.parts}
        study = self._study
        found = with_derivatives(measure.expression, parts, others, study.wrt, study.order)
        for array, values in zip(aligned(measure), found):
            array[...] = values


def middle_of(study: Study, fixed: Mapping[str, float]) -> Typical:
    """The point in the middle of every axis."""
    box = tuple(slice(size // 2, size // 2 + 1) for size in study.shape)
    swept = {name: float(values[0]) for name, values in columns_in(study.axes, box).items()}
    return tuple({**fixed, **swept}.items())


def _has_nothing(account: Account, slots: Slots, kernel: Kernel) -> bool:
    """Whether the methods so far gave up on every result at every point."""
    is_open = is_missed(account.reason.min())
    return is_open and all(np.isnan(slots.array(x, ())).all() for x in kernel.shapes(0))


def _adds_a_value(earlier: Results, later: Results) -> Mask:
    """For each point, whether the earlier method solved something that the later one missed."""
    adds = np.zeros(len(later.reason), dtype=bool)
    for name, values in later.values.items():
        is_added = np.isnan(values) & ~np.isnan(earlier.values[name])
        adds |= is_added.reshape(-1, len(adds)).any(axis=0)
    return adds
